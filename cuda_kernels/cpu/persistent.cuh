// The persistent kernel on a CPU. Each calling thread takes runs from a shared queue.
#pragma once
#include "evolve.cuh"

struct Queue {
    int next, stop;
};

KERNEL void gpude_evolve(BATCH_PARAMETERS, CAPTURED_PARAMETERS, Queue* queue, int generations) {
    const auto stopped = [&] { return __atomic_load_n(&queue->stop, __ATOMIC_RELAXED); };
    while (!stopped()) {
        const int index = __atomic_fetch_add(&queue->next, 1, __ATOMIC_RELAXED);
        if (index >= settings.runs) return;
        Run run = OPEN_RUN(index, FIND_ARRAYS(index));
        for (int g = 0; g < generations && run.state.status == RUNNING && !stopped(); ++g) {
            evolve_generation(run, {data, tables});
        }
        states[index] = run.state;
    }
}
