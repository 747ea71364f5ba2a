// Whole generations of one run, with the objective fused in.
#pragma once
#include "objective.cuh"
#include "stages.cuh"

INLINE void evaluate(const Run& run, Group group, Captured captured) {
    ROLLED
    for (int first = 0; first < group.size; first += LANES) {
        const int* members = group.members + first;
        real decoded[DECODES ? LANES : 1][DECODES ? PITCH : 1];
        const auto row_of = [&](int lane) -> const real* {
            const real* trial = run.trial(members[lane]);
            if (!DECODES) return trial;
            for_each_pack(
                [&](int j) { store(decoded[lane] + j, decode(run.box, j, load(trial + j))); });
            return decoded[lane];
        };
        evaluate_lanes(
            least(LANES, group.size - first), captured, row_of,
            [&](int lane) { return noise_of(run, members[lane]); },
            [&](int lane) { return run.trial_score(members[lane]); });
    }
}

// A warp, or a CPU's group. But a CPU calls a CudaObjective for each point, and has no idle lanes.
constexpr int LOOKAHEAD = !IS_ONE_THREAD ? 32 : USER_VALUE ? 1 : GROUP;
static_assert(LOOKAHEAD < 64);  // A round's winners are the bits of one word.

// `make_trials()` proposes and scores the trials of a round.
template <class MakeTrials>
INLINE void evolve_generation(Run& run, MakeTrials make_trials) {
    run.lookahead = LOOKAHEAD;
    begin_generation(run);
    while (run.state.count > 0) {
        make_trials();
        barrier();  // No member may change while another thread reads it as a donor.
        if (LOOKAHEAD > 1 && !run.state.sampling) Algorithm::discard_stale(run);
        for_each_that(
            run.state.count, run.picks, [&](int k) { return judge(run, run.targets[k]); },
            [&](int k) { replace_target(run, run.targets[k]); });
        barrier();
        plan_next_round(run);
    }
}

INLINE void propose_and_evaluate(const Run& run, Captured captured) {
    for_each_group(run, [&](Group group, int) {
        propose(run, group);
        evaluate(run, group, captured);
    });
}
