// From a member of a population to the point that the objective is given.
#pragma once
#include "run.cuh"

// In plain arithmetic, so that every backend gets the same bits. A whole power of two is exact.
INLINE Pack power_of_two(Pack exponent) {
    const Pack whole = math::rint(exponent), rest = (exponent - whole) * real(0.6931471805599453);
    Pack series = splat(1);
    UNROLLED
    for (int k = 13; k > 0; --k) series = 1 + series * rest * real(1.0 / k);
    return series * math::exp2(whole);
}

INLINE Pack from_logs(const Box& box, int j, Pack x) {
    if (!LOGS) return x;
    const Pack power =
        smaller(larger(power_of_two(x), load(box.least + j)), load(box.greatest + j));
    return choose(load(box.is_log + j) > 0, power, x);
}

// The population keeps real numbers, whose differences carry on where integers would all agree.
// Adding zero turns -0 into 0.
INLINE Pack round_integers(const Box& box, int j, Pack x) {
    return INTEGERS ? choose(load(box.is_integer + j) > 0, math::rint(x) + 0, x) : x;
}

constexpr bool DECODES = INTEGERS || LOGS;

INLINE Pack decode(const Box& box, int j, Pack x) {
    return round_integers(box, j, from_logs(box, j, x));
}
