// A CPU makes a whole group's Philox blocks at once, a member to each 64-bit lane, and keeps them
// in a table. gpu/draws.cuh says what each call means.
#pragma once

constexpr int WIDE_LANES = VECTOR_BYTES / 8;
typedef u64 Wide __attribute__((vector_size(VECTOR_BYTES)));
typedef u32 Words __attribute__((vector_size(VECTOR_BYTES)));
typedef u64 WideBlock __attribute__((vector_size(16)));

// The product of each lane's low half. The high halves are never cleared, because nothing reads
// them until the end.
INLINE Wide multiply_low(Wide a, u32 multiplier) {
    [[maybe_unused]] typedef int Signed __attribute__((vector_size(VECTOR_BYTES)));
#if defined(GCC_AVX512)
    return (Wide)__builtin_ia32_pmuludq512_mask((Signed)a, (Signed)(Words() + multiplier),
                                                LongLongs(), -1);
#elif defined(GCC_AVX2)
    return (Wide)__builtin_ia32_pmuludq256((Signed)a, (Signed)(Words() + multiplier));
#elif defined(__SSE2__) && !defined(__AVX2__) && !defined(__clang__)
    return (Wide)__builtin_ia32_pmuludq128((Signed)a, (Signed)(Words() + multiplier));
#else
    return (a & 0xFFFFFFFF) * u64(multiplier);
#endif
}

INLINE Wide every_word(u32 word) { return (Wide)(Words() + word); }

// The low halves of a and b, side by side in each lane.
template <int... WORD>
INLINE Wide pair_up(Wide a, Wide b, LaneList<WORD...>) {
    return (Wide)shuffle<(WORD + WORD % 2 * 2 * WIDE_LANES)...>((Words)a, (Words)(b << 32));
}
INLINE Wide pair_up(Wide a, Wide b) { return pair_up(a, b, MakeLanes<2 * WIDE_LANES>()); }

template <class Type>
INLINE Type read(const void* from) {
    Type value;
    __builtin_memcpy(&value, from, sizeof(value));
    return value;
}

// LANES numbers of type Narrow, which is short or u32, one to each lane.
template <class Narrow>
INLINE Integers widen(const char* from) {
    [[maybe_unused]] typedef short Shorts __attribute__((vector_size(16)));
    [[maybe_unused]] typedef int Ints __attribute__((vector_size(VECTOR_BYTES / 2)));
#if defined(GCC_AVX512)
    if (sizeof(Narrow) == 2)
        return (Integers)__builtin_ia32_pmovsxwq512_mask(read<Shorts>(from), LongLongs(), -1);
    return (Integers)__builtin_ia32_pmovzxdq512_mask(read<Ints>(from), LongLongs(), -1);
#elif defined(GCC_AVX2)
    WideBlock narrow = {};
    if (LANES * sizeof(Narrow) == 8) narrow[0] = read<u64>(from);
    if (LANES * sizeof(Narrow) == 16) narrow = read<WideBlock>(from);
    if (sizeof(Narrow) == 2 && DOUBLE) return (Integers)__builtin_ia32_pmovsxwq256((Shorts)narrow);
    if (sizeof(Narrow) == 2) return (Integers)__builtin_ia32_pmovsxwd256((Shorts)narrow);
    if (DOUBLE) return (Integers)__builtin_ia32_pmovzxdq256((Ints)narrow);
#endif
    typedef Narrow Narrows __attribute__((vector_size(LANES * sizeof(Narrow))));
    return __builtin_convertvector(read<Narrows>(from), Integers);
}

INLINE Wide one_to_a_lane(const void* words) {
#ifdef GCC_AVX2
    typedef int Ints __attribute__((vector_size(16)));
    return (Wide)__builtin_ia32_pmovzxdq256(read<Ints>(words));
#else
    typedef u32 Narrow __attribute__((vector_size(4 * WIDE_LANES)));
    return __builtin_convertvector(read<Narrow>(words), Wide);
#endif
}

constexpr int VECTORS = GROUP / WIDE_LANES;

// One block of each member of a group. Only the low half of each lane counts.
struct WideBlocks {
    Wide a[VECTORS], b[VECTORS], c[VECTORS], d[VECTORS];
};

// Philox for a group. Of the six products in its first three rounds, three depend on the member
// but not on the block, and two not on the member. So each block needs only one of them.
class GroupPhilox {
public:
    INLINE GroupPhilox(const Address& at, Group group)
        : keys(at.round_keys), p0(u64(FIRST) * at.run) {
        UNROLLED
        for (int v = 0; v < VECTORS; ++v) {
            // A short group reads on into the padding of its list, and ignores those draws.
            const Wide members = one_to_a_lane(group.members + v * WIDE_LANES);
            q0[v] = multiply_low(members | at.individual_word(0), SECOND);
            p1[v] = multiply_low(q0[v] >> 32 ^ every_word(u32(at.generation) ^ keys[0]), FIRST);
            q2[v] = multiply_low(p1[v] >> 32 ^ every_word(u32(p0) ^ keys[3]), SECOND);
        }
    }

    // The group's vectors go through the rounds side by side, which hides the multiplies' latency.
    // Inlined, several blocks would be mixed, and no longer fit in the registers.
    SELDOM WideBlocks blocks(int purpose, int block) const {
        const u64 q1 =
            u64(SECOND) * (u32(p0 >> 32) ^ Address::purpose_word(purpose, block) ^ keys[1]);
        WideBlocks x;
        UNROLLED
        for (int v = 0; v < VECTORS; ++v) {
            x.b[v] = q2[v];
            x.d[v] = multiply_low(q0[v] ^ every_word(u32(q1 >> 32) ^ keys[2]), FIRST);
            x.a[v] = q2[v] >> 32 ^ every_word(u32(q1) ^ keys[4]);
            x.c[v] = x.d[v] >> 32 ^ (p1[v] ^ every_word(keys[5]));
        }
        UNROLLED
        for (int round = 3; round < PHILOX_ROUNDS; ++round) {
            UNROLLED
            for (int v = 0; v < VECTORS; ++v) {
                const Wide p = multiply_low(x.a[v], FIRST), q = multiply_low(x.c[v], SECOND);
                x.a[v] = q >> 32 ^ (x.b[v] ^ every_word(keys[2 * round]));
                x.c[v] = p >> 32 ^ (x.d[v] ^ every_word(keys[2 * round + 1]));
                x.b[v] = q;
                x.d[v] = p;
            }
        }
        return x;
    }

private:
    static constexpr u32 FIRST = PHILOX_MULTIPLIERS[0], SECOND = PHILOX_MULTIPLIERS[1];

    const u32* keys;
    const u64 p0;  // Like those below, a product of the round with that number.
    Wide q0[VECTORS], p1[VECTORS], q2[VECTORS];
};

// Kept word by word, as Philox makes them, so a loop over the members is in SIMD.
template <int COUNT>
class GroupWords {
public:
    INLINE GroupWords(const GroupPhilox& philox, int purpose) {
        UNROLLED
        for (int k = 0; k < COUNT; k += 4) {
            const WideBlocks x = philox.blocks(purpose, k / 4);
            const Wide* const all[] = {x.a, x.b, x.c, x.d};
            UNROLLED
            for (int word = 0; word < 4; ++word) {
                if (k + word >= COUNT) break;
                UNROLLED
                for (int v = 0; v < VECTORS; v += 2) {
                    const Wide next = all[word][(v + 1) % VECTORS];  // A group may be one vector.
                    const Words both = low_halves(all[word][v], next, MakeLanes<2 * WIDE_LANES>());
                    __builtin_memcpy(&words[k + word][v * WIDE_LANES], &both,
                                     least(sizeof(both), sizeof(words[0])));
                }
            }
        }
    }

    INLINE u32 get(int member, int k) const { return words[k][member]; }

    INLINE Pack units(int first, int k) const {
        const PackBits bits = (PackBits)widen<u32>((const char*)&words[k][first]);
        if constexpr (DOUBLE) return (Pack)(bits << (MANTISSA_BITS - 32 * DOUBLE) | ONE_BITS) - 1;
        return __builtin_convertvector((Integers)(bits >> 8), Pack) * real(0x1p-24);
    }

private:
    template <int... WORD>
    static INLINE Words low_halves(Wide a, Wide b, LaneList<WORD...>) {
        return shuffle<(2 * WORD)...>((Words)a, (Words)b);
    }

    alignas(VECTOR_BYTES) u32 words[COUNT][GROUP];
};

template <int BITS, int COUNT>
class Draws {
public:
    INLINE Draws(const GroupPhilox& philox, int purpose) {
        _Pragma("GCC unroll 2") for (int block = 0; block < BLOCKS; ++block) {
            const WideBlocks x = philox.blocks(purpose, block);
            UNROLLED
            for (int v = 0; v < VECTORS; ++v) {
                const Wide ab = pair_up(x.a[v], x.b[v]), cd = pair_up(x.c[v], x.d[v]);
                keep<0>(ab, cd, v * WIDE_LANES, block, MakeLanes<WIDE_LANES>());
                keep<1>(ab, cd, v * WIDE_LANES, block, MakeLanes<WIDE_LANES>());
            }
        }
    }

    INLINE u32 get(int member, int k) const {
        return BITS == 32 ? read<u32>(place(member, k)) : read<u16>(place(member, k));
    }

    INLINE Mask under(int member, int j, u32 threshold) const {
        static_assert(BITS == 32);
        return (PackBits)widen<u32>(place(member, j)) < Bits(threshold);
    }

    INLINE Pack units(int member, int j) const {
        return (Pack)(read<PackBits>(place(member, j)) >> EXPONENT_BITS | ONE_BITS) - 1;
    }

private:
    static constexpr int BLOCKS = (COUNT * BITS + 127) / 128;

    INLINE const char* place(int member, int k) const {
        return (const char*)table[member] + k * (BITS / 8);
    }

    // The blocks of the even lanes or the odd ones, which a shuffle within 128 bits lines up.
    template <int ODD, int... LANE>
    INLINE void keep(Wide ab, Wide cd, int first, int block, LaneList<LANE...>) {
        const Wide blocks = shuffle<(LANE / 2 * 2 + ODD + LANE % 2 * WIDE_LANES)...>(ab, cd);
        UNROLLED
        for (int lane = 0; lane < WIDE_LANES; lane += 2) {
            table[first + lane + ODD][block] = read<WideBlock>((const u64*)&blocks + lane);
        }
    }

    // The last pack may reach past the blocks. Those lanes are the row's padding.
    static constexpr int STEP = VECTOR_BYTES == 64 ? 4 : 2;
    alignas(VECTOR_BYTES) WideBlock table[GROUP][BLOCKS / STEP * STEP + STEP];
};

// Philox leaves four 16-bit draws of a member in each lane. They are compared right there, which
// leaves a pack only a load to do.
template <int COUNT>
class Chosen {
public:
    INLINE Chosen(const GroupPhilox& philox, int purpose, const u32* thresholds,
                  const int* forced) {
        Halves highest[VECTORS], none[VECTORS], wanted[VECTORS];
        UNROLLED
        for (int v = 0; v < VECTORS; ++v) {
            const Wide last = one_to_a_lane(thresholds + v * WIDE_LANES) - 1;
            highest[v] = throughout_lane<0>(last, EveryHalf());
            none[v] = throughout_lane<1>(last, EveryHalf());  // A threshold of 0 has wrapped.
            wanted[v] = throughout_lane<0>(one_to_a_lane(forced + v * WIDE_LANES), EveryHalf());
        }
        Halves places = (Halves)(Wide() + 0x0003000200010000);
        const auto keep = [&](int four, const Wide* first, const Wide* second) {
            UNROLLED
            for (int v = 0; v < VECTORS; ++v) {
                const Halves low = (Halves)((Halves)pair_up(first[v], second[v]) <= highest[v]);
                flags[four][v] = (low & ~none[v]) | (Halves)(places == wanted[v]);
            }
            places += 4;
        };
        _Pragma("GCC unroll 4") for (int four = 0; four < FOURS; four += 2) {
            const WideBlocks x = philox.blocks(purpose, four / 2);
            keep(four, x.a, x.b);
            if (four + 1 < FOURS) keep(four + 1, x.c, x.d);
        }
    }

    INLINE Mask at(int member, int j) const {
        const char* own = (const char*)flags[j / 4] + 8 * member;
        if constexpr (LANES <= 4) return widen<short>(own + j % 4 * 2);
        const WideBlock eight = {read<u64>(own), read<u64>(own + sizeof(flags[0]))};
        return widen<short>((const char*)&eight);
    }

private:
    static_assert(LANES <= 8);
    static constexpr int FOURS = ((COUNT + LANES - 1) / LANES * LANES + 3) / 4;
    typedef u16 Halves __attribute__((vector_size(VECTOR_BYTES)));
    typedef MakeLanes<4 * WIDE_LANES> EveryHalf;

    template <int WHICH, int... HALF>
    static INLINE Halves throughout_lane(Wide lanes, LaneList<HALF...>) {
        return shuffle<(HALF / 4 * 4 + WHICH)...>((Halves)lanes, (Halves)lanes);
    }

    Halves flags[FOURS][VECTORS];
};
