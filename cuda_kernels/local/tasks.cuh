// Gives each lane a task and a row of data of its own. In a search, lanes share a run and its data.
#pragma once
#include "arrays.cuh"
#include "platform/sums.cuh"
#include "platform/team.cuh"

enum Ending { PAUSED_DESCENT, AT_REST, GIVEN_UP, BLOCKED };

// The generated code splats what it reads from its data, which here is a pack already.
template <class AnyPack>
INLINE auto splat(AnyPack pack) -> decltype(pack[0], AnyPack()) {
    return pack;
}

// A thread of a card reads its row in place. A CPU copies the lanes' rows side by side into `room`.
struct OwnRows {
    Pack* room;
    const Pack* packs = room;

    INLINE void take(int lane, const real* row) {
        if constexpr (LANES == 1) {
            packs = (const Pack*)row;
        } else {
            for (int i = 0; i < ROW; ++i) ((real*)(room + i))[lane] = row[i];
        }
    }
};

// Masks are bools on a card and vectors on a CPU, for which `!` and `~` mean different things.
INLINE Mask unless(Mask mask) { return math::truth(mask) == 0; }
INLINE Mask is_finite(Pack value) { return value - value == 0; }
INLINE bool holds_in(Mask mask, int lane) { return lane_of(math::truth(mask), lane) != 0; }

// Takes tasks 0 to count - 1 to their ends. `turn` advances every lane, and says which have
// stopped. Each of those is stored, and takes its next task at once, so that no lane waits for
// another.
template <class Take, class Store, class Turn>
INLINE void work_through(int count, Take take, Store store, Turn turn) {
    const Crew crew = grid_row();
    if (crew.rank >= count) return;
    int held[LANES], next = crew.rank, busy = 0;
    const auto take_next = [&](int lane) {
        // An idle lane repeats a task, since a function's loops may never end on other numbers.
        held[lane] = next < count ? next : -1;
        take(lane, next < count ? next : crew.rank);
        if (next < count) next += crew.size, ++busy;
    };
    for (int lane = 0; lane < LANES; ++lane) take_next(lane);
    while (busy) {
        const Mask stops = turn();
        if (!any_lane(stops)) continue;
        for (int lane = 0; lane < LANES; ++lane) {
            if (!holds_in(stops, lane)) continue;
            if (held[lane] >= 0) store(lane, held[lane]), --busy;
            take_next(lane);
        }
    }
}
