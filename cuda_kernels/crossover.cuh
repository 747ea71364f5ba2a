// Which coordinates a trial takes from its mutant. gpude/algorithms/shared/crossover.py is the
// twin.
#pragma once
#include "run.cuh"

// The thresholds run from 0 to 65536, so that CR = 0 and CR = 1 are exact.
struct CrossoverRates {
    u32 thresholds[GROUP];
    int starts[GROUP];

    // `CR_of(member)` is also asked about the padding of a short group.
    template <class Parents, class Rate>
    INLINE CrossoverRates(const Parents& parents, Rate CR_of) {
        ROLLED
        for (int member = 0; member < GROUP; ++member) {  // In SIMD, on a CPU.
            thresholds[member] = int(CR_of(member) * 65536 + real(0.5));
            starts[member] = below(parents.get(member, 0), D);
        }
    }
};

// Of a whole group. `of(member)` gives a function from a pack's first coordinate to its mask.
template <bool IS_EXPONENTIAL>
class GroupCrossover {
public:
    INLINE GroupCrossover(const GroupPhilox& philox, const CrossoverRates& rates)
        : chosen(philox, CROSSOVER, rates.thresholds, rates.starts) {}

    INLINE auto of(int member) {
        return [this, member](int j) { return chosen.at(member, j); };
    }

private:
    Chosen<D> chosen;
};

template <>
class GroupCrossover<true> {
public:
    INLINE GroupCrossover(const GroupPhilox& philox, const CrossoverRates& rates)
        : draws(philox, CROSSOVER), rates(rates) {}

    INLINE auto of(int member) {
        int length = 1;
        while (length < D && draws.get(member, length - 1) < rates.thresholds[member]) ++length;
        return [start = rates.starts[member], end = rates.starts[member] + length](int j) -> Mask {
            const Integers js = counting_from(j);
            return ((js >= start) & (js < end)) | (js < end - D);
        };
    }

private:
    Draws<16, D> draws;
    const CrossoverRates rates;
};

typedef GroupCrossover<EXPONENTIAL> Crossover;
