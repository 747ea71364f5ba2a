// Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011). There is no generator state: a draw is a
// function of the seed and its address. gpude/algorithms/shared/philox.py is the NumPy twin.
#pragma once
#include "math.cuh"

constexpr int PHILOX_ROUNDS = 10;
constexpr u32 PHILOX_MULTIPLIERS[2] = {0xD2511F53, 0xCD9E8D57};

// What the draws of one generation of one run have in common.
struct Address {
    const u32* round_keys;
    u32 run;
    u64 generation;

    // Individuals take 24 bits of their word. The rest extends the generation to 40 bits.
    INLINE u32 individual_word(int individual) const {
        return u32(generation >> 32) << 24 | individual;
    }
    static INLINE u32 purpose_word(int purpose, int block) { return purpose << 24 | block; }
};

struct Block {
    u32 a, b, c, d;
    // Not an array, which a GPU would move to memory if an index were ever unknown.
    INLINE u32 word(int k) const { return k == 0 ? a : k == 1 ? b : k == 2 ? c : d; }
};

INLINE Block philox(const Address& at, int individual, int purpose, int block) {
    constexpr u64 FIRST = PHILOX_MULTIPLIERS[0], SECOND = PHILOX_MULTIPLIERS[1];
    Block x = {at.run, u32(at.generation), at.individual_word(individual),
               at.purpose_word(purpose, block)};
    UNROLLED
    for (int round = 0; round < PHILOX_ROUNDS; ++round) {
        const u64 p = FIRST * x.a, q = SECOND * x.c;
        x = {u32(q >> 32) ^ x.b ^ at.round_keys[2 * round], u32(q),
             u32(p >> 32) ^ x.d ^ at.round_keys[2 * round + 1], u32(p)};
    }
    return x;
}

// 0 can occur, `count` cannot.
INLINE int below(u32 word, int count) { return int(u64(word) * u32(count) >> 32); }

// 0 can occur, 1 cannot.
INLINE real unit(u32 word) {
    return DOUBLE ? real(word) * real(0x1p-32) : real(word >> 8) * real(0x1p-24);
}

INLINE real standard_normal(u32 first, u32 second) {
    return scalar::sqrt(-2 * scalar::log(1 - unit(first))) * scalar::cos(2 * PI * unit(second));
}

// A coordinate fills its mantissa, from two words or one. 0 can occur, 1 cannot.
constexpr int COORDINATES_PER_BLOCK = 16 / sizeof(real);
constexpr int EXPONENT_BITS = 8 * sizeof(real) - MANTISSA_BITS;

INLINE real coordinate_unit(const Block& block, int j) {
    const int k = j % COORDINATES_PER_BLOCK;
    const Bits bits = DOUBLE ? u64(block.word(2 * k + 1)) << 32 | block.word(2 * k) : block.word(k);
    return real_of(Bits(bits >> EXPONENT_BITS | ONE_BITS)) - 1;
}

// Coordinates from j on, for the rare draws that are not worth making for a whole group.
INLINE Pack coordinate_units(const Address& at, int individual, int purpose, int j) {
    Pack units = splat(0);
    Block block = {};
    UNROLLED
    for (int lane = 0; lane < LANES; ++lane) {
        if (lane % COORDINATES_PER_BLOCK == 0) {
            block = philox(at, individual, purpose, (j + lane) / COORDINATES_PER_BLOCK);
        }
        set_lane(units, lane, coordinate_unit(block, j + lane));
    }
    return units;
}

// Up to GROUP individuals that one thread handles together.
struct Group {
    const int* members;
    int size;
};

// Draws<BITS, COUNT>({address, group}, purpose) gives COUNT draws of BITS bits to each member.
#include "platform/draws.cuh"
