// Indexing and sorting for traced objectives, in which every lane has an array of its own.
#pragma once
#include "math.cuh"

// A side of a branch that is not taken may compute any row, even NaN, and must not read astray.
INLINE int nearest_row(real row, int count) {
    return row >= count ? count - 1 : row > 0 ? int(row) : 0;
}

// Captured numbers are the same for all lanes.
template <class Item>
INLINE Pack as_pack(Item item) {
    if constexpr (sizeof(Item) == sizeof(Pack)) {
        return item;
    } else {
        return splat(item);
    }
}

// first[stride * row], for a row that all lanes agree on.
template <class Item>
INLINE Pack take_alike(const Item* first, int stride, int count, Pack row) {
    return as_pack(first[stride * nearest_row(lane_of(row, 0), count)]);
}

template <class Item>
INLINE Pack take_by_lane(const Item* first, int stride, int count, Pack rows) {
    Pack taken = rows;
    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) {
        const int row = nearest_row(lane_of(rows, lane), count);
        set_lane(taken, lane, lane_of(as_pack(first[stride * row]), lane));
    }
    return taken;
}

// Batcher's merge exchange. Which pairs it compares does not depend on the values, so all lanes
// go through it together. NaN ends up last.
SELDOM void sort_lanes(Pack* items, int count) {
    int top = 1;
    while (2 * top < count) top *= 2;
    for (int bit = top; bit > 0; bit /= 2) {
        for (int span = top, gap = bit, side = 0;; gap = span - bit, span /= 2, side = bit) {
            ROLLED
            for (int i = 0; i + gap < count; ++i) {
                if ((i & bit) != side) continue;
                const Pack a = items[i], b = items[i + gap];
                const Mask swaps = (b < a) | (a != a);
                items[i] = choose(swaps, b, a);
                items[i + gap] = choose(swaps, a, b);
            }
            if (span == bit) break;
        }
    }
}
