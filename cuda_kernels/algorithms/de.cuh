// Classic DE. gpude/algorithms/de.py states it in NumPy.
#pragma once
#include "record.cuh"
#include "selection.cuh"
#include "trial.cuh"

// Any earlier trial can change the best member, or be a donor when a coordinate is resampled.
constexpr bool IN_SEQUENCE = IMMEDIATE && (BASE != RAND || REPAIR == RESAMPLE);

struct DE : OneToOne {
    static INLINE void begin(Run& run, int stride = 1) {
        State& state = run.state;
        state.dithered_F = state.F;
        if (state.dither > 0) {
            state.dithered_F += state.dither * unit(philox(run.address(), 0, CONTROL, 0).a);
        }

#if CUSTOM_MUTATION
        state.progress = real(progress(run));
#endif

        const int count = affordable(run, state.size);
        if (!IMMEDIATE) return plan_range(run, 0, count);
        state.planned = count;
        state.done = 0;
        mark_pending(run, state.size);
        if (!IN_SEQUENCE || run.lookahead > 1) list_blockers(run, stride);
        plan_ready(run);
    }

    static INLINE void propose(const Run& run, Group group, int stride = 1) {
        const Control control = {run.state.dithered_F, run.state.CR};
        propose_classic(run, group, stride, [&](int) { return control; });
    }

    // A round's later trials were made as if the earlier ones would all lose. It keeps them up to
    // the first that a winner would have changed, and the next round makes that one again.
    static INLINE void discard_stale(Run& run) {
        if (!IN_SEQUENCE) return;
        State& state = run.state;
        u64 winners = 0;  // A bit for each place in the round.
        bool has_new_best = false;
        int kept = 0;
        ROLLED
        for (; kept < state.count; ++kept) {
            const int i = state.done + kept;
            u64 changed = REPAIR == RESAMPLE ? winners != 0 : 0;
            UNROLLED
            for (int k = 0; k < DONORS; ++k) {
                // A donor outside the round wraps around to a place whose bit is never set.
                const u32 place = run.blockers[i * DONORS + k] - state.done;
                changed |= winners >> (place < 63 ? place : 63) & 1;
            }
            if (changed | has_new_best) break;
            const real* score = run.trial_score(i);
            const bool wins = trial_wins(score, run.score(i));
            winners |= u64(wins) << kept;
            has_new_best = (rank_key(score) < state.best_key) | (wins & (i == state.best_member));
        }
        state.count = kept;
        barrier();  // No score may be replaced while another thread still reads it.
    }

    static INLINE void adapt(Run& run) {
        State& state = run.state;
        if (!IMMEDIATE) record_first(run, state.count);
        if (IN_SEQUENCE) record_round(run);
        state.done += state.count;
        if (IMMEDIATE && state.done < state.planned) return plan_ready(run);
        if (IMMEDIATE && !IN_SEQUENCE) record_first(run, state.planned);
        state.count = state.done = 0;
    }

private:
    // A target waits for those of its donors that come before it. The others are replaced by a
    // spare outcome past the population's, which is never pending.
    static INLINE void list_blockers(Run& run, int stride) {
        const int nobody = run.state.size;
        if (is_leader()) run.outcomes[nobody] = LOST;
        plan_range(run, 0, run.state.planned);
        for_each_group(run, [&](Group group, int) {
            const GroupDonors donors(run, group, stride,
                                     ParentDraws({run.address(), group}, PARENTS));
            for (int member = 0; member < group.size; ++member) {
                const int i = group.members[member];
                UNROLLED
                for (int k = 0; k < DONORS; ++k) {
                    const int donor = donors.index[k][member];
                    run.blockers[i * DONORS + k] = donor < i ? donor : nobody;
                }
            }
        });
        barrier();
    }

    static INLINE void plan_ready(Run& run) {
        State& state = run.state;
        if (IN_SEQUENCE)
            return plan_range(run, state.done, least(state.done + run.lookahead, state.planned));
        state.count = compact(state.planned, run.targets, [&](int i) {
            bool ready = run.outcomes[i] == PENDING;
            UNROLLED
            for (int k = 0; k < DONORS; ++k) {
                ready &= run.outcomes[run.blockers[i * DONORS + k]] != PENDING;
            }
            return ready;
        });
    }
};
