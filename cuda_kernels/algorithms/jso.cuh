// jSO. gpude/algorithms/jso.py states it in NumPy.
#pragma once
#include "pbest.cuh"

struct JSO : PBest<JSO> {
    static INLINE void prepare(Run& run) {
        State& state = run.state;
        const double spent = progress(run);
        const int first = run.settings.population, size = int(first - (first - 4) * spent + 0.5);
        state.progress = real(spent);
        if (state.generation > 1 && size < state.size) {
            state.size = size;
            state.elite_share = real(0.25) - real(0.125) * state.progress;
        }
    }

    // The last slot of the memory gives 0.9, whatever it holds.
    static INLINE real mean_F(const Run& run, int slot) {
        return slot == MEMORY - 1 ? real(0.9) : run.memory_F[slot];
    }
    static INLINE real mean_CR(const Run& run, int slot) {
        return slot == MEMORY - 1 ? real(0.9) : run.memory_CR[slot];
    }

    static INLINE void limit(const Run& run, Pack& F, Pack& CR, Pack mean_CR) {
        const real t = run.state.progress;
        const real least_CR = t < real(0.25) ? real(0.7) : t < real(0.5) ? real(0.6) : 0;
        CR = larger(choose(mean_CR < 0, splat(0), CR), splat(least_CR));
        F = smaller(F, splat(t < real(0.6) ? real(0.7) : 1));
    }

    // In the first half of the budget it is never the target itself.
    static INLINE int pbest(const Run& run, int target, u32 word, u32) {
        const int elite = most(2, int(run.state.elite_share * run.state.size + real(0.5)));
        const bool avoids = (run.state.progress < real(0.5)) & (target < elite);
        const int pick = below(word, elite - avoids);
        return pick + (avoids & (pick >= target));
    }

    static INLINE real pbest_weight(const Run& run) {
        const real t = run.state.progress;
        return t < real(0.2) ? real(0.7) : t < real(0.4) ? real(0.8) : real(1.2);
    }

    static INLINE void remember(const Run& run, Successes sums) {
        const int slot = run.state.next_slot;
        const real CR = sums.CR_below > 0 ? sums.CR_above / sums.CR_below : TERMINAL_CR;
        write_slot(run, (run.memory_F[slot] + sums.F_above / sums.F_below) / 2,
                   (run.memory_CR[slot] + CR) / 2);
    }
};
