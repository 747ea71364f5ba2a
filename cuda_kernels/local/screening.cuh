// Chooses each data set's start: the best of some samples, with the linear parameters solved for.
// gpude/_fit/screening.py is the NumPy twin, and makes the bases.
#pragma once
#include "local/passes.cuh"

// The best sample so far, in each of the lanes of one group of data sets.
struct Choice {
    Pack score = splat(infinity()), x[D];

    INLINE void offer(Pack its_score, const Pack* point) {
        const Mask is_better = (its_score < score) | (score == infinity());
        score = choose(is_better & (its_score == its_score), its_score, score);
        for_each_axis([&](int j) { x[j] = choose(is_better, point[j], x[j]); });
    }
};

// Calls choose_for(own, box, place) for each group of LANES data sets, and stores its choices.
template <class Choose>
INLINE void for_each_group_of_sets(FIT_PARAMETERS, Choose choose_for) {
    const Crew crew = grid_row();
    OwnRows own{room};
    for (int first = crew.rank * LANES; first < count; first += crew.size * LANES) {
        const auto place = [&](int lane) { return least(first + lane, count - 1); };
        Limits box;
        for (int lane = 0; lane < LANES; ++lane) {
            own.take(lane, rows + i64(which[place(lane)]) * ROW);
            box.take(lane, limits + i64(which[place(lane)]) * limits_stride);
        }
        const Choice choice = choose_for(own.packs, box, place);
        for (int lane = 0; lane < LANES; ++lane) {
            for_each_axis(
                [&](int j) { tasks[i64(place(lane)) * D + j] = lane_of(choice.x[j], lane); });
        }
    }
}
