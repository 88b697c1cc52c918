/* What the two kernels have in common: limbs, limits, and how they take and return bytes. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "limbs are read as little-endian"
#endif

typedef uint8_t byte;
typedef uint64_t limb;
typedef unsigned __int128 wide;

#define MAX_WIDTH 8192
#define MAX_COUNT ((int64_t)1 << 31) /* of elements and strides, so that no index overflows */
#define LONG_WORK 16384              /* bytes; for less, the lock costs more than the work */
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define LIMBS(width) (((width) + 7) / 8)

/* A constant width lets the compiler unroll the loops over limbs. */
#define AT_WIDTH(width, function, ...)                                                             \
    switch (width) {                                                                               \
    case 1: function(1, __VA_ARGS__); break;                                                       \
    case 8: function(8, __VA_ARGS__); break;                                                       \
    case 16: function(16, __VA_ARGS__); break;                                                     \
    case 24: function(24, __VA_ARGS__); break;                                                     \
    case 32: function(32, __VA_ARGS__); break;                                                     \
    case 40: function(40, __VA_ARGS__); break;                                                     \
    case 48: function(48, __VA_ARGS__); break;                                                     \
    case 56: function(56, __VA_ARGS__); break;                                                     \
    case 64: function(64, __VA_ARGS__); break;                                                     \
    default: function(width, __VA_ARGS__);                                                         \
    }

#define UNLOCKED_IF(condition, work)                                                               \
    do {                                                                                           \
        PyThreadState *saved = (condition) ? PyEval_SaveThread() : NULL;                           \
        work;                                                                                      \
        if (saved) PyEval_RestoreThread(saved);                                                    \
    } while (0)

INLINE limb get(int64_t width, const byte *element, int64_t at) {
    limb value = 0;
    memcpy(&value, element + 8 * at, width == 1 ? 1 : 8);
    return value;
}

INLINE void put(int64_t width, byte *element, int64_t at, limb value) {
    memcpy(element + 8 * at, &value, width == 1 ? 1 : 8);
}

static int within(int64_t value, int64_t least, int64_t end) { return least <= value && value < end; }

typedef struct { const byte *at; Py_ssize_t size; } Bytes;

/* A converter for "O&" that takes `bytes` alone. Those cannot change while the lock is released.
 * "y#" would take writable arrays too, and fails on Python 3.11 if built with 3.13's headers. */
static int as_bytes(PyObject *object, void *to) {
    Bytes *bytes = to;
    return PyBytes_AsStringAndSize(object, (char **)&bytes->at, &bytes->size) == 0;
}

/* A new `bytes` for the caller to fill at `*out`, or NULL. */
static PyObject *new_bytes(int64_t size, byte **out) {
    PyObject *result = PyBytes_FromStringAndSize(NULL, size);
    if (result) *out = (byte *)PyBytes_AsString(result);
    return result;
}
