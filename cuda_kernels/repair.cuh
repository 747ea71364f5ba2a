// What becomes of a coordinate outside its bounds. gpude/algorithms/shared/repair.py is the NumPy
// twin.
#pragma once
#include "run.cuh"

// The sum can round up past `upper`.
INLINE Pack between(Pack lower, Pack upper, Pack units) {
    return smaller(lower + units * (upper - lower), upper);
}

SELDOM Pack random_coordinates(const Run& run, int i, int purpose, int j) {
    return between(load(run.box.random_lower + j), load(run.box.random_upper + j),
                   coordinate_units(run.address(), i, purpose, j));
}

INLINE Pack reflect_once(const Box& box, int j, Pack u) {
    u = larger(u, load(box.twice_lower + j) - u);
    return smaller(u, load(box.twice_upper + j) - u);
}

// What takes no branch. It adds the lanes that are still outside to `strays`.
INLINE Pack begin_repair(const Run& run, int j, Pack u, Mask& strays) {
    if (REPAIR == NONE) return u;
    const Pack lower = load(run.box.lower + j), upper = load(run.box.upper + j);
    if (REPAIR == CLIP) return smaller(larger(u, lower), upper);
    if (REPAIR == REFLECT) u = reflect_once(run.box, j, u);
    strays |= REPAIR == REFLECT ? u < lower : (u < lower) | (u > upper);
    return u;
}

// It leaves a lane that is inside as it is.
template <class Mutant>
INLINE Pack finish_repair(const Run& run, int target, int j, Pack u, const Mutant& mutant) {
    const Pack lower = load(run.box.lower + j), upper = load(run.box.upper + j);
    const auto clip = [&](Pack v) { return smaller(larger(v, lower), upper); };
    const auto outside = [&](Pack v) -> Mask { return (v < lower) | (v > upper); };

    // With F up to 2, a mutant lies at most four widths outside: two more pairs of folds.
    if (REPAIR == REFLECT) return clip(reflect_once(run.box, j, reflect_once(run.box, j, u)));
    if (REPAIR == MIDPOINT) {
        return choose(outside(u), (load(run.member(target) + j) + clip(u)) * real(0.5), u);
    }
    if (REPAIR == PERIODIC) {
        // The remainder is spelt out, because fmod is a slow loop on every processor.
        const Pack width = upper - lower;
        const Pack excess = larger(lower - u, u - upper);
        const Pack rest = excess - width * math::floor(excess / width);
        return choose(outside(u), clip(choose(u < lower, upper - rest, lower + rest)), u);
    }
    if (!any_lane(outside(u))) return u;
    if constexpr (REPAIR == RESAMPLE) {
        ROLLED
        for (int attempt = 0; attempt < RESAMPLE_TRIES && any_lane(outside(u)); ++attempt) {
            u = choose(outside(u), mutant.again(attempt).at(j), u);
        }
    }
    return choose(outside(u), random_coordinates(run, target, REPAIRING, j), u);
}

template <class Mutant>
INLINE Pack repair(const Run& run, int target, int j, Pack u, const Mutant& mutant) {
    if (is_surely_between(u, load(run.box.lower + j), load(run.box.upper + j))) return u;
    Mask strays = {};
    u = begin_repair(run, j, u, strays);
    return __builtin_expect(any_lane(strays), 0) ? finish_repair(run, target, j, u, mutant) : u;
}
