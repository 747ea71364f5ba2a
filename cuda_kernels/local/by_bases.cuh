// Screening for data sets that share their xdata: a sample costs a dot product for each column.
#pragma once
#include "local/screening.cuh"

constexpr int COLUMNS = LINEAR_COUNT + HAS_REST, SQUARE = LINEAR_COUNT * LINEAR_COUNT;

// What `facts` has for each sample, in the order of `Bases` in the twin.
constexpr int SHIFTS_AT = D, FACTOR_AT = SHIFTS_AT + LINEAR_COUNT, INVERSE_AT = FACTOR_AT + SQUARE;
constexpr int REST_AT = INVERSE_AT + SQUARE, FACTS = REST_AT + 1;

INLINE void judge_sample(const Pack* dots, const real* facts, const Limits& box, Choice& choice) {
    Pack along[LINEAR_COUNT + 1], score = splat(facts[REST_AT]);
    if (HAS_REST) score -= 2 * dots[COLUMNS - 1];
    UNROLLED
    for (int k = 0; k < LINEAR_COUNT; ++k) {
        along[k] = dots[k] - facts[SHIFTS_AT + k];
        score -= along[k] * along[k];
    }
    if (!any_lane((score < choice.score) | (choice.score == infinity()))) return;

    Pack point[D], moved[LINEAR_COUNT + 1];
    int row = 0;
    for_each_axis([&](int j) {
        point[j] = splat(facts[j]);
        if (!is_linear(j)) return;
        Pack best = point[j];
        for (int k = 0; k < LINEAR_COUNT; ++k)
            best += facts[INVERSE_AT + row * LINEAR_COUNT + k] * along[k];
        point[j] = box.put_inside(j, best);
        moved[row++] = point[j] - best;
    });
    for (int k = 0; k < LINEAR_COUNT; ++k) {
        Pack lost = splat(0);
        for (int m = 0; m < LINEAR_COUNT; ++m)
            lost += facts[FACTOR_AT + k * LINEAR_COUNT + m] * moved[m];
        score += lost * lost;
    }
    choice.offer(score, point);
}

// `columns` has TILE samples side by side for each point, so that their sums hide each other's
// latency.
KERNEL void gpude_screen_by_bases(FIT_PARAMETERS, const real* __restrict__ columns,
                                  const real* __restrict__ facts, int samples) {
    const auto choose_for = [&](const Pack* own, const Limits& box, auto) {
        Choice choice = {};
        for (int first = 0; first < samples; first += TILE) {
            const real* tile = columns + i64(first) * POINTS * COLUMNS;
            Pack dots[TILE * COLUMNS] = {};
            ROLLED
            for (int i = 0; i < POINTS; ++i) {
                const Pack y = own[Y_AT + i];
                UNROLLED
                for (int c = 0; c < TILE * COLUMNS; ++c) {
                    dots[c] = math::fma(y, splat(tile[i * TILE * COLUMNS + c]), dots[c]);
                }
            }
            UNROLLED
            for (int k = 0; k < TILE; ++k) {
                judge_sample(dots + k * COLUMNS, facts + (first + k) * FACTS, box, choice);
            }
        }
        return choice;
    };
    for_each_group_of_sets(rows, which, count, limits, limits_stride, room, tasks, choose_for);
}
