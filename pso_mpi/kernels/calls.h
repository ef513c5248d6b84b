/* Calls the objective at points: a built-in, a compiled function, or Python's. calls.py defines it. */
#pragma once
#include "python_calls.h"
#include "team.h"

typedef double PointFunction(int dim, const double *x, void *data);
typedef void BatchFunction(int count, int dim, const double *x, double *values, void *data);

enum { POINTS_AT_ONCE = 32 };

typedef struct {
    double sign;
    int built_in; /* negative for a user's function */
    uintptr_t address, data;
    int takes_batches;
    Status *status;
    PythonCalls python; /* which has no functions unless the objective is Python's */
} Objective;

/* The compiled function's call that is under way on this thread, for `fail_point`. */
typedef struct {
    Status *status;
    volatile ptrdiff_t point;
    bool has_failed;
} Attempt;

static _Thread_local Attempt *attempt_of_this_thread;

/* Returns the point at which this thread's compiled function has raised, or -1 if it is not that of `status`. */
static ptrdiff_t fail_point(const Status *status) {
    Attempt *attempt = attempt_of_this_thread;
    if (!attempt || attempt->status != status) return -1;
    attempt->has_failed = true;
    attempt->status[STOP] = 1;
    int64_t least = attempt->status[FAILED];
    while ((least < 0 || attempt->point < least)
           && !atomic_compare_exchange_weak(&attempt->status[FAILED], &least, attempt->point)) {}
    return attempt->point;
}

/* Marks values as unknown, with a NaN that no arithmetic gives. */
static void forget(double *values, ptrdiff_t count) { memset(values, 0xFF, count * sizeof *values); }

static ptrdiff_t call_at_each_point(const Objective *objective, Columns x, double *values, double *restrict rows,
                                    Attempt *attempt) {
    PointFunction *function = (PointFunction *)objective->address;
    Status *const status = objective->status;
    const bool shows_current = x.first == 0;
    for (ptrdiff_t first = 0; first < x.count; first += POINTS_AT_ONCE) {
        const ptrdiff_t points = x.count - first < POINTS_AT_ONCE ? x.count - first : POINTS_AT_ONCE;
        copy_as_rows(part_of(x, first, points), rows);
        const double *point = rows;
        for (ptrdiff_t i = first; i < first + points; i++, point += x.dim) {
            attempt->point = x.first + i;
            if (shows_current) set_current(status, i);
            values[i] = objective->sign * function(x.dim, point, (void *)objective->data);
            if (must_stop(status)) return i + !attempt->has_failed;
        }
    }
    return x.count;
}

/* A part of a batch is copied to `spare`, since the function takes no stride. */
static ptrdiff_t call_with_a_batch(const Objective *objective, Columns x, double *values, double *spare,
                                   Attempt *attempt) {
    for (ptrdiff_t j = 0; x.count < x.stride && j < x.dim; j++)
        memcpy(spare + j * x.count, x.x + j * x.stride, x.count * sizeof *spare);
    forget(values, x.count); /* for any that the function leaves out */
    attempt->point = x.first;
    ((BatchFunction *)objective->address)(x.count, x.dim, x.count < x.stride ? spare : x.x, values,
                                          (void *)objective->data);
    for (ptrdiff_t i = 0; objective->sign < 0 && i < x.count; i++) values[i] = -values[i];
    return attempt->has_failed ? 0 : x.count;
}

/* Returns how many of the first points have been evaluated. `spare` has room for POINTS_AT_ONCE of them. */
static ptrdiff_t call_objective(const Loops *loops, const Objective *objective, Columns x, double *values,
                                double *spare) {
    if (objective->built_in >= 0) {
        loops->evaluate(objective->built_in, objective->sign, x, values);
        return x.count;
    }
    if (objective->python.count) return call_python(&objective->python, objective->sign, objective->status, x, values);
    Attempt attempt = {.status = objective->status}, *outer = attempt_of_this_thread;
    attempt_of_this_thread = &attempt;
    const ptrdiff_t evaluated =
        (objective->takes_batches ? call_with_a_batch : call_at_each_point)(objective, x, values, spare, &attempt);
    attempt_of_this_thread = outer;
    return evaluated;
}

/* A batch that several threads evaluate. They take its parts in order, so no gap is left when they stop. */
typedef struct {
    const Loops *loops;
    const Objective *objective;
    Columns x;
    double *values, *spare;
    ptrdiff_t part, room; /* the points in a part, and the numbers of `spare` for each thread */
    atomic_ptrdiff_t taken;
} SharedBatch;

static void evaluate_parts(Team *team, int thread, void *job) {
    SharedBatch *batch = job;
    do {
        const ptrdiff_t first = atomic_fetch_add(&batch->taken, batch->part), left = batch->x.count - first;
        if (left <= 0) return;
        call_objective(batch->loops, batch->objective, part_of(batch->x, first, left < batch->part ? left : batch->part),
                       batch->values + first, batch->spare + thread * batch->room);
    } while (!must_stop(batch->objective->status));
}

static ptrdiff_t evaluate_as_a_team(SharedBatch *batch, int threads) {
    run_as_a_team(evaluate_parts, batch, threads);
    const ptrdiff_t failed = batch->objective->status[FAILED];
    return failed >= 0 ? failed : batch->taken < batch->x.count ? batch->taken : batch->x.count;
}
