// L-SHADE. gpude/algorithms/lshade.py states it in NumPy.
#pragma once
#include "pbest.cuh"

struct LSHADE : PBest<LSHADE> {
    static INLINE void prepare(Run& run) {
        const int first = run.settings.population;
        run.state.size = first - int((first - 4) * progress(run) + 0.5);
    }

    // 2.6 times the population, rounded in whole numbers, which every backend does alike.
    static INLINE int archive_capacity(int size) { return (26 * size + 5) / 10; }

    // The elite is the best 11%, rounded.
    static INLINE int pbest(const Run& run, int, u32 word, u32) {
        return below(word, most(2, (11 * run.state.size + 50) / 100));
    }

    static INLINE void remember(const Run& run, Successes sums) {
        write_slot(run, sums.F_above / sums.F_below,
                   sums.CR_below > 0 ? sums.CR_above / sums.CR_below : TERMINAL_CR);
    }
};
