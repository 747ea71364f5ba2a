// The compiled objective alone. `points` is padded, because a pack may read past the last row.
#pragma once
#include "objective.cuh"

// With PER_RUN_DATA, point k belongs to run runs[k], whose data starts per_run_stride reals after
// the data of the run before it.
KERNEL void gpude_evaluate(CAPTURED_PARAMETERS, const real* points, const real* noise, real* scores,
                           i64 count, const real* per_run, i64 per_run_first, i64 per_run_stride,
                           const int* runs) {
    const Crew crew = BLOCK_A_POINT ? blocks_of_row() : grid_row();
    for (i64 pack = i64(crew.rank) * LANES; pack < count; pack += i64(crew.size) * LANES) {
        const i64 end = count - pack < LANES ? count : pack + LANES;
        // The lanes of one evaluation share their data, so a pack is split where the run changes.
        for (i64 first = pack, next; first < end; first = next) {
            for (next = PER_RUN_DATA ? first + 1 : end; next < end && runs[next] == runs[first];)
                ++next;
            evaluate_lanes(
                int(next - first),
                {data, tables,
                 PER_RUN_DATA ? per_run + per_run_first + runs[first] * per_run_stride : per_run},
                [&](int lane) { return points + (first + lane) * D; },
                [&](int lane) { return noise[first + lane]; },
                [&](int lane) { return scores + (first + lane) * SCORE_WIDTH; });
        }
    }
}
