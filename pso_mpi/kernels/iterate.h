/* Whole iterations on an objective that the kernel can call. iterate.py defines them. */
#pragma once
#include <time.h>

#include "interface.h"

typedef double PointFunction(int dim, const double *x, void *data);
typedef void BatchFunction(int count, int dim, const double *x, double *values, void *data);

enum { STOP, CURRENT, STATUS_SIZE }; /* the places in `status` */
enum { POINTS_AT_ONCE = 32 };

typedef struct {
    double sign;
    int built_in; /* negative for a user's function */
    uintptr_t address, data;
    int takes_batches;
    volatile int64_t *status;
} Objective;

/* Two coordinates of two points at a time, which takes half as many loads and stores. */
static void copy_as_rows(const double *x, ptrdiff_t dim, ptrdiff_t stride, ptrdiff_t points, double *restrict rows) {
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    const ptrdiff_t even_dim = dim - dim % 2, even_points = points - points % 2;
    for (ptrdiff_t j = 0; j < even_dim; j += 2)
        for (ptrdiff_t i = 0; i < even_points; i += 2) {
            const Pair one = *(const Pair *)(x + j * stride + i), next = *(const Pair *)(x + (j + 1) * stride + i);
            *(Pair *)(rows + i * dim + j) = (Pair){one[0], next[0]};
            *(Pair *)(rows + (i + 1) * dim + j) = (Pair){one[1], next[1]};
        }
    for (ptrdiff_t i = 0; even_dim < dim && i < points; i++) rows[i * dim + even_dim] = x[even_dim * stride + i];
    for (ptrdiff_t j = 0; even_points < points && j < dim; j++)
        rows[even_points * dim + j] = x[j * stride + even_points];
}

/* Returns how many points have been evaluated. `rows` has room for POINTS_AT_ONCE. */
static ptrdiff_t call_at_each_point(Objective objective, const double *x, ptrdiff_t dim, ptrdiff_t count,
                                    double *values, double *restrict rows) {
    PointFunction *function = (PointFunction *)objective.address;
    for (ptrdiff_t first = 0; first < count; first += POINTS_AT_ONCE) {
        const ptrdiff_t points = count - first < POINTS_AT_ONCE ? count - first : POINTS_AT_ONCE;
        copy_as_rows(x + first, dim, count, points, rows);
        const double *point = rows;
        for (ptrdiff_t i = first; i < first + points; i++, point += dim) {
            objective.status[CURRENT] = i;
            values[i] = objective.sign * function(dim, point, (void *)objective.data);
            if (objective.status[STOP]) return i + 1;
        }
    }
    return count;
}

static ptrdiff_t call_objective(const Loops *loops, Objective objective, const double *x, ptrdiff_t dim,
                                ptrdiff_t count, double *values, double *rows) {
    if (objective.built_in >= 0) {
        loops->evaluate(objective.built_in, objective.sign, x, dim, count, values);
    } else if (objective.takes_batches) {
        memset(values, 0xFF, count * sizeof *values); /* NaN, for any that the function leaves out */
        ((BatchFunction *)objective.address)(count, dim, x, values, (void *)objective.data);
        for (ptrdiff_t i = 0; objective.sign < 0 && i < count; i++) values[i] = -values[i];
    } else {
        return call_at_each_point(objective, x, dim, count, values, rows);
    }
    return count;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

typedef struct {
    ptrdiff_t evaluated; /* of a batch that the swarm has not been told of */
    double seconds;      /* in the objective */
} Progress;

static Progress iterate(const Loops *loops, Swarm *swarm, const Parameters *parameters, const MethodState *state,
                        Objective objective, double target, double *values, double *history, ptrdiff_t iterations,
                        Scratch scratch) {
    Progress progress = {0};
    double latest = 0.0;
    for (ptrdiff_t done = 0; done < iterations; done++) {
        /* Reading the clock would slow a small swarm, so of its batches one in 16 stands for all. */
        const bool is_timed = done % 16 == 0 || latest > 5e-6;
        const double start = is_timed ? now() : 0.0;
        const ptrdiff_t evaluated =
            call_objective(loops, objective, swarm->x, swarm->dim, swarm->count, values, scratch.vectors);
        if (is_timed) latest = now() - start;
        progress.seconds += latest;
        if (objective.status && objective.status[STOP]) {
            progress.evaluated = evaluated;
            break;
        }
        loops->tell(swarm, parameters, state, values, scratch);
        if (objective.status) objective.status[CURRENT] = 0;
        history[done] = swarm->best_value;
        if (swarm->best_value <= target) break;
    }
    return progress;
}
