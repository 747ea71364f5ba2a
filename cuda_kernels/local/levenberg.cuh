// Levenberg and Marquardt's descent within bounds. A lane takes the next task as soon as its own
// ends. gpude/_local/levenberg.py is the NumPy twin, and gives the reasons for the numbers.
#pragma once
#include "local/passes.cuh"

// A task's row of reals, which holds all that it takes to go on with a descent.
enum { F_AT = D, DAMPING_AT, GROWTH_AT, PASSES_AT, ENDING_AT, RIVAL_AT, FLOOR_AT, H_AT };
constexpr int PULLS_AT = H_AT + TRIANGLE, TASK = PULLS_AT + 2;

constexpr real EPSILON = real(DOUBLE ? 0x1p-52 : 0x1p-23);
constexpr real FIRST_GROWTH = 4;

struct Descents {
    Limits box;
    Sums here;
    Pack x[D], trial[D], damping, growth, passes, rival, floor, predicted;
    Pack turns;  // The passes in this launch. The first is at x itself.

    INLINE void take(int lane, const real* task) {
        for_each_axis(
            [&](int j) { set_lane(trial[j], lane, task[j]), set_lane(x[j], lane, task[j]); });
        set_lane(damping, lane, task[DAMPING_AT]), set_lane(growth, lane, task[GROWTH_AT]);
        set_lane(passes, lane, task[PASSES_AT]), set_lane(turns, lane, 0);
        set_lane(rival, lane, task[RIVAL_AT]), set_lane(floor, lane, task[FLOOR_AT]);
    }

    INLINE void store(int lane, real ending, real* task) const {
        for_each_axis([&](int j) { task[j] = lane_of(x[j], lane); });
        task[F_AT] = lane_of(here.f, lane), task[ENDING_AT] = ending;
        task[DAMPING_AT] = lane_of(damping, lane), task[GROWTH_AT] = lane_of(growth, lane);
        task[PASSES_AT] = lane_of(passes, lane);
        for (int k = 0; k < TRIANGLE; ++k) task[H_AT + k] = lane_of(here.H[k], lane);
        task[PULLS_AT] = lane_of(here.squared_pulls, lane);
        task[PULLS_AT + 1] = lane_of(here.pull_slopes, lane);
    }

    // Moves to the trial where it is lower, and adjusts the damping.
    INLINE void judge(const Sums& there) {
        Pack size = there.f;
        for_each_axis([&](int j) { size += there.H[lower_at(j, j)]; });
        const Mask is_first = turns == 0, is_lower = is_finite(size) & (there.f < here.f);
        const Pack miss = 2 * (here.f - there.f) / predicted - 1;
        const Pack factor = smaller(larger(1 - miss * miss * miss, splat(1 / real(3))), splat(2));
        const Pack adjusted = larger(damping * choose(is_lower, factor, growth), splat(1e-15));
        damping = choose(is_first, damping, adjusted);
        growth = choose(is_first, growth, choose(is_lower, splat(FIRST_GROWTH), 2 * growth));
        passes += math::truth(unless(is_first)), turns += 1;

        const Mask moves = is_first | is_lower;
        for_each_axis([&](int j) {
            x[j] = choose(moves, trial[j], x[j]), here.g[j] = choose(moves, there.g[j], here.g[j]);
        });
        for (int k = 0; k < TRIANGLE; ++k) here.H[k] = choose(moves, there.H[k], here.H[k]);
        here.f = choose(moves, choose(is_finite(size), there.f, splat(infinity())), here.f);
        here.squared_pulls = choose(moves, there.squared_pulls, here.squared_pulls);
        here.pull_slopes = choose(moves, there.pull_slopes, here.pull_slopes);
    }

    // Makes the next trial, and returns how each descent stands.
    INLINE Pack propose() {
        Pack added[D], is_free[D], move[D];
        for_each_axis([&](int j) {
            const Pack reach = box.reach(j, x[j]);
            added[j] = damping * (here.H[lower_at(j, j)] + 100 * (here.f / reach) / reach);
            is_free[j] =
                math::truth(choose(here.g[j] > 0, x[j] - box.lower[j], box.upper[j] - x[j]) > 0);
        });
        solve(here.H, added, is_free, here.g, move);
        const Pack ending = ending_before(move, is_free);
        if (hold_at_bounds(move, is_free)) {
            Pack held[D], pulls[D];
            for_each_axis([&](int j) { held[j] = choose(is_free[j] != 0, splat(0), move[j]); });
            pulls_after(here, held, pulls);
            solve(here.H, added, is_free, pulls, move);
            for_each_axis([&](int j) {
                const Pack inside = smaller(larger(after(j, move[j]), box.lower[j]), box.upper[j]);
                const Mask is_clipped = (is_free[j] != 0) & (inside != after(j, move[j]));
                trial[j] = choose(is_free[j] != 0, inside, trial[j]);
                move[j] = choose(is_clipped, move_to(j, inside), move[j] + held[j]);
            });
        }
        predicted = predicted_fall(here, move);
        return ending;
    }

    INLINE Pack ending_before(const Pack* move, const Pack* is_free) const {
        const Mask leads = here.f < rival * real(1 - 1e-4);
        const Pack share = choose(leads, splat(DOUBLE ? 1e-8 : 1e-6), splat(1e-5));
        const Pack enough = share * here.f + floor +
                            choose(here.f > rival, real(1e-3) * (here.f - rival), splat(0));
        const Mask is_slow = unless(-dot(here.g, move) > enough),
                   was_refused = growth > FIRST_GROWTH;
        Mask rests = is_slow & was_refused;
        if (any_lane(is_slow & unless(was_refused))) {  // Heavy damping makes any step look small.
            Pack added[D], full[D];
            for_each_axis([&](int j) { added[j] = 4 * EPSILON * here.H[lower_at(j, j)]; });
            solve(here.H, added, is_free, here.g, full);
            rests = rests | (is_slow & (-dot(here.g, full) <= enough));
        }
        const Mask is_spent = passes >= choose(leads, splat(1000), splat(100));
        const Mask gives_up = is_spent | (damping > real(1e20));
        const Pack ending = choose(rests, splat(AT_REST), math::truth(gives_up) * real(GIVEN_UP));
        return choose(is_finite(here.f), ending, splat(GIVEN_UP));
    }

    // A parameter on a log scale is multiplied, and so never crosses zero.
    INLINE Pack after(int j, Pack move) const {
        if (!LOGS) return x[j] + move;
        return choose(box.log_width[j] > 0, x[j] * math::exp(move / x[j]), x[j] + move);
    }

    INLINE Pack move_to(int j, Pack place) const {
        if (!LOGS) return place - x[j];
        return choose(box.log_width[j] > 0, x[j] * math::log(place / x[j]), place - x[j]);
    }

    // A parameter that would cross a bound goes half way there, or all the way if that is short.
    // It is then no longer free. This returns whether there is one in any lane.
    INLINE bool hold_at_bounds(Pack* move, Pack* is_free) {
        bool has_any = false;
        for_each_axis([&](int j) {
            trial[j] = after(j, move[j]);
            const Mask is_below = trial[j] < box.lower[j];
            const Mask crosses = is_below | (trial[j] > box.upper[j]);
            if (!any_lane(crosses)) return;
            const Pack bound = choose(is_below, box.lower[j], box.upper[j]),
                       way = move_to(j, bound);
            const Mask is_near = math::fabs(way) <= real(1e-3) * box.reach(j, x[j]);
            move[j] = choose(crosses, choose(is_near, way, way / 2), move[j]);
            trial[j] = choose(crosses, choose(is_near, bound, after(j, move[j])), trial[j]);
            is_free[j] = choose(crosses, splat(0), is_free[j]);
            has_any = true;
        });
        return has_any;
    }
};

// A descent pauses after `most_turns` passes, and goes on from its task with the same bits.
KERNEL void gpude_descend(FIT_PARAMETERS, const real* data, const int* tables,
                          const real* loss_scale, int most_turns, int is_for_errors) {
    OwnRows own{room};
    Descents lanes = {};
    Pack ending = splat(0);
    const auto take = [&](int lane, int task) {
        own.take(lane, rows + i64(which[task]) * ROW);
        lanes.box.take(lane, limits + i64(which[task]) * limits_stride);
        lanes.take(lane, tasks + i64(task) * TASK);
    };
    const auto store = [&](int lane, int task) {
        lanes.store(lane, lane_of(ending, lane), tasks + i64(task) * TASK);
    };
    work_through(count, take, store, [&]() __attribute__((always_inline)) {
        lanes.judge(
            make_pass<LOSS>(lanes.trial, data, tables, own.packs, *loss_scale, is_for_errors));
        ending = lanes.propose();
        return (ending != real(PAUSED_DESCENT)) | (lanes.turns >= real(most_turns));
    });
}
