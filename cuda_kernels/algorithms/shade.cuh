// SHADE. gpude/algorithms/shade.py states it in NumPy.
#pragma once
#include "pbest.cuh"

struct SHADE : PBest<SHADE> {
    // Each trial draws the size of its elite, from two members to a fifth of them.
    static INLINE int pbest(const Run& run, int, u32 word, u32 next_word) {
        return below(word, 2 + below(next_word, most(1, run.state.size / 5 - 1)));
    }

    static INLINE real CR_weight(real gain, real) { return gain; }

    static INLINE void remember(const Run& run, Successes sums) {
        write_slot(run, sums.F_above / sums.F_below, sums.CR_above / sums.CR_below);
    }
};
