/* The swarm's hot loops. reference.py defines them; these give the same bits.
 *
 * Arrays are (coordinate, particle), so every inner loop runs over particles and vectorizes.
 * The loops are inlined once for each instruction set in module.c. */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LOOP static inline __attribute__((always_inline))
/* The arrays never overlap. Left to check that at run time, a compiler may give up on vectorizing. */
#ifdef __clang__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif
#define ROLLED INDEPENDENT _Pragma("GCC unroll 1") /* unrolled first, it would not be vectorized */
#define EACH INDEPENDENT for (ptrdiff_t i = 0; i < count; i++)
#define TILE 512 /* particles worked on at once, so that they stay in the first-level cache */
#define BLOCK 8  /* particles whose bits are drawn at once, */
#define AHEAD 16 /* and how far before they are used */
#define GOLDEN 0x9E3779B97F4A7C15ULL
#define HALF_MANTISSA 0x000FFFFFFFF00000ULL

enum { REFLECT, CLAMP, WRAP, RANDOM };
enum { FOR_MOVE, FOR_WALL };

typedef struct {
    ptrdiff_t dim, count;
    double *x, *velocity, *personal_x, *personal_value, *best_x;
    const double *walls; /* three rows: lower, upper, speed limit */
    int64_t *leaders;    /* whose personal best each particle follows; NULL or negative for `best_x` */
} Swarm;

typedef struct {
    double first_inertia, last_inertia, horizon, cognitive, social;
    int boundary;
    double rebound;
} Rule;

LOOP ptrdiff_t tile_size(ptrdiff_t left) { return left < TILE ? left : TILE; }

LOOP uint64_t mix(uint64_t z) {
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
    return z ^ (z >> 31);
}

LOOP uint64_t row_counter(uint64_t stream, uint64_t iteration, uint64_t purpose, uint64_t row) {
    return mix(stream + GOLDEN * (iteration << 8 | purpose)) + GOLDEN * (row << 40);
}

/* 52 bits as the mantissa of a number in [1, 2), less one. */
LOOP double fraction(uint64_t mantissa) {
    uint64_t bits = mantissa | 0x3FF0000000000000ULL;
    double number;
    memcpy(&number, &bits, sizeof number);
    return number - 1.0;
}

LOOP uint64_t bits_of(double number) {
    uint64_t bits;
    memcpy(&bits, &number, sizeof bits);
    return bits;
}

/* NaN goes to `low`. */
LOOP double confine(double number, double low, double high) {
    number = number > low ? number : low;
    return number < high ? number : high;
}

LOOP void uniform(double *out, ptrdiff_t dim, ptrdiff_t count, uint64_t stream, uint64_t iteration,
                  uint64_t purpose) {
    for (ptrdiff_t j = 0; j < dim; j++) {
        uint64_t counter = row_counter(stream, iteration, purpose, j);
        for (ptrdiff_t i = 0; i < count; i++, counter += GOLDEN)
            out[j * count + i] = fraction(mix(counter) >> 12);
    }
}

/* Mixes the counter and steps it on. The empty statements keep both out of the vector registers. */
LOOP uint64_t draw_in_scalars(uint64_t *counter) {
    __asm__("" : "+r"(*counter));
    uint64_t bits = mix(*counter);
    __asm__("" : "+r"(bits));
    *counter += GOLDEN;
    return bits;
}

/* Coordinate `j` of `count` particles from `first` on. Short loops keep the processor fuller than one long
 * one, and the last is skipped once the swarm has left the walls. `wide` vectors can multiply 64-bit words. */
LOOP void move_tile(const Swarm *swarm, const Rule *rule, double inertia, ptrdiff_t j, ptrdiff_t first,
                    ptrdiff_t count, uint64_t stream, uint64_t iteration, int wide) {
    const ptrdiff_t offset = j * swarm->count + first;
    double *restrict x = swarm->x + offset, *restrict velocity = swarm->velocity + offset;
    const double *restrict personal = swarm->personal_x + offset;
    const double best = swarm->best_x[j], low = swarm->walls[j], high = swarm->walls[swarm->dim + j];
    const double limit = swarm->walls[2 * swarm->dim + j], negligible = (high - low) * 0x1p-400;
    const double cognitive = rule->cognitive, social = rule->social, rebound = rule->rebound;

    _Alignas(64) double guide[TILE];
    if (swarm->leaders) {
        const double *row = swarm->personal_x + j * swarm->count;
        const int64_t *leader = swarm->leaders + first;
        EACH guide[i] = (uint64_t)leader[i] < (uint64_t)swarm->count ? row[leader[i]] : best;
    }

    _Alignas(64) uint64_t bits[TILE];
    uint64_t counter = row_counter(stream, iteration, FOR_MOVE, j) + GOLDEN * first, outside = 0;
#define PULLED(toward)                                                                                   \
    (inertia * velocity[i] + cognitive * fraction(bits[i] >> 12 & HALF_MANTISSA) * (personal[i] - x[i]) \
     + social * fraction(bits[i] << 20 & HALF_MANTISSA) * (toward - x[i]))
#define STEP(pulled, held)                                            \
    EACH {                                                            \
        double v = (pulled + negligible) - negligible;                \
        velocity[i] = v = held;                                       \
        x[i] += v;                                                    \
        outside |= bits_of(confine(x[i], low, high)) ^ bits_of(x[i]); \
    }
    /* A branch inside a loop would keep it from being vectorized. */
#define STEP_WITHIN_LIMIT(pulled) \
    if (limit < INFINITY) STEP(pulled, confine(v, -limit, limit)) else STEP(pulled, v)
    /* The integer units draw a later block's bits while the vector units work on this block. */
#define DRAW_AND_PULL(toward)                                                                         \
    {                                                                                                 \
        ptrdiff_t drawn = 0, done = 0;                                                                \
        for (; drawn + BLOCK <= count; drawn += BLOCK) {                                              \
            for (int k = 0; k < BLOCK; k++) bits[drawn + k] = draw_in_scalars(&counter);              \
            if (drawn < AHEAD) continue;                                                              \
            ROLLED for (ptrdiff_t k = 0, i = done; k < BLOCK; k++, i++) velocity[i] = PULLED(toward); \
            done += BLOCK;                                                                            \
        }                                                                                             \
        while (drawn < count) bits[drawn++] = draw_in_scalars(&counter);                              \
        INDEPENDENT for (ptrdiff_t i = done; i < count; i++) velocity[i] = PULLED(toward);            \
    }
    if (wide) {
        for (ptrdiff_t i = 0; i < count; i++, counter += GOLDEN) bits[i] = mix(counter);
        if (swarm->leaders) { STEP_WITHIN_LIMIT(PULLED(guide[i])) } else { STEP_WITHIN_LIMIT(PULLED(best)) }
    } else {
        if (swarm->leaders) DRAW_AND_PULL(guide[i]) else DRAW_AND_PULL(best)
        STEP_WITHIN_LIMIT(velocity[i])
    }
    if (!outside) return;

    counter = row_counter(stream, iteration, FOR_WALL, j) + GOLDEN * first;
#define PLACE(where)                                                        \
    INDEPENDENT for (ptrdiff_t i = 0; i < count; i++, counter += GOLDEN) {  \
        double free = x[i], wall = confine(free, low, high);                \
        double bounced = confine(velocity[i] * rebound, -DBL_MAX, DBL_MAX); \
        x[i] = free != wall ? confine(where, low, high) : free;             \
        velocity[i] = free != wall ? bounced : velocity[i];                 \
    }
    switch (rule->boundary) {
    case REFLECT: PLACE(wall + (wall - free)) break;
    case CLAMP: PLACE(wall) break;
    case WRAP: PLACE((free < low ? high : low) + (free - wall)) break;
    default: PLACE(low + fraction(mix(counter) >> 12) * (high - low))
    }
}

LOOP void move(const Swarm *swarm, const Rule *rule, uint64_t stream, uint64_t iteration, int wide) {
    double progress = confine((double)iteration / rule->horizon, 0.0, 1.0);
    double inertia = rule->first_inertia + (rule->last_inertia - rule->first_inertia) * progress;
    for (ptrdiff_t j = 0; j < swarm->dim; j++)
        for (ptrdiff_t first = 0; first < swarm->count; first += TILE)
            move_tile(swarm, rule, inertia, j, first, tile_size(swarm->count - first), stream, iteration, wide);
}

/* `links` has `rows` rows of `count` neighbours. A link outside the swarm stands for all of it. */
static void choose_leaders(const int64_t *links, ptrdiff_t rows, const double *personal_value, ptrdiff_t count,
                           int64_t *leaders) {
    for (ptrdiff_t i = 0; i < count; i++) {
        int64_t leader = i;
        for (ptrdiff_t row = 0; row < rows; row++) {
            int64_t link = links[row * count + i];
            if ((uint64_t)link >= (uint64_t)count) {
                leader = -1;
                break;
            }
            leader = personal_value[link] < personal_value[leader] ? link : leader;
        }
        leaders[i] = leader;
    }
}

/* Returns whether any of these particles beats `best_value`. */
LOOP int remember_tile(const Swarm *swarm, ptrdiff_t first, ptrdiff_t count, const double *restrict values,
                       double best_value) {
    double *restrict personal_value = swarm->personal_value + first;
    int64_t improved = 0, records = 0;
    EACH improved += values[i] < personal_value[i];
    if (!improved) return 0;
    for (ptrdiff_t j = 0; j < swarm->dim; j++) {
        const double *restrict x = swarm->x + j * swarm->count + first;
        double *restrict personal = swarm->personal_x + j * swarm->count + first;
        EACH {
            double now = x[i], before = personal[i];
            personal[i] = values[i] < personal_value[i] ? now : before;
        }
    }
    EACH {
        personal_value[i] = values[i] < personal_value[i] ? values[i] : personal_value[i];
        records += values[i] < best_value;
    }
    return records > 0;
}

LOOP double remember(const Swarm *swarm, const double *values, double best_value) {
    ptrdiff_t leader = -1;
    for (ptrdiff_t first = 0; first < swarm->count; first += TILE) {
        ptrdiff_t count = tile_size(swarm->count - first);
        if (remember_tile(swarm, first, count, values + first, best_value))
            for (ptrdiff_t i = first; i < first + count; i++)
                if (values[i] < best_value) best_value = values[leader = i];
    }
    for (ptrdiff_t j = 0; leader >= 0 && j < swarm->dim; j++)
        swarm->best_x[j] = swarm->x[j * swarm->count + leader];
    return best_value;
}
