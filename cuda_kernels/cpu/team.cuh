// What the threads of one run do together. On a CPU the team is one thread; gpu/team.cuh says
// what each call means. The loops avoid branches on data, which a CPU cannot predict here.
#pragma once
#include "math.cuh"

struct Crew {
    static constexpr int rank = 0, size = 1;
};
INLINE Crew team() { return {}; }
INLINE Crew grid_row() { return {}; }
INLINE Crew blocks_of_row() { return {}; }
INLINE bool is_leader() { return true; }
INLINE void barrier() {}
INLINE void raise_to(int* slot, int value) { *slot = most(*slot, value); }

template <class Body>
INLINE void for_each_run(int runs, Body body) {
    for (int index = 0; index < runs; ++index) body(index);
}

template <class Keep>
INLINE int compact(int count, int* kept, Keep keep) {
    int total = 0;
    for (int i = 0; i < count; ++i) {
        kept[total] = i;
        total += keep(i);
    }
    return total;
}

template <int SUMS, class Terms>
INLINE void team_sums(int count, real (&sums)[SUMS], Terms terms) {
    for (real& sum : sums) sum = 0;
    for (int k = 0; k < count; ++k) terms(k, sums);
}

// Short stretches are sorted by counting each key's betters, in SIMD, and then merged.
inline int* sort_by_key(int count, const u64* keys, int* order, int* spare) {
    constexpr int STRETCH = 32;
    for (int first = 0; first < count; first += STRETCH) {
        i64 stretch[STRETCH];  // Signed, which is the comparison that SIMD has.
        for (int k = 0; k < STRETCH; ++k) {
            stretch[k] = (first + k < count ? keys[first + k] : ~u64(0)) ^ u64(1) << 63;
        }
        for (i64 k = 0; k < least(STRETCH, count - first); ++k) {
            i64 betters = 0;
            for (i64 j = 0; j < STRETCH; ++j) betters += stretch[j] < stretch[k] + (j < k);
            order[first + betters] = first + k;
        }
    }
    for (int width = STRETCH; width < count; width *= 2) {
        for (int first = 0; first < count; first += 2 * width) {
            const int middle = least(first + width, count), end = least(middle + width, count);
            int left = first, right = middle, out = first;
            while (left < middle && right < end) {
                const int a = order[left], b = order[right];
                const bool right_first = keys[b] < keys[a];
                spare[out++] = right_first ? b : a;
                right += right_first;
                left += !right_first;
            }
            while (left < middle) spare[out++] = order[left++];
            while (right < end) spare[out++] = order[right++];
        }
        int* const merged = spare;
        spare = order;
        order = merged;
    }
    return order;
}

// Quickselect. Both sides of a split keep their order, which settles ties.
inline int find_by_rank(int count, const u64* keys, int place, int* order, int* spare) {
    for (int i = 0; i < count; ++i) order[i] = i;
    for (u32 scatter = 1;; scatter = scatter * 2654435761u + 1) {
        const int middle = int(u64(scatter + 0x80000000u) * count >> 32), pivot = order[middle];
        const u64 key = keys[pivot];
        int below = 0, above = 0;
        const auto split = [&](int i, bool is_below) {
            order[below] = spare[above] = i;
            below += is_below;
            above += !is_below;
        };
        for (int k = 0; k < middle; ++k) split(order[k], keys[order[k]] <= key);
        for (int k = middle + 1; k < count; ++k) split(order[k], keys[order[k]] < key);

        if (place == below) return pivot;
        if (place < below) {
            count = below;
        } else {
            place -= below + 1;
            count = above;
            int* const upper = spare;
            spare = order;
            order = upper;
        }
    }
}
