/* Reads Python's objects into the structs of interface.h. Every size is checked, so no loop overruns an array.
 * After one error the remaining steps do nothing, and the caller looks at `failed` once. */
#pragma once
#include "iterate.h"

typedef struct {
    Py_buffer buffers[16];
    void *blocks[4];
    int borrowed, allocated;
    bool failed;
} Call;

/* Not an initializer, which would clear all the buffers too. */
#define BEGIN(call) \
    Call call;      \
    call.borrowed = 0, call.allocated = 0, call.failed = false

enum { ANY = -1, WORD = 8 };
enum { READS = 0, WRITES = PyBUF_WRITABLE };

enum { X, VELOCITY, PERSONAL_X, PERSONAL_VALUE, BEST_X, BEST_VALUE, ITERATION, LINKS, STALL, EXEMPLARS, NAMES };
static const char *const NAME_TEXTS[NAMES] = {"x",          "velocity",  "personal_x", "personal_value", "best_x",
                                              "best_value", "iteration", "links",      "stall",          "exemplars"};
static PyObject *names[NAMES];

static void require(Call *call, bool holds) {
    if (!holds && !call->failed) PyErr_SetString(PyExc_ValueError, "the kernel's arguments do not fit together");
    call->failed |= !holds;
}

/* The memory of a contiguous array of so many `bytes`. */
static void *borrow_bytes(Call *call, PyObject *array, Py_ssize_t bytes, int access) {
    Py_buffer *buffer = &call->buffers[call->borrowed];
    if (call->failed || (call->failed = PyObject_GetBuffer(array, buffer, access) < 0)) return NULL;
    call->borrowed++;
    require(call, bytes < 0 || buffer->len == bytes);
    return buffer->buf;
}

/* That of an array of `length` numbers. */
static void *borrow(Call *call, PyObject *array, Py_ssize_t length, int access) {
    return borrow_bytes(call, array, length * WORD, access);
}

static void *borrow_unless_none(Call *call, PyObject *array, Py_ssize_t length, int access) {
    return array == Py_None ? NULL : borrow(call, array, length, access);
}

/* Of the array that was borrowed last. */
static Py_ssize_t latest_length(const Call *call) {
    return call->failed ? 0 : call->buffers[call->borrowed - 1].len / WORD;
}

/* How many rows of `width` that array has: one at least. */
static Py_ssize_t latest_rows(Call *call, Py_ssize_t width) {
    require(call, width > 0 && latest_length(call) >= width && latest_length(call) % width == 0);
    return call->failed ? 0 : latest_length(call) / width;
}

static PyObject *field(Call *call, PyObject *owner, int name) {
    PyObject *value = call->failed ? NULL : PyObject_GetAttr(owner, names[name]);
    call->failed = !value;
    return value;
}

static void *borrow_field(Call *call, PyObject *owner, int name, Py_ssize_t length, bool is_optional) {
    PyObject *array = field(call, owner, name);
    void *memory = (is_optional ? borrow_unless_none : borrow)(call, array, length, WRITES);
    Py_XDECREF(array);
    return memory;
}

static Swarm read_swarm(Call *call, PyObject *given) {
    Swarm swarm = {0};
    swarm.best_x = borrow_field(call, given, BEST_X, ANY, false);
    swarm.dim = latest_rows(call, 1);
    swarm.personal_value = borrow_field(call, given, PERSONAL_VALUE, ANY, false);
    swarm.count = latest_rows(call, 1);
    swarm.x = borrow_field(call, given, X, swarm.dim * swarm.count, false);
    swarm.velocity = borrow_field(call, given, VELOCITY, swarm.dim * swarm.count, false);
    swarm.personal_x = borrow_field(call, given, PERSONAL_X, swarm.dim * swarm.count, false);

    PyObject *best_value = field(call, given, BEST_VALUE), *iteration = field(call, given, ITERATION);
    if (!call->failed) {
        swarm.best_value = PyFloat_AsDouble(best_value);
        swarm.iteration = PyLong_AsLongLong(iteration);
        call->failed = PyErr_Occurred();
    }
    Py_XDECREF(best_value);
    Py_XDECREF(iteration);
    return swarm;
}

/* Takes over the reference to `value`. */
static void set_field(Call *call, PyObject *owner, int name, PyObject *value) {
    call->failed |= !value || PyObject_SetAttr(owner, names[name], value) < 0;
    Py_XDECREF(value);
}

static void write_swarm(Call *call, PyObject *given, const Swarm *swarm) {
    set_field(call, given, BEST_VALUE, PyFloat_FromDouble(swarm->best_value));
    set_field(call, given, ITERATION, PyLong_FromLongLong(swarm->iteration));
}

static Parameters read_parameters(Call *call, PyObject *tuple, ptrdiff_t dim) {
    Parameters p = {0};
    PyObject *limits = NULL;
    unsigned long long stream = 0;
    call->failed = call->failed
                   || !PyArg_ParseTuple(tuple, "OKdddddidiip", &limits, &stream, &p.first_inertia, &p.last_inertia,
                                        &p.horizon, &p.c1, &p.c2, &p.boundary, &p.rebound, &p.rule, &p.topology,
                                        &p.selfless);
    p.stream = stream;
    p.lower = borrow(call, limits, 3 * dim, READS);
    if (p.lower) p.upper = p.lower + dim, p.vmax = p.upper + dim;
    require(call, 0 <= p.rule && p.rule < RULES);
    return p;
}

static MethodState read_method_state(Call *call, PyObject *given, const Swarm *swarm, const Parameters *p) {
    MethodState state = {0};
    if ((state.links.table = borrow_field(call, given, LINKS, ANY, true)))
        state.links.rows = latest_rows(call, state.links.stride = swarm->count);
    state.stall = borrow_field(call, given, STALL, swarm->count, true);
    state.exemplars = borrow_field(call, given, EXEMPLARS, swarm->dim * swarm->count, true);
    require(call, p->rule != COMPREHENSIVE || (state.stall && state.exemplars));
    return state;
}

/* A column for each particle that moves. */
static Links read_links(Call *call, PyObject *given, Move move) {
    Links links = {.table = borrow_unless_none(call, given, ANY, READS), .stride = move.count, .first = move.first};
    if (links.table) links.rows = latest_rows(call, move.count);
    return links;
}

/* The particles from `first` on. */
static Move move_of(Call *call, const Swarm *swarm, ptrdiff_t first, ptrdiff_t count, uint64_t serial) {
    require(call, first >= 0 && count > 0 && count <= swarm->count - first);
    return (Move){first, count, serial, 0, count};
}

/* Memory that starts on a cache line, and lasts until the call is finished. */
static void *allocate(Call *call, size_t bytes) {
    char *block = call->failed ? NULL : PyMem_Malloc(CACHE_LINE + bytes);
    if (!block) {
        call->failed = call->failed || !PyErr_NoMemory();
        return NULL;
    }
    call->blocks[call->allocated++] = block;
    return block + -(uintptr_t)block % CACHE_LINE;
}

/* The objects are borrowed from tuples that the caller holds. */
static PythonCalls read_python_calls(Call *call, PyObject *tuple, ptrdiff_t dim) {
    PythonCalls calls = {0};
    PyObject *functions;
    if (call->failed || tuple == Py_None) return calls;
    call->failed = !PyArg_ParseTuple(tuple, "O!OO", &PyTuple_Type, &functions, &calls.variables, &calls.convert);
    if (call->failed) return calls;
    calls.count = PyTuple_Size(functions);
    require(call, calls.variables == Py_None || (PyDict_Check(calls.variables) && PyDict_Size(calls.variables) == dim));
    calls.functions = allocate(call, calls.count * sizeof *calls.functions);
    for (ptrdiff_t k = 0; k < calls.count && !call->failed; k++) {
        PythonFunction *each = &calls.functions[k];
        each->rows = NULL;
        call->failed = !PyArg_ParseTuple(PyTuple_GetItem(functions, k), "OOO", &each->call, &each->form, &each->read);
        if (call->failed) break;
        each->width = each->form == Py_None       ? 1
                      : PyTuple_Check(each->form) ? PyTuple_Size(each->form)
                                                  : PyLong_AsSsize_t(each->form);
        require(call, each->width >= 0);
        calls.width += each->width;
    }
    return calls;
}

static Objective read_objective(Call *call, PyObject *tuple, PyObject *status, ptrdiff_t dim, ptrdiff_t count,
                                double seconds) {
    Objective objective = {0};
    unsigned long long address = 0, data = 0;
    PyObject *python = NULL;
    call->failed = call->failed
                   || !PyArg_ParseTuple(tuple, "diKKpO", &objective.sign, &objective.built_in, &address, &data,
                                        &objective.takes_batches, &python);
    objective.address = address, objective.data = data;
    objective.status = borrow_unless_none(call, status, STATUS_SIZE, WRITES);
    objective.python = read_python_calls(call, python, dim);
    objective.python.until = seconds < INFINITY ? now() + seconds : INFINITY;
    const bool is_one_function = !address != !objective.python.count;
    const bool can_be_called = is_one_function && objective.status && dim <= INT_MAX && count <= INT_MAX;
    require(call, objective.built_in < 0 ? can_be_called : objective.built_in < FUNCTIONS && !objective.python.count);
    require(call, objective.sign > 0 || !objective.python.count || objective.python.width == 1);
    return objective;
}

static ptrdiff_t numbers_at_a_point(const Objective *objective) {
    return objective->python.count ? objective->python.width : 1;
}

static Scratch make_scratch(Call *call, ptrdiff_t dim, ptrdiff_t leaders) {
    double *vectors = allocate(call, (dim * POINTS_AT_ONCE + leaders) * WORD);
    return (Scratch){.vectors = vectors, .leaders = vectors ? (int64_t *)(vectors + dim * POINTS_AT_ONCE) : NULL};
}

/* The scratch numbers that a thread needs for so many points and for one more, in whole cache lines. */
static ptrdiff_t room_for(const Objective *objective, ptrdiff_t dim, ptrdiff_t points) {
    const bool copies_all = objective->takes_batches && points > POINTS_AT_ONCE;
    return dim * (((copies_all ? points : POINTS_AT_ONCE) / 8 + 1) * 8);
}

/* Gives back all that was borrowed. Returns `result`, or NULL after an error. */
static PyObject *finish_with(Call *call, PyObject *result) {
    while (call->borrowed) PyBuffer_Release(&call->buffers[--call->borrowed]);
    while (call->allocated) PyMem_Free(call->blocks[--call->allocated]);
    if (call->failed) Py_CLEAR(result);
    return result;
}

static PyObject *finish(Call *call) { return finish_with(call, Py_NewRef(Py_None)); }
