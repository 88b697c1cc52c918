"""Random calls of the kernels, which `kernel.py` runs as a script under Valgrind or a sanitiser.

It imports only the standard library at first, since Valgrind makes each import slow.
"""

import ctypes
import importlib.util
import random
import sys
from array import array
from collections.abc import Callable
from contextlib import suppress
from typing import Any

WIDTHS = (1, 8, 16, 24, 32, 40, 48, 56, 64, 72, 200)
STARTED, CONTROL = "the kernel has loaded", "the control begins"

Calls = dict[str, tuple[Any, ...]]


def _limbs(rng: random.Random, size: int) -> bytes:
    """Bytes that are rich in the limbs that carries run through."""
    limbs = [bytes(8), b"\xff" * 8, b"\x01" + bytes(7), *[rng.randbytes(8) for _ in range(3)]]
    block = b"".join(rng.choices(limbs, k=min(size // 8 + 1, 4099)))
    return (block * (size // len(block) + 1))[:size]


def calls(rng: random.Random, long: int = 0) -> Calls:
    """Valid arguments for each function of the ring's kernel. A `long` width gives a megabyte."""
    width = rng.choice(WIDTHS) if rng.random() < 0.995 else 8192
    count = rng.randint(1, 3) if width > 200 else rng.choice([1, 2, 7, 30, 600])
    width, count = (long, 2**20 // long) if long else (width, count)

    def vector() -> bytes:
        return _limbs(rng, count * width)

    terms: list[int] = []
    for _ in range(rng.randint(0, 3)):
        room, axes = [count - 1, count - 1], list[int]()
        for _ in range(rng.randint(0, 4 if width <= 200 else 1)):
            size = rng.randint(1, 4)
            strides = [rng.randint(0, left // max(size - 1, 1)) for left in room]
            room = [left - (size - 1) * step for left, step in zip(room, strides, strict=True)]
            axes += [size, *strides]
        kept = rng.randint(0, len(axes) // 3)
        terms += [*[rng.randint(0, left) for left in room], kept, len(axes) // 3 - kept, *axes]
    dropped = rng.choice([0, 64, -64, rng.randint(-70, 70), rng.randint(-9 * width, 9 * width)])
    return {
        "add": (vector(), vector(), width),
        "subtract": (vector(), vector(), width),
        "shift": (vector(), width, dropped, rng.choice(WIDTHS)),
        "contract": (vector(), vector(), width, array("q", terms).tobytes()),
    }


def transfer_calls(rng: random.Random, long: int = 0) -> Calls:
    """The same for the kernel of oblivious transfer."""
    width = rng.choice(WIDTHS[1:]) if rng.random() < 0.995 else 8192
    count, fan = (1, 1) if width > 200 else (rng.randint(1, 3), rng.choice([1, 2, 3, 5]))
    width, count = (long, 2**14 // long // fan) if long > 1 else (width, count)
    pads, sent = 64 * count * (fan * width + -fan * width % 16), count * fan * (64 * width - 224)
    keys, blocks = 2**14 if long else rng.choice([1, 2, 9, 300]), rng.randint(1, 5)

    def data(*sizes: int) -> list[bytes]:
        return [_limbs(rng, size) for size in sizes]

    return {
        "transpose": (rng.randbytes(1024 * (2**8 if long else rng.choice([1, 2, 17]))),),
        "spread": (*data(16 * keys), rng.choice([0, 255, 2**32 - 1, 2**62]), blocks),
        "fold": (*data(16 * keys * blocks, 16 * keys),),
        "offer": (*data(pads, pads, count * fan * width), width, fan),
        "accept": (*data(pads, sent, 8 * count), width, fan),
    }


KERNELS: dict[str, Callable[..., Calls]] = {"crypto": calls, "transfer": transfer_calls}


def differences(
    kernel: Any, rng: random.Random, folder: str = "crypto", long: int = 0
) -> list[str]:
    reference = importlib.import_module(f"ccbnet_secure._core.{folder}.reference")
    return [
        name
        for name, arguments in KERNELS[folder](rng, long).items()
        if getattr(kernel, name)(*arguments) != getattr(reference, name)(*arguments)
    ]


def abuse(kernel: Any, rng: random.Random, folder: str) -> None:
    """Spoil one argument. The kernel may refuse or answer, but must stay inside its memory."""
    for name, valid in KERNELS[folder](rng).items():
        arguments, at = list(valid), rng.randrange(len(valid))
        odd = rng.choice([-1, 0, 3, 9, 129, 8200, 2**31 - 1, -(2**31), 2**31, 2**62, -(2**63)])
        if isinstance(valid[at], int):
            arguments[at] = odd
        elif at == 3 and valid[at] and rng.random() < 0.8:
            terms = array("q", valid[at])
            terms[rng.randrange(len(terms))] = (
                odd if odd != 2**31 - 1 else 1000
            )  # or it takes hours
            arguments[at] = terms.tobytes()
        else:
            arguments[at] = valid[at][: rng.randint(0, len(valid[at]))]
        with suppress(ValueError, OverflowError):
            getattr(kernel, name)(*arguments)


def _undefined(argument: Any) -> Any:
    """Bytes that nobody has written. From a copy, Python would pick a cached object for one byte.

    The object's address would then depend on that byte before any kernel is called.
    """
    allocate = ctypes.pythonapi.PyBytes_FromStringAndSize
    allocate.restype = ctypes.py_object
    return allocate(None, ctypes.c_ssize_t(len(argument)))


def _load(library: str, folder: str) -> Any:
    spec = importlib.util.spec_from_file_location("kernel", library)
    assert spec is not None
    assert spec.loader is not None
    kernel = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(kernel)
    tried = KERNELS[folder](random.Random(0)) if folder in KERNELS else {}
    if missing := [name for name in vars(kernel) if name[0] != "_" and name not in tried]:
        sys.exit(f"kernel_calls.py has no calls of {', '.join(missing)}; add some")
    return kernel


def _timing(kernels: list[Any], folder: str, cases: int) -> None:
    for seed, long in enumerate([0] * cases + list(WIDTHS)):  # a short cut may wait for a long one
        for name, arguments in KERNELS[folder](random.Random(seed), long).items():
            # All bytes are secret, but for the terms of `contract`, which come fourth.
            first = [_undefined(a) if isinstance(a, bytes) else a for a in arguments[:3]]
            for kernel in kernels:
                getattr(kernel, name)(*first, *arguments[3:])
    # Terms and lengths are public, so the kernels do branch on them, and Valgrind must say so.
    print(CONTROL, file=sys.stderr, flush=True)
    with suppress(ValueError, MemoryError):
        if folder == "crypto":
            kernels[-1].contract(bytes(8), bytes(8), 8, _undefined(bytes(32)))
        else:
            # Python would swap one byte, or a small number, for a copy that it has at hand.
            blocks = int.from_bytes(b"\x02" + _undefined(bytes(2))) >> 8
            kernels[-1].spread(bytes(16), 0, blocks)


def _results(kernels: list[Any], folder: str, cases: int) -> None:
    for kernel in kernels:
        for seed, long in enumerate([0] * cases + [8, 40]):
            if wrong := differences(kernel, rng := random.Random(seed), folder, long):
                sys.exit(f"with seed {seed}, {', '.join(wrong)} differs from the reference")
            abuse(kernel, rng, folder)


def main(mode: str, folder: str, cases: str, *libraries: str) -> None:
    kernels = [_load(library, folder) for library in libraries]
    print(STARTED, flush=True)
    (_timing if mode == "timing" else _results)(kernels, folder, int(cases))


if __name__ == "__main__":
    main(*sys.argv[1:])
