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

// Whether the members lie within `tolerance_of(j)` of each other in every coordinate j.
template <class Tolerance>
INLINE bool points_span_at_most(const Run& run, Tolerance tolerance_of) {
    const Box& box = run.box;
    ROLLED
    for (int j = 0; j < D; ++j) {
        const bool rounds = INTEGERS && box.is_integer[j] > 0 && box.is_log[j] == 0;
        const auto coordinate = [&](int i) {
            return rounds ? scalar::rint(run.member(i)[j]) : run.member(i)[j];
        };
        if (!spans_at_most(run, tolerance_of(j), coordinate)) return false;
    }
    return true;
}

INLINE bool values_span_at_most(const Run& run, real tolerance) {
    return spans_at_most(run, tolerance, [&](int i) {
        const real value = run.score(i)[0];
        const bool counts = value - value == 0 && !(total_violation(run.score(i)) > 0);
        return counts ? value : not_a_number();  // Only a finite, feasible value counts.
    });
}

// Asks a question about the whole population, which is false until all of that has been scored.
template <class Question>
INLINE bool of_whole_population(const Run& run, Question question) {
    barrier();
    const bool answer = run.state.evaluations >= run.state.size && question();
    barrier();  // No thread may start the next generation while another still reads this one.
    return answer;
}

INLINE bool has_converged(const Run& run) {
    const Box& box = run.box;
    const auto xtol = [&](int j) {
        return run.settings.xtol * (box.random_upper[j] - box.random_lower[j]);
    };
    return of_whole_population(run, [&] {
        return values_span_at_most(run, run.settings.ftol) || points_span_at_most(run, xtol);
    });
}

// Whether only rounding tells the members apart. The twin gives the reasons for the shares.
INLINE bool has_collapsed(const Run& run) {
    constexpr real OF_VALUE = DOUBLE ? 0x1p-40 : 0x1p-20, OF_WIDTH = DOUBLE ? 9.4e-9 : 9.7e-5;
    constexpr real NO_PLATEAU = 0x1p-7;
    const Box& box = run.box;
    const real best = run.state.best_value;
    return of_whole_population(run, [&] {
        const bool is_level = values_span_at_most(run, OF_VALUE * (best < 0 ? -best : best));
        if (is_level && run.state.last_gain > 0) return true;
        const real share = is_level ? NO_PLATEAU : OF_WIDTH;
        const auto tolerance = [&](int j) {
            const bool is_log = LOGS && box.is_log[j] > 0;
            return share * (is_log ? 1 : box.first_upper[j] - box.first_lower[j]);
        };
        return points_span_at_most(run, tolerance) && values_span_at_most(run, infinity());
    });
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

// Marks a run that has just met a limit, if its population has collapsed.
INLINE void note_collapse(Run& run) {
    const int status = run.state.status;
    const bool is_at_limit = MAX_EVALUATIONS <= status && status <= PATIENCE;
    if (is_at_limit && has_collapsed(run)) run.state.status += COLLAPSED;
}
