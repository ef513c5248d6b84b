/* What the loops work on. interface.py describes the same for Python. */
#pragma once
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { REFLECT, CLAMP, WRAP, RANDOM, BOUNDARIES };
enum { CLASSIC, INFORMED, COMPREHENSIVE, SPHERICAL, RULES };
enum { FIXED, ADAPTIVE_RANDOM, TOURNAMENT, THINNING, TOPOLOGIES };
enum { SPHERE, ROSENBROCK, RASTRIGIN, ACKLEY, GRIEWANK, SCHWEFEL, LEVY, HIMMELBLAU, FUNCTIONS };

/* Coordinate j of particle i is x[j * count + i]. */
typedef struct {
    ptrdiff_t dim, count;
    double *x, *velocity, *personal_x, *personal_value, *best_x;
    double best_value;
    uint64_t iteration;
} Swarm;

typedef struct {
    const double *lower, *upper, *vmax;
    uint64_t stream;
    double first_inertia, last_inertia, horizon, c1, c2;
    int boundary;
    double rebound;
    int rule, topology, selfless;
} Parameters;

/* Neighbour k of particle i is table[k * stride + i - first]. Without a table it is a ring of `rows`. */
typedef struct {
    int64_t *table;
    ptrdiff_t rows, stride, first;
} Links;

/* An array that the method does not use is NULL. */
typedef struct {
    Links links;
    int64_t *stall, *exemplars;
} MethodState;

/* The particles that move together, and the number that sets this move's random draws apart. This thread moves
 * those from `begin` to `end`, counted from the first. */
typedef struct {
    ptrdiff_t first, count;
    uint64_t serial;
    ptrdiff_t begin, end;
} Move;

/* Some points of a batch, from its point `first` on. Coordinate j of point i among them is x[j * stride + i]. */
typedef struct {
    const double *x;
    ptrdiff_t dim, stride, first, count;
} Columns;

static inline Columns part_of(Columns all, ptrdiff_t first, ptrdiff_t count) {
    return (Columns){all.x + first, all.dim, all.stride, all.first + first, count};
}

/* For `accelerate`. Each array has a column for each particle that moves, or is NULL. */
typedef struct {
    const double *guides, *coefficients;
    Links links;
} Guidance;

typedef struct {
    int64_t *leaders; /* one for each particle */
    void *vectors;    /* aligned, with room for 32 numbers in each coordinate */
} Scratch;

/* loops.h, compiled for one instruction set. */
typedef struct {
    const char *name;
    void (*uniform)(double *out, ptrdiff_t dim, ptrdiff_t count, uint64_t stream, uint64_t serial, int purpose);
    void (*evaluate)(int function, double sign, Columns, double *values);
    void (*update_bests)(Swarm *, const double *values, ptrdiff_t first, ptrdiff_t count, int64_t *stall);
    void (*choose_leaders)(Links, const double *personal_value, ptrdiff_t size, bool selfless, ptrdiff_t first,
                           ptrdiff_t count, int64_t *leaders);
    void (*refresh_exemplars)(const Swarm *, const Parameters *, const MethodState *, Move);
    void (*accelerate)(const Swarm *, const Parameters *, Guidance, Move, Scratch, double *out);
    void (*step)(const Swarm *, const Parameters *, Move, const double *velocity, const bool *placed);
    void (*move)(const Swarm *, const Parameters *, const MethodState *, Move, Scratch);
    void (*move_on)(Swarm *, const Parameters *, const MethodState *, double best_before, ptrdiff_t begin,
                    ptrdiff_t end, Scratch);
    void (*tell)(Swarm *, const Parameters *, const MethodState *, const double *values, Scratch);
} Loops;

extern const Loops baseline_loops, avx2_loops, avx512_loops;
