// What the explicit and the implicit integrator share: the tolerances and the choice of steps.
// gpude/_jit/consumers/stepping.py is the NumPy twin. Each lane chooses its own steps.
#pragma once
#include "math.cuh"

// The numbers that the tracer passes, in this order. Without an implicit method they end early.
struct OdeMethod {
    real rtol, longest_step, first_step, most_attempts;
    real nodes[7], stages[7][6], errors[7], interpolant[7][4];
    struct {
        real gamma, nodes[8], time_weights[8], stages[8][8], couplings[8][8], interpolant[3][8];
    } implicit;
    INLINE const real* stops() const { return (const real*)(this + 1); }  // No step passes one.
};

// DIVERGED: the step shrank to nothing, as it does in SciPy. EXHAUSTED: the attempts ran out.
// UNDEFINED: the step shrank to nothing at a place where the slope is NaN.
// STIFF: the explicit method has stopped, for the implicit one to go on.
enum OdeStatus { SOLVED, DIVERGED, EXHAUSTED, UNDEFINED, STIFF };

// The call of SciPy's that the integrator must be as accurate as. A forced slope depends on time.
enum OdeCall { LIKE_RK45, LIKE_ODEINT, LIKE_FORCED_ODEINT };

enum OdeKind { EXPLICIT, SWITCHING, IMPLICIT };

template <int STATES, OdeCall ITS_CALL, OdeKind ITS_KIND, int ITS_STOPS, bool SMALL>
struct OdeSystem {
    static constexpr int N = STATES, STOPS = ITS_STOPS;
    static constexpr OdeCall CALL = ITS_CALL;
    static constexpr OdeKind KIND = ITS_KIND;
    static constexpr bool IS_SMALL = SMALL;  // Then all is unrolled, to stay in registers.
};

template <class Function, class... Arguments>
NEVER_INLINED void out_of_line(const Function& function, Arguments... arguments) {
    function(arguments...);
}

template <class System>
struct Stepper {
    static constexpr int N = System::N;
    static constexpr real EPSILON = real(DOUBLE ? 0x1p-52 : 0x1p-23);

    const OdeMethod& method;
    real rtol;
    Pack t, last, span, direction, step, stop, y[N], atol[N];
    Pack growth = splat(10), attempts = splat(0);  // After a rejection the step may not grow.
    Pack status = splat(SOLVED);
    Pack from, width = splat(1), origin[N];  // Of the last accepted step.

    INLINE Stepper(const OdeMethod& method, const Pack* start, const Pack* atols, Pack first,
                   Pack last)
        : method(method), t(first), last(last), from(first) {
        rtol = method.rtol > 100 * EPSILON ? method.rtol : 100 * EPSILON;
        direction = choose(last < first, splat(-1), splat(1));
        span = math::fabs(last - first);
        stop = next_stop();
        for_each_state([&](int i) { y[i] = origin[i] = start[i], atol[i] = atols[i]; });
    }

    template <class Body>
    static INLINE void for_states(int first, int end, Body body) {
        if constexpr (System::IS_SMALL) {
            UNROLLED
            for (int i = first; i < end; ++i) body(i);
        } else {
            ROLLED_ON_A_CARD
            for (int i = first; i < end; ++i) body(i);
        }
    }

    template <class Body>
    static INLINE void for_each_state(Body body) {
        if constexpr (System::IS_SMALL) {
            for_states(0, N, body);
        } else {
            ROLLED
            for (int i = 0; i < N; ++i) body(i);
        }
    }

    template <class Function, class... Arguments>
    static INLINE void call(const Function& function, Arguments... arguments) {
        if constexpr (System::IS_SMALL) {
            function(arguments...);
        } else {
            out_of_line(function, arguments...);
        }
    }

    template <class Term>
    static INLINE Pack mean_square(Term term) {
        Pack total = splat(0);
        for_each_state([&](int i) {
            const Pack value = term(i);
            total += value * value;
        });
        return total / real(N);
    }

    INLINE Pack next_stop() const {
        Pack nearest = last;
        ROLLED
        for (int k = 0; k < System::STOPS; ++k) {
            const Pack time = splat(method.stops()[k]);
            const Mask is_ahead = direction * (time - t) > 0;
            nearest = choose(is_ahead & (direction * (nearest - time) > 0), time, nearest);
        }
        return nearest;
    }

    INLINE Mask is_behind(Pack time) const {
        return (direction * (time - t) > 0) & (status == splat(SOLVED));
    }

    INLINE Pack shortest_step() const { return 10 * EPSILON * math::fabs(t); }

    INLINE Pack end_of_step() const {
        Pack wanted = smaller(splat(method.longest_step), larger(shortest_step(), step));
        if (System::CALL == LIKE_FORCED_ODEINT) wanted = smaller(wanted, span / 100);
        const Pack end = t + direction * wanted, limit = System::STOPS ? stop : last;
        return choose(direction * (end - limit) > 0, limit, end);
    }

    // The mean square of a step's errors, in units of the tolerance.
    template <class Error>
    INLINE Pack squared_error(const Pack* next, Pack h, Error error) const {
        const auto size = [&](int i) { return larger(math::fabs(y[i]), math::fabs(next[i])); };
        // In the place of odeint, a state near atol is held to a share of its own size.
        Pack rounding = splat(0);
        for_each_state([&](int i) { rounding = larger(rounding, size(i)); });
        rounding *= 100 * EPSILON;
        const Mask is_strict = (math::fabs(h) > larger(real(1e-9) * span, 100 * shortest_step())) &
                               (attempts < real(0.2) * method.most_attempts);
        return mean_square([&](int i) {
            const Pack least = larger(real(1e-10) * atol[i], rounding);
            const Pack strict = smaller(atol[i], larger(real(1e-5) * size(i), least));
            const Pack absolute =
                System::CALL == LIKE_RK45 ? atol[i] : choose(is_strict, strict, atol[i]);
            return error(i) / (absolute + size(i) * rtol);
        });
    }

    // Chooses the next step, and moves the lanes whose error is small enough. It returns those.
    INLINE Mask judge(Mask active, Pack end, const Pack* next, Pack squared, real most_attempts) {
        const Pack h = end - t, shortest = shortest_step();
        const Mask accepted = active & (squared < 1);
        const Pack ideal = real(0.9) * math::exp(real(-0.1) * math::log(squared + real(1e-30)));
        const Pack factor = choose(accepted, smaller(ideal, growth), larger(ideal, splat(0.2)));
        Pack wanted = math::fabs(h) * factor;
        // A step that a stop has cut short says little of how long the next can be.
        if (System::STOPS) wanted = choose(accepted & (end == stop), larger(wanted, step), wanted);
        step = choose(active, wanted, step);
        growth = choose(active, choose(accepted, splat(10), splat(1)), growth);
        attempts += math::truth(active);
        status = choose(active & (attempts > most_attempts), splat(EXHAUSTED), status);
        const Mask shrinking =
            (growth == 1) & (math::truth(step > larger(shortest, splat(1e-30))) == 0);
        const Pack why = choose(squared == squared, splat(DIVERGED), splat(UNDEFINED));
        status = choose(active & shrinking, why, status);

        from = choose(accepted, t, from);
        width = choose(accepted, h, width);
        t = choose(accepted, end, t);
        for_each_state([&](int i) {
            origin[i] = choose(accepted, y[i], origin[i]);
            y[i] = choose(accepted, next[i], y[i]);
        });
        if (System::STOPS && any_lane(t == stop)) stop = next_stop();
        return accepted;
    }
};
