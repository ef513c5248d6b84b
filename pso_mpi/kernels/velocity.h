/* The velocity rules: each gives the a of v <- w v + a. velocity.py defines them; these give the same bits. */
#pragma once
#include "neighbours.h"

/* A vector of particles under a rule. `guides` and `a` have a vector for each coordinate. */
typedef struct {
    const Swarm *swarm;
    const Parameters *parameters;
    ptrdiff_t first, column; /* the first particle's place in the swarm, and among those that move */
    int lanes;
    uint64_t key;
    Reals c1, c2;
    Reals *guides, *a;
} Group;

INLINE Reals position(const Group *group, ptrdiff_t j) {
    return load(group->swarm->x + j * group->swarm->count + group->first, group->lanes);
}

INLINE Reals personal_best(const Group *group, ptrdiff_t j) {
    return load(group->swarm->personal_x + j * group->swarm->count + group->first, group->lanes);
}

/* a = c1 r1 (p - x) + c2 r2 (g - x) */
INLINE void classic(const Group *group) {
    for (ptrdiff_t j = 0; j < group->swarm->dim; j++) {
        Words bits = random_bits(group->key, j, group->column);
        Reals x = position(group, j), p = personal_best(group, j), g = group->guides[j];
        group->a[j] = group->c1 * upper_fraction(bits) * (p - x) + group->c2 * lower_fraction(bits) * (g - x);
    }
}

/* a = c1 r (g - x) */
INLINE void comprehensive(const Group *group) {
    for (ptrdiff_t j = 0; j < group->swarm->dim; j++) {
        Reals r = upper_fraction(random_bits(group->key, j, group->column));
        group->a[j] = group->c1 * r * (group->guides[j] - position(group, j));
    }
}

/* Adds r (p_k - x) for the informants k in the lanes that count. One word serves two coordinates. */
INLINE void add_informants(const Group *group, const ptrdiff_t k[LANES], Mask counts, uint64_t key,
                           const Reals *x, bool adjacent) {
    const ptrdiff_t dim = group->swarm->dim, stride = group->swarm->count;
    const double *row = group->swarm->personal_x;
    Reals *a = group->a;
    for (ptrdiff_t j = 0; j < dim; j += 2, row += 2 * stride) {
        const Words bits = random_bits(key, j / 2, group->column) & (Words)counts;
        a[j] += upper_fraction(bits) * ((adjacent ? load(row + k[0], LANES) : gather(row, k)) - x[j]);
        if (j + 1 == dim) break;
        const double *next = row + stride;
        a[j + 1] += lower_fraction(bits) * ((adjacent ? load(next + k[0], LANES) : gather(next, k)) - x[j + 1]);
    }
}

/* a = (c1 + c2) mean_k r_k (p_k - x) */
INLINE void informed(const Group *group, Links links) {
    const Swarm *swarm = group->swarm;
    Reals *x = group->guides, informants = {0}; /* this rule has no guides */
    for (ptrdiff_t j = 0; j < swarm->dim; j++) x[j] = position(group, j), group->a[j] = (Reals){0};

    for (ptrdiff_t row = group->parameters->selfless ? 1 : 0; row <= links.rows; row++) {
        ptrdiff_t k[LANES];
        Mask counts;
        bool adjacent = true;
        FOR_EACH_LANE(lane) { /* row 0 is the particle itself, which counts only there */
            const ptrdiff_t i = group->first + (lane < group->lanes ? lane : 0);
            const ptrdiff_t link = row ? neighbour(links, row - 1, i, swarm->count) : i;
            k[lane] = link == EVERYONE ? i : link;
            counts[lane] = -(!row || k[lane] != i);
            adjacent &= k[lane] == k[0] + lane;
        }
        if (!any(counts)) continue;
        if (adjacent) add_informants(group, k, counts, subkey(group->key, row), x, true);
        else add_informants(group, k, counts, subkey(group->key, row), x, false);
        informants += where(counts, all(1.0), all(0.0));
    }
    const Reals weight = (group->c1 + group->c2) / larger(informants, all(1.0));
    for (ptrdiff_t j = 0; j < swarm->dim; j++) group->a[j] *= weight;
}

/* Box and Muller */
INLINE Reals normal(Words bits) {
    return square_root(-2.0 * logarithm(upper_fraction(bits) + 0x1p-33)) * sin_pi(lower_fraction(bits) - 0.5);
}

/* a = x' - x, for x' in the ball of radius |G - x| around G */
INLINE void spherical(const Group *group) {
    const ptrdiff_t dim = group->swarm->dim;
    const double *lower = group->parameters->lower, *upper = group->parameters->upper;
    Mask leads_itself = ~(Mask){0};
    for (ptrdiff_t j = 0; j < dim; j++) leads_itself &= (Mask)(group->guides[j] == personal_best(group, j));

    Reals *to_centre = group->a, radius_squared = {0};
    for (ptrdiff_t j = 0; j < dim; j++) {
        const double width = upper[j] - lower[j];
        Reals x = position(group, j);
        Reals cognitive = group->c1 * (personal_best(group, j) - x), social = group->c2 * (group->guides[j] - x);
        to_centre[j] = where(leads_itself, cognitive * 0.5, (cognitive + social) * (1.0 / 3));
        radius_squared += square(to_centre[j] / (width > 0 ? width : 1.0));
    }
    Reals *direction = group->guides, length_squared = {0}; /* the guides are no longer needed */
    for (ptrdiff_t j = 0; j < dim; j++) {
        direction[j] = normal(random_bits(group->key, j, group->column)) * (upper[j] > lower[j] ? 1.0 : 0.0);
        length_squared += square(direction[j]);
    }
    const Reals distance = square_root(radius_squared) * fraction(random_bits(group->key, dim, group->column));
    const Reals stretch = distance / larger(square_root(length_squared), all(1e-150));
    for (ptrdiff_t j = 0; j < dim; j++) group->a[j] = to_centre[j] + (upper[j] - lower[j]) * (direction[j] * stretch);
}

static void apply_rule(const Group *group, Links links) {
    const Group own = *group; /* a copy, which no store to `a` can change */
    switch (own.parameters->rule) {
    case CLASSIC: classic(&own); break;
    case INFORMED: informed(&own, links); break;
    case COMPREHENSIVE: comprehensive(&own); break;
    case SPHERICAL: spherical(&own);
    }
}

INLINE Group group_at(const Swarm *swarm, const Parameters *parameters, Move move, ptrdiff_t column,
                      Scratch scratch) {
    return (Group){
        .swarm = swarm,
        .parameters = parameters,
        .first = move.first + column,
        .column = column,
        .lanes = lanes_for(move.count - column),
        .key = key_of(parameters->stream, move.serial, FOR_MOVE),
        .c1 = all(parameters->c1),
        .c2 = all(parameters->c2),
        .guides = scratch.vectors,
        .a = (Reals *)scratch.vectors + swarm->dim,
    };
}

static void accelerate(const Swarm *swarm, const Parameters *parameters, Guidance given, Move move,
                       Scratch scratch, double *out) {
    for (ptrdiff_t i = 0; i < move.count; i += LANES) {
        Group group = group_at(swarm, parameters, move, i, scratch);
        if (given.coefficients) {
            group.c1 = load(given.coefficients + i, group.lanes);
            group.c2 = load(given.coefficients + move.count + i, group.lanes);
        }
        for (ptrdiff_t j = 0; j < swarm->dim; j++)
            group.guides[j] = given.guides ? load(given.guides + j * move.count + i, group.lanes)
                                           : all(swarm->best_x[j]);
        apply_rule(&group, given.links);
        for (ptrdiff_t j = 0; j < swarm->dim; j++) store(out + j * move.count + i, group.lanes, group.a[j]);
    }
}
