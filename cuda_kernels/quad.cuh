// Adaptive quadrature over [0, 1], by the method of QUADPACK's QAGS (Piessens et al., 1983), which
// SciPy's quad calls. gpude/_jit/consumers/quad.py is the NumPy twin, and explains the steps.
#pragma once
#include "math.cuh"

namespace quad {

constexpr real EPSILON = real(DOUBLE ? 0x1p-52 : 0x1p-23);
constexpr int LONGEST_TABLE = 50;

INLINE real size_of(real value) { return value < 0 ? -value : value; }
INLINE real greater(real a, real b) { return a > b ? a : b; }
INLINE bool are_level(real a, real b) {
    return size_of(a - b) <= EPSILON * greater(size_of(a), size_of(b));
}

struct Estimate {
    real value, error;
};

struct Interval {
    real left, width, value, error;
};

// Wynn's epsilon algorithm, which finds the limit of a sequence of sums.
struct Extrapolation {
    real table[LONGEST_TABLE + 2], recent[3];
    int length, calls;

    INLINE Estimate extended(real sum) {
        table[length++] = sum;
        const int given = length, columns = (length - 1) / 2;
        Estimate best = {sum, infinity()};
        ++calls;
        table[length + 1] = sum;
        table[length - 1] = infinity();
        ROLLED
        for (int column = 0, k = length - 1; column < columns; ++column, k -= 2) {
            const real first = table[k - 2], second = table[k - 1], third = table[k + 2];
            const real changes = size_of(third - second) + size_of(second - first);
            if (are_level(third, second) && are_level(second, first)) {
                return {third, greater(changes, 5 * EPSILON * size_of(third))};
            }
            const real above = table[k];
            table[k] = second;
            const real slope = 1 / (second - above) + 1 / (third - second) - 1 / (second - first);
            const bool is_level = (column && are_level(second, above)) ||
                                  are_level(third, second) || are_level(second, first);
            if (is_level || !(size_of(slope * second) > real(1e-4))) {
                length = 2 * column + 1;
                break;
            }
            table[k] = second + 1 / slope;
            const real error = changes + size_of(table[k] - third);
            if (error <= best.error) best = {table[k], error};
        }
        if (length == LONGEST_TABLE) --length;
        ROLLED
        for (int k = 1 - given % 2; k <= 2 * columns + 1 - given % 2; k += 2)
            table[k] = table[k + 2];
        ROLLED
        for (int k = 0; k < length; ++k) table[k] = table[k + given - length];

        real spread = calls > 3 ? 0 : infinity();
        for (int k = 0; k < 3 && calls > 3; ++k) spread += size_of(best.value - recent[k]);
        recent[(calls - 1) % 3] = best.value;
        return {best.value, greater(spread, 5 * EPSILON * size_of(best.value))};
    }
};

// One lane's integral. It names an interval, is given the rule's estimate there, and so on.
template <int LIMIT>
struct Subdivision {
    Interval wanted;
    Estimate answer;
    bool is_done;

    // `is_vague` says that the error is only the integrand's variation over the interval.
    INLINE void begin(real absolute, real relative, Estimate whole, bool is_vague, real magnitude) {
        epsabs = absolute, epsrel = relative, answer = whole;
        const real allowed = tolerance(whole.value);
        const bool is_rounding = whole.error <= 100 * EPSILON * magnitude && whole.error > allowed;
        is_done = LIMIT == 1 || is_rounding || !(whole.error > 0) ||
                  (whole.error <= allowed && !is_vague);
        if (is_done) return;
        intervals[0] = {0, 1, whole.value, whole.error};
        count = 1, total = whole, answer.error = infinity();
        limits.table[0] = whole.value, limits.length = 1, limits.calls = 0;
        stalls = late_stalls = rises = idle_extrapolations = 0;
        is_extrapolating = false, correction = 0;
        choose_interval(0);
    }

    NEVER_INLINED void take(Estimate estimate, bool is_vague) {
        wanted.value = estimate.value, wanted.error = estimate.error;
        if (!has_left_half) {
            left_half = wanted, has_left_half = true, was_vague = is_vague;
            wanted.left += wanted.width;
            return;
        }
        const Interval parent = intervals[chosen], right_half = wanted;
        const real value = left_half.value + right_half.value;
        const real error = left_half.error + right_half.error;
        total = {total.value + value - parent.value, total.error + error - parent.error};
        const bool is_right_worse = right_half.error > left_half.error;
        intervals[chosen] = is_right_worse ? right_half : left_half;
        intervals[count++] = is_right_worse ? left_half : right_half;
        if (!was_vague && !is_vague) {
            const bool is_stalled = size_of(parent.value - value) <= real(1e-5) * size_of(value) &&
                                    error >= real(0.99) * parent.error;
            (is_extrapolating ? late_stalls : stalls) += is_stalled;
            rises += count > 10 && error > parent.error;
        }
        if (!(total.error > tolerance(total.value))) return end_with_sum();
        const bool is_narrowest = right_half.width <= 1000 * EPSILON * right_half.left;
        if (stalls + late_stalls >= 10 || rises >= 20 || count == LIMIT || is_narrowest) {
            return end_with_better(true);
        }
        if (count == 2) {
            small = real(0.375), wide_error = total.error, goal = tolerance(total.value);
            limits.table[limits.length++] = total.value;
            return choose_interval(worst(0));
        }
        wide_error += (right_half.width > small ? error : 0) - parent.error;
        go_on();
    }

private:
    INLINE real tolerance(real value) const { return greater(epsabs, epsrel * size_of(value)); }

    // The interval with the largest error among those wider than `width`, or -1.
    INLINE int worst(real width) const {
        int found = -1;
        ROLLED
        for (int k = 0; k < count; ++k) {
            const bool is_worse = found < 0 || intervals[k].error > intervals[found].error;
            if (intervals[k].width > width && is_worse) found = k;
        }
        return found;
    }

    INLINE void choose_interval(int k) {
        chosen = k, has_left_half = false, wanted = intervals[k];
        wanted.width /= 2;
    }

    INLINE void go_on() {
        const int largest = worst(0);
        if (limits.length == 1 || (!is_extrapolating && intervals[largest].width > small)) {
            return choose_interval(largest);
        }
        is_extrapolating = true;
        const int wide = late_stalls < 5 && wide_error > goal ? worst(small) : -1;
        if (wide >= 0 && is_among_the_next(wide)) return choose_interval(wide);

        const Estimate limit = limits.extended(total.value);
        const bool is_hopeless = ++idle_extrapolations > 5 && answer.error < total.error / 1000;
        if (limit.error < answer.error) {
            answer = limit, idle_extrapolations = 0, correction = wide_error;
            goal = tolerance(limit.value);
            if (answer.error <= goal) return end_with_better(is_hopeless);
        }
        if (is_hopeless) return end_with_better(true);
        is_extrapolating = false, small /= 2, wide_error = total.error;
        choose_interval(largest);
    }

    // Whether enough bisections are left to reach an interval in the order of the errors.
    INLINE bool is_among_the_next(int wide) const {
        int rank = 1;
        ROLLED
        for (int k = 0; k < count; ++k) rank += intervals[k].error > intervals[wide].error;
        return count <= 2 + LIMIT / 2 || rank <= LIMIT + 3 - count;
    }

    INLINE void end_with_better(bool has_failed) {
        is_done = true;
        if (answer.error == infinity()) return end_with_sum();
        if (!has_failed && late_stalls < 5) return;
        if (late_stalls >= 5) answer.error += correction;
        const bool is_relative = answer.value != 0 && total.value != 0;
        const real weight = is_relative ? size_of(total.value / answer.value) : 1;
        if (answer.error * weight > total.error) end_with_sum();
    }

    INLINE void end_with_sum() {
        is_done = true, answer = {0, total.error};
        ROLLED
        for (int k = 0; k < count; ++k) answer.value += intervals[k].value;
    }

    Interval intervals[LIMIT + 1], left_half;
    Extrapolation limits;
    Estimate total;
    real epsabs, epsrel, small, wide_error, goal, correction;
    int count, chosen, stalls, late_stalls, rises, idle_extrapolations;
    bool has_left_half, was_vague, is_extrapolating;
};

// Writes the integral and its error to `out`. `method` holds epsabs and epsrel, and then for each
// node its place, its weight, and that less its weight in the Gauss rule.
template <int LIMIT, int NODES, class Height>
INLINE void integrate(const real* method, const Height& height, Pack* out) {
    const real* rule = method + 2;
    const real relative = greater(method[1], 100 * EPSILON);
    Subdivision<LIMIT> lanes[LANES];
    Pack left = splat(0), width = splat(1);
    bool is_first = true, is_unfinished = true;
    ROLLED
    for (; is_unfinished; is_first = false) {
        Pack heights[NODES], value = splat(0), excess = splat(0);
        ROLLED
        for (int k = 0; k < NODES; ++k) {
            const Pack place = left + width * rule[3 * k];
            height(&place, heights + k);
            heights[k] *= width;
            value += rule[3 * k + 1] * heights[k];
            excess += rule[3 * k + 2] * heights[k];
        }
        Pack magnitude = splat(0), variation = splat(0);
        ROLLED
        for (int k = 0; k < NODES; ++k) {
            magnitude += rule[3 * k + 1] * math::fabs(heights[k]);
            variation += rule[3 * k + 1] * math::fabs(heights[k] - value);
        }
        const Pack ratio = 200 * math::fabs(excess) / variation;
        const Pack scaled = choose(ratio < 1, variation * (ratio * math::sqrt(ratio)), variation);
        const Pack error = math::maximum(scaled, 50 * EPSILON * magnitude);

        is_unfinished = false;
        ROLLED
        for (int lane = 0; lane < LANES; ++lane) {
            Subdivision<LIMIT>& one = lanes[lane];
            const Estimate estimate = {lane_of(value, lane), lane_of(error, lane)};
            const bool is_vague = estimate.error == lane_of(variation, lane);
            if (is_first) {
                one.begin(method[0], relative, estimate, is_vague, lane_of(magnitude, lane));
            } else if (!one.is_done) {
                one.take(estimate, is_vague);
            }
            set_lane(out[0], lane, one.answer.value);
            set_lane(out[1], lane, one.answer.error);
            if (one.is_done) continue;
            is_unfinished = true;
            set_lane(left, lane, one.wanted.left);
            set_lane(width, lane, one.wanted.width);
        }
    }
}

}  // namespace quad
