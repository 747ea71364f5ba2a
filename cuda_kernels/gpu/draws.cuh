// A thread makes each Philox block when it gets there, so draws must be read in order.
#pragma once

// What all draws of a group's members in one generation start from.
class GroupPhilox {
public:
    INLINE GroupPhilox(const Address& at, Group group) : at(at), individual(group.members[0]) {}

    INLINE Block blocks(int purpose, int block) const {
        return philox(at, individual, purpose, block);
    }

private:
    const Address at;
    const int individual;
};

template <int BITS, int COUNT>
class Draws {
public:
    INLINE Draws(const GroupPhilox& philox, int purpose) : philox(philox), purpose(purpose) {}

    // Draw k of a member, for 16 or 32 bits.
    INLINE u32 get(int, int k) {
        reach(k);
        return BITS == 32 ? block.word(k % 4) : block.word(k % 8 / 2) >> (k % 2 * 16) & 0xFFFF;
    }

    // Which draws of the pack that starts at j are less than `threshold`.
    INLINE Mask under(int member, int j, u32 threshold) { return get(member, j) < threshold; }

    // The pack that starts at j as numbers in [0, 1), for draws as wide as a real.
    INLINE Pack units(int, int j) {
        reach(j);
        return coordinate_unit(block, j);
    }

private:
    INLINE void reach(int k) {
        if (k % (128 / BITS) == 0) block = philox.blocks(purpose, k / (128 / BITS));
    }

    const GroupPhilox philox;
    const int purpose;
    Block block = {};
};

// COUNT words for each member of a group, which may be read in any order.
template <int COUNT>
class GroupWords {
public:
    INLINE GroupWords(const GroupPhilox& philox, int purpose) {
        UNROLLED
        for (int k = 0; k < COUNT; k += 4) blocks[k / 4] = philox.blocks(purpose, k / 4);
    }

    INLINE u32 get(int, int k) const { return blocks[k / 4].word(k % 4); }

    // Word k of the members from `first` on, as numbers in [0, 1).
    INLINE Pack units(int first, int k) const { return unit(get(first, k)); }

private:
    Block blocks[(COUNT + 3) / 4];
};

// For each member, the coordinates whose 16-bit draws are less than its threshold, and its forced
// one.
template <int COUNT>
class Chosen {
public:
    INLINE Chosen(const GroupPhilox& philox, int purpose, const u32* thresholds, const int* forced)
        : draws(philox, purpose), threshold(*thresholds), forced(*forced) {}

    INLINE Mask at(int member, int j) { return draws.under(member, j, threshold) | (j == forced); }

private:
    Draws<16, COUNT> draws;
    const u32 threshold;
    const int forced;
};
