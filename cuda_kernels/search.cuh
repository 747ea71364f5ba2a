// Where values belong in a sorted array. Every lane has an array and values of its own.
#pragma once
#include "arrays.cuh"

// Replaces each value by the count of the elements before it, with AFTER_EQUALS those equal too.
// Values mostly come in order, so the places beside the last are tried before a bisection.
template <bool AFTER_EQUALS, class Item>
SELDOM void search_lanes(const Item* sorted, int length, Pack* values, int count) {
    ROLLED
    for (int lane = 0; lane < LANES; ++lane) {
        const real* elements = (const real*)sorted + (sizeof(Item) > sizeof(real) ? lane : 0);
        int place = 0;
        ROLLED
        for (int k = 0; k < count; ++k) {
            real& value = ((real*)(values + k))[lane];
            const auto is_before = [&](int i) {
                const real element = elements[i * int(sizeof(Item) / sizeof(real))];
                const bool is_last = value != value && (AFTER_EQUALS || element == element);
                return (AFTER_EQUALS ? element <= value : element < value) || is_last;
            };
            int low = 0, high = length;
            if (place == 0 || is_before(place - 1)) {
                low = place;
                while (low < least(place + 3, length) && is_before(low)) ++low;
                if (low < place + 3) high = low;
            }
            while (low < high) {
                const int middle = (low + high) / 2;
                if (is_before(middle)) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            value = real(place = low);
        }
    }
}
