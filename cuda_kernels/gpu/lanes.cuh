// Lanes on a GPU: a lane is a thread, so a pack is one number.
#pragma once
#include "types.cuh"

#define INLINE __device__ __forceinline__
#define SELDOM INLINE  // A call would move its arguments from registers to the stack.
#define NEVER_INLINED __device__ __noinline__  // For long code that a kernel calls in many places.
#define KERNEL extern "C" __global__
#define BY_VALUE(Type) const __grid_constant__ Type
#define UNROLLED _Pragma("unroll")
#define ROLLED _Pragma("unroll 1")

// Unrolling a short loop of the objective lets a point stay in registers, which take no index.
#define UNROLLED_ON_A_CARD UNROLLED
// A team's loop has a pass or two, and unrolling it would only cost a division and registers.
#define ROLLED_ON_A_CARD ROLLED

constexpr int LANES = 1;
constexpr int GROUP = 1;

typedef real Pack;
typedef int Integers;
typedef bool Mask;

INLINE Pack splat(real value) { return value; }
INLINE Pack load(const real* from) { return *from; }
INLINE void store(real* to, Pack value) { *to = value; }
INLINE real lane_of(Pack pack, int) { return pack; }
INLINE void set_lane(Pack& pack, int, real value) { pack = value; }
INLINE Integers counting_from(int first) { return first; }
INLINE Pack choose(Mask mask, Pack yes, Pack no) { return mask ? yes : no; }
INLINE bool any_lane(Mask mask) { return mask; }
INLINE Pack smaller(Pack a, Pack b) { return a < b ? a : b; }
INLINE Pack larger(Pack a, Pack b) { return a > b ? a : b; }

INLINE u64 bits_of(double value) { return __double_as_longlong(value); }
INLINE u32 bits_of(float value) { return __float_as_uint(value); }
INLINE double real_of(u64 bits) { return __longlong_as_double(bits); }
INLINE float real_of(u32 bits) { return __uint_as_float(bits); }

// A quick test that may wrongly say no. The upper half of a double, read as a float, is in the same
// order, and most cards compare floats 64 times as fast.
INLINE float upper_half(double value) { return __uint_as_float(u32(bits_of(value) >> 32)); }
INLINE float upper_half(float value) { return value; }
INLINE bool is_surely_between(Pack value, Pack lower, Pack upper) {
    return upper_half(value) > upper_half(lower) && upper_half(value) < upper_half(upper);
}

// Blocks of eight are unrolled, so the place of a coordinate's draw in its Philox block is a
// constant and the block stays in registers. A trial in registers needs all of its row unrolled.
template <class Body>
INLINE void for_each_pack(Body body) {
    constexpr int UNROLLED_PART = LOCAL_TRIALS ? D : 8;
    ROLLED
    for (int first = 0; first < D; first += UNROLLED_PART) {
        UNROLLED
        for (int offset = 0; offset < UNROLLED_PART; ++offset) {
            if (first + offset < D) body(first + offset);
        }
    }
}

// A thread's point is its row, read in place.
struct Points {
    const Pack* x;
    INLINE explicit Points(const real* const* rows) : x(rows[0]) {}
};
