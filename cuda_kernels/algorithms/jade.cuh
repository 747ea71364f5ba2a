// JADE. gpude/algorithms/jade.py states it in NumPy.
#pragma once
#include "pbest.cuh"

struct JADE : PBest<JADE> {
    // Reservoir sampling: old and new entries are equally likely to be dropped.
    static INLINE int archive_choices(int, int place) { return place + 1; }

    // A tie leaves the target where it is.
    static INLINE bool wins(const real* trial, const real* target) {
        return (rank_key(trial) < rank_key(target)) & trial_wins(trial, target);
    }

    // The elite is the best 5%, rounded.
    static INLINE int pbest(const Run& run, int, u32 word, u32) {
        return below(word, most(2, (run.state.size + 10) / 20));
    }

    static INLINE real F_weight(real) { return 1; }
    static INLINE real CR_weight(real, real) { return 1; }

    static INLINE void remember(const Run& run, Successes sums) {
        const auto moved = [](real old, real found) { return real(0.9) * old + real(0.1) * found; };
        write_slot(run, moved(run.memory_F[0], sums.F_above / sums.F_below),
                   moved(run.memory_CR[0], sums.CR_above / sums.CR_below));
    }
};
