/* The cheap built-in functions. functions.py defines them; these give the same bits. */
#pragma once
#include "elementary.h"

/* A vector of points. Coordinate j of the first is x[j * stride]. */
typedef struct {
    const double *x;
    ptrdiff_t dim, stride;
    int lanes;
} Points;

INLINE Reals coordinate(Points p, ptrdiff_t j) { return load(p.x + j * p.stride, p.lanes); }

INLINE Reals sphere(Points p) {
    Reals f = {0};
    for (ptrdiff_t j = 0; j < p.dim; j++) f += square(coordinate(p, j));
    return f;
}

INLINE Reals rosenbrock(Points p) {
    Reals f = {0}, x = coordinate(p, 0);
    for (ptrdiff_t j = 1; j < p.dim; j++) {
        Reals next = coordinate(p, j);
        f += 100.0 * square(next - square(x)) + square(1.0 - x);
        x = next;
    }
    return f;
}

INLINE Reals rastrigin(Points p) {
    Reals f = {0};
    for (ptrdiff_t j = 0; j < p.dim; j++) {
        Reals x = coordinate(p, j);
        f += square(x) + 20.0 * square(sin_pi(x));
    }
    return f;
}

INLINE Reals ackley(Points p) {
    Reals squares = {0}, ripple = {0}, dim = all(p.dim);
    for (ptrdiff_t j = 0; j < p.dim; j++) {
        Reals x = coordinate(p, j);
        squares += square(x);
        ripple += square(sin_pi(x));
    }
    return 20.0 * one_less_decay(0.2 * square_root(squares / dim)) + EULER * one_less_decay(2.0 * ripple / dim);
}

INLINE Reals griewank(Points p) {
    Reals squares = {0}, product = all(1.0), numbers = __builtin_convertvector(lane_numbers() + 1, Reals);
    for (ptrdiff_t first = 0; first < p.dim; first += LANES, numbers += LANES) {
        const Reals scales = 1.0 / (2.0 * PI * square_root(numbers)); /* for several coordinates at once */
        FOR_EACH_LANE(k) if (first + k < p.dim) {
            Reals x = coordinate(p, first + k);
            squares += square(x);
            product *= 1.0 - 2.0 * square(sin_pi(x * scales[k]));
        }
    }
    return squares / 4000.0 + (1.0 - product);
}

INLINE Reals schwefel(Points p) {
    Reals f = {0};
    for (ptrdiff_t j = 0; j < p.dim; j++) {
        Reals x = coordinate(p, j);
        f += 418.9828872724338 - x * sin_pi(square_root(absolute(x)) * (1.0 / PI));
    }
    return f;
}

INLINE Reals levy(Points p) {
    Reals f = {0};
    for (ptrdiff_t j = 0; j < p.dim - 1; j++) {
        Reals u = 0.25 * (coordinate(p, j) - 1.0);
        f += square(u) * (1.0 + 10.0 * square(sin_pi(u + 1.0 / PI)));
    }
    Reals first = 0.25 * (coordinate(p, 0) - 1.0), last = 0.25 * (coordinate(p, p.dim - 1) - 1.0);
    return f + square(sin_pi(first)) + square(last) * (1.0 + square(sin_pi(2.0 * last)));
}

INLINE Reals himmelblau(Points p) {
    Reals x = coordinate(p, 0), y = coordinate(p, p.dim - 1);
    return square(square(x) + y - 11.0) + square(x + square(y) - 7.0);
}

INLINE void evaluate_with(Reals function(Points), double sign, Columns x, double *values) {
    ptrdiff_t i = 0;
    for (; i + LANES <= x.count; i += LANES)
        store(values + i, LANES, sign * function((Points){x.x + i, x.dim, x.stride, LANES}));
    if (i < x.count) store(values + i, x.count - i, sign * function((Points){x.x + i, x.dim, x.stride, x.count - i}));
}

static void evaluate(int function, double sign, Columns x, double *values) {
    switch (function) {
    case SPHERE: evaluate_with(sphere, sign, x, values); break;
    case ROSENBROCK: evaluate_with(rosenbrock, sign, x, values); break;
    case RASTRIGIN: evaluate_with(rastrigin, sign, x, values); break;
    case ACKLEY: evaluate_with(ackley, sign, x, values); break;
    case GRIEWANK: evaluate_with(griewank, sign, x, values); break;
    case SCHWEFEL: evaluate_with(schwefel, sign, x, values); break;
    case LEVY: evaluate_with(levy, sign, x, values); break;
    case HIMMELBLAU: evaluate_with(himmelblau, sign, x, values);
    }
}
