// Sized types and the job's compile-time settings. NVRTC has no standard headers.
#pragma once

typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

#ifdef __CUDACC_RTC__  // NVRTC 12 has neither offsetof nor its builtin.
#define OFFSET_OF(Type, member) u64(__INTADDR__(&((Type*)0)->member))
#else
#define OFFSET_OF(Type, member) __builtin_offsetof(Type, member)
#endif

// real, Bits (an unsigned integer as wide as real), D, CONSTRAINTS, INTEGERS, NOISY, and more.
#include "generated/config.cuh"

constexpr bool DOUBLE = sizeof(real) == 8;
constexpr int MANTISSA_BITS = DOUBLE ? 52 : 23;
constexpr Bits SIGN_BIT = Bits(1) << (8 * sizeof(real) - 1);
constexpr Bits INFINITY_BITS = SIGN_BIT - (Bits(1) << MANTISSA_BITS);
constexpr Bits ONE_BITS = (INFINITY_BITS >> 1) & INFINITY_BITS;
constexpr real PI = real(3.14159265358979323846);

// A point's score is its value, then its violation of each constraint.
constexpr int SCORE_WIDTH = 1 + CONSTRAINTS;
