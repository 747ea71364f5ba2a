// Lanes on a CPU: a lane is one slot of a SIMD vector, through GCC's and clang's extensions.
#pragma once
#include "types.cuh"
// It needs REAL_BYTES from the types.
#include "platform/width.cuh"

#define INLINE inline __attribute__((always_inline))
#define SELDOM inline __attribute__((noinline))  // Keeps a rare path out of a hot loop.
#define NEVER_INLINED SELDOM
// A function of the C library has to be declared as its header does, in case that is included too.
#if __has_include(<gnu/stubs.h>)
#define AS_IN_THE_C_LIBRARY noexcept
#else
#define AS_IN_THE_C_LIBRARY
#endif
#define BY_VALUE(Type) const Type&
#define UNROLLED _Pragma("GCC unroll 16")
#define ROLLED _Pragma("GCC unroll 1")
#define UNROLLED_ON_A_CARD ROLLED
#define ROLLED_ON_A_CARD

#if defined(GCC_AVX2) && REAL_BYTES == 8
#define AVX(name) __builtin_ia32_##name##pd256
#elif defined(GCC_AVX2)
#define AVX(name) __builtin_ia32_##name##ps256
#endif

constexpr int LANES = VECTOR_BYTES / sizeof(real);
constexpr int GROUP = 8;  // Individuals whose random draws are made together.

typedef real Pack __attribute__((vector_size(VECTOR_BYTES)));
typedef real UnalignedPack __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real))));
typedef Bits PackBits __attribute__((vector_size(VECTOR_BYTES)));
typedef decltype(Pack() < Pack()) Mask;
typedef Mask Integers;
typedef i64 LongLongs __attribute__((vector_size(VECTOR_BYTES)));  // As GCC's builtins have them.

template <int... LANE>
struct LaneList {};
template <int COUNT, int... LANE>
struct MakeLanes : MakeLanes<COUNT - 1, COUNT - 1, LANE...> {};
template <int... LANE>
struct MakeLanes<0, LANE...> : LaneList<LANE...> {};
typedef MakeLanes<LANES> EveryLane;

template <int... LANE>
INLINE Integers lane_numbers(LaneList<LANE...>) {
    return Integers{LANE...};
}

INLINE Pack splat(real value) { return value - Pack(); }  // Subtracting zero keeps a -0.
INLINE Pack load(const real* from) { return *(const UnalignedPack*)from; }
INLINE void store(real* to, Pack value) { *(UnalignedPack*)to = value; }
INLINE real lane_of(Pack pack, int lane) { return pack[lane]; }
INLINE void set_lane(Pack& pack, int lane, real value) { pack[lane] = value; }
INLINE Integers counting_from(int first) { return lane_numbers(EveryLane()) + first; }

#ifdef GCC_AVX2
INLINE Pack choose(Mask mask, Pack yes, Pack no) { return AVX(blendv)(no, yes, (Pack)mask); }
INLINE bool any_lane(Mask mask) { return AVX(movmsk)((Pack)mask); }
INLINE Pack smaller(Pack a, Pack b) { return AVX(min)(a, b); }
INLINE Pack larger(Pack a, Pack b) { return AVX(max)(a, b); }
#else
INLINE Pack choose(Mask mask, Pack yes, Pack no) { return mask ? yes : no; }
INLINE bool any_lane(Mask mask) {
#ifdef GCC_AVX512
    return __builtin_ia32_cvtq2mask512((LongLongs)mask);
#else
    bool found = false;
    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) found |= mask[lane] != 0;
    return found;
#endif
}
INLINE Pack smaller(Pack a, Pack b) { return a < b ? a : b; }
INLINE Pack larger(Pack a, Pack b) { return a > b ? a : b; }
#endif

// A CPU repairs every lane, since that is quicker than a branch that it cannot predict.
INLINE bool is_surely_between(Pack, Pack, Pack) { return false; }

template <class To, class From>
INLINE To same_bits(From from) {
    To to;
    __builtin_memcpy(&to, &from, sizeof(to));
    return to;
}
INLINE Bits bits_of(real value) { return same_bits<Bits>(value); }
INLINE real real_of(Bits bits) { return same_bits<real>(bits); }

template <class Body>
INLINE __attribute__((flatten)) void for_each_pack(Body body) {
    _Pragma("GCC unroll 8") for (int j = 0; j < D; j += LANES) body(j);
}

// Lanes of a and then of b, by number.
template <int... FROM, class Vector>
INLINE Vector shuffle(Vector a, Vector b) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, FROM...);
#else
    return __builtin_shuffle(a, b, decltype(a < b){FROM...});
#endif
}

// Transposes a square of packs by swapping its off-diagonal blocks, from SIZE down to 1.
template <int SIZE, int... LANE>
INLINE void transpose(Pack* square, LaneList<LANE...> lanes) {
    UNROLLED
    for (int row = 0; row < LANES; ++row) {
        if (row & SIZE) continue;
        const Pack a = square[row], b = square[row + SIZE];
        square[row] = shuffle<(LANE & SIZE ? LANES + LANE - SIZE : LANE)...>(a, b);
        square[row + SIZE] = shuffle<(LANE & SIZE ? LANES + LANE : LANE + SIZE)...>(a, b);
    }
    if constexpr (SIZE > 1) transpose<SIZE / 2>(square, lanes);
}

// Operators run along a row, which needs no gathers. An objective runs across rows, one to a lane.
struct Points {
    Pack x[(D + LANES - 1) / LANES * LANES];

    INLINE explicit Points(const real* const* rows) {
        for_each_pack([&](int j) {
            Pack square[LANES];
            UNROLLED
            for (int lane = 0; lane < LANES; ++lane) square[lane] = load(rows[lane] + j);
            transpose<LANES / 2>(square, EveryLane());
            UNROLLED
            for (int lane = 0; lane < LANES; ++lane) x[j + lane] = square[lane];
        });
    }
};
