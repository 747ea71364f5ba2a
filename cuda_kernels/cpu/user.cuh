// What the body of a CudaObjective expects of CUDA, for a host compiler.
#pragma once
#ifndef _USE_MATH_DEFINES
#define _USE_MATH_DEFINES  // Without it, Windows has no M_PI.
#endif
#include <math.h>

namespace user {
// Not every <math.h> has these for real numbers.
inline int abs(int a) { return a < 0 ? -a : a; }
inline float abs(float a) { return __builtin_fabsf(a); }
inline double abs(double a) { return __builtin_fabs(a); }
template <class A, class B>
inline auto min(A a, B b) -> decltype(a + b) {
    return a < b || b != b ? a : b;
}
template <class A, class B>
inline auto max(A a, B b) -> decltype(a + b) {
    return a > b || b != b ? a : b;
}
inline real rsqrt(real a) { return 1 / sqrt(a); }
inline real sinpi(real a) { return sin(PI * a); }
inline real cospi(real a) { return cos(PI * a); }
}  // namespace user
