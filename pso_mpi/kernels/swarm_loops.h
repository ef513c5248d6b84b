/* The swarm's hot loops. reference.py defines them; these give the same bits.
 *
 * Arrays are (coordinate, particle), so every inner loop runs over particles and vectorizes.
 * The loops are inlined once for each instruction set in module.c. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LOOP static inline __attribute__((always_inline))
#define GOLDEN 0x9E3779B97F4A7C15ULL

enum { REFLECT, CLAMP, WRAP, RANDOM };
enum { FOR_MOVE, FOR_WALL };

typedef struct {
    ptrdiff_t dim, count;
    double *x, *velocity, *personal_x, *personal_value, *best_x;
    const double *walls; /* three rows: lower, upper, speed limit */
} Swarm;

typedef struct {
    double first_inertia, last_inertia, horizon, cognitive, social;
    int boundary;
    double rebound;
} Rule;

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

LOOP void move_row(const Swarm *swarm, const Rule *rule, const int boundary, double inertia,
                   ptrdiff_t j, uint64_t counter, uint64_t wall_counter) {
    const ptrdiff_t count = swarm->count;
    double *restrict x = swarm->x + j * count, *restrict velocity = swarm->velocity + j * count;
    const double *restrict personal = swarm->personal_x + j * count;
    const double best = swarm->best_x[j], low = swarm->walls[j], high = swarm->walls[swarm->dim + j];
    const double limit = swarm->walls[2 * swarm->dim + j], negligible = (high - low) * 0x1p-400;
    const double cognitive = rule->cognitive, social = rule->social, rebound = rule->rebound;

    for (ptrdiff_t i = 0; i < count; i++, counter += GOLDEN, wall_counter += GOLDEN) {
        uint64_t bits = mix(counter);
        double r1 = fraction(bits >> 32 << 20), r2 = fraction(bits << 32 >> 12);
        double v = inertia * velocity[i] + cognitive * r1 * (personal[i] - x[i])
                   + social * r2 * (best - x[i]);
        v = confine(v, -limit, limit);
        v = fabs(v) < negligible ? 0.0 : v;

        double free = x[i] + v, wall = confine(free, low, high), placed = wall;
        if (boundary == REFLECT) placed = wall + (wall - free);
        if (boundary == WRAP) placed = (free < low ? high : low) + (free - wall);
        if (boundary == RANDOM) placed = low + fraction(mix(wall_counter) >> 12) * (high - low);
        x[i] = free != wall ? confine(placed, low, high) : wall;
        velocity[i] = free != wall ? v * rebound : v;
    }
}

LOOP void move(const Swarm *swarm, const Rule *rule, uint64_t stream, uint64_t iteration) {
    double progress = confine((double)iteration / rule->horizon, 0.0, 1.0);
    double inertia = rule->first_inertia + (rule->last_inertia - rule->first_inertia) * progress;
    for (ptrdiff_t j = 0; j < swarm->dim; j++) {
        uint64_t counter = row_counter(stream, iteration, FOR_MOVE, j);
        uint64_t wall_counter = row_counter(stream, iteration, FOR_WALL, j);
        /* A constant boundary takes the branches out of the inner loop. */
        switch (rule->boundary) {
        case REFLECT: move_row(swarm, rule, REFLECT, inertia, j, counter, wall_counter); break;
        case CLAMP: move_row(swarm, rule, CLAMP, inertia, j, counter, wall_counter); break;
        case WRAP: move_row(swarm, rule, WRAP, inertia, j, counter, wall_counter); break;
        default: move_row(swarm, rule, RANDOM, inertia, j, counter, wall_counter);
        }
    }
}

LOOP double remember(const Swarm *swarm, const double *restrict values, double best_value) {
    const ptrdiff_t count = swarm->count;
    double *restrict personal_value = swarm->personal_value;
    for (ptrdiff_t j = 0; j < swarm->dim; j++) {
        const double *restrict x = swarm->x + j * count;
        double *restrict personal = swarm->personal_x + j * count;
        for (ptrdiff_t i = 0; i < count; i++) {
            double now = x[i], before = personal[i];
            personal[i] = values[i] < personal_value[i] ? now : before;
        }
    }
    int64_t records = 0;
    for (ptrdiff_t i = 0; i < count; i++) {
        personal_value[i] = values[i] < personal_value[i] ? values[i] : personal_value[i];
        records += values[i] < best_value;
    }
    if (records) {
        ptrdiff_t leader = 0;
        for (ptrdiff_t i = 0; i < count; i++)
            if (values[i] < best_value) best_value = values[leader = i];
        for (ptrdiff_t j = 0; j < swarm->dim; j++) swarm->best_x[j] = swarm->x[j * count + leader];
    }
    return best_value;
}
