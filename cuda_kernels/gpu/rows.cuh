// Copies one field between the slabs of all runs and a plain array, so that only that field has to
// cross the bus. A stride of 0 gives every run the same content. All is counted in 32-bit words.
#pragma once

extern "C" __global__ void gpude_copy(void* to, long long to_first, long long to_stride,
                                      const void* from, long long from_first, long long from_stride,
                                      long long rows, long long words) {
    const long long step = (long long)gridDim.y * blockDim.x;
    for (long long k = blockIdx.y * blockDim.x + threadIdx.x; k < rows * words; k += step) {
        const long long row = k / words, word = k - row * words;
        ((int*)to)[to_first + row * to_stride + word] =
            ((const int*)from)[from_first + row * from_stride + word];
    }
}
