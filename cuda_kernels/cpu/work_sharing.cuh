// When there are fewer runs than threads, the idle threads share the evaluations of the others.
#pragma once
#include "evolve.cuh"

#ifdef _WIN32
extern "C" int SwitchToThread();
#define YIELD SwitchToThread
#else
extern "C" int sched_yield() AS_IN_THE_C_LIBRARY;
#define YIELD sched_yield
#endif

// Where a thread offers the packs of its run's current round. It fills a cache line.
struct Board {
    const Run* run;
    int unclaimed, finished;
    char padding[48];
};

// Not inlined, so that the objective is compiled once, and has the same bits on every thread.
SELDOM bool evaluate_a_pack(Board& board, const real* data, const int* tables) {
    int left = __atomic_load_n(&board.unclaimed, __ATOMIC_RELAXED);
    do {
        if (left <= 0) return false;
    } while (!__atomic_compare_exchange_n(&board.unclaimed, &left, left - 1, true, __ATOMIC_ACQUIRE,
                                          __ATOMIC_RELAXED));
    const Run& run = *board.run;
    const int first = (left - 1) * LANES;
    evaluate(run, Group{run.targets + first, least(LANES, run.state.count - first)},
             {data, tables, run.per_run_data});
    __atomic_fetch_add(&board.finished, 1, __ATOMIC_RELEASE);
    return true;
}

// Waiting threads only yield, since waking one from sleep takes longer than many a round.
INLINE void propose_and_share(const Run& run, Board& board, const real* data, const int* tables) {
    for_each_group(run, [&](Group group, int) { propose(run, group); });
    const int packs = (run.state.count + LANES - 1) / LANES;
    board.run = &run;
    __atomic_store_n(&board.finished, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&board.unclaimed, packs, __ATOMIC_RELEASE);
    while (evaluate_a_pack(board, data, tables)) continue;
    while (__atomic_load_n(&board.finished, __ATOMIC_ACQUIRE) < packs) YIELD();
}

INLINE void share_work_while(const int* busy, Board* boards, int count, const real* data,
                             const int* tables) {
    while (__atomic_load_n(busy, __ATOMIC_ACQUIRE)) {
        bool found_work = false;
        for (int k = 0; k < count; ++k) found_work |= evaluate_a_pack(boards[k], data, tables);
        if (!found_work) YIELD();
    }
}
