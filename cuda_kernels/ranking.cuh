// How scores compare. gpude/algorithms/shared/ranking.py is the NumPy twin.
#pragma once
#include "run.cuh"

INLINE real total_violation(const real* score) {
    real total = 0;
    for (int c = 1; c < SCORE_WIDTH; ++c) total += score[c];
    return total;
}

// One integer that orders scores: feasible ones by value, then the rest by violation, then NaN.
INLINE u64 rank_key(const real* score) {
    const real value = score[0], violation = total_violation(score);
    const u64 bits = bits_of(value), magnitude = bits & (SIGN_BIT - 1);
    u64 key = bits & SIGN_BIT ? INFINITY_BITS - magnitude : INFINITY_BITS + magnitude;
    // Doubles leave 52 bits of keys free, so their violations are compared to 41 bits.
    if (violation > 0) key = 2 * u64(INFINITY_BITS) + 1 + (bits_of(violation) >> (DOUBLE ? 11 : 0));
    return value != value ? ~u64(1) : key;
}

// Lampinen's rule: no constraint is violated more, and between feasible points the value decides.
INLINE bool trial_wins(const real* trial, const real* target) {
    bool no_worse = trial[0] <= target[0];
    if (CONSTRAINTS) {
        no_worse |= total_violation(target) > 0 && trial[0] == trial[0];
        for (int c = 1; c < SCORE_WIDTH; ++c) no_worse &= trial[c] <= target[c];
    }
    return no_worse | (target[0] != target[0]);
}

// What a trial that is strictly better has gained, and otherwise 0. Sums of gains must not
// overflow, and a step down from infinity or NaN still has to count.
INLINE real gain(const real* trial, const real* parent, bool won) {
    constexpr real MOST = real(DOUBLE ? 1e290 : 1e29);
    const real violation = total_violation(parent);
    const real fall = violation > 0 ? violation - total_violation(trial) : parent[0] - trial[0];
    const bool improved = won & (rank_key(trial) < rank_key(parent));
    return !improved ? 0 : fall > 0 && fall < MOST ? fall : MOST;
}

INLINE void fill_keys(const Run& run) {
    for_each(run.state.size, [&](int i) { run.keys[i] = rank_key(run.score(i)); });
    barrier();
}

// Puts the best member first. Those that `is_in_order` accepts are sorted among themselves already.
// The trials' rows are free between generations, and carry the move.
template <class InOrder>
INLINE void sort_population(const Run& run, InOrder is_in_order) {
    const int size = run.state.size;
    fill_keys(run);
    const int* order = sort_again(size, run.keys, run.order, run.picks, is_in_order);
    if (ROWS_STAY) {
        u64* const spare = run.keys;
        for (int i = 0; i < size; ++i) {
            spare[i] = run.places[order[i]];
            copy_score(run.trial_score(i), run.score(order[i]));
        }
        for (int i = 0; i < size; ++i) run.places[i] = spare[i];
        for (int k = 0; k < size * SCORE_WIDTH; ++k) run.scores[k] = run.trial_scores[k];
        return;
    }
    for_each(size, [&](int i) {
        if (order[i] == i) return;
        copy_row(run.trial(i), run.member(order[i]));
        copy_score(run.trial_score(i), run.score(order[i]));
    });
    barrier();
    for_each(size, [&](int i) {
        if (order[i] == i) return;
        copy_row(run.member(i), run.trial(i));
        copy_score(run.score(i), run.trial_score(i));
    });
    barrier();
}

INLINE void sort_population(const Run& run) {
    sort_population(run, [](int) { return false; });
}
