// A thread makes each Philox block when it gets there, so draws must be read in order.
#pragma once

template <int BITS, int COUNT>
class Draws {
public:
    INLINE Draws(const Address& at, Group group, int purpose)
        : at(at), individual(group.members[0]), purpose(purpose) {}

    // Draw k of a member, for 16 or 32 bits.
    INLINE u32 get(int, int k) {
        reach(k);
        return BITS == 32 ? block.word(k % 4) : block.word(k % 8 / 2) >> (k % 2 * 16) & 0xFFFF;
    }

    // Which draws of the pack that starts at j are less than `threshold`.
    INLINE Mask under(int member, int j, u32 threshold) { return get(member, j) < threshold; }

    // The coordinates whose draws are less than `threshold`, and the `forced` one.
    struct Chosen {
        Draws& draws;
        int member;
        u32 threshold;
        int forced;

        INLINE Mask at(int j) { return draws.under(member, j, threshold) | (j == forced); }
    };

    // The pack that starts at j as numbers in [0, 1), for draws as wide as a real.
    INLINE Pack units(int, int j) {
        reach(j);
        return coordinate_unit(block, j);
    }

private:
    INLINE void reach(int k) {
        if (k % (128 / BITS) == 0) block = philox(at, individual, purpose, k / (128 / BITS));
    }

    const Address at;
    const int individual, purpose;
    Block block = {};
};

// COUNT words for each member of a group, which may be read in any order.
template <int COUNT>
class GroupWords {
public:
    INLINE GroupWords(const Address& at, Group group, int purpose) {
        UNROLLED
        for (int k = 0; k < COUNT; k += 4)
            blocks[k / 4] = philox(at, group.members[0], purpose, k / 4);
    }

    INLINE u32 get(int, int k) const { return blocks[k / 4].word(k % 4); }

    // Word k of the members from `first` on, as numbers in [0, 1).
    INLINE Pack units(int first, int k) const { return unit(get(first, k)); }

private:
    Block blocks[(COUNT + 3) / 4];
};
