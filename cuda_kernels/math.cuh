// Elementwise functions of packs, with NumPy's treatment of NaN.
#pragma once
#include "platform/lanes.cuh"

#define FOR_EACH_UNARY_FUNCTION(F) \
    F(fabs)                        \
    F(sqrt)                        \
    F(cbrt)                        \
    F(floor)                       \
    F(ceil)                        \
    F(trunc)                       \
    F(rint)                        \
    F(exp)                         \
    F(exp2)                        \
    F(expm1)                       \
    F(log)                         \
    F(log2)                        \
    F(log10)                       \
    F(erf)                         \
    F(erfc)                        \
    F(tgamma)                      \
    F(lgamma)                      \
    F(j0)                          \
    F(j1)                          \
    F(log1p)                       \
    F(sin) F(cos) F(tan) F(asin) F(acos) F(atan) F(sinh) F(cosh) F(tanh) F(asinh) F(acosh) F(atanh)
#define FOR_EACH_BINARY_FUNCTION(F) F(pow) F(atan2) F(hypot) F(fmod) F(copysign)

#include "platform/math.cuh"

namespace math {
INLINE Pack minimum(Pack a, Pack b) { return choose(a != a, a, smaller(a, b)); }
INLINE Pack maximum(Pack a, Pack b) { return choose(a != a, a, larger(a, b)); }
INLINE Pack truth(Mask mask) { return choose(mask, splat(1), splat(0)); }
}  // namespace math

INLINE int least(int a, int b) { return a < b ? a : b; }
INLINE int most(int a, int b) { return a > b ? a : b; }
INLINE real infinity() { return real_of(INFINITY_BITS); }
INLINE real not_a_number() { return real_of(Bits(SIGN_BIT - 1)); }
INLINE real clamp(real value, real low, real high) {
    return value < low ? low : value > high ? high : value;
}
