// SaCDEhaS. gpude/algorithms/sacdehas.py states it in NumPy.
#pragma once
#include "algorithms/jde.cuh"

struct SaCDEhaS : JDE {
    // The draws say in advance which targets would break the generation off if their trials lost.
    static INLINE void begin(Run& run) {
        State& state = run.state;
        mark_pending(run, state.size);
        JDE::begin(run);
        for_each_group(run, [&](Group group, int) {
            Draws<32, 1> draws({run.address(), group}, BREAKING);
            for (int member = 0; member < group.size; ++member) {
                run.picks[group.members[member]] = draws.get(member, 0) < state.p_threshold;
            }
        });
        barrier();
        state.planned = state.count;
        const int last = state.planned - 1;
        compact(state.planned, run.stops, [&](int i) { return run.picks[i] | (i == last); });
        state.next_stop = 0;
        plan_range(run, 0, run.stops[0] + 1);
    }

    static INLINE void propose(const Run& run, Group group) {
        JDE::propose(run, group);
        const u32 threshold = run.state.p_threshold;
        Draws<32, WHOLE_VECTOR ? 1 : D> draws({run.address(), group}, UNIFORM_MUTATION);
        for (int member = 0; member < group.size; ++member) {
            const int i = group.members[member];
            if (WHOLE_VECTOR && draws.get(member, 0) >= threshold) continue;
            for_each_pack([&](int j) {
                const Mask hit =
                    WHOLE_VECTOR ? counting_from(j) < D : draws.under(member, j, threshold);
                if (!any_lane(hit)) return;
                real* at = run.trial(i) + j;
                store(at, choose(hit, random_coordinates(run, i, SAMPLING, j), load(at)));
            });
        }
    }

    static INLINE void adapt(Run& run) {
        State& state = run.state;
        const int end = run.stops[state.next_stop++] + 1;
        if (end < state.planned && run.outcomes[end - 1] == WON) {
            return plan_range(run, end, run.stops[state.next_stop] + 1);
        }
        record_first(run, end);
        state.count = 0;
    }
};
