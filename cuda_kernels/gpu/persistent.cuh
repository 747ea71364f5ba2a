// The persistent kernel: one block takes one run through many generations.
#pragma once
#include "evolve.cuh"
#include "generated/clock.cuh"

extern __shared__ u64 block_memory[];

INLINE void copy_words(void* to, const void* from, i64 bytes) {
    for_each(int(bytes / 8), [&](int k) { ((u64*)to)[k] = ((const u64*)from)[k]; });
}

__shared__ i64 first_cycle;
__shared__ bool has_overrun;

// Whether the block has worked for too long. An objective of unknown cost may turn slow near its
// optimum, when the host has already made its launches long.
INLINE bool is_overdue(int most_kilocycles) {
    if (is_leader()) has_overrun = clock64() - first_cycle > 1000 * i64(most_kilocycles);
    barrier();
    return has_overrun;
}

// With IN_SHARED, `staged` lays the hot arrays out in shared memory, with room for no more than the
// population that is left. A run stops when that has shrunk to `least_size`, so that the next
// launch can give it a smaller block.
KERNEL void gpude_evolve(BATCH_PARAMETERS, CAPTURED_PARAMETERS, BY_VALUE(Settings) staged,
                         int first_run, int generations, int least_size, int most_kilocycles) {
    const int index = first_run + blockIdx.x;
    if (index >= settings.runs || states[index].status != RUNNING) return;

    // IN_SHARED is a constant, so that the compiler knows which memory each pointer is in.
    const Arrays kept = FIND_ARRAYS(index);
    const Arrays shared = find_arrays(staged, (char*)block_memory, settings, COLD_SLAB(index));
    Run run = OPEN_RUN(index, IN_SHARED ? shared : kept);
    real trial[LOCAL_TRIALS ? D : 1];
    run.local_trial = trial;
    if (WATCHES_CLOCK && is_leader()) first_cycle = clock64();
    if (IN_SHARED) {
        for_each(int(staged.hot_bytes / 8), [&](int k) { block_memory[k] = 0; });
        barrier();
#define COPY_IN(name) copy_words(shared.name, kept.name, staged.name##_bytes);
        FOR_EACH_KEPT_HOT_ARRAY(COPY_IN)
    }
    barrier();

    ROLLED
    for (int g = 0; g < generations && run.state.status == RUNNING; ++g) {
        if (run.state.size <= least_size) break;
        evolve_generation(run,
                          [&] { propose_and_evaluate(run, {data, tables, run.per_run_data}); });
        if (WATCHES_CLOCK && is_overdue(most_kilocycles)) break;
    }
    note_collapse(run);

    barrier();
    if (IN_SHARED) {
#define COPY_OUT(name) copy_words(kept.name, shared.name, staged.name##_bytes);
        FOR_EACH_KEPT_HOT_ARRAY(COPY_OUT)
    }
    if (is_leader()) states[index] = run.state;
}
