// Long sums. On a card they are added in 256 stretches, each in order, and then those in order. So
// the rounding is the same whether one thread adds them all or a block shares them out.
#pragma once
#include "math.cuh"

constexpr int STRETCHES = 256;
__shared__ real stretch_sums[STRETCHES];

// `add(i, total)` returns the total with term i. With BLOCK_A_POINT, every thread of the block is
// at the same point, and makes this call.
template <class Add>
INLINE Pack long_sum(int count, Pack total, Add add) {
    const int length = (count + STRETCHES - 1) / STRETCHES;
    const auto stretch = [&](int number) {
        Pack sum = 0;
        ROLLED
        for (int i = number * length; i < least(count, (number + 1) * length); ++i)
            sum = add(i, sum);
        return sum;
    };
    if constexpr (BLOCK_A_POINT) {
        __syncthreads();  // The sums of an earlier call have been read.
        ROLLED
        for (int k = threadIdx.x; k < STRETCHES; k += blockDim.x) stretch_sums[k] = stretch(k);
        __syncthreads();
        for (int k = 0; k < STRETCHES; ++k) total += stretch_sums[k];
    } else {
        ROLLED
        for (int k = 0; k < STRETCHES; ++k) total += stretch(k);
    }
    return total;
}
