// Long sums. A CPU adds them in order, as it does short ones. gpu/sums.cuh says what the call
// means.
#pragma once
#include "math.cuh"

template <class Add>
INLINE __attribute__((flatten)) Pack long_sum(int count, Pack total, Add add) {
    ROLLED
    for (int i = 0; i < count; ++i) total = add(i, total);
    return total;
}
