// What the threads of one run do together. On a CPU the team is one thread; gpu/team.cuh says
// what each call means. The loops avoid branches on data, which a CPU cannot predict here.
#pragma once
#include "math.cuh"

constexpr bool IS_ONE_THREAD = true;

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

template <class Test, class Body>
INLINE void for_each_that(int count, int* spare, Test test, Body body) {
    const int accepted = compact(count, spare, test);
    for (int k = 0; k < accepted; ++k) body(spare[k]);
}

template <int SUMS, class Terms>
INLINE void team_sums(int count, real (&sums)[SUMS], Terms terms) {
    for (real& sum : sums) sum = 0;
    for (int k = 0; k < count; ++k) terms(k, sums);
}

// Short stretches are sorted by counting each key's betters, in SIMD, and then merged.
inline int* sort_by_key(int count, const u64* keys, int* order, int* spare) {
    constexpr int STRETCH = 64, STEP = 16;
    for (int first = 0; first < count; first += STRETCH) {
        const int length = least(STRETCH, count - first);
        i64 stretch[STRETCH];  // Signed, which is the comparison that SIMD has.
        unsigned char tied[STRETCH] = {};
        for (int k = 0; k < length; ++k) stretch[k] = keys[first + k] ^ u64(1) << 63;
        for (int k = length; k % STEP; ++k) stretch[k] = ~u64(0) >> 1;
        for (int k = 0; k < length; ++k) {
            typedef i64 Keys __attribute__((vector_size(VECTOR_BYTES), aligned(8)));
            constexpr int WIDTH = VECTOR_BYTES / 8;
            Keys counts = {};
            for (int j = 0; j < length; j += STEP) {
                UNROLLED
                for (int v = 0; v < STEP; v += WIDTH)
                    counts -= *(const Keys*)(stretch + j + v) < stretch[k];
            }
            i64 betters = 0;
            for (int lane = 0; lane < WIDTH; ++lane) betters += counts[lane];
            order[first + betters + tied[betters]++] = first + k;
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

// Sorts those that are out of order, and merges them with the rest from both ends at once, since
// each step of a merge waits for the one before.
template <class InOrder>
INLINE int* sort_again(int count, const u64* keys, int* order, int* spare, InOrder is_in_order) {
    constexpr int LONGEST = 2048;
    if (count > LONGEST) return sort_by_key(count, keys, order, spare);
    struct Entries {
        u64 keys[LONGEST + 2];
        int numbers[LONGEST + 2];
    } settled, moved;  // From place 1 on, between two sentinels.
    u64 loose_keys[LONGEST];
    int loose[LONGEST], settled_count = 0, moved_count = 0;
    for (int i = 0; i < count; ++i) {
        settled.keys[settled_count + 1] = loose_keys[moved_count] = keys[i];
        settled.numbers[settled_count + 1] = loose[moved_count] = i;
        settled_count += is_in_order(i);
        moved_count = i + 1 - settled_count;
    }
    const int* ranks = sort_by_key(moved_count, loose_keys, order, spare);
    for (int k = 0; k < moved_count; ++k) {
        moved.keys[k + 1] = loose_keys[ranks[k]];
        moved.numbers[k + 1] = loose[ranks[k]];
    }
    settled.keys[0] = moved.keys[0] = 0;
    settled.numbers[0] = moved.numbers[0] = -1;
    settled.keys[settled_count + 1] = moved.keys[moved_count + 1] = ~u64(0);
    settled.numbers[settled_count + 1] = moved.numbers[moved_count + 1] = -1;

    const auto is_moved_first = [&](int m, int s) {
        return moved.keys[m] < settled.keys[s] + (moved.numbers[m] < settled.numbers[s]);
    };
    for (int low = 0, high = count - 1, m = 1, s = 1, M = moved_count, S = settled_count;
         low <= high; ++low, --high) {
        const bool first = is_moved_first(m, s), last = !is_moved_first(M, S);
        order[low] = first ? moved.numbers[m] : settled.numbers[s];
        order[high] = last ? moved.numbers[M] : settled.numbers[S];
        m += first, s += !first, M -= last, S -= !last;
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
