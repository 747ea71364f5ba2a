// Current-to-pbest/1/bin with an archive and a memory.
// gpude/algorithms/shared/pbest.py is the NumPy twin.
#pragma once
#include "record.cuh"
#include "selection.cuh"
#include "trial.cuh"

constexpr real SPREAD = real(0.1);

// A memory this far below zero gives CR = 0 at every draw.
constexpr real TERMINAL_CR = -1;

struct CurrentToPBest {
    const real *current, *pbest, *first, *second;
    real F, pbest_weight;

    INLINE Pack at(int j) const {
        const Pack x = load(current + j);
        return x +
               F * ((load(first + j) - load(second + j)) + pbest_weight * (load(pbest + j) - x));
    }
};

// Sums over a generation's successes. Each mean is a ratio of two.
struct Successes {
    real F_above, F_below, CR_above, CR_below;
};

// JADE, SHADE, L-SHADE and jSO. `Derived` gives pbest(run, target, word, next_word) and
// remember(run, successes), and hides any of the first group of functions that it changes.
template <class Derived>
struct PBest : OneToOne {
    static INLINE void prepare(Run&) {}  // Once the population is sorted.
    static INLINE int archive_capacity(int size) { return size; }
    // How many slots an entry draws from when the archive is full. One past it is no slot.
    static INLINE int archive_choices(int capacity, int) { return capacity; }
    static INLINE real mean_F(const Run& run, int slot) { return run.memory_F[slot]; }
    static INLINE real mean_CR(const Run& run, int slot) { return run.memory_CR[slot]; }
    static INLINE void limit(const Run&, Pack&, Pack&, Pack) {}
    static INLINE real pbest_weight(const Run&) { return 1; }
    static INLINE bool wins(const real* trial, const real* target) {
        return trial_wins(trial, target);
    }
    static INLINE real F_weight(real gain) { return gain; }
    static INLINE real CR_weight(real gain, real CR) { return gain * CR; }  // For Lehmer's mean.

    // Whether a donor is alive or archived is too random for a CPU to predict. One list of places
    // for both takes no branch.
    static INLINE void list_places(const Run& run) {
        const int size = run.state.size;
        for (int i = 0; i < size; ++i) run.places[i] = u64(run.row(i));
        for (int slot = 0; slot < Derived::archive_capacity(size); ++slot)
            run.places[run.settings.population + slot] = u64(archive_row(run, slot));
    }

    static INLINE void begin(Run& run) {
        State& state = run.state;
        // Whoever has gained nothing since the last sort is still in order. Runs that have just
        // been loaded have no outcomes, and so no known order.
        const bool was_sorted = state.generation > 1 && run.outcomes[0] != PENDING;
        sort_population(run, [&](int i) { return was_sorted & !bits_of(run.gains[i]); });
        Derived::prepare(run);
        state.archived = least(state.archived, Derived::archive_capacity(state.size));
        // An arc tangent is expensive, so each slot's is kept until the slot changes. None is 0.
        for_each(MEMORY, [&](int slot) {
            if (run.memory_angle[slot] != 0) return;
            run.memory_angle[slot] = PI / 2 + scalar::atan(Derived::mean_F(run, slot) / SPREAD);
        });
        plan_range(run, 0, affordable(run, state.size));
    }

    static INLINE void propose(const Run& run, Group group) {
        const int size = run.state.size, dropped = run.settings.population - size;
        const GroupPhilox philox(run.address(), group);
        draw_controls(run, group, philox);
        const GroupWords<PARENT_WORDS> words(philox, PARENTS);
        int firsts[GROUP], seconds[GROUP], pbests[GROUP];
        ROLLED
        for (int member = 0; member < GROUP; ++member) {  // In SIMD, on a CPU.
            const int i = group.members[member];
            int picks[3] = {i, below(words.get(member, 1), size - 1),
                            below(words.get(member, 2), size + run.state.archived - 2)};
            make_distinct(picks);
            firsts[member] = picks[1];
            seconds[member] = picks[2] + (picks[2] < size ? 0 : dropped);
            // The population is sorted, so the elite are its first members.
            pbests[member] =
                Derived::pbest(run, i, words.get(member, 3), words.get(member, PARENT_WORDS - 1));
        }

        const real* rates = run.trial_CR + group.members[0];
        Crossover crossover(philox, {words, [&](int member) { return rates[member]; }});
        for (int member = 0; member < group.size; ++member) {
            const int i = group.members[0] + member;
            const CurrentToPBest mutant = {run.member(i),
                                           run.member(pbests[member]),
                                           run.member(firsts[member]),
                                           member_or_archived(run, seconds[member]),
                                           run.trial_F[i],
                                           Derived::pbest_weight(run)};
            build_trial(run, i, mutant, crossover.of(member));
        }
    }

    static INLINE bool select(const Run& run, int i) {
        run.gains[i] = 0;
        return decide(run, i, Derived::wins(run.trial_score(i), run.score(i)));
    }

    static INLINE void before_replacing(const Run& run, int i) {
        run.gains[i] = gain(run.trial_score(i), run.score(i), true);
    }

    static INLINE void adapt(Run& run) {
        State& state = run.state;
        record_first(run, state.count);
        const int successes =
            compact(state.count, run.order, [&](int i) { return run.gains[i] > 0; });
        archive_parents(run, successes);

        real sums[4];
        team_sums(successes, sums, [&](int k, real* sum) {
            const int i = run.order[k];
            const real F = run.trial_F[i], CR = run.trial_CR[i];
            const real weight = Derived::F_weight(run.gains[i]),
                       CR_weight = Derived::CR_weight(run.gains[i], CR);
            sum[0] += weight * F * F;
            sum[1] += weight * F;
            sum[2] += CR_weight * CR;
            sum[3] += CR_weight;
        });
        if (sums[0] > 0) {
            if (is_leader()) Derived::remember(run, Successes{sums[0], sums[1], sums[2], sums[3]});
            state.next_slot = (state.next_slot + 1) % MEMORY;
        }
        barrier();
        state.count = 0;
    }

    static INLINE void write_slot(const Run& run, real F, real CR) {
        const int slot = run.state.next_slot;
        run.memory_F[slot] = F;
        run.memory_CR[slot] = CR;
        run.memory_angle[slot] = 0;
    }

private:
    static INLINE real* archive_row(const Run& run, int slot) {
        return run.archive + u64(u32(slot)) * PITCH;
    }

    // The archive's entries are numbered on from the first population's last member.
    static INLINE const real* member_or_archived(const Run& run, int i) {
        const int slot = i - run.settings.population;
        return ROWS_STAY || slot < 0 ? run.member(i) : archive_row(run, slot);
    }

    static INLINE void draw_controls(const Run& run, Group group, const GroupPhilox& philox) {
        const GroupWords<4> draws(philox, CONTROL);
        // Each function is taken of all packs in turn, so that a CPU overlaps their long chains.
        constexpr int PACKS = GROUP / LANES;
        Pack logs[PACKS], cosines[PACKS], all_F[PACKS], all_CR[PACKS];
        UNROLLED
        for (int k = 0; k < PACKS; ++k) logs[k] = of_draw::log(1 - draws.units(k * LANES, 2));
        UNROLLED
        for (int k = 0; k < PACKS; ++k)
            cosines[k] = of_draw::cos(2 * PI * draws.units(k * LANES, 3));
        UNROLLED
        for (int first = 0; first < GROUP; first += LANES) {
            Pack mean_F = splat(0), mean_CR = mean_F, widest = mean_F;
            UNROLLED
            for (int lane = 0; lane < LANES; ++lane) {
                const int slot = below(draws.get(first + lane, 0), MEMORY);
                set_lane(mean_F, lane, Derived::mean_F(run, slot));
                set_lane(mean_CR, lane, Derived::mean_CR(run, slot));
                set_lane(widest, lane, run.memory_angle[slot]);
            }

            // A Cauchy draw given that it is positive, by inverting that distribution.
            const Pack angle = (1 - draws.units(first, 1)) * widest;
            const Pack sine = of_draw::sin(angle), cosine = of_draw::cos(angle);
            const Pack ratio = (mean_F * mean_F + SPREAD * SPREAD) * sine /
                               math::fabs(SPREAD * cosine + mean_F * sine);
            Pack F = smaller(ratio, splat(1));

            const Pack normal = math::sqrt(-2 * logs[first / LANES]) * cosines[first / LANES];
            Pack CR = smaller(larger(mean_CR + SPREAD * normal, splat(0)), splat(1));
            Derived::limit(run, F, CR, mean_CR);
            all_F[first / LANES] = F;
            all_CR[first / LANES] = CR;
        }
        // A group's members are consecutive, and both arrays are padded for a short last group.
        UNROLLED
        for (int first = 0; first < GROUP; first += LANES) {
            store(run.trial_F + group.members[0] + first, all_F[first / LANES]);
            store(run.trial_CR + group.members[0] + first, all_CR[first / LANES]);
        }
    }

    // Replaced parents fill the archive, then overwrite random slots. If two of them draw the same
    // slot, the later keeps it, as it would one at a time.
    static INLINE void archive_parents(Run& run, int successes) {
        State& state = run.state;
        const int capacity = Derived::archive_capacity(state.size);
        for_each_group(run.order, successes, [&](Group group, int first) {
            const GroupWords<1> draws({run.address(), group}, ARCHIVING);
            for (int member = 0; member < group.size; ++member) {
                const int k = first + member, place = state.archived + k;
                const int drawn =
                    below(draws.get(member, 0), Derived::archive_choices(capacity, place));
                const int slot = place < capacity ? place : drawn;
                run.picks[k] = slot < capacity ? slot : -1;
                if (!IS_ONE_THREAD && slot < capacity) raise_to(run.claims + slot, k + 1);
            }
        });
        barrier();
        for_each(IS_ONE_THREAD ? 0 : successes, [&](int k) {
            if (run.picks[k] >= 0 && run.claims[run.picks[k]] != k + 1) run.picks[k] = -1;
        });
        barrier();
        for_each(successes, [&](int k) {
            if (run.picks[k] < 0) return;
            copy_row(archive_row(run, run.picks[k]), run.trial(run.order[k]));
            if (!IS_ONE_THREAD) run.claims[run.picks[k]] = 0;
        });
        state.archived = least(state.archived + successes, capacity);
    }
};
