// Rodas5P (Steinebach, 2023): a Rosenbrock method of order 5, for stiff systems.
// gpude/_jit/consumers/stiff.py is the NumPy twin, and has the coefficients.
#pragma once
#include "stepping.cuh"

// `change(t, y, dt, dy, out)` is the slope's derivative in a direction.
template <class System, class Slope, class Change>
class Rosenbrock : public Stepper<System> {
    typedef Stepper<System> Base;
    using Base::for_each_state, Base::for_states;
    using Base::from, Base::method, Base::origin, Base::t, Base::width, Base::y;
    static constexpr int N = System::N, STAGES = 8, DEGREE = 3;
    // Of the tolerance. The errors of a thousand steps add up, in a relaxation's phase above all.
    static constexpr real SHARE_ALLOWED = real(0.02);

public:
    INLINE Rosenbrock(const Base& so_far, const Slope& slope, const Change& change)
        : Base(so_far.method, so_far.y, so_far.atol, so_far.t, so_far.last),
          slope(slope),
          change(change) {
        this->direction = so_far.direction, this->span = so_far.span;
        this->step = so_far.step, this->growth = so_far.growth, this->attempts = so_far.attempts;
        for_each_state([&](int i) {
            for (int power = 0; power < DEGREE; ++power) curve[power][i] = splat(0);
        });
    }

    // Writes the solution at `time` in the lanes that are `due`.
    INLINE void sample(Pack time, Mask due, Pack* out) {
        ROLLED
        while (any_lane(due & this->is_behind(time))) attempt(due & this->is_behind(time));
        const Pack share = (time - from) / width;
        const Mask reached = due & (this->direction * (time - t) <= 0);
        for_each_state([&](int i) {
            const Pack bend = curve[0][i] + share * (curve[1][i] + share * curve[2][i]);
            const Pack rise = y[i] - origin[i] + (1 - share) * bend;
            out[i] = choose(reached, origin[i] + share * rise, out[i]);
        });
    }

private:
    // Makes `factors` the LU decomposition of 1 / (gamma h) - Jacobian, with inverted pivots. Lanes
    // would choose different rows, so there is no pivoting. A bad pivot shows in the error
    // estimate, and the shorter step that follows makes the diagonal larger.
    INLINE void decompose(Pack h) {
        Pack column[N], unit[N];
        ROLLED
        for (int j = 0; j < N + (System::CALL == LIKE_FORCED_ODEINT); ++j) {
            const Pack along_time = splat(j == N);
            for_each_state([&](int i) { unit[i] = splat(i == j); });
            Base::call(change, &t, y, &along_time, unit, column);
            for_each_state([&](int i) {
                // An infinite slope, as that of a root at zero, would make every step fail.
                factors[j][i] = choose(column[i] - column[i] == 0, -column[i], splat(0));
            });
        }
        const Pack shift = 1 / (method.implicit.gamma * h);
        for_each_state([&](int i) { factors[i][i] += shift; });
        for_each_state([&](int k) {
            factors[k][k] = 1 / factors[k][k];
            for_states(k + 1, N, [&](int i) { factors[k][i] *= factors[k][k]; });
            for_states(k + 1, N, [&](int j) {
                const Pack multiple = factors[j][k];
                if (!System::IS_SMALL && !any_lane(multiple != 0)) return;  // Most are sparse.
                for_states(k + 1, N, [&](int i) { factors[j][i] -= factors[k][i] * multiple; });
            });
        });
    }

    INLINE void solve(Pack* x) const {
        for_each_state(
            [&](int k) { for_states(k + 1, N, [&](int i) { x[i] -= factors[k][i] * x[k]; }); });
        for_each_state([&](int from_the_end) {
            const int k = N - 1 - from_the_end;
            x[k] *= factors[k][k];
            for_states(0, k, [&](int i) { x[i] -= factors[k][i] * x[k]; });
        });
    }

    INLINE Pack weighted(int stages, int i, const real* weights) const {
        Pack total = splat(0);
        ROLLED_ON_A_CARD
        for (int s = 0; s < stages; ++s) total = math::fma(steps[s][i], splat(weights[s]), total);
        return total;
    }

    INLINE void attempt(Mask active) {
        const auto& rule = method.implicit;
        const Pack end = this->end_of_step(), h = end - t, inverse = 1 / h;
        decompose(h);
        Pack next[N];
        ROLLED
        for (int stage = 0; stage < STAGES; ++stage) {
            for_each_state([&](int i) { next[i] = y[i] + weighted(stage, i, rule.stages[stage]); });
            const Pack time = t + rule.nodes[stage] * h;
            Pack step[N];
            Base::call(slope, &time, (const Pack*)next, step);
            for_each_state([&](int i) {
                step[i] += weighted(stage, i, rule.couplings[stage]) * inverse;
                if (System::CALL == LIKE_FORCED_ODEINT)
                    step[i] -= factors[N][i] * (rule.time_weights[stage] * h);
            });
            solve(step);
            for_each_state([&](int i) { steps[stage][i] = step[i]; });
        }
        const Pack* error = steps[STAGES - 1];  // The last stage starts from the embedded solution.
        for_each_state([&](int i) { next[i] += error[i]; });
        const Pack squared =
            this->squared_error(next, h, [&](int i) { return error[i] / SHARE_ALLOWED; });
        const Mask accepted = this->judge(active, end, next, squared, 3 * method.most_attempts);
        for_each_state([&](int i) {
            for (int power = 0; power < DEGREE; ++power) {
                const Pack term = weighted(STAGES, i, rule.interpolant[power]);
                curve[power][i] = choose(accepted, term, curve[power][i]);
            }
        });
    }

    const Slope& slope;
    const Change& change;
    // By column. The last is minus the slope's derivative by time.
    Pack factors[N + 1][N], steps[STAGES][N], curve[DEGREE][N];
};

// Goes on in the lanes that are STIFF, and returns the status. It is a function of its own, so
// that a system which never turns stiff does not pay for it in registers.
template <class System, class Time, class Slope, class Change>
NEVER_INLINED Pack finish_implicitly(const Stepper<System>& so_far, const Time time_at, int count,
                                     const Slope slope, const Change change, Pack* out) {
    Rosenbrock<System, Slope, Change> integrator(so_far, slope, change);
    const Mask is_stiff = so_far.status == splat(STIFF);
    integrator.status = choose(is_stiff, splat(SOLVED), so_far.status);
    ROLLED
    for (int k = 0; k < count; ++k) {
        const Pack time = time_at(k);
        const Mask due = is_stiff & (so_far.direction * (time - so_far.t) > 0);
        if (any_lane(due)) integrator.sample(time, due, out + k * System::N);
    }
    return integrator.status;
}
