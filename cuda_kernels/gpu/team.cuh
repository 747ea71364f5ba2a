// What the threads of one run do together. On a GPU the team is a block of whole warps.
// Every thread of the team must make each call, and sees the whole result on return.
#pragma once
#include "math.cuh"

constexpr bool IS_ONE_THREAD = false;
constexpr int WARP = 32;
__shared__ int kept_by_warp[WARP];
constexpr int MOST_SUMS = 4;
__shared__ real strand_sums[MOST_SUMS][WARP + 1];
__shared__ int split[3];

// A thread's place among the threads that share a loop.
struct Crew {
    int rank, size;
};
INLINE Crew team() { return {int(threadIdx.x), int(blockDim.x)}; }
INLINE Crew grid_row() {
    return {int(blockIdx.y * blockDim.x + threadIdx.x), int(gridDim.y * blockDim.x)};
}
INLINE Crew blocks_of_row() { return {int(blockIdx.y), int(gridDim.y)}; }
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
        if (blockDim.x == WARP) {  // One warp has no other to wait for.
            if (accepted) kept[total + __popc(votes & ((1u << lane) - 1))] = i;
            total += __popc(votes);
            barrier();
            continue;
        }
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

// Calls `body` for the numbers below `count` that `test` accepts. It ends with no barrier.
template <class Test, class Body>
INLINE void for_each_that(int count, int*, Test test, Body body) {
    ROLLED
    for (int i = threadIdx.x; i < count; i += blockDim.x) {
        if (test(i)) body(i);
    }
}

// Several sums at once: `terms(k, sums)` adds its terms. One warp adds 32 strands of each sum, and
// then one lane each sum's strands, so that the rounding does not depend on the size of the block.
template <int SUMS, class Terms>
INLINE void team_sums(int count, real (&sums)[SUMS], Terms terms) {
    static_assert(SUMS <= MOST_SUMS);
    if (threadIdx.x < WARP) {
        real partial[SUMS] = {};
        ROLLED
        for (int k = threadIdx.x; k < count; k += WARP) terms(k, partial);
        UNROLLED
        for (int s = 0; s < SUMS; ++s) strand_sums[s][threadIdx.x] = partial[s];
    }
    barrier();
    if (threadIdx.x < SUMS) {
        real total = 0, *strands = strand_sums[threadIdx.x];
        for (int strand = 0; strand < least(count, WARP); ++strand) total += strands[strand];
        strands[WARP] = total;
    }
    barrier();
    UNROLLED
    for (int s = 0; s < SUMS; ++s) sums[s] = strand_sums[s][WARP];
}

// The numbers below `count` by rising key, ties in order. Returns whichever buffer holds them.
// Within a stretch each element counts its betters, which are the same reads for a whole warp. Then
// stretches merge, each element finding its own place by bisection: a barrier for each doubling.
INLINE int* sort_by_key(int count, const u64* keys, int* order, int* spare) {
    constexpr int STRETCH = 2 * WARP;
    ROLLED
    for (int i = threadIdx.x; i < count; i += blockDim.x) {
        const int first = i & -STRETCH, end = least(first + STRETCH, count);
        const u64 key = keys[i];
        int place = first;
        for (int j = first; j < end; ++j) place += keys[j] < key + (j < i);
        order[place] = i;
    }
    barrier();
    ROLLED
    for (int width = STRETCH; width < count; width *= 2) {
        for (int k = threadIdx.x; k < count; k += blockDim.x) {
            const int stretch = k & -width, other = least(stretch ^ width, count);
            const u64 key = keys[order[k]];
            int low = other, high = least(other + width, count);
            while (low < high) {
                const int middle = (low + high) / 2;
                const u64 rival = keys[order[middle]];
                if (rival < key || (rival == key && other < stretch)) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            spare[(stretch & ~width) + (k - stretch) + (low - other)] = order[k];
        }
        barrier();
        int* const merged = spare;
        spare = order;
        order = merged;
    }
    return order;
}

// The same, given that the numbers that `is_in_order` accepts have rising keys already.
template <class InOrder>
INLINE int* sort_again(int count, const u64* keys, int* order, int* spare, InOrder) {
    return sort_by_key(count, keys, order, spare);
}

// The number that sort_by_key would put at `place`, by quickselect. `order` marks those that are
// still in question. The one with the largest scrambled number is the next pivot, since members
// that tie are in the order of their numbers, the worst case for a pivot chosen by number.
INLINE int find_by_rank(int count, const u64* keys, int place, int* order, int*) {
    constexpr u32 SCRAMBLER = 0x9E3779, UNSCRAMBLER = 0xB382C9, NUMBERS = 0xFFFFFF;
    static_assert((SCRAMBLER * UNSCRAMBLER & NUMBERS) == 1);
    enum { COUNT_BELOW, PIVOT_BELOW, PIVOT_ABOVE };
    ROLLED
    for (int i = threadIdx.x; i < count; i += blockDim.x) order[i] = PIVOT_BELOW;
    for (int pivot = count / 2, side = PIVOT_BELOW;;) {
        if (threadIdx.x < 3) split[threadIdx.x] = 0;
        barrier();
        const u64 key = keys[pivot];
        int below = 0, next_below = 0, next_above = 0;
        ROLLED
        for (int i = threadIdx.x; i < count; i += blockDim.x) {
            const bool is_left = order[i] == side && i != pivot;
            const bool is_below = keys[i] < key + (i < pivot);
            order[i] = !is_left ? 0 : is_below ? PIVOT_BELOW : PIVOT_ABOVE;
            const int scrambled = is_left ? i * SCRAMBLER & NUMBERS : 0;
            below += is_left & is_below;
            next_below = most(next_below, is_below ? scrambled : 0);
            next_above = most(next_above, is_below ? 0 : scrambled);
        }
        if (below) atomicAdd(split + COUNT_BELOW, below);
        if (next_below) raise_to(split + PIVOT_BELOW, next_below);
        if (next_above) raise_to(split + PIVOT_ABOVE, next_above);
        barrier();
        below = split[COUNT_BELOW];
        side = place < below ? PIVOT_BELOW : PIVOT_ABOVE;
        const int next = split[side] * UNSCRAMBLER & NUMBERS;
        barrier();
        if (place == below) return pivot;
        if (place > below) place -= below + 1;
        pivot = next;
    }
}
