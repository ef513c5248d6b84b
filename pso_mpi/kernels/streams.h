/* Counter-based random numbers. streams.py defines them; these give the same bits. */
#pragma once
#include "vectors.h"

static const uint64_t GOLDEN = 0x9E3779B97F4A7C15; /* from one particle's counter to the next */
static const uint64_t FIRST_FACTOR = 0xBF58476D1CE4E5B9, SECOND_FACTOR = 0x94D049BB133111EB;

enum { FOR_MOVE, FOR_BOUNDARY, FOR_POSITION, FOR_VELOCITY, FOR_LINKS, FOR_EXEMPLARS };

INLINE uint64_t mix_word(uint64_t z) {
    z = (z ^ (z >> 30)) * FIRST_FACTOR;
    z = (z ^ (z >> 27)) * SECOND_FACTOR;
    return z ^ (z >> 31);
}

INLINE Words mix(Words z) {
    z = times(z ^ (z >> 30), FIRST_FACTOR);
    z = times(z ^ (z >> 27), SECOND_FACTOR);
    return z ^ (z >> 31);
}

INLINE uint64_t key_of(uint64_t stream, uint64_t serial, uint64_t purpose) {
    return mix_word(stream + GOLDEN * (serial << 8 | purpose));
}

INLINE uint64_t subkey(uint64_t key, uint64_t number) { return mix_word(key + GOLDEN * (number + 1)); }

INLINE uint64_t counter_at(uint64_t key, uint64_t row, uint64_t column) {
    return key + GOLDEN * ((row << 40) + column);
}

INLINE Words counters_at(uint64_t key, uint64_t row, uint64_t column) {
    return counter_at(key, row, column) + GOLDEN * (Words)lane_numbers();
}

INLINE uint64_t random_word(uint64_t key, uint64_t row, uint64_t column) {
    return mix_word(counter_at(key, row, column));
}

/* For the particles from `column` on. */
INLINE Words random_bits(uint64_t key, uint64_t row, uint64_t column) {
    return mix(counters_at(key, row, column));
}

/* The upper 52 bits as the mantissa of a number in [1, 2), less one. */
INLINE Reals fraction(Words bits) { return (Reals)(bits >> 12 | (Words)all(1.0)) - 1.0; }

/* One word gives two numbers of 32 bits each. The last place of 2^20 is worth 2^-32. */
INLINE Reals upper_fraction(Words bits) { return (Reals)(bits >> 32 | (Words)all(0x1p20)) - 0x1p20; }
INLINE Reals lower_fraction(Words bits) { return (Reals)((bits & 0xFFFFFFFF) | (Words)all(0x1p20)) - 0x1p20; }

/* A whole number below `bound`, from 32 bits. */
INLINE int64_t below(uint32_t bits, uint64_t bound) { return bits * bound >> 32; }

static void uniform(double *out, ptrdiff_t dim, ptrdiff_t count, uint64_t stream, uint64_t serial, int purpose) {
    const uint64_t key = key_of(stream, serial, purpose);
    for (ptrdiff_t j = 0; j < dim; j++)
        for (ptrdiff_t i = 0; i < count; i += LANES)
            store(out + j * count + i, lanes_for(count - i), fraction(random_bits(key, j, i)));
}
