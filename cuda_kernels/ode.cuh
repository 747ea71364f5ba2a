// Dormand and Prince's 5(4) pair, with the step control and the interpolant of SciPy's RK45.
// gpude/_jit/consumers/ode.py is the NumPy twin. Each lane chooses its own steps.
#pragma once
#include "math.cuh"

// The numbers that the tracer passes, in this order.
struct OdeMethod {
    real rtol, longest_step, first_step, most_attempts;
    real nodes[7], stages[7][6], errors[7], interpolant[7][4];
};

// DIVERGED: the step shrank to nothing, as it does in SciPy. EXHAUSTED: the attempts ran out.
// UNDEFINED: the step shrank to nothing at a place where the slope is NaN.
enum OdeStatus { SOLVED, DIVERGED, EXHAUSTED, UNDEFINED };

// The call of SciPy's that the integrator must be as accurate as. A forced slope depends on time.
enum OdeCall { LIKE_RK45, LIKE_ODEINT, LIKE_FORCED_ODEINT };

template <int N, class Term>
INLINE Pack mean_square(Term term) {
    Pack total = splat(0);
    UNROLLED
    for (int i = 0; i < N; ++i) total += term(i) * term(i);
    return total / real(N);
}

template <int N, OdeCall CALL, class Slope>
class Integrator {
public:
    static constexpr real EPSILON = real(DOUBLE ? 0x1p-52 : 0x1p-23);
    Pack status = splat(SOLVED);

    INLINE Integrator(const OdeMethod& method, const Pack* start, const Pack* atol, Pack first,
                      Pack last, const Slope& slope)
        : method(method), atol(atol), slope(slope), t(first), last(last), from(first) {
        rtol = method.rtol > 100 * EPSILON ? method.rtol : 100 * EPSILON;
        direction = choose(last < first, splat(-1), splat(1));
        span = math::fabs(last - first);
        for (int i = 0; i < N; ++i) {
            y[i] = origin[i] = start[i];
            for (int power = 0; power < 4; ++power) curve[power][i] = splat(0);
        }
        slope(&t, y, rates[0]);
        step = method.first_step > 0 ? splat(method.first_step) : first_step();
    }

    // Steps until every lane has passed `time`, and interpolates within its last step.
    INLINE void sample(Pack time, Pack* out) {
        ROLLED
        while (true) {
            const Mask behind = (direction * (time - t) > 0) & (status == splat(SOLVED));
            if (!any_lane(behind)) break;
            attempt(behind);
        }
        const Pack share = (time - from) / width;
        const Mask reached = direction * (time - t) <= 0;
        UNROLLED
        for (int i = 0; i < N; ++i) {
            Pack rise = curve[3][i];
            UNROLLED
            for (int power = 2; power >= 0; --power) rise = rise * share + curve[power][i];
            out[i] = choose(reached, origin[i] + width * (rise * share), splat(not_a_number()));
        }
    }

private:
    // Hairer, Norsett and Wanner's guess, from the sizes of the first two derivatives.
    INLINE Pack first_step() {
        const auto size = [&](auto term) {
            return math::sqrt(mean_square<N>(
                [&](int i) { return term(i) / (atol[i] + math::fabs(y[i]) * rtol); }));
        };
        const Pack value = size([&](int i) { return y[i]; });
        const Pack rate = size([&](int i) { return rates[0][i]; });
        const Mask flat = (value < real(1e-5)) | (rate < real(1e-5));
        const Pack probe = smaller(choose(flat, splat(1e-6), real(0.01) * value / rate), span);
        Pack ahead[N], later = t + probe * direction;
        for (int i = 0; i < N; ++i) ahead[i] = y[i] + probe * direction * rates[0][i];
        slope(&later, ahead, rates[1]);
        const Pack bend = size([&](int i) { return rates[1][i] - rates[0][i]; }) / probe;
        const Pack guess = choose(
            (rate <= real(1e-15)) & (bend <= real(1e-15)), larger(splat(1e-6), probe * real(1e-3)),
            math::exp(real(0.2) * math::log(real(0.01) / larger(bend, rate))));
        return smaller(smaller(guess, 100 * probe), span);
    }

    template <class Weight>
    INLINE Pack weighted(int stages, int i, Weight weight) const {
        Pack total = rates[0][i] * weight(0);
        UNROLLED
        for (int s = 1; s < stages; ++s) total = math::fma(rates[s][i], splat(weight(s)), total);
        return total;
    }

    INLINE void attempt(Mask active) {
        const Pack shortest = 10 * EPSILON * math::fabs(t);
        Pack wanted = smaller(splat(method.longest_step), larger(shortest, step));
        if (CALL == LIKE_FORCED_ODEINT) wanted = smaller(wanted, span / 100);
        const Pack end =
            choose(direction * (t + direction * wanted - last) > 0, last, t + direction * wanted);
        const Pack h = end - t;
        Pack next[N];
        UNROLLED
        for (int stage = 1; stage < 7; ++stage) {
            UNROLLED
            for (int i = 0; i < N; ++i) {
                next[i] =
                    y[i] + weighted(stage, i, [&](int s) { return method.stages[stage][s]; }) * h;
            }
            const Pack time = t + method.nodes[stage] * h;
            slope(&time, next, rates[stage]);
        }
        const auto size = [&](int i) { return larger(math::fabs(y[i]), math::fabs(next[i])); };
        // In the place of odeint, a state near atol is held to a share of its own size.
        Pack rounding = splat(0);
        for (int i = 0; i < N; ++i) rounding = larger(rounding, 100 * EPSILON * size(i));
        const Mask is_strict = (math::fabs(h) > larger(real(1e-9) * span, 100 * shortest)) &
                               (attempts < real(0.2) * method.most_attempts);
        const Pack squared_error = mean_square<N>([&](int i) {
            const Pack least = larger(real(1e-10) * atol[i], rounding);
            const Pack strict = smaller(atol[i], larger(real(1e-5) * size(i), least));
            const Pack absolute = CALL == LIKE_RK45 ? atol[i] : choose(is_strict, strict, atol[i]);
            const Pack scale = absolute + size(i) * rtol;
            return weighted(7, i, [&](int s) { return method.errors[s]; }) * h / scale;
        });

        const Mask accepted = active & (squared_error < 1);
        const Pack ideal =
            real(0.9) * math::exp(real(-0.1) * math::log(squared_error + real(1e-30)));
        const Pack factor = choose(accepted, smaller(ideal, growth), larger(ideal, splat(0.2)));
        step = choose(active, math::fabs(h) * factor, step);
        growth = choose(active, choose(accepted, splat(10), splat(1)), growth);
        attempts += math::truth(active);
        status = choose(active & (attempts > method.most_attempts), splat(EXHAUSTED), status);
        const Mask shrinking =
            (growth == 1) & (math::truth(step > larger(shortest, splat(1e-30))) == 0);
        const Pack why = choose(squared_error == squared_error, splat(DIVERGED), splat(UNDEFINED));
        status = choose(active & shrinking, why, status);

        from = choose(accepted, t, from);
        width = choose(accepted, h, width);
        t = choose(accepted, end, t);
        UNROLLED
        for (int i = 0; i < N; ++i) {
            UNROLLED
            for (int power = 0; power < 4; ++power) {
                const Pack term =
                    weighted(7, i, [&](int s) { return method.interpolant[s][power]; });
                curve[power][i] = choose(accepted, term, curve[power][i]);
            }
            origin[i] = choose(accepted, y[i], origin[i]);
            y[i] = choose(accepted, next[i], y[i]);
            rates[0][i] = choose(accepted, rates[6][i], rates[0][i]);
        }
    }

    const OdeMethod& method;
    const Pack* atol;
    const Slope& slope;
    real rtol;
    Pack t, last, span, direction, step, y[N], rates[7][N];
    Pack growth = splat(10), attempts = splat(0);  // After a rejection the step may not grow.
    Pack from, width = splat(1), origin[N], curve[4][N];  // The last accepted step's polynomial.
};

// Fills `count` rows of `out` with the solution, NaN from a failure on, and one with the status.
template <int N, OdeCall CALL, class Time, class Slope>
INLINE void integrate(const real* method, const Pack* start, const Pack* atol, const Time& time_at,
                      int count, const Slope& slope, Pack* out) {
    Integrator<N, CALL, Slope> integrator(*(const OdeMethod*)method, start, atol, time_at(0),
                                          time_at(count - 1), slope);
    ROLLED
    for (int k = 0; k < count; ++k) integrator.sample(time_at(k), out + k * N);
    for (int i = 0; i < N; ++i) out[count * N + i] = integrator.status;
}
