// jDE. gpude/algorithms/jde.py states it in NumPy.
#pragma once
#include "record.cuh"
#include "selection.cuh"
#include "trial.cuh"

struct JDE : OneToOne {
    static INLINE void begin(Run& run) { plan_range(run, 0, affordable(run, run.state.size)); }

    static INLINE void propose(const Run& run, Group group) {
        const GroupWords<4> draws({run.address(), group}, CONTROL);
        for (int member = 0; member < group.size; ++member) {
            const int i = group.members[member];
            const bool redraw_F = draws.get(member, 0) < REDRAW_THRESHOLD;
            const real new_F = real(0.1) + real(0.9) * unit(draws.get(member, 1));
            const bool redraw_CR = draws.get(member, 2) < REDRAW_THRESHOLD;
            const real new_CR = unit(draws.get(member, 3));
            run.trial_F[i] = redraw_F ? new_F : run.member_F[i];
            run.trial_CR[i] = redraw_CR ? new_CR : run.member_CR[i];
        }
        propose_classic(run, group, 1,
                        [&](int i) { return Control{run.trial_F[i], run.trial_CR[i]}; });
    }

    static INLINE void before_replacing(const Run& run, int i) {
        run.member_F[i] = run.trial_F[i];
        run.member_CR[i] = run.trial_CR[i];
    }

    static INLINE void adapt(Run& run) {
        record_first(run, run.state.count);
        run.state.count = 0;
    }
};
