// Screening for any data set, by a pass of weighted least squares for each sample.
#pragma once
#include "local/screening.cuh"

// The samples of the data set at place k begin at k * samples_stride.
KERNEL void gpude_screen_by_passes(FIT_PARAMETERS, const real* data, const int* tables,
                                   const real* __restrict__ samples, int samples_stride, int each) {
    const auto choose_for = [&](const Pack* own, const Limits& box, auto place) {
        Choice choice = {};
        ROLLED
        for (int k = 0; k < each; ++k) {
            Pack x[D] = {}, ridge[D], is_free[D], move[D];
            for (int lane = 0; lane < LANES; ++lane) {
                const real* sample = samples + i64(place(lane)) * samples_stride + k * D;
                for_each_axis([&](int j) { set_lane(x[j], lane, sample[j]); });
            }
            const Sums sums = make_pass<LINEAR>(x, data, tables, own);
            for_each_axis([&](int j) {
                ridge[j] = real(DOUBLE ? 1e-7 : 1e-5) * sums.H[lower_at(j, j)];
                is_free[j] = is_linear(j) ? box.upper[j] - box.lower[j] : splat(0);
            });
            solve(sums.H, ridge, is_free, sums.g, move);
            for_each_axis([&](int j) {
                const Pack best =
                    choose(is_finite(move[j]), box.put_inside(j, x[j] + move[j]), x[j]);
                move[j] = best - x[j], x[j] = best;
            });
            choice.offer(sums.f - predicted_fall(sums, move), x);
        }
        return choice;
    };
    for_each_group_of_sets(rows, which, count, limits, limits_stride, room, tasks, choose_for);
}
