/* Who informs whom. neighbours.py defines it; this gives the same bits. */
#pragma once
#include "elementary.h"
#include "streams.h"

enum { EVERYONE = -1, REFRESHING_GAP = 7 };

/* Neighbour k of particle i, in a swarm of `size`. A link that leads outside it stands for everyone. */
INLINE ptrdiff_t neighbour(Links links, ptrdiff_t k, ptrdiff_t i, ptrdiff_t size) {
    if (links.table) {
        int64_t link = links.table[k * links.stride + i - links.first];
        return (uint64_t)link < (uint64_t)size ? link : EVERYONE;
    }
    ptrdiff_t place = k % 2 ? i + (k + 1) / 2 : i - k / 2;
    return place < 0 ? place + size : place >= size ? place - size : place;
}

static ptrdiff_t best_except(ptrdiff_t left_out, const double *values, ptrdiff_t size) {
    ptrdiff_t best = left_out;
    for (ptrdiff_t i = 0; i < size; i++)
        if (i != left_out && (best == left_out || values[i] < values[best])) best = i;
    return best;
}

static void choose_leaders(Links links, const double *values, ptrdiff_t size, bool selfless, ptrdiff_t first,
                           ptrdiff_t count, int64_t *leaders) {
    const bool whole_swarm = !links.table && links.rows == size;
    const ptrdiff_t best = selfless ? best_except(-1, values, size) : EVERYONE;
    for (ptrdiff_t i = first; i < first + count; i++) {
        ptrdiff_t leader = whole_swarm ? EVERYONE : i;
        for (ptrdiff_t k = 0; k < links.rows && leader != EVERYONE; k++) {
            const ptrdiff_t link = neighbour(links, k, i, size);
            if (link == EVERYONE || (selfless && leader == i)) leader = link;
            else if (!selfless || link != i) leader = values[link] < values[leader] ? link : leader;
        }
        if (leader == EVERYONE) leader = best == i ? best_except(i, values, size) : best;
        leaders[i - first] = leader;
    }
}

static void draw_links(Links links, ptrdiff_t size, uint64_t key, ptrdiff_t begin, ptrdiff_t end) {
    for (ptrdiff_t k = 1; k < links.rows; k++)
        for (ptrdiff_t i = begin; i < end; i++) links.table[k * size + i] = below(random_word(key, k, i) >> 32, size);
}

/* The better of two particles other than i. */
INLINE int64_t tournament_winner(const Swarm *swarm, ptrdiff_t i, uint64_t bits) {
    const ptrdiff_t size = swarm->count;
    ptrdiff_t one = i + 1 + below(bits >> 32, size - 1), other = i + 1 + below((uint32_t)bits, size - 1);
    one -= one >= size ? size : 0;
    other -= other >= size ? size : 0;
    return swarm->personal_value[one] < swarm->personal_value[other] ? one : other;
}

static void choose_exemplars(const Swarm *swarm, ptrdiff_t i, uint64_t key, int64_t *exemplars) {
    const ptrdiff_t dim = swarm->dim, size = swarm->count;
    const double place = (double)i / (size > 1 ? size - 1 : 1);
    const double p_c = (0.5 - 0.45 * one_less_decay(all(10.0 * (1.0 - place))) / one_less_decay(all(10.0)))[0];
    bool learns_in_any = false;
    for (ptrdiff_t j = 0; j < dim; j++) {
        const bool learns = (random_word(key, j, i) >> 32) * 0x1p-32 < p_c;
        exemplars[j * size + i] = learns ? tournament_winner(swarm, i, random_word(key, dim + j, i)) : i;
        learns_in_any |= learns;
    }
    if (!learns_in_any) {
        const ptrdiff_t j = below(random_word(key, 2 * dim, i) >> 32, dim);
        exemplars[j * size + i] = tournament_winner(swarm, i, random_word(key, dim + j, i));
    }
}

static void refresh_exemplars(const Swarm *swarm, const Parameters *parameters, const MethodState *state,
                              Move move) {
    const uint64_t key = key_of(parameters->stream, move.serial, FOR_EXEMPLARS);
    for (ptrdiff_t i = move.first + move.begin; i < move.first + move.end; i++)
        if (state->exemplars[i] < 0 || (state->stall[i] > 0 && state->stall[i] % REFRESHING_GAP == 0))
            choose_exemplars(swarm, i, key, state->exemplars);
}
