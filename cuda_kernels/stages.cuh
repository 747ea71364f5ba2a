// A generation is one or more rounds of: propose points, learn their scores, select, plan.
// The persistent kernel and the elementwise kernels are both made of these stages.
#pragma once
#include "selection.cuh"
#include "stopping.cuh"
#include "trial.cuh"

// Defines Algorithm, a struct with seven static functions:
//
// - list_places(run): with ROWS_STAY, notes where each row is when a launch begins.
// - begin(run): the team plans a generation's first round.
// - propose(run, group): one thread writes the trials of a group.
// - discard_stale(run): the team shortens a scored round in which it has looked ahead.
// - select(run, i): one thread judges scored trial i, and returns whether it is to replace its
//   target. An algorithm that moves its winners itself returns false.
// - before_replacing(run, i): one thread sees such a trial and its target, before the replacement.
// - adapt(run): the team records the round, and plans the next or sets the count to 0.
#include "generated/algorithm.cuh"

INLINE void begin_generation(Run& run) {
    State& state = run.state;
    state.sampling = state.evaluations == 0;
    if (state.sampling) return plan_range(run, 0, affordable(run, state.size));
    ++state.generation;
    Algorithm::begin(run);
}

INLINE void propose(const Run& run, Group group) {
    if (run.state.sampling) return propose_random(run, group);
    Algorithm::propose(run, group);
}

INLINE real noise_of(const Run& run, int i) {
    const Block block = philox(run.address(), i, NOISE, run.state.sampling);
    return standard_normal(block.a, block.b);
}

// Whether trial i is to replace its target. A random point always does.
INLINE bool judge(const Run& run, int i) {
    return run.state.sampling ? decide(run, i, true) : Algorithm::select(run, i);
}

INLINE void replace_target(const Run& run, int i) {
    if (!run.state.sampling) Algorithm::before_replacing(run, i);
    copy_score(run.score(i), run.trial_score(i));
    real *member = run.member(i), *trial = run.trial(i);
    for_each_pack([&](int j) {
        const Pack parent = load(member + j);
        store(member + j, load(trial + j));
        if (KEEPS_PARENTS) store(trial + j, parent);
    });
}

INLINE void plan_next_round(Run& run) {
    State& state = run.state;
    if (state.generation == 0) {
        record_round(run);
        state.count = 0;
    } else {
        Algorithm::adapt(run);
    }
    if (state.count == 0) state.status = stopping_reason(run);
}
