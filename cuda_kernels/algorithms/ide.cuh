// IDE. gpude/algorithms/ide.py states it in NumPy.
#pragma once
#include "algorithms/de.cuh"

struct IDE : DE {
    static INLINE void begin(Run& run) {
        if ((run.state.generation - 1) % run.state.shuffle_every == 0) sort_population(run);
        DE::begin(run, run.state.subpopulations);
    }

    static INLINE void propose(const Run& run, Group group) {
        DE::propose(run, group, run.state.subpopulations);
    }
};
