// The usual selection, in which each trial competes with its own target.
#pragma once
#include "ranking.cuh"

// Notes the outcome of trial i, and passes `won` on.
INLINE bool decide(const Run& run, int i, bool won) {
    run.outcomes[i] = won ? WON : LOST;
    return won;
}

// An algorithm inherits these functions, which stages.cuh describes, and hides what it changes.
struct OneToOne {
    static INLINE void list_places(const Run&) {}

    static INLINE void discard_stale(Run&) {}

    static INLINE bool select(const Run& run, int i) {
        return decide(run, i, trial_wins(run.trial_score(i), run.score(i)));
    }

    static INLINE void before_replacing(const Run&, int) {}
};
