// The compiled objective alone. `points` is padded, because a pack may read past the last row.
#pragma once
#include "objective.cuh"

KERNEL void gpude_evaluate(CAPTURED_PARAMETERS, const real* points, const real* noise, real* scores,
                           i64 count) {
    const Crew crew = BLOCK_A_POINT ? blocks_of_row() : grid_row();
    for (i64 first = i64(crew.rank) * LANES; first < count; first += i64(crew.size) * LANES) {
        evaluate_lanes(
            count - first < LANES ? int(count - first) : LANES, {data, tables},
            [&](int lane) { return points + (first + lane) * D; },
            [&](int lane) { return noise[first + lane]; },
            [&](int lane) { return scores + (first + lane) * SCORE_WIDTH; });
    }
}
