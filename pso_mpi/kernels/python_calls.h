/* Calls Python's functions of one point, and reads what they return. python_calls.py defines it. */
#pragma once
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdatomic.h>
#include <time.h>

#include "interface.h"

typedef _Atomic int64_t Status;
/* The places in a status. One thread keeps writing CURRENT, so it is not on the cache line that all keep reading. */
enum { STOP, FAILED, CURRENT = 9, STATUS_SIZE };

static inline bool must_stop(Status *status) { return atomic_load_explicit(&status[STOP], memory_order_relaxed); }

/* A thread that reads this finds the values of all earlier points. */
static inline void set_current(Status *status, ptrdiff_t point) {
    atomic_store_explicit(&status[CURRENT], point, memory_order_release);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* Two coordinates of two points at a time, which takes half as many loads and stores. */
static void copy_as_rows(Columns columns, double *restrict rows) {
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    const double *x = columns.x;
    const ptrdiff_t dim = columns.dim, stride = columns.stride, points = columns.count;
    const ptrdiff_t even_dim = dim - dim % 2, even_points = points - points % 2;
    for (ptrdiff_t j = 0; j < even_dim; j += 2)
        for (ptrdiff_t i = 0; i < even_points; i += 2) {
            const Pair one = *(const Pair *)(x + j * stride + i), next = *(const Pair *)(x + (j + 1) * stride + i);
            *(Pair *)(rows + i * dim + j) = (Pair){one[0], next[0]};
            *(Pair *)(rows + (i + 1) * dim + j) = (Pair){one[1], next[1]};
        }
    for (ptrdiff_t i = 0; even_dim < dim && i < points; i++) rows[i * dim + even_dim] = x[even_dim * stride + i];
    for (ptrdiff_t j = 0; even_points < points && j < dim; j++)
        rows[even_points * dim + j] = x[j * stride + even_points];
}

static PyObject *numpy_empty, *numpy_array_type;

typedef struct {
    PyObject *call, *read, *form;
    ptrdiff_t width;
    PyObject *rows; /* the array of which it is getting the rows */
} PythonFunction;

typedef struct {
    PythonFunction *functions;
    ptrdiff_t count, width; /* of the functions, and of all their numbers at a point */
    PyObject *variables, *convert;
    double until;
} PythonCalls;

static inline bool read_number(PyObject *returned, double *number) {
    if (!PyFloat_Check(returned) && !PyLong_CheckExact(returned)) return false;
    *number = PyFloat_AsDouble(returned);
    if (*number != -1.0 || !PyErr_Occurred()) return true;
    PyErr_Clear(); /* an integer that is too large, of which `read` has more to say */
    return false;
}

static bool read_outputs(PyObject *returned, PyObject *names, ptrdiff_t width, double *numbers) {
    if (!PyDict_CheckExact(returned) || PyDict_Size(returned) != width) return false;
    for (ptrdiff_t k = 0; k < width; k++) {
        PyObject *output = PyDict_GetItem(returned, PyTuple_GetItem(names, k));
        if (!output || !read_number(output, numbers + k)) return false;
    }
    return true;
}

static bool read_array(PyObject *returned, ptrdiff_t width, double *numbers) {
    Py_buffer buffer;
    if (PyObject_GetBuffer(returned, &buffer, PyBUF_RECORDS_RO) < 0) {
        PyErr_Clear();
        return false;
    }
    const bool fits = buffer.ndim == 1 && buffer.shape[0] == width && strcmp(buffer.format, "d") == 0;
    for (ptrdiff_t k = 0; fits && k < width; k++)
        memcpy(numbers + k, (const char *)buffer.buf + k * buffer.strides[0], sizeof *numbers);
    PyBuffer_Release(&buffer);
    return fits;
}

static bool read_row(PyObject *returned, ptrdiff_t width, double *numbers) {
    if ((PyObject *)Py_TYPE(returned) == numpy_array_type) return read_array(returned, width, numbers);
    const bool is_list = PyList_CheckExact(returned);
    if (!(is_list || PyTuple_CheckExact(returned)) || PyObject_Length(returned) != width) return false;
    for (ptrdiff_t k = 0; k < width; k++)
        if (!read_number((is_list ? PyList_GetItem : PyTuple_GetItem)(returned, k), numbers + k)) return false;
    return true;
}

/* Returns false after an exception. */
static bool read_returned(const PythonFunction *function, PyObject *returned, ptrdiff_t point, double *numbers) {
    const ptrdiff_t width = function->width;
    if (function->form == Py_None ? read_number(returned, numbers)
        : PyTuple_Check(function->form) ? read_outputs(returned, function->form, width, numbers)
                                        : width && read_row(returned, width, numbers))
        return true;
    PyObject *reading = PyObject_CallFunction(function->read, "nO", point, returned);
    if (reading && reading != Py_None && function->form == Py_None) *numbers = PyFloat_AsDouble(reading);
    Py_XDECREF(reading);
    return !PyErr_Occurred();
}

/* A new array with the points in rows. */
static PyObject *new_rows(Columns x) {
    PyObject *rows = PyObject_CallFunction(numpy_empty, "((nn))", x.count, x.dim);
    Py_buffer buffer;
    if (!rows || PyObject_GetBuffer(rows, &buffer, PyBUF_WRITABLE) < 0) {
        Py_XDECREF(rows);
        return NULL;
    }
    copy_as_rows(x, buffer.buf);
    PyBuffer_Release(&buffer);
    return rows;
}

/* The dict of the variables at one point. Copying a dict is faster than letting a new one grow. */
static PyObject *named_point(PyObject *variables, Columns x, ptrdiff_t point) {
    PyObject *named = PyDict_Copy(variables), *name;
    Py_ssize_t position = 0;
    for (ptrdiff_t j = 0; named && PyDict_Next(variables, &position, &name, NULL); j++) {
        PyObject *number = PyFloat_FromDouble(x.x[j * x.stride + point]);
        if (!number || PyDict_SetItem(named, name, number) < 0) Py_CLEAR(named);
        Py_XDECREF(number);
    }
    return named;
}

/* The function's own copy of a point, which it may change or keep. */
static PyObject *argument_at(const PythonCalls *calls, PythonFunction *function, Columns x, ptrdiff_t point) {
    enum { ROWS_AT_ONCE = 64 };
    const ptrdiff_t row = point % ROWS_AT_ONCE, left = x.count - point;
    if (calls->variables == Py_None && row == 0) {
        Py_XDECREF(function->rows);
        if (!(function->rows = new_rows(part_of(x, point, left < ROWS_AT_ONCE ? left : ROWS_AT_ONCE)))) return NULL;
    }
    PyObject *argument =
        calls->variables == Py_None ? PySequence_GetItem(function->rows, row) : named_point(calls->variables, x, point);
    if (!argument || calls->convert == Py_None) return argument;
    PyObject *converted = PyObject_CallFunctionObjArgs(calls->convert, argument, NULL);
    Py_DECREF(argument);
    return converted;
}

/* Calls each function at one point. Returns false after an exception. */
static bool call_functions(const PythonCalls *calls, Status *status, Columns x, ptrdiff_t point, double *numbers) {
    for (ptrdiff_t k = 0; k < calls->count; numbers += calls->functions[k++].width) {
        PythonFunction *function = &calls->functions[k];
        PyObject *argument = argument_at(calls, function, x, point);
        if (!argument) return false;
        PyObject *returned = PyObject_CallFunctionObjArgs(function->call, argument, NULL);
        Py_DECREF(argument);
        if (!returned) status[FAILED] = k;
        const bool is_read = returned && read_returned(function, returned, point, numbers);
        Py_XDECREF(returned);
        if (!is_read) return false;
    }
    return true;
}

/* Returns how many points have been evaluated. An exception sets STOP, and is left for the caller to raise. */
static ptrdiff_t call_python(const PythonCalls *calls, double sign, Status *status, Columns x, double *values) {
    ptrdiff_t done = 0;
    do {
        set_current(status, done);
        if (!call_functions(calls, status, x, done, values + done * calls->width)) {
            status[STOP] = 1;
            break;
        }
        if (sign < 0) values[done] = -values[done];
        if (calls->until < INFINITY && now() > calls->until) status[STOP] = 1;
    } while (++done < x.count && !must_stop(status));
    for (ptrdiff_t k = 0; k < calls->count; k++) Py_CLEAR(calls->functions[k].rows);
    return done;
}
