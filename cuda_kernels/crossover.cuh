// Which coordinates a trial takes from its mutant. gpude/algorithms/shared/crossover.py is the
// twin.
#pragma once
#include "run.cuh"

typedef Draws<16, D> CrossoverDraws;

class Crossover {
public:
    // The threshold runs from 0 to 65536, so that CR = 0 and CR = 1 are exact.
    INLINE Crossover(CrossoverDraws& draws, int member, u32 start_word, real CR)
        : threshold(int(CR * 65536 + real(0.5))),
          start(below(start_word, D)),
          end(start + 1),
          chosen{draws, member, threshold, start} {
        while (EXPONENTIAL && end - start < D && draws.get(member, end - start - 1) < threshold)
            ++end;
    }

    INLINE Mask takes(int j) {
        const Integers js = counting_from(j);
        if (EXPONENTIAL) return ((js >= start) & (js < end)) | (js < end - D);
        return chosen.at(j);
    }

private:
    const u32 threshold;
    const int start;
    int end;
    CrossoverDraws::Chosen chosen;
};
