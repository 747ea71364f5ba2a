// What the threads of one run do together. On a GPU the team is a block of whole warps.
// Every thread of the team must make each call, and sees the whole result on return.
#pragma once
#include "math.cuh"

constexpr int WARP = 32;
__shared__ int kept_by_warp[WARP];
__shared__ real strand_sums[WARP];

// A thread's place among the threads that share a loop.
struct Crew {
    int rank, size;
};
INLINE Crew team() { return {int(threadIdx.x), int(blockDim.x)}; }
INLINE Crew grid_row() {
    return {int(blockIdx.y * blockDim.x + threadIdx.x), int(gridDim.y * blockDim.x)};
}
INLINE bool is_leader() { return threadIdx.x == 0; }
INLINE void barrier() { __syncthreads(); }
INLINE void raise_to(int* slot, int value) { atomicMax(slot, value); }

template <class Body>
INLINE void for_each_run(int, Body body) {
    body(int(blockIdx.x));
}

// Lists, in order, the numbers below `count` that `keep` accepts, and returns how many they are.
template <class Keep>
INLINE int compact(int count, int* kept, Keep keep) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    int total = 0;
    ROLLED
    for (int first = 0; first < count; first += blockDim.x) {
        const int i = first + threadIdx.x;
        const bool accepted = i < count && keep(i);
        const u32 votes = __ballot_sync(~0u, accepted);
        if (lane == 0) kept_by_warp[warp] = __popc(votes);
        barrier();

        int place = total + __popc(votes & ((1u << lane) - 1));
        ROLLED
        for (int other = 0; other < int(blockDim.x) / WARP; ++other) {
            if (other < warp) place += kept_by_warp[other];
            total += kept_by_warp[other];
        }
        if (accepted) kept[place] = i;
        barrier();
    }
    return total;
}

// One warp adds, so that the rounding does not depend on the size of the block.
template <class Term>
INLINE real team_sum(int count, Term term) {
    if (threadIdx.x < WARP) {
        real sum = 0;
        for (int k = threadIdx.x; k < count; k += WARP) sum += term(k);
        strand_sums[threadIdx.x] = sum;
    }
    barrier();
    real total = 0;
    for (int strand = 0; strand < least(count, WARP); ++strand) total += strand_sums[strand];
    barrier();
    return total;
}

// The numbers below `count` by rising key, ties in order. Returns whichever buffer holds them.
// A merge sort in which each element finds its own place by bisection: a barrier per doubling,
// where a bitonic network needs 55 for 800 elements.
INLINE int* sort_by_key(int count, const u64* keys, int* order, int* spare) {
    for (int i = threadIdx.x; i < count; i += blockDim.x) order[i] = i;
    barrier();
    ROLLED
    for (int width = 1; width < count; width *= 2) {
        for (int k = threadIdx.x; k < count; k += blockDim.x) {
            const int own = k & -width, other = least(own ^ width, count);
            const u64 key = keys[order[k]];
            int low = other, high = least(other + width, count);
            while (low < high) {
                const int middle = (low + high) / 2;
                const u64 rival = keys[order[middle]];
                if (rival < key || (rival == key && other < own)) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            spare[(own & ~width) + (k - own) + (low - other)] = order[k];
        }
        barrier();
        int* const merged = spare;
        spare = order;
        order = merged;
    }
    return order;
}

// The number that sort_by_key would put at `place`.
INLINE int find_by_rank(int count, const u64* keys, int place, int* order, int* spare) {
    const int found = sort_by_key(count, keys, order, spare)[place];
    barrier();
    return found;
}
