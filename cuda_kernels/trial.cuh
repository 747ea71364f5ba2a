// Mutation, crossover and repair in one pass over a row.
#pragma once
#include "crossover.cuh"
#include "mutation.cuh"
#include "repair.cuh"

template <class Mutant, class Takes>
INLINE void build_trial(const Run& run, int target, const Mutant& mutant, Takes takes) {
    const real* parent = run.member(target);
    real* trial = run.trial(target);
    Mask strays = {};
    for_each_pack([&](int j) {
        const Pack crossed = choose(takes(j), mutant.at(j), load(parent + j));
        store(trial + j, IS_ONE_THREAD ? begin_repair(run, j, crossed, strays)
                                       : repair(run, target, j, crossed, mutant));
    });
    // A CPU branches once for the row, and not for each pack.
    if (__builtin_expect(any_lane(strays), 0)) {
        ROLLED
        for (int j = 0; j < D; j += LANES)
            store(trial + j, finish_repair(run, target, j, load(trial + j), mutant));
    }
}

struct Control {
    real F, CR;
};

// Classic trials for a group. `control_of(target)` gives each its F and CR.
template <class ControlOf>
INLINE void propose_classic(const Run& run, Group group, int stride, ControlOf control_of) {
    const GroupPhilox philox(run.address(), group);
    const ParentDraws parents(philox, PARENTS);
    const GroupDonors donors(run, group, stride, parents);
    const auto CR_of = [&](int member) { return control_of(group.members[member]).CR; };
    Crossover crossover(philox, {parents, CR_of});
    for (int member = 0; member < group.size; ++member) {
        const int target = group.members[member];
        const Mutant mutant(run, target, stride, control_of(target).F,
                            [&](int k) { return donors.index[k][member]; });
        build_trial(run, target, mutant, crossover.of(member));
    }
}

// Uniform points: the first population, except for the rows that the caller gave, or immigrants.
INLINE void propose_random(const Run& run, Group group) {
    const bool first = run.state.generation == 0;
    const real* lower = first ? run.box.first_lower : run.box.random_lower;
    const real* upper = first ? run.box.first_upper : run.box.random_upper;
    Draws<8 * sizeof(real), D> draws({run.address(), group}, SAMPLING);
    for (int member = 0; member < group.size; ++member) {
        const int i = group.members[member];
        if (first && i < run.settings.given) {
            copy_row(run.trial(i), run.member(i));
            continue;
        }
        for_each_pack([&](int j) {
            const Pack units = draws.units(member, j);
            store(run.trial(i) + j, between(load(lower + j), load(upper + j), units));
        });
    }
}
