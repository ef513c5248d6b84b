/* A whole move, and a whole iteration. move.py defines them; these give the same bits. */
#pragma once
#include "bests.h"
#include "position.h"
#include "velocity.h"

INLINE Reals gather_guides(const Swarm *swarm, ptrdiff_t j, const int64_t *leaders, int lanes) {
    const double *row = swarm->personal_x + j * swarm->count;
    Reals guides;
    FOR_EACH_LANE(k) {
        const int64_t leader = leaders[k < lanes ? k : 0];
        guides[k] = *((uint64_t)leader < (uint64_t)swarm->count ? row + leader : swarm->best_x + j);
    }
    return guides;
}

/* One coordinate under the classic rule. */
typedef struct {
    Row row;
    const double *p;
    const int64_t *leaders; /* NULL if all follow `best` */
    Reals w, c1, c2, best;
} ClassicRow;

/* v <- w v + c1 r1 (p - x) + c2 r2 (g - x), and x <- x + v. Returns which particles have left the box. */
INLINE Mask classic_update(const Swarm *swarm, const ClassicRow *c, ptrdiff_t i, int lanes, Words bits) {
    const Reals x = load(c->row.x + i, lanes), v = load(c->row.velocity + i, lanes), p = load(c->p + i, lanes);
    const Reals g = c->leaders ? gather_guides(swarm, c->row.j, c->leaders + i, lanes) : c->best;
    const Reals r1 = upper_fraction(bits), r2 = lower_fraction(bits);
    return advance(&c->row, i, lanes, x, c->w * v + c->c1 * r1 * (p - x) + c->c2 * r2 * (g - x));
}

/* Short loops over a few vectors keep the processor fuller than one long chain of steps would. */
INLINE void move_row(const Swarm *swarm, const Parameters *parameters, ClassicRow c, Move move, uint64_t key) {
    enum { VECTORS = 32 };
    const ptrdiff_t whole = move.end - (move.end - move.begin) % LANES;
    Words counters = counters_at(key, c.row.j, move.begin), bits[VECTORS];
    for (ptrdiff_t start = move.begin; start < whole; start += VECTORS * LANES) {
        const ptrdiff_t vectors = whole - start < VECTORS * LANES ? (whole - start) / LANES : VECTORS;
        for (ptrdiff_t k = 0; k < vectors; k++, counters += LANES * GOLDEN) bits[k] = mix(counters);
        Mask outside = {0};
        for (ptrdiff_t k = 0; k < vectors; k++) outside |= classic_update(swarm, &c, start + k * LANES, LANES, bits[k]);
        for (ptrdiff_t k = 0; any(outside) && k < vectors; k++)
            apply_boundary(&c.row, start + k * LANES, LANES, parameters, move.serial);
    }
    const int lanes = move.end - whole;
    if (lanes && any(classic_update(swarm, &c, whole, lanes, mix(counters))))
        apply_boundary(&c.row, whole, lanes, parameters, move.serial);
}

/* The classic rule is the common one, so it has loops of its own, which keep no acceleration. */
INLINE void move_classically(Swarm swarm, const Parameters *parameters, const int64_t *leaders, Move move,
                             double w) {
    const uint64_t key = key_of(parameters->stream, move.serial, FOR_MOVE);
    const Reals c1 = all(parameters->c1), c2 = all(parameters->c2);
    for (ptrdiff_t j = 0; j < swarm.dim; j++) {
        const double *p = swarm.personal_x + j * swarm.count + move.first;
        const ClassicRow c = {row_of(&swarm, parameters, move, j), p, leaders, all(w), c1, c2, all(swarm.best_x[j])};
        /* Each branch is compiled knowing which it is. */
        if (c.row.has_vmax) move_row(&swarm, parameters, c, move, key);
        else move_row(&swarm, parameters, c, move, key);
    }
}

static void move_by_rule(const Swarm *swarm, const Parameters *parameters, const MethodState *state,
                         Links links, Move move, double w, Scratch scratch) {
    for (ptrdiff_t i = move.begin; i < move.end; i += LANES) {
        const Group group = group_at(swarm, parameters, move, i, scratch);
        for (ptrdiff_t j = 0; parameters->rule != INFORMED && j < swarm->dim; j++) {
            const int64_t *leaders = parameters->rule == COMPREHENSIVE
                                         ? state->exemplars + j * swarm->count + group.first
                                         : scratch.leaders + i;
            group.guides[j] = gather_guides(swarm, j, leaders, group.lanes);
        }
        apply_rule(&group, links);
        for (ptrdiff_t j = 0; j < swarm->dim; j++) {
            const Row row = row_of(swarm, parameters, move, j);
            const Reals v = w * load(row.velocity + i, group.lanes) + group.a[j];
            step_vector(&row, i, group.lanes, v, parameters, move.serial);
        }
    }
}

static void move_particles(const Swarm *swarm, const Parameters *parameters, const MethodState *state,
                           Move move, Scratch scratch) {
    const double progress = swarm->iteration < parameters->horizon ? swarm->iteration / parameters->horizon : 1.0;
    const double w = parameters->first_inertia + (parameters->last_inertia - parameters->first_inertia) * progress;
    Links links = state->links;
    if (!links.table) links.rows = swarm->count;
    if (!links.table && parameters->topology == THINNING && swarm->count > 3)
        links.rows = 3 + (progress < 0.5 ? (ptrdiff_t)((1.0 - 2.0 * progress) * (swarm->count - 3) + 0.5) : 0);

    const bool all_follow_the_best = links.rows == swarm->count && !links.table && !parameters->selfless;
    if (parameters->rule == CLASSIC && all_follow_the_best) {
        move_classically(*swarm, parameters, NULL, move, w);
        return;
    }
    if (parameters->rule == COMPREHENSIVE) refresh_exemplars(swarm, parameters, state, move);
    else if (parameters->rule != INFORMED)
        choose_leaders(links, swarm->personal_value, swarm->count, parameters->selfless, move.first + move.begin,
                       move.end - move.begin, scratch.leaders + move.begin);
    if (parameters->rule == CLASSIC) move_classically(*swarm, parameters, scratch.leaders, move, w);
    else move_by_rule(swarm, parameters, state, links, move, w, scratch);
}

/* Ends an iteration, once the bests are updated, for the particles from `begin` to `end`. */
static void move_on(Swarm *swarm, const Parameters *parameters, const MethodState *state, double best_before,
                    ptrdiff_t begin, ptrdiff_t end, Scratch scratch) {
    const bool has_improved = swarm->iteration && swarm->best_value < best_before;
    if (parameters->topology == TOURNAMENT || (parameters->topology == ADAPTIVE_RANDOM && !has_improved))
        draw_links(state->links, swarm->count, key_of(parameters->stream, swarm->iteration, FOR_LINKS), begin, end);
    move_particles(swarm, parameters, state, (Move){0, swarm->count, swarm->iteration, begin, end}, scratch);
    swarm->iteration++;
}

static void tell(Swarm *swarm, const Parameters *parameters, const MethodState *state, const double *values,
                 Scratch scratch) {
    const double best_before = swarm->best_value;
    update_bests(swarm, values, 0, swarm->count, state->stall);
    move_on(swarm, parameters, state, best_before, 0, swarm->count, scratch);
}
