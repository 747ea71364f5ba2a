// Vectors and symmetric matrices over the D axes of a descent, with a pack for each entry.
#pragma once
#include "platform/lanes.cuh"

template <class Body>
INLINE void for_each_axis(Body body) {
    if constexpr (D <= 12) {
        UNROLLED
        for (int j = 0; j < D; ++j) body(j);
    } else {
        ROLLED
        for (int j = 0; j < D; ++j) body(j);
    }
}

// The place of (j, k) in a symmetric matrix that is stored by its lower rows, for k <= j.
INLINE constexpr int lower_at(int j, int k) { return j * (j + 1) / 2 + k; }
constexpr int TRIANGLE = D * (D + 1) / 2;

INLINE Pack entry(const Pack* H, int j, int k) {
    return H[j < k ? lower_at(k, j) : lower_at(j, k)];
}

INLINE Pack dot(const Pack* a, const Pack* b) {
    Pack total = splat(0);
    for_each_axis([&](int j) { total += a[j] * b[j]; });
    return total;
}

INLINE void multiply(const Pack* H, const Pack* vector, Pack* out) {
    for_each_axis([&](int j) {
        out[j] = splat(0);
        for_each_axis([&](int k) { out[j] += entry(H, j, k) * vector[k]; });
    });
}
