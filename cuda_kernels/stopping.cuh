// Whether a run stops after a generation. gpude/algorithms/shared/stopping.py is the NumPy twin.
#pragma once
#include "record.cuh"

// Whether the members' numbers lie within `tolerance` of each other. NaN is within none. Each
// thread looks for itself, since the first two members nearly always settle it.
template <class Number>
INLINE bool spans_at_most(const Run& run, real tolerance, Number number_of) {
    real low = infinity(), high = -infinity();
    ROLLED
    for (int i = 0; i < run.state.size; ++i) {
        const real number = number_of(i);
        low = number < low ? number : low;
        high = number > high ? number : high;
        if (number != number || !(high - low <= tolerance)) return false;
    }
    return true;
}

INLINE bool points_have_converged(const Run& run) {
    const Box& box = run.box;
    ROLLED
    for (int j = 0; j < D; ++j) {
        const real tolerance = run.settings.xtol * (box.random_upper[j] - box.random_lower[j]);
        const bool rounds = INTEGERS && box.is_integer[j] > 0 && box.is_log[j] == 0;
        const auto coordinate = [&](int i) {
            return rounds ? scalar::rint(run.member(i)[j]) : run.member(i)[j];
        };
        if (!spans_at_most(run, tolerance, coordinate)) return false;
    }
    return true;
}

INLINE bool has_converged(const Run& run) {
    const auto feasible_value = [&](int i) {
        return total_violation(run.score(i)) > 0 ? not_a_number() : run.score(i)[0];
    };
    barrier();
    const bool converged =
        run.state.evaluations >= run.state.size &&
        (spans_at_most(run, run.settings.ftol, feasible_value) || points_have_converged(run));
    barrier();  // No thread may start the next generation while another still reads this one.
    return converged;
}

INLINE bool is_due_to_pause(const Settings& settings, const State& state) {
    const u32 every = u32(settings.pause_every);
    return (every && state.generation && u32(state.generation) % every == 0) ||
           state.evaluations >= settings.pause_evaluations ||
           state.generation >= settings.pause_generations;
}

INLINE int stopping_reason(const Run& run) {
    const Settings& settings = run.settings;
    const State& state = run.state;
    if (feasible_best(state) <= settings.target) return TARGET;
    if (TOLERANCE && has_converged(run)) return CONVERGED;
    if (state.evaluations >= settings.max_evaluations) return MAX_EVALUATIONS;
    if (state.generation >= settings.max_generations) return MAX_GENERATIONS;
    if (state.generation - state.last_gain >= settings.patience) return PATIENCE;
    return is_due_to_pause(settings, state) ? PAUSED : RUNNING;
}
