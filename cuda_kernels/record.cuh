// Counts evaluations and keeps the best point, exactly as if they were made one at a time.
#pragma once
#include "decode.cuh"
#include "ranking.cuh"

INLINE real feasible_best(const State& state) {
    return CONSTRAINTS && state.best_violation > 0 ? not_a_number() : state.best_value;
}

INLINE void record_best_until(Run& run, i64 evaluations) {
    State& state = run.state;
    for (; run.record_at[state.next_at] <= evaluations; ++state.next_at) {
        if (is_leader()) run.best_at[state.next_at] = feasible_best(state);
    }
}

INLINE void record_levels_reached(Run& run, i64 evaluation) {
    State& state = run.state;
    for (; feasible_best(state) <= run.record_levels[state.next_level]; ++state.next_level) {
        if (is_leader()) run.evaluations_to[state.next_level] = evaluation;
    }
}

// Enters the trials of individual(0), ..., individual(count - 1), in that order. With
// `winners_replaced`, a trial that has won is in its target's row by now.
template <class Individual>
INLINE void record(Run& run, int count, Individual individual, bool winners_replaced = true) {
    State& state = run.state;

    // Few trials beat the best so far, so only those are gone through in order. Without
    // constraints, one comparison rules out the rest; NaN on either side gets through it.
    const int contenders = compact(count, run.picks, [&](int k) {
        const real* score = run.trial_score(individual(k));
        return CONSTRAINTS ? rank_key(score) < state.best_key : !(score[0] >= state.best_value);
    });
    int best = -1;
    ROLLED
    for (int c = 0; c < contenders; ++c) {
        const int k = run.picks[c];
        const real* score = run.trial_score(individual(k));
        if (rank_key(score) >= state.best_key) continue;
        record_best_until(run, state.evaluations + k);
        best = individual(k);
        state.best_key = rank_key(score);
        state.best_value = score[0];
        state.best_violation = total_violation(score);
        record_levels_reached(run, state.evaluations + k + 1);
    }
    state.evaluations += count;
    record_best_until(run, state.evaluations);

    if (best >= 0) {
        // The least violation can lose under Lampinen's rule, and is then not in the population.
        const bool won = winners_replaced && (!CONSTRAINTS || run.outcomes[best] == WON);
        const real* point = won ? run.member(best) : run.trial(best);
        for_each(D, [&](int j) {
            const int lane = j % LANES;
            run.best_x[j] =
                LOGS ? lane_of(from_logs(run.box, j - lane, load(point + j - lane)), lane)
                     : point[j];
        });
        if (won) state.best_member = best;
        state.last_gain = state.generation;
    }
    if (contenders) barrier();  // No thread may plan a round while another still reads this one.
}

INLINE void record_first(Run& run, int count, bool winners_replaced = true) {
    record(run, count, [](int k) { return k; }, winners_replaced);
}

INLINE void record_round(Run& run) {
    record(run, run.state.count, [&](int k) { return run.targets[k]; });
}
