/* Vectors over the integers modulo 2^(8 width): the four functions of reference.py, on limbs.
 *
 * An element is `width` little-endian bytes, and a width is 1 or a multiple of 8. Every branch and
 * every address depends on lengths, widths, shifts and terms alone, which are public. None depends
 * on an element.
 */
#include "limbs.h"

#define MAX_AXES 128

/* `flip` is 0 for a + b, and all ones for a - b, which is a + ~b + 1. */
INLINE void add_all(int64_t width, const byte *restrict a, const byte *restrict b,
                    byte *restrict out, int64_t size, limb flip) {
    for (int64_t at = 0; at < size; at += width) {
        limb carry = flip & 1;
        for (int64_t i = 0; i < LIMBS(width); i++) {
            wide sum = (wide)get(width, a + at, i) + (get(width, b + at, i) ^ flip) + carry;
            put(width, out + at, i, (limb)sum);
            carry = (limb)(sum >> 64);
        }
    }
}

INLINE void shift_all(int64_t width, const byte *a, byte *out, int64_t count, int64_t dropped,
                      int64_t out_width) {
    int64_t bits = dropped & 63, limbs = (dropped - bits) / 64;
    for (; count--; a += width, out += out_width)
        for (int64_t i = 0, from = limbs; i < LIMBS(out_width); i++, from++) {
            limb low = from >= 0 && from < LIMBS(width) ? get(width, a, from) : 0;
            limb high = from >= -1 && from + 1 < LIMBS(width) ? get(width, a, from + 1) : 0;
            put(out_width, out, i, low >> bits | high << 1 << (63 - bits));
        }
}

/* Column by column, into a running sum of three limbs. A comparison gives each carry. */
INLINE void multiply_add(int64_t width, const byte *a, const byte *b, limb *restrict sum) {
    limb low = 0, middle = 0, high = 0;
    UNROLLED for (int64_t column = 0; column < LIMBS(width); column++) {
        low += sum[column], middle += low < sum[column];
        UNROLLED for (int64_t i = 0; i <= column; i++) {
            wide product = (wide)get(width, a, i) * get(width, b, column - i);
            limb upper = (limb)(product >> 64); /* at most 2^64 - 2 */
            low += (limb)product, upper += low < (limb)product;
            middle += upper, high += middle < upper;
        }
        sum[column] = low, low = middle, middle = high, high = 0;
    }
}

typedef struct { int64_t size, left, right; } Axis;
typedef struct { int64_t left, right, kept, summed; } Head;
typedef struct { Head head; Axis axes[MAX_AXES]; int64_t outputs; } Term;

/* Step to the next index, last axis first. Returns 0 once all indices are back at 0. */
INLINE int advance(const Axis *axes, int64_t *index, int64_t count, int64_t *left, int64_t *right) {
    while (count--) {
        const Axis *axis = &axes[count];
        *left += axis->left, *right += axis->right;
        if (++index[count] < axis->size) return 1;
        *left -= axis->left * axis->size, *right -= axis->right * axis->size;
        index[count] = 0;
    }
    return 0;
}

INLINE void contract_term(int64_t width, const byte *a, const byte *b, byte *restrict out,
                          const Term *term) {
    int64_t left = term->head.left, right = term->head.right, kept = term->head.kept;
    int64_t summed = term->head.summed, index[MAX_AXES];
    limb sum[MAX_WIDTH / 8];
    memset(index, 0, (size_t)(kept + summed) * sizeof *index);
    do {
        for (int64_t i = 0; i < LIMBS(width); i++) sum[i] = 0;
        do multiply_add(width, a + left * width, b + right * width, sum);
        while (advance(term->axes + kept, index + kept, summed, &left, &right));
        for (int64_t i = 0; i < LIMBS(width); i++) put(width, out, i, sum[i]);
        out += width;
    } while (advance(term->axes, index, kept, &left, &right));
}

/* Take one term off the list. Returns 0 unless all that it reads lies inside the two vectors. */
static int next_term(const byte **at, const byte *end, int64_t lefts, int64_t rights, Term *term) {
    Head *head = &term->head;
    if (end - *at < (int64_t)sizeof *head) return 0;
    memcpy(head, *at, sizeof *head);
    if (!within(head->kept, 0, MAX_AXES + 1) || !within(head->summed, 0, MAX_AXES + 1 - head->kept))
        return 0;
    int64_t axes = head->kept + head->summed, left = head->left, right = head->right;
    int64_t size = (int64_t)sizeof *head + axes * (int64_t)sizeof(Axis);
    if (end - *at < size || !within(left, 0, lefts) || !within(right, 0, rights)) return 0;
    memcpy(term->axes, *at + sizeof *head, (size_t)axes * sizeof(Axis));
    *at += size;
    term->outputs = 1;
    for (int64_t i = 0; i < axes; i++) {
        Axis axis = term->axes[i];
        if (!within(axis.size, 1, MAX_COUNT) || !within(axis.left, 0, MAX_COUNT) ||
            !within(axis.right, 0, MAX_COUNT))
            return 0;
        left += (axis.size - 1) * axis.left, right += (axis.size - 1) * axis.right;
        term->outputs *= i < head->kept ? axis.size : 1;
        if (left >= lefts || right >= rights || term->outputs >= MAX_COUNT) return 0;
    }
    return 1;
}

static int fits(Py_ssize_t size, Py_ssize_t width) {
    return (width == 1 || (width % 8 == 0 && within(width, 8, MAX_WIDTH + 1))) &&
           size % width == 0 && size / width < MAX_COUNT;
}

static PyObject *refuse(void) {
    PyErr_SetString(PyExc_ValueError, "the vectors do not fit their width, each other or the terms");
    return NULL;
}

static PyObject *add_or_subtract(PyObject *args, limb flip) {
    Bytes a, b;
    Py_ssize_t width;
    byte *out;
    if (!PyArg_ParseTuple(args, "O&O&n", as_bytes, &a, as_bytes, &b, &width)) return NULL;
    if (!fits(a.size, width) || a.size != b.size) return refuse();
    PyObject *result = new_bytes(a.size, &out);
    if (!result) return NULL;
    UNLOCKED_IF(a.size > LONG_WORK, AT_WIDTH(width, add_all, a.at, b.at, out, a.size, flip));
    return result;
}

static PyObject *add(PyObject *module, PyObject *args) { return add_or_subtract(args, 0); }
static PyObject *subtract(PyObject *module, PyObject *args) { return add_or_subtract(args, ~(limb)0); }

static PyObject *shift(PyObject *module, PyObject *args) {
    Bytes a;
    Py_ssize_t width, out_width;
    int dropped;
    byte *out;
    if (!PyArg_ParseTuple(args, "O&nin", as_bytes, &a, &width, &dropped, &out_width)) return NULL;
    if (!fits(a.size, width) || !fits(0, out_width)) return refuse();
    int64_t count = a.size / width;
    PyObject *result = new_bytes(count * out_width, &out);
    if (!result) return NULL;
    UNLOCKED_IF(a.size > LONG_WORK, AT_WIDTH(width, shift_all, a.at, out, count, dropped, out_width));
    return result;
}

static PyObject *contract(PyObject *module, PyObject *args) {
    Bytes a, b, terms;
    Py_ssize_t width;
    byte *out;
    if (!PyArg_ParseTuple(args, "O&O&nO&", as_bytes, &a, as_bytes, &b, &width, as_bytes, &terms))
        return NULL;
    if (!fits(a.size, width) || !fits(b.size, width)) return refuse();
    Term term;
    int64_t count = 0;
    const byte *at, *end = terms.at + terms.size;
    for (at = terms.at; at < end; count += term.outputs)
        if (!next_term(&at, end, a.size / width, b.size / width, &term) || count >= MAX_COUNT)
            return refuse();
    PyObject *result = new_bytes(count * width, &out);
    if (!result) return NULL;
    UNLOCKED_IF(a.size + b.size + count * width > LONG_WORK, {
        for (at = terms.at; next_term(&at, end, a.size / width, b.size / width, &term);) {
            AT_WIDTH(width, contract_term, a.at, b.at, out, &term);
            out += term.outputs * width;
        }
    });
    return result;
}

static PyMethodDef methods[] = {
    {"add", add, METH_VARARGS, NULL},
    {"subtract", subtract, METH_VARARGS, NULL},
    {"shift", shift, METH_VARARGS, NULL},
    {"contract", contract, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "kernel", .m_methods = methods};

PyMODINIT_FUNC PyInit_kernel(void) { return PyModuleDef_Init(&definition); }
