// A pass over a data set's points, and the linear algebra on its sums.
// gpude/_local/losses.py and gpude/_local/ldl.py are the NumPy twins.
#pragma once
#include "local/tasks.cuh"
#include "local/vectors.cuh"

// each_point(x, data, tables, own, visit) calls visit(i, found) for every point, with the model's
// value there and then its D derivatives.
#include "generated/model.cuh"

// A row holds what the model reads of its xdata, then the POINTS of y, then with WEIGHTED theirs.
constexpr int Y_AT = ROW - POINTS * (1 + WEIGHTED), WEIGHTS_AT = Y_AT + POINTS;

enum Loss { LINEAR, SOFT_L1, HUBER, CAUCHY, ARCTAN, POISSON };

#define FIT_PARAMETERS                                                       \
    const real *__restrict__ rows, const int *__restrict__ which, int count, \
        const real *__restrict__ limits, int limits_stride, Pack *room, real *tasks

// Near a point, the loss after a move d is about f + 2 g.d + d.H.d.
struct Sums {
    Pack f, g[D], H[TRIANGLE];
    Pack squared_pulls, pull_slopes;  // Of a robust loss, for Huber's covariance.
};

// A point's term of a robust loss is rho(z), for its squared residual z in units of the scale.
struct Rho {
    Pack value, slope, pull_slope;  // The last is rho' + 2 z rho''.
};

template <int KIND>
INLINE Rho rho_of(Pack z) {
    if constexpr (KIND == SOFT_L1) {
        const Pack root = math::sqrt(1 + z), slope = 1 / root;
        return {2 * z / (root + 1), slope, slope * slope * slope};
    } else if constexpr (KIND == HUBER) {
        const Pack root = math::sqrt(z);
        return {choose(z <= 1, z, 2 * root - 1), choose(z <= 1, splat(1), 1 / root),
                math::truth(z <= 1)};
    } else if constexpr (KIND == CAUCHY) {
        const Pack slope = 1 / (1 + z);
        return {math::log1p(z), slope, (1 - z) * slope * slope};
    } else {
        const Pack slope = 1 / (1 + z * z);
        return {math::atan(z), slope, (1 - 3 * z * z) * slope * slope};
    }
}

// With `is_for_errors`, a robust loss leaves H unweighted.
template <int KIND>
INLINE Sums make_pass(const Pack* x, const real* data, const int* tables, const Pack* own,
                      real scale = 1, bool is_for_errors = false) {
    Sums sums = {};
    each_point(x, data, tables, own, [&](int i, const Pack* found) __attribute__((always_inline)) {
        const Pack y = own[Y_AT + i], model = found[0], zero = splat(0);
        // A missing point has a weight of zero. It is selected away, since it may be NaN.
        const auto weighed = [&](Pack value) {
            if constexpr (WEIGHTED)
                return choose(own[WEIGHTS_AT + i] > 0, value * own[WEIGHTS_AT + i], zero);
            return value;
        };
        Pack slopes[D], pull = weighed(model - y), term = pull * pull, bend = splat(1);
        for_each_axis([&](int j) {
            // A root at zero has a value and no slope.
            slopes[j] =
                weighed(MAY_LACK_SLOPES ? choose(is_finite(found[1 + j]), found[1 + j], zero)
                                        : found[1 + j]);
        });
        if constexpr (KIND == POISSON) {
            bend = choose(model > 0, 1 / model, zero);
            const Pack deviance = model - y + choose(y > 0, y * math::log(y / model), zero);
            term = weighed(choose(model >= 0, 2 * deviance, splat(not_a_number())));
            pull = weighed(1 - y * bend);
        } else if constexpr (KIND != LINEAR) {
            const Rho rho = rho_of<KIND>(term / (scale * scale));
            term = scale * scale * rho.value, pull *= rho.slope;
            if (!is_for_errors) bend = rho.slope;
            sums.squared_pulls += pull * pull;
            sums.pull_slopes +=
                WEIGHTED ? choose(own[WEIGHTS_AT + i] > 0, rho.pull_slope, zero) : rho.pull_slope;
        }
        sums.f += term;
        for_each_axis([&](int j) {
            sums.g[j] = math::fma(pull, slopes[j], sums.g[j]);
            const Pack bent = KIND == LINEAR ? slopes[j] : bend * slopes[j];
            for_each_axis([&](int k) {
                if (k <= j)
                    sums.H[lower_at(j, k)] = math::fma(bent, slopes[k], sums.H[lower_at(j, k)]);
            });
        });
    });
    return sums;
}

// Solves (H + diag(damping)) d = -pulls by LDL'. Where `is_free` is 0, d is 0.
INLINE void solve(const Pack* H, const Pack* damping, const Pack* is_free, const Pack* pulls,
                  Pack* d) {
    Pack factors[TRIANGLE];  // L times the pivots, with their inverses on the diagonal.
    for_each_axis([&](int j) {
        Pack ratios[D], pivot = H[lower_at(j, j)] + damping[j];
        d[j] = -pulls[j];
        for_each_axis([&](int k) {
            if (k >= j) return;
            Pack rest = H[lower_at(j, k)];
            for_each_axis([&](int m) {
                if (m < k) rest -= ratios[m] * factors[lower_at(k, m)];
            });
            factors[lower_at(j, k)] = rest, ratios[k] = rest * factors[lower_at(k, k)];
            pivot -= ratios[k] * rest, d[j] -= ratios[k] * d[k];
        });
        factors[lower_at(j, j)] = choose((is_free[j] != 0) & (pivot > 0), 1 / pivot, splat(0));
    });
    for_each_axis([&](int from_the_end) {
        const int j = D - 1 - from_the_end;
        for_each_axis([&](int k) {
            if (k > j) d[j] -= factors[lower_at(k, j)] * d[k];
        });
        d[j] *= factors[lower_at(j, j)];
    });
}

// out = g + H.d, which is about the value of g after the move.
INLINE void pulls_after(const Sums& sums, const Pack* d, Pack* out) {
    multiply(sums.H, d, out);
    for_each_axis([&](int j) { out[j] += sums.g[j]; });
}

INLINE Pack predicted_fall(const Sums& sums, const Pack* d) {
    Pack after[D];
    pulls_after(sums, d, after);
    return -(dot(sums.g, d) + dot(after, d));
}

// The box of each lane. A parameter's reach is width + x * log_width, of which one is 0.
struct Limits {
    Pack lower[D], upper[D], width[D], log_width[D];

    INLINE void take(int lane, const real* given) {
        for_each_axis([&](int j) {
            set_lane(lower[j], lane, given[j]), set_lane(upper[j], lane, given[D + j]);
            set_lane(width[j], lane, given[2 * D + j]),
                set_lane(log_width[j], lane, given[3 * D + j]);
        });
    }

    INLINE Pack reach(int j, Pack x) const { return width[j] + x * log_width[j]; }

    // On a bound, a height of zero would wipe out the slopes of its peak's place and width.
    INLINE Pack put_inside(int j, Pack x) const {
        const Pack margin = real(0.01) * width[j];
        return choose(x < lower[j], lower[j] + margin, choose(x > upper[j], upper[j] - margin, x));
    }
};

// Whether the model is linear in parameter j. The generated mask has a bit for each.
INLINE constexpr bool is_linear(int j) { return j < 31 && (LINEAR_MASK >> j & 1); }
