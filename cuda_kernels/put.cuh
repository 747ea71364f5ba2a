// Writes into a traced array, at a place that is known only when the kernel runs.
#pragma once
#include "arrays.cuh"

// first[place] = value in the lanes that `holds` names, for a place that all lanes agree on.
INLINE void put_alike(Pack* first, int count, Pack place, Pack value, Mask holds) {
    Pack& element = first[nearest_row(lane_of(place, 0), count)];
    element = choose(holds, value, element);
}

INLINE void put_by_lane(Pack* first, int count, Pack places, Pack value, Mask holds) {
    const Pack is_written = math::truth(holds);
    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) {
        if (lane_of(is_written, lane) == 0) continue;
        set_lane(first[nearest_row(lane_of(places, lane), count)], lane, lane_of(value, lane));
    }
}
