/* The update of the personal bests and the swarm's. bests.py defines it; this gives the same bits. */
#pragma once
#include "vectors.h"

/* For one vector of particles. Returns whether any beats the swarm's best. */
INLINE bool update_personal_bests(const Swarm *swarm, ptrdiff_t i, int lanes, Reals values) {
    const Reals before = load(swarm->personal_value + i, lanes);
    const Mask improved = (Mask)(values < before);
    const ptrdiff_t stride = swarm->count, end = swarm->dim * stride;
    const double *x = swarm->x + i;
    double *personal_x = swarm->personal_x + i;
    store(swarm->personal_value + i, lanes, smaller(values, before));
    for (ptrdiff_t row = 0; row < end; row += stride)
        store(personal_x + row, lanes, where(improved, load(x + row, lanes), load(personal_x + row, lanes)));
    return any((Mask)(values < swarm->best_value));
}

/* `values` are those of `count` particles from `first` on. */
static void update_bests(Swarm *swarm, const double *values, ptrdiff_t first, ptrdiff_t count, int64_t *stall) {
    enum { CHUNK = 128 * LANES };
    const double *personal_value = swarm->personal_value + first;
    for (ptrdiff_t i = 0; stall && i < count; i++)
        stall[first + i] = values[i] < personal_value[i] ? 0 : stall[first + i] + 1;

    ptrdiff_t leader = -1;
    for (ptrdiff_t start = 0; start < count; start += CHUNK) {
        /* The vectors with an improvement are listed first, since a branch on each would be mispredicted. */
        const ptrdiff_t end = count - start < CHUNK ? count : start + CHUNK;
        ptrdiff_t listed[CHUNK / LANES], length = 0, i = start;
        for (; i + LANES <= end; i += LANES) {
            listed[length] = i;
            length += any((Mask)(load(values + i, LANES) < load(personal_value + i, LANES)));
        }
        if (i < end) listed[length++] = i;

        for (ptrdiff_t place = 0; place < length; place++) {
            i = listed[place];
            const int lanes = lanes_for(end - i);
            if (lanes == LANES ? update_personal_bests(swarm, first + i, LANES, load(values + i, LANES))
                               : update_personal_bests(swarm, first + i, lanes, load(values + i, lanes)))
                for (int k = 0; k < lanes; k++)
                    if (values[i + k] < swarm->best_value) swarm->best_value = values[leader = i + k];
        }
    }
    for (ptrdiff_t j = 0; leader >= 0 && j < swarm->dim; j++)
        swarm->best_x[j] = swarm->x[j * swarm->count + first + leader];
}
