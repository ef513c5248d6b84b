/* Whole iterations on an objective that the kernel can call. iterate.py defines them. */
#pragma once
#include <stdlib.h>

#include "calls.h"

/* The seconds spent in the objective. */
typedef struct {
    double total, latest;
} Stopwatch;

typedef struct {
    const Loops *loops;
    Swarm *swarm;
    const Parameters *parameters;
    const MethodState *state;
    const Objective *objective;
    double target, *values, *history;
    ptrdiff_t iterations;
    Scratch scratch;
    Stopwatch watch;
    double *logged_x, *logged_values; /* NULL without a log */
} Iterations;

/* Evaluates some of the particles, and leaves the values of any that it does not reach unknown. */
static void evaluate_particles(const Iterations *job, Columns x, ptrdiff_t done, double *spare, Stopwatch *watch) {
    /* Reading the clock would slow a small swarm, so of its batches one in 16 stands for all. */
    const bool is_timed = done % 16 == 0 || watch->latest > 5e-6;
    const double start = is_timed ? now() : 0.0;
    double *values = job->values + x.first;
    const ptrdiff_t evaluated = call_objective(job->loops, job->objective, x, values, spare);
    if (evaluated < x.count) forget(values + evaluated, x.count - evaluated);
    if (is_timed) watch->latest = now() - start;
    watch->total += watch->latest;
}

static Columns positions_of(const Swarm *swarm) {
    return (Columns){.x = swarm->x, .dim = swarm->dim, .stride = swarm->count, .count = swarm->count};
}

/* Makes the iterations from `done` up to `end`, unless the target is reached. Returns whether STOP was set. */
static bool iterate(Iterations *job, ptrdiff_t done, ptrdiff_t end) {
    Swarm *swarm = job->swarm;
    Status *status = job->objective->status;
    for (; done < end; done++) {
        evaluate_particles(job, positions_of(swarm), done, job->scratch.vectors, &job->watch);
        if (status && must_stop(status)) return true;
        if (job->logged_x) {
            copy_as_rows(positions_of(swarm), job->logged_x + done * swarm->count * swarm->dim);
            memcpy(job->logged_values + done * swarm->count, job->values, swarm->count * sizeof *job->values);
        }
        job->loops->tell(swarm, job->parameters, job->state, job->values, job->scratch);
        if (status) set_current(status, 0);
        job->history[done] = swarm->best_value;
        if (swarm->best_value <= job->target) break;
    }
    return false;
}

/* What one thread shows the others. */
typedef struct {
    _Alignas(CACHE_LINE) double best_value;
    const double *best_x;
    bool has_stopped;
} Finding;

typedef struct {
    Iterations *job;
    double *spare;
    ptrdiff_t room; /* the numbers of `spare` for each thread */
    bool has_stopped;
    Finding findings[MOST_THREADS];
} SharedIterations;

/* A thread's particles, in whole cache lines. */
static ptrdiff_t particles_for_each(ptrdiff_t count, int threads) {
    enum { IN_A_LINE = CACHE_LINE / sizeof(double) };
    return (count + threads * IN_A_LINE - 1) / (threads * IN_A_LINE) * IN_A_LINE;
}

/* The best of all threads becomes this one's. In a tie the first particle wins, as it does without threads. */
static void reduce_best(Swarm *own, const Finding *findings, int threads, double best_before) {
    const Finding *best = findings;
    for (int other = 1; other < threads; other++)
        if (findings[other].best_value < best->best_value) best = &findings[other];
    if (best->best_value < best_before && best->best_x != own->best_x)
        memcpy(own->best_x, best->best_x, own->dim * sizeof *own->best_x);
    own->best_value = best->best_value;
}

static void copy_columns(double *to, ptrdiff_t to_stride, const double *from, ptrdiff_t from_stride, ptrdiff_t dim,
                         ptrdiff_t count) {
    for (ptrdiff_t j = 0; j < dim; j++) memcpy(to + j * to_stride, from + j * from_stride, count * sizeof *to);
}

static void copy_particles(const Swarm *to, const Swarm *from, ptrdiff_t begin, ptrdiff_t count) {
    copy_columns(to->x + begin, to->count, from->x + begin, from->count, to->dim, count);
    copy_columns(to->velocity + begin, to->count, from->velocity + begin, from->count, to->dim, count);
    copy_columns(to->personal_x + begin, to->count, from->personal_x + begin, from->count, to->dim, count);
}

/* Where no particle reads another, a thread moves its own in arrays of its own. In shared rows, each core would
 * prefetch the lines that the next is writing. The particles keep their indices, and `count` is only a stride. */
static double *take_own_arrays(Swarm *own, const Iterations *job, ptrdiff_t begin, ptrdiff_t count, ptrdiff_t stride) {
    enum { WORTH_A_COPY = 8 /* iterations */, LONG_ROW = 2048 /* particles, most of them far from its ends */ };
    const Parameters *p = job->parameters;
    const bool follow_the_best = p->rule == CLASSIC && p->topology == FIXED && !job->state->links.table && !p->selfless;
    if (!count || count > LONG_ROW || !follow_the_best || job->iterations < WORTH_A_COPY) return NULL;
    const ptrdiff_t size = own->dim * stride;
    double *arrays = aligned_alloc(CACHE_LINE, (begin + 3 * size) * sizeof *arrays);
    if (!arrays) return NULL;
    own->x = arrays, own->velocity = own->x + size, own->personal_x = own->velocity + size;
    own->count = stride;
    copy_particles(own, job->swarm, begin, count);
    return arrays;
}

/* Each thread evaluates and moves a range of the particles, with its own copy of the swarm's best point. */
static void iterate_on_a_share(Team *team, int thread, void *given) {
    SharedIterations *shared = given;
    Iterations *job = shared->job;
    Swarm own = *job->swarm;
    const ptrdiff_t each = particles_for_each(own.count, team->size);
    const ptrdiff_t begin = thread * each < own.count ? thread * each : own.count;
    const ptrdiff_t count = own.count - begin < each ? own.count - begin : each;
    const Scratch scratch = {.leaders = job->scratch.leaders, .vectors = shared->spare + thread * shared->room};
    Finding *finding = &shared->findings[thread];
    finding->best_x = own.best_x = (double *)scratch.vectors + shared->room - own.dim;
    memcpy(own.best_x, job->swarm->best_x, own.dim * sizeof *own.best_x);

    double *own_arrays = take_own_arrays(&own, job, begin, count, each);
    const Columns positions = part_of(positions_of(&own), begin, count);

    Stopwatch watch = {0};
    bool has_stopped = false;
    for (ptrdiff_t done = 0; done < job->iterations; done++) {
        if (count) evaluate_particles(job, positions, done, scratch.vectors, &watch);
        finding->has_stopped = job->objective->status && must_stop(job->objective->status);
        barrier(team); /* after which no move reads a personal best any more */
        for (int other = 0; other < team->size; other++) has_stopped |= shared->findings[other].has_stopped;
        if (has_stopped) break;

        const double best_before = own.best_value;
        job->loops->update_bests(&own, job->values + begin, begin, count, job->state->stall);
        finding->best_value = own.best_value;
        barrier(team);
        reduce_best(&own, shared->findings, team->size, best_before);
        job->loops->move_on(&own, job->parameters, job->state, best_before, begin, begin + count, scratch);
        if (thread == 0) job->history[done] = own.best_value;
        if (own.best_value <= job->target) break;
    }
    if (own_arrays) copy_particles(job->swarm, &own, begin, count);
    free(own_arrays);
    barrier(team); /* so that every thread has read the swarm */
    if (thread) return;
    memcpy(job->swarm->best_x, own.best_x, own.dim * sizeof *own.best_x);
    job->swarm->best_value = own.best_value, job->swarm->iteration = own.iteration;
    job->watch = watch, shared->has_stopped = has_stopped;
}
