// A thread's pack is one number, so all three namespaces are CUDA's own maths library.
#pragma once

#define UNARY(name)                                    \
    INLINE double name(double a) { return ::name(a); } \
    INLINE float name(float a) { return ::name##f(a); }
#define BINARY(name)                                                \
    INLINE double name(double a, double b) { return ::name(a, b); } \
    INLINE float name(float a, float b) { return ::name##f(a, b); }

namespace math {
FOR_EACH_UNARY_FUNCTION(UNARY)
FOR_EACH_BINARY_FUNCTION(BINARY)
INLINE double fma(double a, double b, double c) { return ::fma(a, b, c); }
INLINE float fma(float a, float b, float c) { return ::fmaf(a, b, c); }
}  // namespace math

namespace scalar = math;
namespace of_draw = math;

#undef UNARY
#undef BINARY
