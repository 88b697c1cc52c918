/* The hot loops of oblivious transfer: the five functions of reference.py, which explains them.
 *
 * Every branch and every address depends on lengths, widths and counters alone, which are public.
 */
#include "../crypto/limbs.h"

#define BLOCK 16 /* bytes of AES, and of a row of the 128 columns */

/* Swap the two off-diagonal quarters, then those of each quarter, and so on. */
INLINE void transpose_square(limb square[64]) {
    limb mask = 0xFFFFFFFF;
    UNROLLED for (int half = 32; half; half >>= 1, mask ^= mask << half)
        for (int start = 0; start < 64; start += 2 * half)
            for (int i = start; i < start + half; i++) {
                limb swapped = (square[i] >> half ^ square[i + half]) & mask;
                square[i] ^= swapped << half, square[i + half] ^= swapped;
            }
}

static void transpose_all(const byte *columns, byte *restrict rows, int64_t length) {
    limb square[64];
    for (int64_t side = 0; side < 2; side++)
        for (int64_t at = 0; at < length / 8; at++) {
            for (int64_t i = 0; i < 64; i++) square[i] = get(8, columns + (64 * side + i) * length, at);
            transpose_square(square);
            for (int64_t i = 0; i < 64; i++) put(8, rows + (64 * at + i) * BLOCK, side, square[i]);
        }
}

static void spread_all(const byte *keys, byte *restrict out, int64_t count, limb first, int64_t blocks) {
    for (int64_t i = 0; i < count; i++, keys += BLOCK) {
        limb low = get(8, keys, 0) ^ (first + (limb)i), high = get(8, keys, 1);
        for (int64_t block = 0; block < blocks; block++, out += BLOCK)
            put(8, out, 0, low), put(8, out, 1, high ^ (limb)block);
    }
}

static void fold_all(const byte *data, const byte *keys, byte *restrict out, int64_t count,
                     int64_t blocks) {
    for (int64_t i = 0; i < count; i++, keys += BLOCK) {
        limb low = get(8, keys, 0), high = get(8, keys, 1);
        for (int64_t block = 0; block < blocks; block++, data += BLOCK, out += BLOCK)
            put(8, out, 0, get(8, data, 0) ^ low), put(8, out, 1, get(8, data, 1) ^ high);
    }
}

/* The pads of one transfer hold `fan` elements, and are filled up to whole blocks. */
INLINE int64_t pad_bytes(int64_t width, int64_t fan) { return (width * fan + BLOCK - 1) / BLOCK * BLOCK; }

/* The 64 differences for one element. That for bit i lacks its top i / 8 bytes. */
INLINE int64_t sent_bytes(int64_t width) { return 64 * width - 8 * (0 + 1 + 2 + 3 + 4 + 5 + 6 + 7); }

/* One limb of a + b + c + carry. The carry out is at most 2. */
INLINE limb add_three(limb a, limb b, limb c, limb *carry) {
    limb sum = a + *carry, out = sum < a;
    sum += b, out += sum < b;
    sum += c, out += sum < c;
    *carry = out;
    return sum;
}

/* Horner's rule, from bit 63 down. Each difference is written whole, and the next one overwrites
 * the bytes that are not sent. The last, for bit 0, is sent whole, so no write passes the end. */
INLINE void offer_all(int64_t width, const byte *zeros, const byte *ones, const byte *y,
                      byte *restrict sent, byte *restrict kept, int64_t count, int64_t fan) {
    int64_t stride = pad_bytes(width, fan);
    limb sum[MAX_WIDTH / 8];
    for (int64_t x = 0; x < count; x++)
        for (int64_t partner = 0; partner < fan; partner++, y += width, kept += width) {
            for (int64_t i = 0; i < width / 8; i++) sum[i] = 0;
            for (int64_t bit = 63; bit >= 0; sent += width - bit / 8, bit--) {
                int64_t at = (64 * x + bit) * stride + partner * width;
                limb borrow = 1, carry = 0; /* a - b is a + ~b + 1 */
                UNROLLED for (int64_t i = 0; i < width / 8; i++) {
                    limb zero = get(8, zeros + at, i);
                    put(8, sent, i, add_three(zero, get(8, y, i), ~get(8, ones + at, i), &borrow));
                    sum[i] = add_three(sum[i], sum[i], zero, &carry);
                }
            }
            for (int64_t i = 0; i < width / 8; i++) put(8, kept, i, sum[i]);
        }
}

/* Each difference is read whole. What stands in for the bytes that were not sent is doubled out of
 * the ring by the remaining steps. */
INLINE void accept_all(int64_t width, const byte *pads, const byte *sent, const byte *choices,
                       byte *restrict got, int64_t count, int64_t fan) {
    int64_t stride = pad_bytes(width, fan);
    limb sum[MAX_WIDTH / 8];
    for (int64_t x = 0; x < count; x++)
        for (int64_t partner = 0; partner < fan; partner++, got += width) {
            for (int64_t i = 0; i < width / 8; i++) sum[i] = 0;
            for (int64_t bit = 63; bit >= 0; sent += width - bit / 8, bit--) {
                const byte *pad = pads + (64 * x + bit) * stride + partner * width;
                limb chosen = -(get(8, choices, x) >> bit & 1), carry = 0, top = 0;
                __asm__("" : "+r"(chosen)); /* so that no compiler turns the mask into a branch */
                UNROLLED for (int64_t i = 0; i < width / 8; i++) {
                    limb doubled = sum[i] << 1 | top;
                    top = sum[i] >> 63;
                    sum[i] = add_three(doubled, get(8, pad, i), get(8, sent, i) & chosen, &carry);
                }
            }
            for (int64_t i = 0; i < width / 8; i++) put(8, got, i, sum[i]);
        }
}

static PyObject *refuse(void) {
    PyErr_SetString(PyExc_ValueError, "the lengths do not fit each other");
    return NULL;
}

static int whole(Bytes bytes, int64_t unit) { return bytes.size % unit == 0 && bytes.size < MAX_COUNT; }

static int usable(int64_t width, int64_t fan) {
    return width % 8 == 0 && within(width, 8, MAX_WIDTH + 1) && within(fan, 1, MAX_WIDTH);
}

static PyObject *transpose(PyObject *module, PyObject *args) {
    Bytes columns;
    byte *out;
    if (!PyArg_ParseTuple(args, "O&", as_bytes, &columns)) return NULL;
    if (!whole(columns, 128 * 8)) return refuse();
    PyObject *result = new_bytes(columns.size, &out);
    if (!result) return NULL;
    UNLOCKED_IF(columns.size > LONG_WORK, transpose_all(columns.at, out, columns.size / 128));
    return result;
}

static PyObject *spread(PyObject *module, PyObject *args) {
    Bytes keys;
    Py_ssize_t first, blocks;
    byte *out;
    if (!PyArg_ParseTuple(args, "O&nn", as_bytes, &keys, &first, &blocks)) return NULL;
    if (!whole(keys, BLOCK) || first < 0 || !within(blocks, 1, 1 << 16)) return refuse();
    PyObject *result = new_bytes(keys.size * blocks, &out);
    if (!result) return NULL;
    UNLOCKED_IF(keys.size * blocks > LONG_WORK,
                spread_all(keys.at, out, keys.size / BLOCK, (limb)first, blocks));
    return result;
}

static PyObject *fold(PyObject *module, PyObject *args) {
    Bytes data, keys;
    byte *out;
    if (!PyArg_ParseTuple(args, "O&O&", as_bytes, &data, as_bytes, &keys)) return NULL;
    if (!keys.size || !whole(keys, BLOCK) || !whole(data, keys.size)) return refuse();
    PyObject *result = new_bytes(data.size, &out);
    if (!result) return NULL;
    UNLOCKED_IF(data.size > LONG_WORK,
                fold_all(data.at, keys.at, out, keys.size / BLOCK, data.size / keys.size));
    return result;
}

static PyObject *offer(PyObject *module, PyObject *args) {
    Bytes zeros, ones, y;
    Py_ssize_t width, fan;
    byte *sent, *kept;
    if (!PyArg_ParseTuple(args, "O&O&O&nn", as_bytes, &zeros, as_bytes, &ones, as_bytes, &y, &width, &fan))
        return NULL;
    if (!usable(width, fan) || !whole(y, width * fan)) return refuse();
    int64_t count = y.size / (width * fan);
    if (zeros.size != 64 * count * pad_bytes(width, fan) || ones.size != zeros.size) return refuse();
    PyObject *differences = new_bytes(count * fan * sent_bytes(width), &sent);
    PyObject *share = differences ? new_bytes(y.size, &kept) : NULL;
    if (share)
        UNLOCKED_IF(zeros.size > LONG_WORK,
                    AT_WIDTH(width, offer_all, zeros.at, ones.at, y.at, sent, kept, count, fan));
    PyObject *result = share ? PyTuple_Pack(2, differences, share) : NULL;
    Py_DecRef(differences), Py_DecRef(share);
    return result;
}

static PyObject *accept_offer(PyObject *module, PyObject *args) {
    Bytes pads, sent, choices;
    Py_ssize_t width, fan;
    byte *got;
    if (!PyArg_ParseTuple(args, "O&O&O&nn", as_bytes, &pads, as_bytes, &sent, as_bytes, &choices, &width, &fan))
        return NULL;
    if (!usable(width, fan) || !whole(choices, 8)) return refuse();
    int64_t count = choices.size / 8;
    if (pads.size != 64 * count * pad_bytes(width, fan) || sent.size != count * fan * sent_bytes(width))
        return refuse();
    PyObject *result = new_bytes(count * fan * width, &got);
    if (!result) return NULL;
    UNLOCKED_IF(pads.size > LONG_WORK,
                AT_WIDTH(width, accept_all, pads.at, sent.at, choices.at, got, count, fan));
    return result;
}

static PyMethodDef methods[] = {
    {"transpose", transpose, METH_VARARGS, NULL},
    {"spread", spread, METH_VARARGS, NULL},
    {"fold", fold, METH_VARARGS, NULL},
    {"offer", offer, METH_VARARGS, NULL},
    {"accept", accept_offer, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "kernel", .m_methods = methods};

PyMODINIT_FUNC PyInit_kernel(void) { return PyModuleDef_Init(&definition); }
