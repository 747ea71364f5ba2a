// One run's view of memory, and loops over it.
#pragma once
#include "philox.cuh"
#include "platform/team.cuh"

// Settings, State and Arrays, from the fields that the engine and the algorithm declare in Python.
#include "generated/layout.cuh"

static_assert(PITCH % LANES == 0);

struct Box {
    real lower[PITCH], upper[PITCH];
    real first_lower[PITCH], first_upper[PITCH];    // Where the first population is drawn.
    real random_lower[PITCH], random_upper[PITCH];  // Where later random points are drawn.
    real is_integer[PITCH], is_log[PITCH];
    real least[PITCH], greatest[PITCH];  // The bounds in the user's units.
    real twice_lower[PITCH], twice_upper[PITCH];
};

// What every kernel of a batch is given. Each list of records ends with one that is never reached.
#define BATCH_PARAMETERS                                                         \
    BY_VALUE(Settings)                                                           \
    settings, State *states, char *hot, char *cold, const Box *__restrict__ box, \
        const i64 *record_at, const real *record_levels

// Every thread keeps its own copy of the state and changes it in the same way, so that the
// counters need neither a barrier nor a single thread to work on them.
struct Run : Arrays {
    const Settings& settings;
    const Box& box;
    const i64* record_at;
    const real* record_levels;
    State state;
    real* local_trial;  // With LOCAL_TRIALS a thread has one target a round, and keeps its trial.
    // How many trials a round may score of those that depend on each other. Evaluations that turn
    // out stale are never counted, so only a compiled objective has more than one.
    int lookahead = 1;

    INLINE real* row(int place) const { return population + u64(u32(place)) * PITCH; }
    // With ROWS_STAY a sort moves no rows, and `places` has the address of each member's.
    INLINE real* member(int i) const { return ROWS_STAY ? (real*)places[i] : row(i); }
    INLINE real* trial(int i) const {
        return LOCAL_TRIALS ? local_trial : trials + u64(u32(i)) * PITCH;
    }
    INLINE real* score(int i) const { return scores + u64(u32(i)) * SCORE_WIDTH; }
    INLINE real* trial_score(int i) const { return trial_scores + u64(u32(i)) * SCORE_WIDTH; }
    INLINE Address address() const {
        return {settings.round_keys, state.number, u64(state.generation)};
    }
};

#define HOT_SLAB(index) (hot + (index) * settings.hot_bytes)
#define COLD_SLAB(index) (cold + (index) * settings.cold_bytes)
#define FIND_ARRAYS(index) find_arrays(settings, HOT_SLAB(index), settings, COLD_SLAB(index))
#define OPEN_RUN(index, arrays) \
    Run { arrays, settings, *box, record_at, record_levels, states[index] }

// What became of an individual's trial in this generation.
enum Outcome { PENDING, LOST, WON };

template <class Body>
INLINE void for_each(int count, Body body, Crew crew = team()) {
    ROLLED_ON_A_CARD
    for (int i = crew.rank; i < count; i += crew.size) body(i);
}

// Splits a list of individuals into groups. `body` also gets the group's place in the list.
template <class Body>
INLINE void for_each_group(const int* list, int count, Body body, Crew crew = team()) {
    for (int first = crew.rank * GROUP; first < count; first += crew.size * GROUP) {
        body(Group{list + first, least(GROUP, count - first)}, first);
    }
}

// Of this round's targets.
template <class Body>
INLINE void for_each_group(const Run& run, Body body, Crew crew = team()) {
    for_each_group(run.targets, run.state.count, body, crew);
}

INLINE void copy_row(real* to, const real* from) {
    for_each_pack([&](int j) { store(to + j, load(from + j)); });
}

INLINE void copy_score(real* to, const real* from) {
    for (int c = 0; c < SCORE_WIDTH; ++c) to[c] = from[c];
}

// As many of `wanted` evaluations as the budget still allows.
INLINE int affordable(const Run& run, int wanted) {
    const i64 left = run.settings.max_evaluations - run.state.evaluations;
    return left < wanted ? int(left) : wanted;
}

// The share of whichever limit is nearer that the run has spent. By default, before the generation
// that is under way. In double precision, since budgets pass 2^24.
INLINE double progress(const Run& run, int generations_back = 1) {
    const double spent = double(run.state.evaluations) / double(run.settings.max_evaluations);
    const double aged =
        double(run.state.generation - generations_back) / double(run.settings.max_generations);
    return spent > aged ? spent : aged;
}

// Makes the next round the individuals from `first` up to `end`.
INLINE void plan_range(Run& run, int first, int end) {
    run.state.count = end - first;
    for_each(end - first, [&](int k) { run.targets[k] = first + k; });
    barrier();
}

// Readies the first `count` individuals for a generation of several rounds.
INLINE void mark_pending(const Run& run, int count) {
    for_each(count, [&](int i) { run.outcomes[i] = PENDING; });
    barrier();
}
