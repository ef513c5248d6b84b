/* Binds the loops to Python, compiled once for each instruction set. reference.py has the signatures. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <time.h>

#include "swarm_loops.h"
#include "function_loops.h"

typedef struct {
    const char *name;
    void (*uniform)(double *, ptrdiff_t, ptrdiff_t, uint64_t, uint64_t, uint64_t);
    void (*move)(const Swarm *, const Rule *, uint64_t, uint64_t);
    double (*remember)(const Swarm *, const double *, double);
    void (*evaluate)(int, double, const double *, ptrdiff_t, ptrdiff_t, double *);
} Loops;

#define COMPILE_LOOPS(set, wide, target)                                                              \
    target static void uniform_##set(double *out, ptrdiff_t dim, ptrdiff_t count, uint64_t stream,    \
                                     uint64_t iteration, uint64_t purpose) {                          \
        uniform(out, dim, count, stream, iteration, purpose);                                         \
    }                                                                                                 \
    target static void move_##set(const Swarm *swarm, const Rule *rule, uint64_t stream,              \
                                  uint64_t iteration) {                                               \
        move(swarm, rule, stream, iteration, wide);                                                   \
    }                                                                                                 \
    target static double remember_##set(const Swarm *swarm, const double *values, double best) {      \
        return remember(swarm, values, best);                                                         \
    }                                                                                                 \
    target static void evaluate_##set(int function, double sign, const double *x, ptrdiff_t dim,      \
                                      ptrdiff_t count, double *values) {                              \
        evaluate(function, sign, x, dim, count, values);                                              \
    }                                                                                                 \
    static const Loops set = {#set, uniform_##set, move_##set, remember_##set, evaluate_##set};

COMPILE_LOOPS(baseline, 0, )
#ifdef __x86_64__
COMPILE_LOOPS(avx2, 0, __attribute__((target("avx2"))))
COMPILE_LOOPS(avx512, 1, __attribute__((target("avx512f,avx512dq,avx512vl"))))
#endif

static const Loops *usable[3] = {&baseline}, *loops = &baseline;
static int usable_count = 1;

/* Arrays arrive as plain buffers of 8-byte numbers. Their sizes are checked, so no call can overrun one. */
#define DOUBLES(buffer) ((buffer).len / (Py_ssize_t)sizeof(double))
#define RULE_FORMAT "(dddddid)"
#define RULE_FIELDS(r) \
    &r.first_inertia, &r.last_inertia, &r.horizon, &r.cognitive, &r.social, &r.boundary, &r.rebound

static PyObject *finish(Py_buffer *buffers, int count, int sizes_fit, PyObject *result) {
    while (count--) PyBuffer_Release(&buffers[count]);
    if (sizes_fit) return result;
    Py_XDECREF(result);
    return PyErr_Format(PyExc_ValueError, "the kernel's arguments do not fit together");
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static PyObject *py_uniform(PyObject *module, PyObject *args) {
    Py_buffer out;
    Py_ssize_t dim;
    unsigned long long stream, iteration, purpose;
    if (!PyArg_ParseTuple(args, "w*nKKK", &out, &dim, &stream, &iteration, &purpose)) return NULL;
    int fit = dim > 0 && DOUBLES(out) % dim == 0;
    if (fit) loops->uniform(out.buf, dim, DOUBLES(out) / dim, stream, iteration, purpose);
    return finish(&out, 1, fit, Py_NewRef(Py_None));
}

static PyObject *py_move(PyObject *module, PyObject *args) {
    Py_buffer b[6];
    Rule rule;
    unsigned long long stream, iteration;
    if (!PyArg_ParseTuple(args, "w*w*y*y*y*y*" RULE_FORMAT "KK", b, b + 1, b + 2, b + 3, b + 4, b + 5,
                          RULE_FIELDS(rule), &stream, &iteration))
        return NULL;
    Py_ssize_t dim = DOUBLES(b[3]), count = dim ? DOUBLES(b[0]) / dim : 0;
    int fit = b[1].len == b[0].len && b[2].len == b[0].len && (!b[4].len || DOUBLES(b[4]) == count)
              && DOUBLES(b[5]) == 3 * dim;
    Swarm swarm = {dim, count, b[0].buf, b[1].buf, b[2].buf, NULL, b[3].buf, b[5].buf, b[4].len ? b[4].buf : NULL};
    if (fit) loops->move(&swarm, &rule, stream, iteration);
    return finish(b, 6, fit, Py_NewRef(Py_None));
}

static PyObject *py_choose_leaders(PyObject *module, PyObject *args) {
    Py_buffer b[3];
    if (!PyArg_ParseTuple(args, "y*y*w*", b, b + 1, b + 2)) return NULL;
    int fit = b[1].len > 0 && b[2].len == b[1].len;
    if (fit) choose_leaders(b[0].buf, b[0].len / b[1].len, b[1].buf, DOUBLES(b[1]), b[2].buf);
    return finish(b, 3, fit, Py_NewRef(Py_None));
}

static PyObject *py_remember(PyObject *module, PyObject *args) {
    Py_buffer b[5];
    double best_value;
    if (!PyArg_ParseTuple(args, "y*w*w*w*y*d", b, b + 1, b + 2, b + 3, b + 4, &best_value)) return NULL;
    Swarm swarm = {DOUBLES(b[3]), DOUBLES(b[2]), b[0].buf, NULL, b[1].buf, b[2].buf, b[3].buf, NULL};
    int fit = DOUBLES(b[0]) == swarm.dim * swarm.count && b[1].len == b[0].len && b[4].len == b[2].len;
    if (fit) best_value = loops->remember(&swarm, b[4].buf, best_value);
    return finish(b, 5, fit, PyFloat_FromDouble(best_value));
}

static PyObject *py_evaluate(PyObject *module, PyObject *args) {
    Py_buffer b[2];
    int function;
    if (!PyArg_ParseTuple(args, "iy*w*", &function, b, b + 1)) return NULL;
    Py_ssize_t count = DOUBLES(b[1]), dim = count ? DOUBLES(b[0]) / count : 1;
    int fit = 0 <= function && function < FUNCTIONS && dim > 0 && DOUBLES(b[0]) == dim * count;
    if (fit) loops->evaluate(function, 1.0, b[0].buf, dim, count, b[1].buf);
    return finish(b, 2, fit, Py_NewRef(Py_None));
}

static PyObject *py_fly(PyObject *module, PyObject *args) {
    Py_buffer b[9];
    Rule rule;
    int function;
    unsigned long long stream, iteration;
    double sign, best_value, goal, seconds = 0.0;
    if (!PyArg_ParseTuple(args, "idw*w*w*w*w*y*y*" RULE_FORMAT "KKddw*w*", &function, &sign, b, b + 1, b + 2,
                          b + 3, b + 4, b + 5, b + 6, RULE_FIELDS(rule), &stream, &iteration, &best_value,
                          &goal, b + 7, b + 8))
        return NULL;
    Swarm swarm = {DOUBLES(b[4]), DOUBLES(b[3]), b[0].buf, b[1].buf, b[2].buf, b[3].buf, b[4].buf, b[6].buf};
    double *values = b[7].buf, *history = b[8].buf;
    int fit = 0 <= function && function < FUNCTIONS && swarm.dim > 0 && swarm.count > 0
              && DOUBLES(b[0]) == swarm.dim * swarm.count && b[1].len == b[0].len && b[2].len == b[0].len
              && DOUBLES(b[6]) == 3 * swarm.dim && b[7].len == b[3].len;
    Py_ssize_t done = 0, link_rows = fit ? b[5].len / b[3].len : 0;
    if (link_rows && !(swarm.leaders = PyMem_Malloc(b[3].len))) return finish(b, 9, fit, PyErr_NoMemory());
    Py_BEGIN_ALLOW_THREADS
    while (fit && done < DOUBLES(b[8])) {
        double start = now();
        loops->evaluate(function, sign, swarm.x, swarm.dim, swarm.count, values);
        seconds += now() - start;
        history[done] = best_value = loops->remember(&swarm, values, best_value);
        if (link_rows) choose_leaders(b[5].buf, link_rows, swarm.personal_value, swarm.count, swarm.leaders);
        loops->move(&swarm, &rule, stream, iteration + done++);
        if (best_value <= goal) break;
    }
    Py_END_ALLOW_THREADS
    PyMem_Free(swarm.leaders);
    return finish(b, 9, fit, Py_BuildValue("nd", done, seconds));
}

static PyObject *py_instruction_sets(PyObject *module, PyObject *unused) {
    PyObject *names = PyList_New(usable_count);
    for (int k = 0; names && k < usable_count; k++)
        PyList_SetItem(names, k, PyUnicode_FromString(usable[k]->name));
    return names;
}

static PyObject *py_select(PyObject *module, PyObject *args) {
    const char *name;
    if (!PyArg_ParseTuple(args, "s", &name)) return NULL;
    for (int k = 0; k < usable_count; k++)
        if (strcmp(name, usable[k]->name) == 0) {
            loops = usable[k];
            Py_RETURN_NONE;
        }
    return PyErr_Format(PyExc_ValueError, "this processor cannot run the %s kernel", name);
}

static PyMethodDef methods[] = {
    {"uniform", py_uniform, METH_VARARGS, NULL},
    {"move", py_move, METH_VARARGS, NULL},
    {"choose_leaders", py_choose_leaders, METH_VARARGS, NULL},
    {"remember", py_remember, METH_VARARGS, NULL},
    {"evaluate", py_evaluate, METH_VARARGS, NULL},
    {"fly", py_fly, METH_VARARGS, NULL},
    {"instruction_sets", py_instruction_sets, METH_NOARGS, "What this processor can run, fastest last."},
    {"select", py_select, METH_VARARGS, "Use the named instruction set from now on."},
    {NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, -1, methods};

PyMODINIT_FUNC PyInit__compiled(void) {
#ifdef __x86_64__
    usable_count = 1;
    if (__builtin_cpu_supports("avx2")) usable[usable_count++] = &avx2;
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        usable[usable_count++] = &avx512;
#endif
    return PyModule_Create(&definition);
}
