/* Scores and difference steps. constrained.py defines them; these give the same bits. */
#pragma once
#include "interface.h"

static const double INFEASIBLE = 0x1p1000;
enum { DROPPED_BITS = 7 };

typedef union {
    double real;
    int64_t bits;
} Number;

static void score(const double *values, const double *violations, ptrdiff_t count, double *scores) {
    const int64_t first_infeasible = (Number){INFEASIBLE}.bits + 1;
    for (ptrdiff_t i = 0; i < count; i++) {
        const Number packed = {.bits = ((Number){violations[i]}.bits >> DROPPED_BITS) + first_infeasible};
        const double feasible = values[i] < INFEASIBLE ? values[i] : values[i] < INFINITY ? INFEASIBLE : INFINITY;
        scores[i] = violations[i] == 0 ? feasible : violations[i] < INFINITY ? packed.real : INFINITY;
    }
}

/* NaN goes to `low`. */
static inline double clipped(double t, double low, double high) { return t > high ? high : t >= low ? t : low; }

/* An index below `bound` from a random fraction, whatever the caller has passed for one. */
static inline ptrdiff_t index_below(double fraction, ptrdiff_t bound) {
    return (ptrdiff_t)clipped(fraction * bound, 0, bound > 1 ? bound - 1 : 0);
}

static void difference_steps(const double *p, ptrdiff_t dim, ptrdiff_t count, const int64_t *best_first,
                             const double *r, const double *lower, const double *upper, double *restrict trials) {
    for (ptrdiff_t i = 0; i < count; i++) {
        const ptrdiff_t best = (uint64_t)best_first[index_below(r[i], count < 5 ? 1 : count / 5)] % count;
        const ptrdiff_t r1 = index_below(r[count + i], count);
        const ptrdiff_t r2 = (r1 + 1 + index_below(r[2 * count + i], count - 1)) % count;
        const double factor = 0.5 + 0.5 * r[3 * count + i];
        for (ptrdiff_t j = 0; j < dim; j++) {
            const double *row = p + j * count;
            double u = row[i] + factor * (row[best] - row[i] + row[r1] - row[r2]);
            if (!(lower[j] <= u && u <= upper[j]))
                u = clipped(clipped(u, lower[j], upper[j]) / 2 + row[i] / 2, lower[j], upper[j]);
            trials[j * count + i] = u;
        }
    }
}

static void keep_better(double *p, double *personal_values, ptrdiff_t dim, ptrdiff_t count, const double *trials,
                        const double *values) {
    for (ptrdiff_t i = 0; i < count; i++) {
        if (!(values[i] <= personal_values[i])) continue;
        personal_values[i] = values[i];
        for (ptrdiff_t j = 0; j < dim; j++) p[j * count + i] = trials[j * count + i];
    }
}
