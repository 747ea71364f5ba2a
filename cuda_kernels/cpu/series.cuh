// sin, cos, exp and log in SIMD, to within two units in the last place. Each reduces its argument
// and sums a Taylor series. Lanes outside the plain range go to the C library, so a lane's result
// never depends on its neighbours.
#pragma once
#ifdef HAS_FMA  // The argument reductions are exact only with fused multiply-add.

namespace math {

constexpr double inverse_factorial(int n) {
    double factorial = 1;
    for (int k = 2; k <= n; ++k) factorial *= k;
    return 1 / factorial;
}

// The sum of SIGN (RATIO z)^k / (FIRST + STEP k)! over TERMS terms.
template <int FIRST, int STEP, int TERMS, int RATIO = 1, int SIGN = 1>
INLINE Pack taylor(Pack z) {
    constexpr real coefficient = real(SIGN * inverse_factorial(FIRST));
    if constexpr (TERMS == 1) {
        return splat(coefficient);
    } else {
        return fma(taylor<FIRST + STEP, STEP, TERMS - 1, RATIO, RATIO * SIGN>(z), z,
                   splat(coefficient));
    }
}

// Adding this rounds a number to an integer, which is then in the low bits of the sum.
constexpr real ROUNDER = real(Bits(3) << (MANTISSA_BITS - 1));

// Each constant is the sum of its parts, every part being the rounding error of those before.
constexpr real HALF_PI[3] = {
    real(DOUBLE ? 0x1.921fb54442d18p+0 : 0x1.921fb6p+0),
    real(DOUBLE ? 0x1.1a62633145c07p-54 : -0x1.777a5cp-25),
    real(DOUBLE ? -0x1.f1976b7ed8fbcp-110 : -0x1.ee59dap-50),
};
constexpr real LN2[2] = {
    real(DOUBLE ? 0x1.62e42fefa39efp-1 : 0x1.62e430p-1),
    real(DOUBLE ? 0x1.abc9e3b39803fp-56 : -0x1.05c610p-29),
};

template <Pack (*LIBRARY)(Pack)>
__attribute__((noinline, cold)) Pack mend(Mask unusual, Pack x, Pack result) {
    return choose(unusual, LIBRARY(x), result);
}

// AVX looks at nothing but a mask's sign bit, which saves a comparison.
INLINE Pack choose_by_sign(PackBits bits, Pack yes, Pack no) {
#ifdef GCC_AVX2
    return choose((Mask)bits, yes, no);
#else
    return choose((Mask)bits < 0, yes, no);
#endif
}

// sin(x + QUARTERS pi / 2)
template <int QUARTERS>
INLINE Pack shifted_sine(Pack x) {
    const Pack rounded = fma(x, splat(2 / PI), splat(ROUNDER));
    const Pack turns = ROUNDER - rounded;
    Pack r = x;
    UNROLLED
    for (int part = 0; part < 3; ++part) r = fma(turns, splat(HALF_PI[part]), r);

    const Pack z = r * r;
    const Pack sine = fma(r * z, taylor<3, 2, (DOUBLE ? 7 : 4), -1, -1>(z), r);
    const Pack cosine = taylor<0, 2, (DOUBLE ? 9 : 6), -1>(z);

    const PackBits quadrant = (PackBits)rounded + QUARTERS;
    const Pack unsigned_result = choose_by_sign(quadrant << (8 * sizeof(real) - 1), cosine, sine);
    const PackBits sign = (quadrant << (8 * sizeof(real) - 2)) & SIGN_BIT;
    return (Pack)((PackBits)unsigned_result ^ sign);
}

template <int QUARTERS>
INLINE Pack any_shifted_sine(Pack x) {
    const Pack result = shifted_sine<QUARTERS>(x);
    const Mask unusual = fabs(x) > real(DOUBLE ? 1e12 : 1e5);
    if (any_lane(unusual)) return mend<QUARTERS ? by_lane::cos : by_lane::sin>(unusual, x, result);
    return result;
}

INLINE Pack sin(Pack x) { return choose(x == 0, x, any_shifted_sine<0>(x)); }  // Keeps a -0.
INLINE Pack cos(Pack x) { return any_shifted_sine<1>(x); }

inline Pack exp(Pack x) {
    // Past this the result is 0 or infinity in any case. NaN goes through both comparisons.
    constexpr real LIMIT = DOUBLE ? 750 : 110;
    x = smaller(splat(LIMIT), larger(splat(-LIMIT), x));
    const Pack rounded = fma(x, splat(1 / LN2[0]), splat(ROUNDER));
    const Pack doublings = rounded - ROUNDER;
    const Pack r = fma(doublings, splat(-LN2[1]), fma(doublings, splat(-LN2[0]), x));

    // Two factors, because one power of two cannot reach the subnormal results or overflow.
    const PackBits first = (PackBits)rounded >> 1, second = (PackBits)rounded - first;
    return taylor<0, 1, (DOUBLE ? 14 : 8)>(r) * (Pack)((first << MANTISSA_BITS) + ONE_BITS) *
           (Pack)((second << MANTISSA_BITS) + ONE_BITS);
}

INLINE Pack log_of_normal(Pack x) {
    // x = 2^exponent (1 + f), with 1 + f between the square roots of 1/2 and 2.
    const Bits root_half = bits_of(real(0.70710678118654752));
    const PackBits shifted = (PackBits)x + (ONE_BITS - root_half);
    const Pack exponent = (Pack)((shifted >> MANTISSA_BITS) + bits_of(ROUNDER)) -
                          (ROUNDER + (ONE_BITS >> MANTISSA_BITS));
    const Pack f = (Pack)((shifted & ((Bits(1) << MANTISSA_BITS) - 1)) + root_half) - 1;

    // log(1 + f) = 2 atanh(s) = f - s (f - tail), in which the exact f leads.
    const Pack s = f / (f + 2), z = s * s;
    Pack tail = splat(0);
    UNROLLED
    for (int k = DOUBLE ? 10 : 4; k > 0; --k) tail = fma(tail, z, splat(real(2) / (2 * k + 1)));
    const Pack small_part = fma(exponent, splat(LN2[1]), s * fma(tail, z, -f));
    return fma(exponent, splat(LN2[0]), f + small_part);
}

INLINE Pack log(Pack x) {
    const Pack result = log_of_normal(x);
    const real least_normal = real_of(Bits(1) << MANTISSA_BITS);
    const Mask unusual = ~((x >= least_normal) & (x < real_of(INFINITY_BITS)));
    return any_lane(unusual) ? mend<by_lane::log>(unusual, x, result) : result;
}

}  // namespace math

// The same bits without the checks, for an angle within a turn, or a logarithm of a uniform draw.
namespace of_draw {
INLINE Pack sin(Pack x) { return math::shifted_sine<0>(x); }
INLINE Pack cos(Pack x) { return math::shifted_sine<1>(x); }
INLINE Pack log(Pack x) { return math::log_of_normal(x); }
}  // namespace of_draw
#else
namespace of_draw = math;
#endif
