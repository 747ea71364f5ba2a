// `scalar` is the C library. `math` applies it lane by lane, except where SIMD code replaces it.
#pragma once

// The Bessel functions are in every C library, but clang has no builtins for them.
extern "C" double j0(double) AS_IN_THE_C_LIBRARY, j1(double) AS_IN_THE_C_LIBRARY;
#define __builtin_j0 ::j0
#define __builtin_j0f ::j0
#define __builtin_j1 ::j1
#define __builtin_j1f ::j1

#define UNARY(name)                                              \
    INLINE double name(double a) { return __builtin_##name(a); } \
    INLINE float name(float a) { return __builtin_##name##f(a); }
#define BINARY(name)                                                          \
    INLINE double name(double a, double b) { return __builtin_##name(a, b); } \
    INLINE float name(float a, float b) { return __builtin_##name##f(a, b); }

namespace scalar {
FOR_EACH_UNARY_FUNCTION(UNARY)
FOR_EACH_BINARY_FUNCTION(BINARY)
INLINE double fma(double a, double b, double c) { return __builtin_fma(a, b, c); }
INLINE float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
}  // namespace scalar

#undef UNARY
#undef BINARY
#define UNARY(name)                                                               \
    inline Pack name(Pack a) {                                                    \
        for (int lane = 0; lane < LANES; ++lane) a[lane] = scalar::name(a[lane]); \
        return a;                                                                 \
    }
#define BINARY(name)                                                                       \
    inline Pack name(Pack a, Pack b) {                                                     \
        for (int lane = 0; lane < LANES; ++lane) a[lane] = scalar::name(a[lane], b[lane]); \
        return a;                                                                          \
    }

namespace by_lane {
FOR_EACH_UNARY_FUNCTION(UNARY)
FOR_EACH_BINARY_FUNCTION(BINARY)
}  // namespace by_lane

#undef UNARY
#undef BINARY

#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)
#define HAS_FMA
#endif

namespace math {
using namespace by_lane;  // A function declared in `math` hides the one of its name in here.

INLINE Pack fabs(Pack a) { return (Pack)((PackBits)a & ~SIGN_BIT); }

#ifdef GCC_AVX2
INLINE Pack sqrt(Pack a) { return AVX(sqrt)(a); }
INLINE Pack rint(Pack a) { return AVX(round)(a, 8); }
INLINE Pack floor(Pack a) { return AVX(round)(a, 9); }
INLINE Pack ceil(Pack a) { return AVX(round)(a, 10); }
INLINE Pack trunc(Pack a) { return AVX(round)(a, 11); }
INLINE Pack fma(Pack a, Pack b, Pack c) { return AVX(vfmadd)(a, b, c); }
#elif defined(GCC_AVX512)
constexpr int ALL_LANES = -1, USUAL_ROUNDING = 4;
template <int MODE>
INLINE Pack to_whole(Pack a) {
    return __builtin_ia32_rndscalepd_mask(a, MODE, a, ALL_LANES, USUAL_ROUNDING);
}
INLINE Pack sqrt(Pack a) { return __builtin_ia32_sqrtpd512_mask(a, a, ALL_LANES, USUAL_ROUNDING); }
INLINE Pack rint(Pack a) { return to_whole<8>(a); }
INLINE Pack floor(Pack a) { return to_whole<9>(a); }
INLINE Pack ceil(Pack a) { return to_whole<10>(a); }
INLINE Pack trunc(Pack a) { return to_whole<11>(a); }
INLINE Pack fma(Pack a, Pack b, Pack c) {
    return __builtin_ia32_vfmaddpd512_mask(a, b, c, ALL_LANES, USUAL_ROUNDING);
}
#elif defined(HAS_FMA)
INLINE Pack fma(Pack a, Pack b, Pack c) {
    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) a[lane] = scalar::fma(a[lane], b[lane], c[lane]);
    return a;
}
#else
INLINE Pack fma(Pack a, Pack b, Pack c) { return a * b + c; }
#endif
}  // namespace math

#include "platform/series.cuh"
