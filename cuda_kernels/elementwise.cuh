// The stages as separate kernels, around an evaluation that happens elsewhere. A row of the grid
// serves one run. The points of a round lie end to end, those of run r from starts[r] on.
#pragma once
#include "stages.cuh"

KERNEL void gpude_plan(BATCH_PARAMETERS, int beginning, int* counts) {
    for_each_run(settings.runs, [&](int index) {
        Run run = OPEN_RUN(index, FIND_ARRAYS(index));
        barrier();  // Every thread has its copy of the state before the leader replaces it.
        if (beginning && run.state.status == RUNNING) {
            begin_generation(run);
        } else if (run.state.count > 0) {
            plan_next_round(run);
            note_collapse(run);
        }
        if (is_leader()) {
            states[index] = run.state;
            counts[index] = run.state.count;
        }
    });
}

KERNEL void gpude_propose(BATCH_PARAMETERS, const i64* starts, real* points, real* noise) {
    for_each_run(settings.runs, [&](int index) {
        const Run run = OPEN_RUN(index, FIND_ARRAYS(index));
        const auto propose_group = [&](Group group, int first) {
            propose(run, group);
            for (int member = 0; member < group.size; ++member) {
                const int i = group.members[member];
                const i64 place = starts[index] + first + member;
                for_each_pack([&](int j) {
                    const Pack x = decode(run.box, j, load(run.trial(i) + j));
                    for (int lane = 0; lane < least(LANES, D - j); ++lane) {
                        points[place * D + j + lane] = lane_of(x, lane);
                    }
                });
                if (NOISY) noise[place] = noise_of(run, i);
            }
        };
        for_each_group(run, propose_group, grid_row());
    });
}

KERNEL void gpude_select(BATCH_PARAMETERS, const i64* starts, const real* scores) {
    for_each_run(settings.runs, [&](int index) {
        const Run run = OPEN_RUN(index, FIND_ARRAYS(index));
        const auto select_one = [&](int k) {
            const int i = run.targets[k];
            copy_score(run.trial_score(i), scores + (starts[index] + k) * SCORE_WIDTH);
            if (judge(run, i)) replace_target(run, i);
        };
        for_each(run.state.count, select_one, grid_row());
    });
}
