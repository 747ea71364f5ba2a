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
#if defined(GCC_AVX2)
    typedef int Signed __attribute__((vector_size(32)));
    return (Wide)__builtin_ia32_pmuludq256((Signed)a, (Signed)(Words() + multiplier));
#elif defined(__SSE2__) && !defined(__AVX2__) && !defined(__clang__)
    typedef int Signed __attribute__((vector_size(16)));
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

// LANES numbers of type Narrow, one to each lane.
template <class Narrow>
INLINE Integers widen(const char* from) {
#ifdef GCC_AVX2
    typedef short Shorts __attribute__((vector_size(16)));
    typedef int Ints __attribute__((vector_size(16)));
    WideBlock narrow = {};
    if (LANES * sizeof(Narrow) == 8) narrow[0] = read<u64>(from);
    if (LANES * sizeof(Narrow) == 16) narrow = read<WideBlock>(from);
    if (sizeof(Narrow) == 2 && DOUBLE) return (Integers)__builtin_ia32_pmovzxwq256((Shorts)narrow);
    if (sizeof(Narrow) == 2) return (Integers)__builtin_ia32_pmovzxwd256((Shorts)narrow);
    if (DOUBLE) return (Integers)__builtin_ia32_pmovzxdq256((Ints)narrow);
#endif
    typedef Narrow Narrows __attribute__((vector_size(LANES * sizeof(Narrow))));
    return __builtin_convertvector(read<Narrows>(from), Integers);
}

template <int BITS, int COUNT>
class Draws {
public:
    INLINE Draws(const Address& at, Group group, int purpose) {
        Wide individuals[VECTORS];
        UNROLLED
        for (int v = 0; v < VECTORS; ++v) {
            // A short group reads on into the padding of its list, and ignores those draws.
            individuals[v] = member_numbers(group.members + v * WIDE_LANES) | at.individual_word(0);
        }
        ROLLED
        for (int block = 0; block < BLOCKS; ++block) fill(at, individuals, purpose, block);
    }

    INLINE u32 get(int member, int k) const {
        return BITS == 32 ? read<u32>(place(member, k)) : read<u16>(place(member, k));
    }

    INLINE Mask under(int member, int j, u32 threshold) const {
        if (BITS == 16) return widen<u16>(place(member, j)) < int(threshold);
        return (PackBits)widen<u32>(place(member, j)) < Bits(threshold);
    }

    INLINE Pack units(int member, int j) const {
        return (Pack)(read<PackBits>(place(member, j)) >> EXPONENT_BITS | ONE_BITS) - 1;
    }

private:
    static constexpr int VECTORS = GROUP / WIDE_LANES;
    static constexpr int BLOCKS = (COUNT * BITS + 127) / 128;

    INLINE const char* place(int member, int k) const {
        return (const char*)table[member] + k * (BITS / 8);
    }

    static INLINE Wide member_numbers(const int* members) {
        typedef u32 Members __attribute__((vector_size(4 * WIDE_LANES)));
        return __builtin_convertvector(read<Members>(members), Wide);
    }

    // The group's vectors go through the rounds side by side, which hides the multiplies' latency.
    INLINE void fill(const Address& at, const Wide* individuals, int purpose, int block) {
        Wide a[VECTORS], b[VECTORS], c[VECTORS], d[VECTORS];
        UNROLLED
        for (int v = 0; v < VECTORS; ++v) {
            a[v] = every_word(at.run);
            b[v] = every_word(u32(at.generation));
            c[v] = individuals[v];
            d[v] = every_word(at.purpose_word(purpose, block));
        }
        UNROLLED
        for (int round = 0; round < PHILOX_ROUNDS; ++round) {
            UNROLLED
            for (int v = 0; v < VECTORS; ++v) {
                const Wide p = multiply_low(a[v], PHILOX_MULTIPLIERS[0]);
                const Wide q = multiply_low(c[v], PHILOX_MULTIPLIERS[1]);
                a[v] = q >> 32 ^ (b[v] ^ every_word(at.round_keys[2 * round]));
                c[v] = p >> 32 ^ (d[v] ^ every_word(at.round_keys[2 * round + 1]));
                b[v] = q;
                d[v] = p;
            }
        }
        UNROLLED
        for (int v = 0; v < VECTORS; ++v) {
            const Wide ab = pair_up(a[v], b[v]), cd = pair_up(c[v], d[v]);
            keep<0>(ab, cd, v * WIDE_LANES, block, MakeLanes<WIDE_LANES>());
            keep<1>(ab, cd, v * WIDE_LANES, block, MakeLanes<WIDE_LANES>());
        }
    }

    // The blocks of the even lanes or the odd ones, which a shuffle within 128 bits lines up.
    template <int ODD, int... LANE>
    INLINE void keep(Wide ab, Wide cd, int first, int block, LaneList<LANE...>) {
        const Wide blocks = shuffle<(LANE / 2 * 2 + ODD + LANE % 2 * WIDE_LANES)...>(ab, cd);
        UNROLLED
        for (int lane = 0; lane < WIDE_LANES; lane += 2) {
            table[first + lane + ODD][block] = WideBlock{blocks[lane], blocks[lane + 1]};
        }
    }

    // The last pack may reach into one more block. Those lanes are the row's padding.
    WideBlock table[GROUP][BLOCKS + 1];
};
