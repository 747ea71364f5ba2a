// Scores LANES points with the compiled objective.
#pragma once
#include "arrays.cuh"
#include "platform/sums.cuh"
#include "platform/team.cuh"

// The arrays that the objective captured, and the index tables that tracing made.
struct Captured {
    const real* __restrict__ data;
    const int* __restrict__ tables;
    const real* __restrict__ per_run;  // The PerRun data of the run.
};
#define CAPTURED_PARAMETERS const real* __restrict__ data, const int* __restrict__ tables

// traced_scores(x, noise, data, tables, per_run, scores), and with USER_VALUE user::value.
#include "generated/objective.cuh"

// Lanes past `count` repeat the last point, so every lane holds a point inside the bounds.
template <class Row, class Noise, class Score>
INLINE void evaluate_lanes(int count, Captured captured, Row row_of, Noise noise_of,
                           Score score_of) {
    const real* rows[LANES];
    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) rows[lane] = row_of(least(lane, count - 1));
    Pack noise = splat(0), scores[SCORE_WIDTH];
    if (NOISY) {
        for (int lane = 0; lane < count; ++lane) set_lane(noise, lane, noise_of(lane));
    }
    traced_scores(Points(rows).x, noise, captured.data, captured.tables, captured.per_run, scores);

    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) {
        if (lane >= count || (BLOCK_A_POINT && !is_leader())) break;
        for (int c = 0; c < SCORE_WIDTH; ++c) score_of(lane)[c] = lane_of(scores[c], lane);
#if USER_VALUE
        if (lane_of(scores[0], lane) != 0) continue;  // It breaks a keep_feasible constraint.
        score_of(lane)[0] =
            user::value(rows[lane], captured.data, captured.tables, captured.per_run);
#endif
    }
}
