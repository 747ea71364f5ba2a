// All stages between two rounds in one call, for an objective that Python computes. A call costs
// Python about as much as a cheap evaluation, and with immediate updating a round is one point.
#pragma once
#include "elementwise.cuh"

// The points of one generation lie end to end, so that they outlast an exception in a later round.
struct Exchange {
    real *points, *noise, *scores;
    const double* found;   // The scores as Python has them.
    int *owners, *counts;  // The run of each point, and how many each run has in this round.
    i64* starts;
    i64 capacity, first, end;  // The points from `first` on are this round's.
};

// Selects by the last round's scores, unless a generation begins, and proposes the next round.
// It returns where that round's points end, or -1 if there is no room for them.
KERNEL int gpude_exchange(BATCH_PARAMETERS, Exchange* exchange, int beginning) {
    auto& [points, noise, scores, found, owners, counts, starts, capacity, first, end] = *exchange;
    if (beginning) {
        end = 0;
    } else {
        for (i64 k = first * SCORE_WIDTH; k < end * SCORE_WIDTH; ++k) scores[k] = real(found[k]);
        gpude_select(settings, states, hot, cold, box, record_at, record_levels, starts, scores);
    }
    gpude_plan(settings, states, hot, cold, box, record_at, record_levels, beginning, counts);
    first = end;
    for (int index = 0; index < settings.runs; ++index) {
        starts[index] = end;
        if (end + counts[index] > capacity) return -1;
        for (int k = 0; k < counts[index]; ++k) owners[end++] = index;
    }
    if (end > first) {
        gpude_propose(settings, states, hot, cold, box, record_at, record_levels, starts, points,
                      noise);
    }
    return int(end);
}
