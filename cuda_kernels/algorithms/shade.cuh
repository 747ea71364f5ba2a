// SHADE and L-SHADE. gpude/algorithms/shade.py and lshade.py state them in NumPy.
#pragma once
#include "record.cuh"
#include "trial.cuh"

constexpr real SPREAD = real(0.1);

// Sums of gains must not overflow, and a step down from infinity or NaN still has to count.
constexpr real MAX_GAIN = real(DOUBLE ? 1e290 : 1e29);

// A memory this far below zero gives CR = 0 at every draw: the terminal value of L-SHADE.
constexpr real TERMINAL_CR = -1;

struct CurrentToPBest {
    const real *current, *pbest, *first, *second;
    real F;

    INLINE Pack at(int j) const {
        const Pack x = load(current + j);
        return x + F * ((load(first + j) - load(second + j)) + (load(pbest + j) - x));
    }
};

struct SHADE {
    static INLINE void begin(Run& run) {
        State& state = run.state;
        sort_population(run);
        if (SHRINKS) state.size = scheduled_size(run);
        state.archived = least(state.archived, archive_capacity(state));
        plan_range(run, 0, affordable(run, state.size));
    }

    static INLINE void propose(const Run& run, Group group) {
        const int size = run.state.size;
        draw_controls(run, group);
        Draws<32, SHRINKS ? 4 : 5> parents(run.address(), group, PARENTS);
        CrossoverDraws crossings(run.address(), group, CROSSOVER);
        for (int member = 0; member < group.size; ++member) {
            const int i = group.members[member];
            const u32 start = parents.get(member, 0);
            int picks[3] = {i, below(parents.get(member, 1), size - 1),
                            below(parents.get(member, 2), size + run.state.archived - 2)};
            make_distinct(picks);

            // The population is sorted, so the elite are its first members.
            const u32 pbest_word = parents.get(member, 3);
            const int elite = SHRINKS ? most(2, (11 * size + 50) / 100)
                                      : 2 + below(parents.get(member, 4), most(1, size / 5 - 1));
            const real* second =
                picks[2] < size ? run.member(picks[2]) : archive_row(run, picks[2] - size);
            const CurrentToPBest mutant = {run.member(i), run.member(below(pbest_word, elite)),
                                           run.member(picks[1]), second, run.trial_F[i]};
            build_trial(run, i, mutant, Crossover(crossings, member, start, run.trial_CR[i]));
        }
    }

    static INLINE void judged(const Run& run, int i, bool won) {
        const real *parent = run.score(i), *trial = run.trial_score(i);
        const real violation = total_violation(parent);
        const real gain = violation > 0 ? violation - total_violation(trial) : parent[0] - trial[0];
        const bool improved = won & (rank_key(trial) < rank_key(parent));
        run.gains[i] = !improved ? 0 : gain > 0 && gain < MAX_GAIN ? gain : MAX_GAIN;
    }

    static INLINE void adapt(Run& run) {
        State& state = run.state;
        record_first(run, state.count);
        const int successes =
            compact(state.count, run.order, [&](int i) { return run.gains[i] > 0; });
        archive_parents(run, successes);
        remember_controls(run, successes);
        state.count = 0;
    }

private:
    static INLINE real* archive_row(const Run& run, int slot) {
        return run.archive + u64(u32(slot)) * PITCH;
    }

    static INLINE int archive_capacity(const State& state) {
        return SHRINKS ? (26 * state.size + 5) / 10 : state.size;
    }

    // Linear in whichever limit is nearer. Double precision, since budgets pass 2^24.
    static INLINE int scheduled_size(const Run& run) {
        const double spent = double(run.state.evaluations) / double(run.settings.max_evaluations);
        const double aged = double(run.state.generation - 1) / double(run.settings.max_generations);
        const int first = run.settings.population;
        return first - int((first - 4) * (spent > aged ? spent : aged) + 0.5);
    }

    static INLINE void draw_controls(const Run& run, Group group) {
        Draws<32, 4> draws(run.address(), group, CONTROL);
        ROLLED
        for (int first = 0; first < group.size; first += LANES) {
            Pack mean_F = splat(0), mean_CR = mean_F, u = mean_F, v = mean_F, w = mean_F;
            UNROLLED
            for (int lane = 0; lane < LANES; ++lane) {
                const int slot = below(draws.get(first + lane, 0), MEMORY);
                set_lane(mean_F, lane, run.memory_F[slot]);
                set_lane(mean_CR, lane, run.memory_CR[slot]);
                set_lane(u, lane, unit(draws.get(first + lane, 1)));
                set_lane(v, lane, unit(draws.get(first + lane, 2)));
                set_lane(w, lane, unit(draws.get(first + lane, 3)));
            }

            // A Cauchy draw given that it is positive, by inverting that distribution.
            const Pack angle = (1 - u) * (PI / 2 + math::atan(mean_F / SPREAD));
            const Pack sine = math::sin(angle), cosine = math::cos(angle);
            const Pack ratio = (mean_F * mean_F + SPREAD * SPREAD) * sine /
                               math::fabs(SPREAD * cosine + mean_F * sine);
            const Pack F = smaller(ratio, splat(1));

            const Pack normal = math::sqrt(-2 * math::log(1 - v)) * math::cos(2 * PI * w);
            const Pack CR = smaller(larger(mean_CR + SPREAD * normal, splat(0)), splat(1));
            for (int lane = 0; lane < least(LANES, group.size - first); ++lane) {
                run.trial_F[group.members[first + lane]] = lane_of(F, lane);
                run.trial_CR[group.members[first + lane]] = lane_of(CR, lane);
            }
        }
    }

    // Replaced parents fill the archive, then overwrite random slots. If two of them draw the same
    // slot, the later keeps it, as it would one at a time.
    static INLINE void archive_parents(Run& run, int successes) {
        State& state = run.state;
        const int capacity = archive_capacity(state);
        for_each(successes, [&](int k) {
            int slot = state.archived + k;
            if (slot >= capacity) {
                slot = below(philox(run.address(), run.order[k], ARCHIVING, 0).a, capacity);
            }
            run.picks[k] = slot;
            raise_to(run.claims + slot, k + 1);
        });
        barrier();
        for_each(successes, [&](int k) {
            if (run.claims[run.picks[k]] != k + 1) run.picks[k] = -1;
        });
        barrier();
        for_each(successes, [&](int k) {
            if (run.picks[k] < 0) return;
            copy_row(archive_row(run, run.picks[k]), run.trial(run.order[k]));
            run.claims[run.picks[k]] = 0;
        });
        state.archived = least(state.archived + successes, capacity);
    }

    static INLINE void remember_controls(Run& run, int successes) {
        real sums[4];
        team_sums(successes, sums, [&](int k, real* sum) {
            const int i = run.order[k];
            const real gain = run.gains[i], F = run.trial_F[i], CR = run.trial_CR[i];
            const real CR_weight = SHRINKS ? gain * CR : gain;  // L-SHADE: Lehmer's mean, as of F.
            sum[0] += gain * F * F;
            sum[1] += gain * F;
            sum[2] += CR_weight * CR;
            sum[3] += CR_weight;
        });
        const real F_above = sums[0], F_below = sums[1], CR_above = sums[2], CR_below = sums[3];
        if (F_above > 0) {
            const int slot = run.state.next_slot;
            if (is_leader()) {
                run.memory_F[slot] = F_above / F_below;
                run.memory_CR[slot] = CR_below > 0 ? CR_above / CR_below : TERMINAL_CR;
            }
            run.state.next_slot = (slot + 1) % MEMORY;
        }
        barrier();
    }
};
