/* Binds the loops to Python. reference.py lists the functions, and their definitions have the signatures. */
#include "arguments.h"
#include "constrained.h"

static const Loops *usable[3] = {&baseline_loops};
static const Loops *_Atomic loops = &baseline_loops;
static int usable_count = 1;

/* Other threads may run during long work. For short work, taking the GIL back could cost more. */
static PyThreadState *release_gil_for(const Swarm *swarm, Move move) {
    return swarm->dim * move.count > 10000 ? PyEval_SaveThread() : NULL;
}

static void take_gil_back(PyThreadState *thread) {
    if (thread) PyEval_RestoreThread(thread);
}

static PyObject *py_uniform(PyObject *module, PyObject *args) {
    PyObject *array;
    Py_ssize_t dim;
    unsigned long long stream, serial;
    int purpose;
    if (!PyArg_ParseTuple(args, "OnKKi", &array, &dim, &stream, &serial, &purpose)) return NULL;
    BEGIN(call);
    double *out = borrow(&call, array, ANY, WRITES);
    const ptrdiff_t count = latest_rows(&call, dim);
    if (!call.failed) loops->uniform(out, dim, count, stream, serial, purpose);
    return finish(&call);
}

static PyObject *py_evaluate(PyObject *module, PyObject *args) {
    PyObject *given_objective, *given_x, *given_values, *status = Py_None;
    double seconds = INFINITY;
    int threads = 1;
    if (!PyArg_ParseTuple(args, "OOO|Odi", &given_objective, &given_x, &given_values, &status, &seconds, &threads))
        return NULL;
    const ptrdiff_t count = PyObject_Length(given_values);
    if (count <= 0) return count ? NULL : PyLong_FromLong(0);
    BEGIN(call);
    Columns x = {.x = borrow(&call, given_x, ANY, READS), .stride = count, .count = count};
    x.dim = latest_rows(&call, count);
    const Objective objective = read_objective(&call, given_objective, status, x.dim, count, seconds);
    double *values = borrow(&call, given_values, count * numbers_at_a_point(&objective), WRITES);
    if (!objective.address || threads < 1) threads = 1;
    if (threads > count) threads = count;
    const ptrdiff_t part = objective.takes_batches ? (count + threads - 1) / threads : 1;
    const ptrdiff_t room = room_for(&objective, x.dim, threads > 1 ? part : 0);
    SharedBatch batch = {loops, &objective, x, values, allocate(&call, threads * room * WORD), part, room};
    ptrdiff_t evaluated = 0;
    if (!call.failed) {
        PyThreadState *thread = objective.address ? PyEval_SaveThread() : NULL;
        evaluated =
            threads > 1 ? evaluate_as_a_team(&batch, threads) : call_objective(loops, &objective, x, values, batch.spare);
        take_gil_back(thread);
        call.failed = PyErr_Occurred();
    }
    return finish_with(&call, call.failed ? NULL : PyLong_FromSsize_t(evaluated));
}

static PyObject *py_fail_point(PyObject *module, PyObject *given_status) {
    BEGIN(call);
    const Status *status = borrow(&call, given_status, STATUS_SIZE, WRITES);
    return finish_with(&call, call.failed ? NULL : PyLong_FromSsize_t(fail_point(status)));
}

static PyObject *py_update_bests(PyObject *module, PyObject *args) {
    PyObject *given_swarm, *given_values, *given_stall;
    Py_ssize_t first;
    if (!PyArg_ParseTuple(args, "OOnO", &given_swarm, &given_values, &first, &given_stall)) return NULL;
    BEGIN(call);
    Swarm swarm = read_swarm(&call, given_swarm);
    const double *values = borrow(&call, given_values, ANY, READS);
    const Move who = move_of(&call, &swarm, first, latest_length(&call), 0);
    int64_t *stall = borrow_unless_none(&call, given_stall, swarm.count, WRITES);
    if (!call.failed) {
        loops->update_bests(&swarm, values, who.first, who.count, stall);
        write_swarm(&call, given_swarm, &swarm);
    }
    return finish(&call);
}

static PyObject *py_choose_leaders(PyObject *module, PyObject *args) {
    PyObject *given_links, *given_values, *given_leaders;
    Py_ssize_t first;
    int selfless;
    if (!PyArg_ParseTuple(args, "OOpnO", &given_links, &given_values, &selfless, &first, &given_leaders))
        return NULL;
    BEGIN(call);
    const double *values = borrow(&call, given_values, ANY, READS);
    const Swarm swarm = {.count = latest_length(&call)};
    int64_t *leaders = borrow(&call, given_leaders, ANY, WRITES);
    const Move who = move_of(&call, &swarm, first, latest_length(&call), 0);
    const Links links = read_links(&call, given_links, who);
    require(&call, links.table);
    if (!call.failed) loops->choose_leaders(links, values, swarm.count, selfless, who.first, who.count, leaders);
    return finish(&call);
}

static PyObject *py_refresh_exemplars(PyObject *module, PyObject *args) {
    PyObject *given_swarm, *given_parameters, *given_state;
    Py_ssize_t first, count;
    unsigned long long serial;
    if (!PyArg_ParseTuple(args, "OOO(nnK)", &given_swarm, &given_parameters, &given_state, &first, &count, &serial))
        return NULL;
    BEGIN(call);
    const Swarm swarm = read_swarm(&call, given_swarm);
    const Parameters parameters = read_parameters(&call, given_parameters, swarm.dim);
    const MethodState state = read_method_state(&call, given_state, &swarm, &parameters);
    const Move move = move_of(&call, &swarm, first, count, serial);
    require(&call, parameters.rule == COMPREHENSIVE);
    if (!call.failed) loops->refresh_exemplars(&swarm, &parameters, &state, move);
    return finish(&call);
}

static PyObject *py_accelerate(PyObject *module, PyObject *args) {
    PyObject *given_swarm, *given_parameters, *guides, *links, *coefficients, *given_out;
    Py_ssize_t first, count;
    unsigned long long serial;
    if (!PyArg_ParseTuple(args, "OO(OOO)(nnK)O", &given_swarm, &given_parameters, &guides, &links, &coefficients,
                          &first, &count, &serial, &given_out))
        return NULL;
    BEGIN(call);
    const Swarm swarm = read_swarm(&call, given_swarm);
    const Parameters parameters = read_parameters(&call, given_parameters, swarm.dim);
    const Move move = move_of(&call, &swarm, first, count, serial);
    Guidance guidance = {.links = read_links(&call, links, move)};
    guidance.guides = borrow_unless_none(&call, guides, swarm.dim * count, READS);
    guidance.coefficients = borrow_unless_none(&call, coefficients, 2 * count, READS);
    double *out = borrow(&call, given_out, swarm.dim * count, WRITES);
    const Scratch scratch = make_scratch(&call, swarm.dim, 0);
    if (!call.failed) {
        PyThreadState *thread = release_gil_for(&swarm, move);
        loops->accelerate(&swarm, &parameters, guidance, move, scratch, out);
        take_gil_back(thread);
    }
    return finish(&call);
}

static PyObject *py_step(PyObject *module, PyObject *args) {
    PyObject *given_swarm, *given_parameters, *given_velocity, *given_placed;
    Py_ssize_t first, count;
    unsigned long long serial;
    if (!PyArg_ParseTuple(args, "OO(nnK)OO", &given_swarm, &given_parameters, &first, &count, &serial,
                          &given_velocity, &given_placed))
        return NULL;
    BEGIN(call);
    const Swarm swarm = read_swarm(&call, given_swarm);
    const Parameters parameters = read_parameters(&call, given_parameters, swarm.dim);
    const Move move = move_of(&call, &swarm, first, count, serial);
    const double *velocity = borrow(&call, given_velocity, swarm.dim * count, READS);
    const bool *placed = borrow_bytes(&call, given_placed, swarm.count, READS);
    if (!call.failed) loops->step(&swarm, &parameters, move, velocity, placed);
    return finish(&call);
}

static PyObject *py_score(PyObject *module, PyObject *args) {
    PyObject *given_values, *given_violations, *given_scores;
    if (!PyArg_ParseTuple(args, "OOO", &given_values, &given_violations, &given_scores)) return NULL;
    BEGIN(call);
    const double *values = borrow(&call, given_values, ANY, READS);
    const ptrdiff_t count = latest_length(&call);
    const double *violations = borrow(&call, given_violations, count, READS);
    double *scores = borrow(&call, given_scores, count, WRITES);
    if (!call.failed) score(values, violations, count, scores);
    return finish(&call);
}

static PyObject *py_difference_steps(PyObject *module, PyObject *args) {
    PyObject *given_p, *given_order, *given_r, *given_limits, *given_trials;
    if (!PyArg_ParseTuple(args, "OOOOO", &given_p, &given_order, &given_r, &given_limits, &given_trials)) return NULL;
    BEGIN(call);
    const int64_t *best_first = borrow(&call, given_order, ANY, READS);
    const ptrdiff_t count = latest_rows(&call, 1);
    const double *p = borrow(&call, given_p, ANY, READS);
    const ptrdiff_t dim = latest_rows(&call, count);
    const double *r = borrow(&call, given_r, 4 * count, READS), *limits = borrow(&call, given_limits, ANY, READS);
    require(&call, latest_length(&call) >= 2 * dim);
    double *trials = borrow(&call, given_trials, dim * count, WRITES);
    if (!call.failed) difference_steps(p, dim, count, best_first, r, limits, limits + dim, trials);
    return finish(&call);
}

static PyObject *py_keep_better(PyObject *module, PyObject *args) {
    PyObject *given_p, *given_personal_values, *given_trials, *given_values;
    if (!PyArg_ParseTuple(args, "OOOO", &given_p, &given_personal_values, &given_trials, &given_values)) return NULL;
    BEGIN(call);
    double *personal_values = borrow(&call, given_personal_values, ANY, WRITES);
    const ptrdiff_t count = latest_rows(&call, 1);
    double *p = borrow(&call, given_p, ANY, WRITES);
    const ptrdiff_t dim = latest_rows(&call, count);
    const double *trials = borrow(&call, given_trials, dim * count, READS);
    const double *values = borrow(&call, given_values, count, READS);
    if (!call.failed) keep_better(p, personal_values, dim, count, trials, values);
    return finish(&call);
}

/* What a method that runs wholly in the kernel passes to each call. */
typedef struct {
    Swarm swarm;
    Parameters parameters;
    MethodState state;
    Scratch scratch;
} Method;

static Method read_method(Call *call, PyObject *swarm, PyObject *parameters, PyObject *state) {
    Method method = {.swarm = read_swarm(call, swarm)};
    method.parameters = read_parameters(call, parameters, method.swarm.dim);
    method.state = read_method_state(call, state, &method.swarm, &method.parameters);
    method.scratch = make_scratch(call, method.swarm.dim, method.swarm.count);
    return method;
}

static PyObject *py_move(PyObject *module, PyObject *args) {
    PyObject *swarm, *parameters, *state;
    Py_ssize_t first, count;
    unsigned long long serial;
    if (!PyArg_ParseTuple(args, "OOO(nnK)", &swarm, &parameters, &state, &first, &count, &serial)) return NULL;
    BEGIN(call);
    const Method m = read_method(&call, swarm, parameters, state);
    const Move move = move_of(&call, &m.swarm, first, count, serial);
    if (!call.failed) loops->move(&m.swarm, &m.parameters, &m.state, move, m.scratch);
    return finish(&call);
}

static PyObject *py_tell(PyObject *module, PyObject *args) {
    PyObject *swarm, *parameters, *state, *given_values;
    if (!PyArg_ParseTuple(args, "OOOO", &swarm, &parameters, &state, &given_values)) return NULL;
    BEGIN(call);
    Method m = read_method(&call, swarm, parameters, state);
    const double *values = borrow(&call, given_values, m.swarm.count, READS);
    if (!call.failed) {
        PyThreadState *thread = release_gil_for(&m.swarm, (Move){.count = m.swarm.count});
        loops->tell(&m.swarm, &m.parameters, &m.state, values, m.scratch);
        take_gil_back(thread);
        write_swarm(&call, swarm, &m.swarm);
    }
    return finish(&call);
}

static PyObject *py_tell_each(PyObject *module, PyObject *args) {
    PyObject *swarm, *parameters, *state, *particles, *given_values;
    unsigned long long serial;
    if (!PyArg_ParseTuple(args, "OOOOOK", &swarm, &parameters, &state, &particles, &given_values, &serial)) return NULL;
    BEGIN(call);
    Method m = read_method(&call, swarm, parameters, state);
    const double *values = borrow(&call, given_values, ANY, READS);
    const ptrdiff_t count = latest_length(&call);
    for (ptrdiff_t k = 0; k < count && !call.failed; k++) {
        PyObject *particle = PySequence_GetItem(particles, k);
        const ptrdiff_t index = particle ? PyNumber_AsSsize_t(particle, NULL) : -1;
        Py_XDECREF(particle);
        call.failed = index < 0 && PyErr_Occurred();
        const Move move = move_of(&call, &m.swarm, index, 1, serial + k);
        if (call.failed) break;
        loops->update_bests(&m.swarm, values + k, index, 1, m.state.stall);
        loops->move(&m.swarm, &m.parameters, &m.state, move, m.scratch);
    }
    if (!call.failed) write_swarm(&call, swarm, &m.swarm);
    return finish(&call);
}

/* The swarm is written after each iteration, so that other threads find it whole while Python's function runs. */
static bool iterate_with_the_gil(Call *call, Iterations *job, PyObject *swarm) {
    for (ptrdiff_t done = 0; done < job->iterations && !call->failed; done++) {
        if (iterate(job, done, done + 1)) {
            call->failed = PyErr_Occurred();
            return true;
        }
        write_swarm(call, swarm, job->swarm);
        if (job->swarm->best_value <= job->target) break;
    }
    return false;
}

static bool iterate_without_the_gil(Call *call, Iterations *job, PyObject *swarm, int threads) {
    SharedIterations *shared = threads > 1 ? allocate(call, sizeof *shared) : NULL;
    if (shared) { /* with room for the larger shares that there are if some threads cannot be started */
        shared->job = job, shared->room = room_for(job->objective, job->swarm->dim, job->swarm->count);
        shared->spare = allocate(call, threads * shared->room * WORD);
    }
    if (call->failed) return false;
    PyThreadState *thread = PyEval_SaveThread();
    if (shared) run_as_a_team(iterate_on_a_share, shared, threads);
    const bool has_stopped = shared ? shared->has_stopped : iterate(job, 0, job->iterations);
    take_gil_back(thread);
    write_swarm(call, swarm, job->swarm);
    return has_stopped;
}

static PyObject *py_iterate(PyObject *module, PyObject *args) {
    PyObject *swarm, *parameters, *state, *given_objective, *given_values, *given_history, *status = Py_None;
    PyObject *logged_x = Py_None, *logged_values = Py_None;
    double target, seconds = INFINITY;
    int threads = 1;
    if (!PyArg_ParseTuple(args, "OOOOdOO|OdiOO", &swarm, &parameters, &state, &given_objective, &target, &given_values,
                          &given_history, &status, &seconds, &threads, &logged_x, &logged_values))
        return NULL;
    BEGIN(call);
    Method m = read_method(&call, swarm, parameters, state);
    const Objective objective = read_objective(&call, given_objective, status, m.swarm.dim, m.swarm.count, seconds);
    require(&call, numbers_at_a_point(&objective) == 1);
    Iterations job = {loops, &m.swarm, &m.parameters, &m.state, &objective, target, .scratch = m.scratch};
    job.values = borrow(&call, given_values, m.swarm.count, WRITES);
    job.history = borrow(&call, given_history, ANY, WRITES);
    job.iterations = latest_length(&call);
    job.logged_x = borrow_unless_none(&call, logged_x, job.iterations * m.swarm.count * m.swarm.dim, WRITES);
    job.logged_values = borrow_unless_none(&call, logged_values, job.iterations * m.swarm.count, WRITES);
    require(&call, !job.logged_x || (job.logged_values && threads == 1));
    const bool has_stopped = !call.failed
                             && (objective.python.count ? iterate_with_the_gil(&call, &job, swarm)
                                                        : iterate_without_the_gil(&call, &job, swarm, threads));
    if (!call.failed && !has_stopped) forget(job.values, m.swarm.count);
    return finish_with(&call, call.failed ? NULL : PyFloat_FromDouble(job.watch.total));
}

static PyObject *py_instruction_sets(PyObject *module, PyObject *unused) {
    PyObject *list = PyList_New(usable_count);
    for (int k = 0; list && k < usable_count; k++) PyList_SetItem(list, k, PyUnicode_FromString(usable[k]->name));
    return list;
}

static PyObject *py_select(PyObject *module, PyObject *args) {
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name)) return NULL;
    for (int k = 0; k < usable_count; k++)
        if (strcmp(name, usable[k]->name) == 0) {
            loops = usable[k];
            return Py_NewRef(Py_None);
        }
    return PyErr_Format(PyExc_ValueError, "this processor cannot run the %s kernel", name);
}

static PyMethodDef methods[] = {
    {"uniform", py_uniform, METH_VARARGS, NULL},
    {"evaluate", py_evaluate, METH_VARARGS, NULL},
    {"fail_point", py_fail_point, METH_O, NULL},
    {"update_bests", py_update_bests, METH_VARARGS, NULL},
    {"choose_leaders", py_choose_leaders, METH_VARARGS, NULL},
    {"refresh_exemplars", py_refresh_exemplars, METH_VARARGS, NULL},
    {"accelerate", py_accelerate, METH_VARARGS, NULL},
    {"step", py_step, METH_VARARGS, NULL},
    {"score", py_score, METH_VARARGS, NULL},
    {"difference_steps", py_difference_steps, METH_VARARGS, NULL},
    {"keep_better", py_keep_better, METH_VARARGS, NULL},
    {"move", py_move, METH_VARARGS, NULL},
    {"tell", py_tell, METH_VARARGS, NULL},
    {"tell_each", py_tell_each, METH_VARARGS, NULL},
    {"iterate", py_iterate, METH_VARARGS, NULL},
    {"instruction_sets", py_instruction_sets, METH_NOARGS, "What this processor can run, fastest last."},
    {"select", py_select, METH_VARARGS, "Use the named instruction set from now on."},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, -1, methods};

PyMODINIT_FUNC PyInit__compiled(void) {
#ifdef __x86_64__
    usable_count = 1;
    if (__builtin_cpu_supports("avx2")) usable[usable_count++] = &avx2_loops;
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        usable[usable_count++] = &avx512_loops;
#endif
    for (int k = 0; k < NAMES; k++)
        if (!(names[k] = PyUnicode_InternFromString(NAME_TEXTS[k]))) return NULL;
    PyObject *numpy = PyImport_ImportModule("numpy");
    numpy_empty = numpy ? PyObject_GetAttrString(numpy, "empty") : NULL;
    numpy_array_type = numpy_empty ? PyObject_GetAttrString(numpy, "ndarray") : NULL;
    Py_XDECREF(numpy);
    if (!numpy_array_type) return NULL;
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    /* A call writes only to its arguments, and `loops` is atomic. */
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED);
#endif
    return module;
}
