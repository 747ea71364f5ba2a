// L-SRTDE. gpude/algorithms/lsrtde.py states it in NumPy.
#pragma once
#include "record.cuh"
#include "selection.cuh"
#include "trial.cuh"

// 1 - exp(-3): the share of the exponential distribution that falls on the ranks of `fresh`.
constexpr real RANKED_MASS = real(0.950212931632136);

struct LSRTDE : OneToOne {
    static INLINE void begin(Run& run) {
        State& state = run.state;
        if (state.generation == 1) {
            sort_population(run);
            for_each(state.size, [&](int i) { copy(fresh(run, i), best(run, i)); });
            barrier();
        }
        state.mean_F = real(0.4) + real(0.25) * scalar::tanh(5 * state.success_rate);
        state.elite = most(2, int(real(0.7) * state.size * scalar::exp(-7 * state.success_rate)));
        rank_fresh(run);
        plan_range(run, 0, affordable(run, state.size));
    }

    static INLINE void propose(const Run& run, Group group) {
        const int size = run.state.size, elite = run.state.elite;
        const GroupPhilox philox(run.address(), group);
        draw_controls(run, group, philox);
        const GroupWords<5> words(philox, PARENTS);
        const auto CR_of = [&](int member) {
            return run.trial_CR[group.members[least(member, group.size - 1)]];
        };
        Crossover crossover(philox, {words, CR_of});
        for (int member = 0; member < group.size; ++member) {
            const int k = group.members[member];
            const int target = run.parents[k] = below(words.get(member, 1), size);
            int pbest = below(words.get(member, 2), elite - (target < elite));
            pbest += (target < elite) & (pbest >= target);
            const int first = first_donor(run, k, words.get(member, 3), pbest);
            int picks[3] = {pbest, first - (first > pbest), below(words.get(member, 4), size - 2)};
            make_distinct(picks);

            const real *parent = fresh(run, target).point, *added = fresh(run, first).point;
            const real *pulling = run.member(pbest), *subtracted = run.member(picks[2]);
            const real F = run.trial_F[k];
            const auto takes_at = crossover.of(member);
            Pack taken = splat(0);
            for_each_pack([&](int j) {
                const Pack x = load(parent + j);
                const Pack step =
                    (load(added + j) - load(subtracted + j)) + (load(pulling + j) - x);
                const Mask takes = takes_at(j);
                taken += math::truth(takes & (counting_from(j) < D));
                store(run.trial(k) + j, repair(run, k, j, choose(takes, x + F * step, x), 0));
            });
            real count = 0;
            for (int lane = 0; lane < LANES; ++lane) count += lane_of(taken, lane);
            run.trial_CR[k] = count / D;  // The memory learns from the rate that came about.
        }
    }

    // A trial competes with its parent in `fresh`, and `adapt` moves the winners.
    static INLINE bool select(const Run& run, int k) {
        const real* parent = fresh(run, run.parents[k]).score;
        const bool won = decide(run, k, trial_wins(run.trial_score(k), parent));
        run.gains[k] = gain(run.trial_score(k), parent, won);
        return false;
    }

    static INLINE void adapt(Run& run) {
        State& state = run.state;
        record_first(run, state.count, /*winners_replaced=*/false);
        const int winners =
            compact(state.count, run.parents, [&](int k) { return run.outcomes[k] == WON; });
        state.success_rate = real(winners) / state.size;
        remember_rates(run, winners);
        for_each(winners, [&](int m) { copy(ring(run, m), trial(run, run.parents[m])); });
        barrier();

        const int first = run.settings.population;
        const int size = least(most(4, int(first - (first - 4) * progress(run, 0))), state.size);
        keep_best(run, winners, size);
        state.next_fresh = (state.next_fresh + winners) % state.size % size;
        if (size < state.size) thin_fresh(run, size);
        state.size = size;
        state.count = 0;
    }

private:
    struct Entry {
        real *point, *score;
    };
    static INLINE Entry best(const Run& run, int i) { return {run.member(i), run.score(i)}; }
    static INLINE Entry trial(const Run& run, int k) { return {run.trial(k), run.trial_score(k)}; }
    static INLINE Entry fresh(const Run& run, int i) {
        return {run.fresh + u64(u32(i)) * PITCH, run.fresh_scores + u64(u32(i)) * SCORE_WIDTH};
    }
    // Where the generation's m-th winner goes.
    static INLINE Entry ring(const Run& run, int m) {
        const int place = run.state.next_fresh + m;
        return fresh(run, place < run.state.size ? place : place - run.state.size);
    }
    static INLINE void copy(Entry to, Entry from) {
        copy_row(to.point, from.point);
        copy_score(to.score, from.score);
    }

    static INLINE void rank_fresh(const Run& run) {
        const int size = run.state.size;
        for_each(size, [&](int i) { run.keys[i] = rank_key(fresh(run, i).score); });
        barrier();
        const int* order = sort_by_key(size, run.keys, run.order, run.picks);
        for_each(size, [&](int q) { run.ranked[q] = order[q]; });
        barrier();
    }

    // A place in `fresh`. Rank q has a chance in proportion to exp(-3 q / size).
    static INLINE int first_donor(const Run& run, int k, u32 word, int pbest) {
        const int size = run.state.size;
        ROLLED
        for (int attempt = 0; attempt <= TRIES; ++attempt) {
            const real rank = -(real(size) / 3) * scalar::log(1 - unit(word) * RANKED_MASS);
            const int place = run.ranked[least(int(rank), size - 1)];
            if (place != pbest) return place;
            word = philox(run.address(), k, RESAMPLING, attempt / 4).word(attempt % 4);
        }
        return (pbest + 1) % size;
    }

    static INLINE void draw_controls(const Run& run, Group group, const GroupPhilox& philox) {
        const GroupWords<3> draws(philox, CONTROL);
        ROLLED
        for (int first = 0; first < group.size; first += LANES) {
            Pack mean_CR = splat(0);
            const Pack u = draws.units(first, 1), v = draws.units(first, 2);
            UNROLLED
            for (int lane = 0; lane < LANES; ++lane) {
                set_lane(mean_CR, lane, run.memory_CR[below(draws.get(first + lane, 0), MEMORY)]);
            }
            const Pack radius = math::sqrt(-2 * of_draw::log(1 - u)), angle = 2 * PI * v;
            const Pack F = run.state.mean_F + real(0.02) * (radius * of_draw::cos(angle));
            const Pack CR = mean_CR + real(0.05) * (radius * of_draw::sin(angle));
            for (int lane = 0; lane < least(LANES, group.size - first); ++lane) {
                run.trial_F[group.members[first + lane]] = clamp(lane_of(F, lane), 0, 1);
                run.trial_CR[group.members[first + lane]] = clamp(lane_of(CR, lane), 0, 1);
            }
        }
    }

    static INLINE void remember_rates(Run& run, int winners) {
        real sums[2];
        team_sums(winners, sums, [&](int m, real* sum) {
            const real rate = run.trial_CR[run.parents[m]],
                       weight = run.gains[run.parents[m]] * rate;
            sum[0] += weight * rate;
            sum[1] += weight;
        });
        if (!winners) return;
        real& slot = run.memory_CR[run.state.next_slot];
        if (is_leader()) slot = (slot + (sums[1] > 0 ? sums[0] / sums[1] : 1)) / 2;
        run.state.next_slot = (run.state.next_slot + 1) % MEMORY;
    }

    // The winners are in the ring by now, so the trials' rows are free to carry the move.
    static INLINE void keep_best(const Run& run, int winners, int kept) {
        const int size = run.state.size;
        const auto entry = [&](int i) { return i < size ? best(run, i) : ring(run, i - size); };
        for_each(size + winners, [&](int i) { run.keys[i] = rank_key(entry(i).score); });
        barrier();
        const int* order = sort_by_key(size + winners, run.keys, run.order, run.picks);
        for_each(kept, [&](int i) {
            if (order[i] != i) copy(trial(run, i), entry(order[i]));
        });
        barrier();
        for_each(kept, [&](int i) {
            if (order[i] != i) copy(best(run, i), trial(run, i));
        });
        barrier();
    }

    // Drops the worst, and keeps the others in order.
    static INLINE void thin_fresh(const Run& run, int kept) {
        rank_fresh(run);
        for_each(run.state.size,
                 [&](int q) { run.outcomes[run.ranked[q]] = q < kept ? WON : LOST; });
        barrier();
        compact(run.state.size, run.parents, [&](int i) { return run.outcomes[i] == WON; });
        for_each(kept, [&](int i) { copy(trial(run, i), fresh(run, run.parents[i])); });
        barrier();
        for_each(kept, [&](int i) { copy(fresh(run, i), trial(run, i)); });
        barrier();
    }
};
