// The persistent kernel: one block takes one run through many generations.
#pragma once
#include "evolve.cuh"

extern __shared__ u64 block_memory[];

INLINE void copy_slab(u64* to, const u64* from, i64 bytes) {
    for_each(int(bytes / 8), [&](int k) { to[k] = from[k]; });
}

KERNEL void gpude_evolve(BATCH_PARAMETERS, CAPTURED_PARAMETERS, int first_run, int generations) {
    const int index = first_run + blockIdx.x;
    if (states[index].status != RUNNING) return;

    // IN_SHARED is a constant, so that the compiler knows which memory each pointer is in.
    u64* const slab = (u64*)HOT_SLAB(index);
    if (IN_SHARED) copy_slab(block_memory, slab, settings.hot_bytes);
    Run run = OPEN_RUN(index, (char*)(IN_SHARED ? block_memory : slab));
    barrier();

    ROLLED
    for (int g = 0; g < generations && run.state.status == RUNNING; ++g) {
        evolve_generation(run, {data, tables});
    }

    barrier();
    if (IN_SHARED) copy_slab(slab, block_memory, settings.hot_bytes);
    if (is_leader()) states[index] = run.state;
}
