/* Vectors of LANES particles, in the compiler's vector types. Only the few operations at the end of this file,
 * which C has no operator for, name a processor's instructions, and each has a portable form too. */
#pragma once
#include "interface.h"

/* Inlined always, so that a branch on a constant argument disappears. */
#define INLINE static inline __attribute__((always_inline))
#define FOR_EACH_LANE(k) _Pragma("GCC unroll 8") for (int k = 0; k < LANES; k++)

typedef double Reals __attribute__((vector_size(8 * LANES)));
typedef uint64_t Words __attribute__((vector_size(8 * LANES)));
typedef uint32_t HalfWords __attribute__((vector_size(8 * LANES)));
typedef int64_t Integers __attribute__((vector_size(8 * LANES)));
typedef Integers Mask; /* all ones where a comparison holds */

INLINE Reals all(double number) { return number - (Reals){0}; }

INLINE Integers lane_numbers(void) {
    Integers numbers;
    FOR_EACH_LANE(k) numbers[k] = k;
    return numbers;
}

/* The last vector of a row may have fewer `lanes` in use. The spare ones repeat the first. */
INLINE int lanes_for(ptrdiff_t left) { return left < LANES ? (int)left : LANES; }

INLINE Reals load(const double *from, int lanes) {
    Reals vector;
    if (__builtin_expect(lanes == LANES, 1)) memcpy(&vector, from, sizeof vector);
    else FOR_EACH_LANE(k) vector[k] = from[k < lanes ? k : 0];
    return vector;
}

INLINE void store(double *to, int lanes, Reals vector) {
    if (__builtin_expect(lanes == LANES, 1)) memcpy(to, &vector, sizeof vector);
    else FOR_EACH_LANE(k) if (k < lanes) to[k] = vector[k];
}

INLINE Reals gather(const double *row, const ptrdiff_t places[LANES]) {
    Reals vector;
    FOR_EACH_LANE(k) vector[k] = row[places[k]];
    return vector;
}

INLINE Reals where(Mask mask, Reals yes, Reals no) { return (Reals)((mask & (Mask)yes) | (~mask & (Mask)no)); }
INLINE Reals square(Reals t) { return t * t; }
INLINE Reals absolute(Reals t) { return (Reals)((Words)t << 1 >> 1); }

#if defined(__x86_64__) && LANES == 8
#define X86(operation) _mm512_##operation
typedef __m512i NativeWords;
#elif defined(__x86_64__) && LANES == 4
#define X86(operation) _mm256_##operation
typedef __m256i NativeWords;
#elif defined(__x86_64__)
#define X86(operation) _mm_##operation
typedef __m128i NativeWords;
#endif

#ifdef X86
INLINE Reals larger(Reals a, Reals b) { return X86(max_pd)(a, b); }
INLINE Reals smaller(Reals a, Reals b) { return X86(min_pd)(a, b); }
INLINE Reals square_root(Reals t) { return X86(sqrt_pd)(t); }
#else
INLINE Reals larger(Reals a, Reals b) { return where((Mask)(a > b), a, b); }
INLINE Reals smaller(Reals a, Reals b) { return where((Mask)(a < b), a, b); }
INLINE Reals square_root(Reals t) {
    FOR_EACH_LANE(k) t[k] = sqrt(t[k]);
    return t;
}
#endif

/* NaN goes to `low`. */
INLINE Reals clip(Reals t, Reals low, Reals high) { return smaller(larger(t, low), high); }

INLINE bool any(Mask mask) {
#if defined(X86) && LANES == 8
    return _mm512_test_epi64_mask((NativeWords)mask, (NativeWords)mask);
#elif defined(X86)
    return X86(movemask_pd)((Reals)mask);
#else
    int64_t bits = 0;
    FOR_EACH_LANE(k) bits |= mask[k];
    return bits;
#endif
}

/* Modulo 2^64. AVX2 multiplies only halves of words: z c = z_lo c_lo + 2^32 (z_lo c_hi + z_hi c_lo). */
INLINE Words times(Words z, uint64_t c) {
#if defined(X86) && LANES == 4
    const Words factor = (Words){0} + c;
    Words low = (Words)_mm256_mul_epu32((NativeWords)z, (NativeWords)factor);
    Words cross = (Words)((HalfWords)z * (HalfWords)(factor << 32 | factor >> 32));
    return (low + (cross << 32)) + (cross & 0xFFFFFFFF00000000);
#else
    return z * c;
#endif
}
