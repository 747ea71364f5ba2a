// The polish: BFGS within bounds, on exact gradients, with a run in each lane.
// gpude/_local/quasi_newton.py is the NumPy twin, and gives the reasons for the numbers.
#pragma once
#include "local/tasks.cuh"
#include "local/vectors.cuh"

// each_score(x, data, tables, own, visit) calls visit(i, found) with column i of the score, and the
// objective's slope. Its x has the D variables that move, a direction, and the FIXED variables.
#include "generated/model.cuh"

constexpr real EPSILON = 0x1p-52, SEARCHING = D + 1;

struct Axes {
    real lower[D], upper[D], width[D], is_log[D];
};

// A task's row of reals has these in the same order.
struct Descent {
    Pack best[D], x[D], g[D], d[D], H[TRIANGLE];
    Pack least, f, before, unit, share, low, high, rise, tries, phase;
    Pack evaluations, pause_at, pause_below, ending;

    INLINE Pack reach(const Axes& axes, int j) const {
        return axes.width[j] + axes.is_log[j] * x[j];
    }

    INLINE Pack size(const Axes& axes, int j) const {
        return smaller(larger(math::fabs(x[j]), real(1e-6) * reach(axes, j)), reach(axes, j));
    }

    INLINE Mask is_free(const Axes& axes, int j) const {
        return choose(g[j] > 0, x[j] - axes.lower[j], axes.upper[j] - x[j]) > 0;
    }

    INLINE Pack negligible() const { return EPSILON * math::fabs(f) + real(1e-26) * unit; }

    // A pass evaluates its start, then a probe along each axis, and then the line searches' points.
    INLINE Mask propose(const Axes& axes, Pack* trial) const {
        Mask is_clipped = splat(0) != 0;
        for_each_axis([&](int j) {
            const Pack step = real(1e-6) * size(axes, j), along = x[j] + share * d[j];
            const Pack probe = choose(x[j] + step > axes.upper[j], x[j] - step, x[j] + step);
            const Pack inside = smaller(larger(along, splat(axes.lower[j])), splat(axes.upper[j]));
            is_clipped = is_clipped | (inside != along);
            trial[j] = choose(phase == real(j + 1), probe, choose(phase == 0, best[j], x[j]));
            trial[j] = choose(phase == SEARCHING, inside, trial[j]);
        });
        return is_clipped;
    }

    INLINE void start_pass(const Pack* trial, Pack value, const Pack* slopes) {
        const Mask starts = phase == 0;
        if (!any_lane(starts)) return;
        move_to(starts, trial, value, slopes);
        for (int k = 0; k < TRIANGLE; ++k) H[k] = choose(starts, splat(0), H[k]);
        before = choose(starts, value, before), unit = choose(starts, splat(0), unit);
    }

    INLINE void move_to(Mask moves, const Pack* trial, Pack value, const Pack* slopes) {
        for_each_axis([&](int j) {
            x[j] = choose(moves, trial[j], x[j]), g[j] = choose(moves, slopes[j], g[j]);
        });
        f = choose(moves, value, f), rise = choose(moves, splat(0), rise);
    }

    // A probe gives an axis its curvature, and so the first matrix its diagonal.
    INLINE void learn_scale(const Axes& axes, const Pack* trial, Pack value, const Pack* slopes) {
        for_each_axis([&](int j) {
            const Mask probes = phase == real(j + 1);
            if (!any_lane(probes)) return;
            Pack bend = math::fabs((slopes[j] - g[j]) / (trial[j] - x[j]));
            bend = choose(is_finite(bend + value), bend, splat(0));
            const Pack steepness = math::fabs(g[j]), step = real(1e-3) * size(axes, j);
            const Pack inverse = 1 / larger(bend, 100 * steepness / reach(axes, j));
            Pack& diagonal = H[lower_at(j, j)];
            diagonal = choose(probes & is_finite(inverse), inverse, diagonal);
            unit = choose(probes, larger(unit, (steepness + bend * step) * step), unit);
        });
    }

    // Judges a line search's point by Wolfe's weak conditions, and says whether it is taken.
    INLINE Mask search(const Axes& axes, const Pack* trial, Pack value, const Pack* slopes,
                       Mask is_clipped) {
        const Mask searches = phase == SEARCHING;
        Pack move[D], change[D];
        for_each_axis([&](int j) {
            move[j] = trial[j] - x[j];
            change[j] = choose(is_free(axes, j), slopes[j] - g[j], splat(0));
        });
        const Pack expected = dot(g, move);
        const Mask falls = (expected < 0) & (value <= f + real(1e-4) * expected);
        const Mask is_steep = (dot(slopes, move) < real(0.9) * expected) & unless(is_clipped);
        const Mask is_taken = searches & falls & unless(is_steep);

        const Pack parabola = -expected / (2 * (value - f - expected));
        const Pack shorter =
            share * choose(parabola > real(0.1), smaller(parabola, splat(0.5)), splat(0.1));
        const Mask is_long = searches & unless(falls);
        rise = choose(is_long, choose(value == value, value - f, splat(infinity())), rise);
        low = choose(falls, share, low), high = choose(falls, high, share), tries += 1;
        share = choose(low == 0, shorter, choose(is_finite(high), (low + high) / 2, 4 * share));
        if (any_lane(is_taken)) update(is_taken, move, change);
        move_to(is_taken, trial, value, slopes);
        return is_taken;
    }

    INLINE void update(Mask is_taken, const Pack* move, const Pack* change) {
        Pack pushed[D], scaled[D], other[D];
        multiply(H, change, pushed);
        const Pack curvature = dot(move, change), weight = (curvature + dot(change, pushed)) / 2;
        const Mask learns = is_taken & (curvature > 0);
        for_each_axis([&](int j) {
            scaled[j] = move[j] / curvature, other[j] = weight * scaled[j] - pushed[j];
        });
        for_each_axis([&](int j) {
            for_each_axis([&](int k) {
                if (k > j) return;
                Pack& entry = H[lower_at(j, k)];
                entry =
                    choose(learns, entry + (scaled[j] * other[k] + scaled[k] * other[j]), entry);
            });
        });
    }

    INLINE void aim(const Axes& axes, Mask aims) {
        if (!any_lane(aims)) return;
        Pack pulls[D], ascent[D];
        for_each_axis([&](int j) { pulls[j] = choose(is_free(axes, j), g[j], splat(0)); });
        multiply(H, pulls, ascent);
        for_each_axis([&](int j) {
            const Pack room = choose(ascent[j] > 0, x[j] - axes.lower[j], axes.upper[j] - x[j]);
            d[j] = choose(aims, choose(is_free(axes, j) & (room > 0), -ascent[j], splat(0)), d[j]);
        });
        share = choose(aims, splat(1), share), tries = choose(aims, splat(0), tries);
        low = choose(aims, splat(0), low), high = choose(aims, splat(infinity()), high);
    }

    INLINE void learn(const Axes& axes, const Pack* trial, Pack value, const Pack* slopes,
                      Mask is_clipped, real budget) {
        const Mask gains = value < least;
        for_each_axis([&](int j) { best[j] = choose(gains, trial[j], best[j]); });
        least = choose(gains, value, least), evaluations += 1;
        start_pass(trial, value, slopes);
        learn_scale(axes, trial, value, slopes);
        aim(axes, search(axes, trial, value, slopes, is_clipped) | (phase == real(D)));
        phase = smaller(phase + 1, splat(SEARCHING));

        const Pack prospect = -dot(g, d) * choose(is_finite(high), high - low, share);
        const Mask is_over =
            (phase == SEARCHING) & (unless(prospect > negligible()) | (tries >= 30));
        const Mask is_blocked = (rise > unit + real(1e-6) * math::fabs(f)) | (unit == 0);
        const Mask has_gained =
            before - least > real(1e-11) * math::fabs(least) + real(1e-12) * unit;
        phase = choose(is_over, splat(0), phase);
        ending = choose(evaluations >= budget, splat(GIVEN_UP), splat(PAUSED_DESCENT));
        ending = choose(is_over & unless(has_gained), splat(AT_REST), ending);
        ending = choose((is_over & is_blocked) | unless(is_finite(f)), splat(BLOCKED), ending);
    }
};

constexpr int STATE = sizeof(Descent) / sizeof(Pack), TASK = STATE + FIXED;

// Gives the value, which is NaN where a constraint is broken, and the slopes that some lane needs.
INLINE Pack evaluate(Pack* x, Pack phase, const real* data, const int* tables, const Pack* own,
                     Pack* slopes) {
    Pack value = splat(0);
    ROLLED
    for (int axis = 0; axis < D; ++axis) {
        if (!any_lane((phase == 0) | (phase == real(axis + 1)) | (phase == SEARCHING))) continue;
        for_each_axis([&](int j) { x[D + j] = splat(j == axis); });
        Pack slope = splat(0);
        each_score(
            x, data, tables, own, [&](int i, const Pack* found) __attribute__((always_inline)) {
                value = i == 0 ? found[0] : choose(found[0] == 0, value, splat(not_a_number()));
                slope = choose(is_finite(found[1]), found[1], splat(0));
            });
        for_each_axis([&](int j) { slopes[j] = j == axis ? slope : slopes[j]; });
    }
    return value;
}

// A descent pauses after `most_turns` evaluations, and where its run has a record to keep.
KERNEL void gpude_polish(const real* __restrict__ rows, const int* __restrict__ which, int count,
                         const real* __restrict__ limits, Pack* room, real* tasks, const real* data,
                         const int* tables, int most_turns, int budget) {
    const Axes& axes = *(const Axes*)limits;
    OwnRows own{room};
    Descent lanes = {};
    Pack x[2 * D + FIXED] = {}, slopes[D] = {}, turns = splat(0), *state = (Pack*)&lanes;
    const auto take = [&](int lane, int task) {
        const real* row = tasks + i64(task) * TASK;
        own.take(lane, rows + i64(which[task]) * ROW);
        for (int k = 0; k < STATE; ++k) set_lane(state[k], lane, row[k]);
        for (int k = 0; k < FIXED; ++k) set_lane(x[2 * D + k], lane, row[STATE + k]);
        set_lane(turns, lane, 0);
    };
    const auto store = [&](int lane, int task) {
        for (int k = 0; k < STATE; ++k) tasks[i64(task) * TASK + k] = lane_of(state[k], lane);
    };
    work_through(count, take, store, [&]() __attribute__((always_inline)) {
        const Mask is_clipped = lanes.propose(axes, x);
        const Pack value = evaluate(x, lanes.phase, data, tables, own.packs, slopes);
        lanes.learn(axes, x, value, slopes, is_clipped, budget);
        turns += 1;
        const Mask has_record =
            (lanes.evaluations >= lanes.pause_at) | (lanes.least <= lanes.pause_below);
        return (lanes.ending != real(PAUSED_DESCENT)) | (turns >= real(most_turns)) | has_record;
    });
}
