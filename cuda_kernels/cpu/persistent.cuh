// The persistent kernel on a CPU. Each calling thread takes runs from a shared queue.
#pragma once
#include "platform/work_sharing.cuh"

struct Queue {
    int next, stop;
    int joined, busy;  // The threads that have come, and those of them that may hold a run.
};

// Between launches member i is in row i, as on every backend.
INLINE void put_rows_in_order(const Run& run, int size) {
    for (int i = 0; i < size; ++i) copy_row(run.trial(i), run.member(i));
    for (int i = 0; i < size; ++i) copy_row(run.row(i), run.trial(i));
}

// With SHARES_ROUNDS, `boards` has one for each thread. The first `shared_boards` of them are
// served.
KERNEL void gpude_evolve(BATCH_PARAMETERS, CAPTURED_PARAMETERS, Queue* queue, int generations,
                         Board* boards, int shared_boards) {
    const auto stopped = [&] { return __atomic_load_n(&queue->stop, __ATOMIC_RELAXED); };
    const int thread = __atomic_fetch_add(&queue->joined, 1, __ATOMIC_RELAXED);
    __atomic_fetch_add(&queue->busy, 1, __ATOMIC_SEQ_CST);
    while (!stopped()) {
        const int index = __atomic_fetch_add(&queue->next, 1, __ATOMIC_SEQ_CST);
        if (index >= settings.runs) break;
        if (states[index].status != RUNNING) continue;
        Run run = OPEN_RUN(index, FIND_ARRAYS(index));
        const int size = run.state.size;
        if (ROWS_STAY) Algorithm::list_places(run);
        for (int g = 0; g < generations && run.state.status == RUNNING && !stopped(); ++g) {
            evolve_generation(run, [&]() __attribute__((always_inline)) {
                if constexpr (SHARES_ROUNDS) {
                    propose_and_share(run, boards[thread], data, tables);
                } else {
                    propose_and_evaluate(run, {data, tables, run.per_run_data});
                }
            });
        }
        note_collapse(run);
        if (ROWS_STAY) put_rows_in_order(run, size);
        states[index] = run.state;
    }
    __atomic_fetch_sub(&queue->busy, 1, __ATOMIC_RELEASE);
    if constexpr (SHARES_ROUNDS)
        share_work_while(&queue->busy, boards, shared_boards, data, tables);
}
