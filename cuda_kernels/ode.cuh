// Dormand and Prince's 5(4) pair, with the step control and the interpolant of SciPy's RK45.
// gpude/_jit/consumers/ode.py is the NumPy twin.
#pragma once
#include "stiff.cuh"

template <class System, class Slope>
class DormandPrince : public Stepper<System> {
    typedef Stepper<System> Base;
    using Base::atol, Base::direction, Base::for_each_state, Base::mean_square, Base::method;
    using Base::span, Base::t, Base::y;
    static constexpr int N = System::N;

public:
    INLINE DormandPrince(const OdeMethod& method, const Pack* start, const Pack* atol, Pack first,
                         Pack last, const Slope& slope)
        : Base(method, start, atol, first, last), slope(slope) {
        for_each_state([&](int i) {
            for (int power = 0; power < 4; ++power) curve[power][i] = splat(0);
            for (int stage = 0; stage < 7; ++stage) rates[stage][i] = splat(0);
        });
        evaluate(t, y, rate);
        this->step = method.first_step > 0 ? splat(method.first_step) : first_step();
        if (System::KIND == IMPLICIT) this->status = splat(STIFF);
    }

    // Steps until every lane has passed `time`, and interpolates within its last step.
    INLINE void sample(Pack time, Pack* out) {
        if (System::KIND != IMPLICIT && any_lane(this->is_behind(time))) {
            ROLLED
            do attempt(this->is_behind(time));
            while (any_lane(this->is_behind(time)));
            fit_curve();
        }
        const Pack share = (time - this->from) / this->width;
        const Mask reached = direction * (time - t) <= 0;
        for_each_state([&](int i) {
            Pack rise = curve[3][i];
            UNROLLED
            for (int power = 2; power >= 0; --power) rise = rise * share + curve[power][i];
            const Pack value = this->origin[i] + this->width * (rise * share);
            out[i] = choose(reached, value, splat(not_a_number()));
        });
    }

private:
    INLINE void evaluate(Pack time, const Pack* state, Pack* out) const {
        Base::call(slope, (const Pack*)&time, state, out);
    }

    // Hairer, Norsett and Wanner's guess, from the sizes of the first two derivatives.
    INLINE Pack first_step() {
        const auto size = [&](auto term) {
            return math::sqrt(mean_square(
                [&](int i) { return term(i) / (atol[i] + math::fabs(y[i]) * this->rtol); }));
        };
        const Pack value = size([&](int i) { return y[i]; });
        const Pack speed = size([&](int i) { return rate[i]; });
        const Mask flat = (value < real(1e-5)) | (speed < real(1e-5));
        const Pack probe = smaller(choose(flat, splat(1e-6), real(0.01) * value / speed), span);
        Pack ahead[N], later[N];
        for_each_state([&](int i) { ahead[i] = y[i] + probe * direction * rate[i]; });
        evaluate(t + probe * direction, ahead, later);
        const Pack bend = size([&](int i) { return later[i] - rate[i]; }) / probe;
        const Pack guess = choose(
            (speed <= real(1e-15)) & (bend <= real(1e-15)), larger(splat(1e-6), probe * real(1e-3)),
            math::exp(real(0.2) * math::log(real(0.01) / larger(bend, speed))));
        return smaller(smaller(guess, 100 * probe), span);
    }

    // From the last stage on, the second stage has no weight.
    template <int STAGES, class Weight>
    INLINE Pack weighted(int i, Weight weight) const {
        Pack total = rates[0][i] * weight(0);
        UNROLLED
        for (int s = STAGES < 6 ? 1 : 2; s < STAGES; ++s) {
            total = math::fma(rates[s][i], splat(weight(s)), total);
        }
        return total;
    }

    // Lanes that are not active keep the rates of their last step, for its curve.
    template <int STAGE>
    INLINE void make_stages(Mask active, Pack h, Pack* next) {
        if constexpr (STAGE > 1) make_stages<STAGE - 1>(active, h, next);
        const auto weight = [&](int s) { return method.stages[STAGE][s]; };
        for_each_state([&](int i) { next[i] = y[i] + weighted<STAGE>(i, weight) * h; });
        Pack found[N];
        evaluate(t + method.nodes[STAGE] * h, next, found);
        for_each_state([&](int i) { rates[STAGE][i] = choose(active, found[i], rates[STAGE][i]); });
    }

    INLINE void attempt(Mask active) {
        const Pack end = this->end_of_step(), h = end - t;
        Pack next[N];
        for_each_state([&](int i) { rates[0][i] = choose(active, rate[i], rates[0][i]); });
        make_stages<6>(active, h, next);
        const Pack squared = this->squared_error(next, h, [&](int i) {
            return weighted<7>(i, [&](int s) { return method.errors[s]; }) * h;
        });
        const real most = method.most_attempts * (System::KIND == SWITCHING ? 3 : 1);
        const Mask accepted = this->judge(active, end, next, squared, most);
        for_each_state([&](int i) { rate[i] = choose(accepted, rates[6][i], rate[i]); });
        if (System::KIND == SWITCHING) watch_for_stiffness(accepted, h);
    }

    // The last two stages are at one time, so their difference shows the largest eigenvalue. The
    // method is stable up to about 3.3 times its inverse, and near that it is not accuracy that
    // limits the step. It is worth a change only if many more steps would follow.
    INLINE void watch_for_stiffness(Mask accepted, Pack h) {
        const Mask is_spent = this->attempts >= method.most_attempts;
        const Mask is_slow = math::fabs(this->last - t) > 1000 * math::fabs(h);
        if (!any_lane(accepted & (is_slow | is_spent))) return;
        const Pack apart = mean_square([&](int i) {
            return weighted<6>(i, [&](int s) { return method.stages[6][s]; }) -
                   weighted<5>(i, [&](int s) { return method.stages[5][s]; });
        });
        const Pack faster = mean_square([&](int i) { return rates[6][i] - rates[5][i]; });
        const Pack signs =
            choose(faster > 2 * apart, stiff_steps + 1, larger(stiff_steps - 1, splat(0)));
        stiff_steps = choose(accepted & is_slow, signs, stiff_steps);
        const Mask turns = accepted & ((stiff_steps >= 10) | is_spent);
        this->status = choose(turns & (this->status == splat(SOLVED)), splat(STIFF), this->status);
    }

    INLINE void fit_curve() {
        for_each_state([&](int i) {
            curve[0][i] = rates[0][i];
            UNROLLED
            for (int power = 1; power < 4; ++power) {
                curve[power][i] =
                    weighted<7>(i, [&](int s) { return method.interpolant[s][power]; });
            }
        });
    }

    const Slope& slope;
    Pack rate[N], rates[7][N];  // At the present point, and at the stages of the last attempt.
    Pack curve[4][N];           // The polynomial of the last accepted step.
    Pack stiff_steps = splat(0);
};

template <bool IS_FIRST, class First, class Second>
struct Either {
    typedef First Type;
};
template <class First, class Second>
struct Either<false, First, Second> {
    typedef Second Type;
};

// Fills `count` rows of `out` with the solution, NaN from a failure on, and one with the status.
template <class System, class Time, class Slope, class Change>
INLINE void integrate(const real* method, const Pack* start, const Pack* atol, const Time& time_at,
                      int count, const Slope& slope, const Change& change, Pack* out) {
    DormandPrince<System, Slope> integrator(*(const OdeMethod*)method, start, atol, time_at(0),
                                            time_at(count - 1), slope);
    ROLLED
    for (int k = 0; k < count; ++k) integrator.sample(time_at(k), out + k * System::N);
    Pack status = integrator.status;
    if constexpr (System::KIND != EXPLICIT) {
        if (any_lane(status == splat(STIFF))) {
            // A call on the integrator itself would move a small one from registers to the stack.
            typedef Stepper<System> State;
            const typename Either<System::IS_SMALL, State, const State&>::Type so_far = integrator;
            status = finish_implicitly<System>(so_far, time_at, count, slope, change, out);
        }
    }
    for (int i = 0; i < System::N; ++i) out[count * System::N + i] = status;
}
