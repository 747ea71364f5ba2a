// MDEA. gpude/algorithms/mdea.py states it in NumPy.
#pragma once
#include "algorithms/de.cuh"

struct MDEA : DE {
    static INLINE void adapt(Run& run) {
        State& state = run.state;
        record_round(run);
        state.count = state.sampling ? 0 : affordable(run, state.immigrants);
        if (state.count == 0) return;

        // The second round replaces the worst. Of equal members, the later is the worse.
        fill_keys(run);
        const int place = state.size - state.count;
        const int cut = find_by_rank(state.size, run.keys, place, run.order, run.picks);
        const u64 cut_key = run.keys[cut];
        compact(state.size, run.targets, [&](int i) { return run.keys[i] + (i >= cut) > cut_key; });
        state.sampling = true;
    }
};
