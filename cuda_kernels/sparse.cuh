// A vector times a constant matrix, without the terms of its zeros. The other terms are added in
// their usual order. gpude/_jit/consumers/sparse.py divides the matrix into blocks.
#pragma once
#include "math.cuh"

// A card reads both in one instruction.
struct alignas(LANES == 1 ? 2 * sizeof(real) : sizeof(real)) WeightPair {
    real first, second;
};

// A block's plan is its width and its length, and then its outputs and its inputs.
template <int WIDTH>
INLINE Pack multiply_block(const Pack* vector, const int* plan, const WeightPair* weights,
                           Pack* product) {
    const int *outputs = plan + 2, *inputs = outputs + WIDTH;
    Pack sums[WIDTH] = {};
    ROLLED
    for (int k = 0; k < plan[1]; ++k, weights += WIDTH / 2) {
        const Pack element = vector[inputs[k]];
        UNROLLED
        for (int j = 0; j < WIDTH; j += 2) {
            const WeightPair pair = weights[j / 2];
            sums[j] = math::fma(element, splat(pair.first), sums[j]);
            sums[j + 1] = math::fma(element, splat(pair.second), sums[j + 1]);
        }
    }
    UNROLLED
    for (int j = 0; j < WIDTH; ++j) product[outputs[j]] = sums[j];
    return sums[0];
}

// The plans of the blocks end with a zero. `matrix` is the whole one, with a row for each input.
SELDOM void multiply_sparsely(const Pack* __restrict__ vector, int inputs, int outputs,
                              const real* matrix, const int* plan, const real* packed,
                              Pack* __restrict__ product) {
    const WeightPair* weights = (const WeightPair*)packed;
    Pack witness = splat(0);  // Each input reaches it, through the first sum of some block.
    ROLLED
    for (int width; (width = plan[0]);
         weights += width / 2 * plan[1], plan += 2 + width + plan[1]) {
        witness += width == 2   ? multiply_block<2>(vector, plan, weights, product)
                   : width == 4 ? multiply_block<4>(vector, plan, weights, product)
                   : width == 6 ? multiply_block<6>(vector, plan, weights, product)
                   : width == 8 ? multiply_block<8>(vector, plan, weights, product)
                                : multiply_block<10>(vector, plan, weights, product);
    }
    // Zero times infinity or NaN is NaN, so beside those the zeros do count.
    if (!any_lane(witness - witness != 0)) return;
    ROLLED
    for (int j = 0; j < outputs; ++j) {
        Pack sum = splat(0);
        ROLLED
        for (int k = 0; k < inputs; ++k)
            sum = math::fma(vector[k], splat(matrix[k * outputs + j]), sum);
        product[j] = sum;
    }
}
