/* x <- x + v, with the speed limit and the bounds. position.py defines it; this gives the same bits. */
#pragma once
#include "streams.h"

/* One coordinate of the particles that move. */
typedef struct {
    ptrdiff_t j;
    double *x, *velocity;
    Reals low, high, vmax, negligible;
    bool has_vmax;
} Row;

INLINE Row row_of(const Swarm *swarm, const Parameters *parameters, Move move, ptrdiff_t j) {
    return (Row){
        .j = j,
        .x = swarm->x + j * swarm->count + move.first,
        .velocity = swarm->velocity + j * swarm->count + move.first,
        .low = all(parameters->lower[j]),
        .high = all(parameters->upper[j]),
        .vmax = all(parameters->vmax[j]),
        .negligible = all((parameters->upper[j] - parameters->lower[j]) * 0x1p-400),
        .has_vmax = parameters->vmax[j] < INFINITY,
    };
}

/* Moves the vector of particles from `column` on by `v`. Returns which have left the box. */
INLINE Mask advance(const Row *row, ptrdiff_t column, int lanes, Reals x, Reals v) {
    v = (v + row->negligible) - row->negligible;
    if (row->has_vmax) v = clip(v, -row->vmax, row->vmax);
    x += v;
    store(row->velocity + column, lanes, v);
    store(row->x + column, lanes, x);
    return (Mask)(clip(x, row->low, row->high) != x);
}

/* Brings back those of the vector that have left the box. */
INLINE void apply_boundary(const Row *row, ptrdiff_t column, int lanes, const Parameters *parameters,
                           uint64_t serial) {
    const Reals free = load(row->x + column, lanes), v = load(row->velocity + column, lanes);
    const Reals wall = clip(free, row->low, row->high);
    Reals placed = wall;
    switch (parameters->boundary) {
    case REFLECT: placed = wall + (wall - free); break;
    case WRAP: placed = where((Mask)(free < row->low), row->high, row->low) + (free - wall); break;
    case RANDOM: {
        const uint64_t key = key_of(parameters->stream, serial, FOR_BOUNDARY);
        placed = row->low + fraction(random_bits(key, row->j, column)) * (row->high - row->low);
    }
    }
    const Mask outside = (Mask)(free != wall);
    const Reals bounced = clip(v * parameters->rebound, all(-DBL_MAX), all(DBL_MAX));
    store(row->x + column, lanes, where(outside, clip(placed, row->low, row->high), free));
    store(row->velocity + column, lanes, where(outside, bounced, v));
}

INLINE void step_vector(const Row *row, ptrdiff_t column, int lanes, Reals v, const Parameters *parameters,
                        uint64_t serial) {
    if (any(advance(row, column, lanes, load(row->x + column, lanes), v)))
        apply_boundary(row, column, lanes, parameters, serial);
}

static void step(const Swarm *swarm, const Parameters *parameters, Move move, const double *velocity,
                 const bool *placed) {
    for (ptrdiff_t j = 0; j < swarm->dim; j++) {
        const Row row = row_of(swarm, parameters, move, j);
        for (ptrdiff_t i = 0; i < move.count; i += LANES) {
            const int lanes = lanes_for(move.count - i);
            const Reals x = load(row.x + i, lanes), v = load(row.velocity + i, lanes);
            step_vector(&row, i, lanes, load(velocity + j * move.count + i, lanes), parameters, move.serial);
            if (memchr(placed + move.first + i, true, lanes))
                for (int k = 0; k < lanes; k++)
                    if (placed[move.first + i + k]) row.x[i + k] = x[k], row.velocity[i + k] = v[k];
        }
    }
}
