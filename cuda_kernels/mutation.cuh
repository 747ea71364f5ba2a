// The classic mutants. gpude/algorithms/shared/mutation.py is the NumPy twin.
#pragma once
#include "run.cuh"

// picks[k] counts among the numbers that picks[0] to picks[k - 1] have left. This turns them into
// distinct numbers without a rejection loop, by decoding them as a Lehmer code.
template <int COUNT>
INLINE void make_distinct(int (&picks)[COUNT]) {
    UNROLLED
    for (int earlier = COUNT - 2; earlier >= 0; --earlier) {
        UNROLLED
        for (int later = earlier + 1; later < COUNT; ++later) {
            picks[later] += picks[later] >= picks[earlier];
        }
    }
}

// CUSTOM_MUTATION, and if that is 1, custom_mutation(given): the formula that the user wrote.
#include "generated/mutation.cuh"

// Word 0 of a trial's PARENTS draws starts its crossover, and the rest pick its donors.
typedef GroupWords<1 + DONORS> ParentDraws;

struct Donors {
    int index[DONORS];

    // Donors come from the target's sub-population: every `stride`-th individual.
    template <class Word>
    INLINE Donors(const Run& run, int target, u32 stride, Word word) {
        const int first = target % stride, size = (run.state.size - first + stride - 1) / stride;
        int picks[1 + DONORS] = {int(target / stride)};
        UNROLLED
        for (int k = 1; k <= DONORS; ++k) picks[k] = below(word(k), size - k);
        make_distinct(picks);
        UNROLLED
        for (int k = 0; k < DONORS; ++k) index[k] = first + stride * picks[k + 1];
    }
};

// The donors of a whole group, in a loop that a CPU's compiler turns into SIMD.
struct GroupDonors {
    int index[DONORS][GROUP];

    INLINE GroupDonors(const Run& run, Group group, u32 stride, const ParentDraws& words) {
        ROLLED
        for (int member = 0; member < GROUP; ++member) {
            const Donors donors(run, group.members[member], stride,
                                [&](int k) { return words.get(member, k); });
            UNROLLED
            for (int k = 0; k < DONORS; ++k) index[k][member] = donors.index[k];
        }
    }
};

// Individual i as the sequential algorithm would show it to this target. A round may already have
// replaced it too early, in which case selection has left the parent in the trial's row.
INLINE const real* visible_row(const Run& run, int i, int target) {
    if (!KEEPS_PARENTS) return run.member(i);
    const bool too_early = (run.outcomes[i] == WON) & (!IMMEDIATE | (i > target));
    return (too_early ? run.trials : run.population) + u64(u32(i)) * PITCH;
}

class Mutant {
public:
    template <class Donor>
    INLINE Mutant(const Run& run, int target, int stride, real F, Donor donor)
        : run(run), target(target), stride(stride), F(F) {
        UNROLLED
        for (int k = 0; k < DONORS; ++k) rows[k] = visible_row(run, donor(k), target);
        best = run.member(run.state.best_member);
    }

#if CUSTOM_MUTATION
    // What the formula may ask for at the pack that starts at j.
    struct Given {
        const Mutant& of;
        int j;

        INLINE Pack x() const { return load(of.run.member(of.target) + j); }
        INLINE Pack best() const { return load(of.best + j); }
        INLINE Pack donor(int k) const { return load(of.rows[k] + j); }
        INLINE Pack F() const { return splat(of.F); }
        INLINE Pack progress() const { return splat(of.run.state.progress); }
        INLINE Pack uniform(int purpose = CUSTOM_UNIFORM) const {
            return coordinate_units(of.run.address(), of.target, purpose, j);
        }
        INLINE Pack normal() const {
            return math::sqrt(-2 * math::log(1 - uniform(CUSTOM_RADIUS))) *
                   math::cos(2 * PI * uniform(CUSTOM_ANGLE));
        }
    };

    // Where the formula has no finite value, the target's coordinate stays.
    INLINE Pack at(int j) const {
        const Given given = {*this, j};
        const Pack mutant = custom_mutation(given);
        return choose(math::fabs(mutant) < infinity(), mutant, given.x());
    }
#else
    INLINE Pack at(int j) const {
        constexpr int FIRST = DONORS - 2 * DIFFERENCES;
        Pack step = load(rows[FIRST] + j) - load(rows[FIRST + 1] + j);
        if constexpr (DIFFERENCES == 2)
            step += load(rows[DONORS - 2] + j) - load(rows[DONORS - 1] + j);
        const real* base = BASE == BEST ? best : FIRST ? rows[0] : run.member(target);
        if (BASE == CURRENT_TO_BEST || BASE == RAND_TO_BEST)
            step += load(best + j) - load(base + j);
        return load(base + j) + F * step;
    }
#endif

    // The same mutation with new donors.
    INLINE Mutant again(int attempt) const {
        const Donors donors(run, target, stride, [&](int k) {
            return philox(run.address(), target, RESAMPLING, 2 * attempt + k / 4).word(k % 4);
        });
        return Mutant(run, target, stride, F, [&](int k) { return donors.index[k]; });
    }

private:
    const Run& run;
    const int target, stride;
    const real F;
    const real* rows[DONORS];
    const real* best;
};
