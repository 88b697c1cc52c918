"""Fuzz both kernels against their references, under sanitisers: python -m benchmarks.fuzz_kernel.

With --constant-time it runs under Valgrind instead, on elements that Valgrind takes for
uninitialised. Any branch or address in a kernel that depends on one is then reported.
"""

import argparse
import ctypes
import importlib.util
import os
import random
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

WIDTHS = (1, 8, 16, 24, 32, 40, 48, 56, 64, 72, 200)
ROOT = Path(__file__).parents[1]


Calls = dict[str, tuple[Any, ...]]


def _limbs(rng: random.Random, size: int) -> bytes:
    """Bytes that are rich in the limbs that carries run through."""
    limbs = [bytes(8), b"\xff" * 8, b"\x01" + bytes(7), *[rng.randbytes(8) for _ in range(3)]]
    return b"".join(rng.choices(limbs, k=size // 8 + 1))[:size]


def calls(rng: random.Random) -> Calls:
    """Valid arguments for each function of the ring's kernel."""
    width = rng.choice(WIDTHS) if rng.random() < 0.995 else 8192
    count = rng.randint(1, 3) if width > 200 else rng.choice([1, 2, 7, 30, 600])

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


def transfer_calls(rng: random.Random) -> Calls:
    """The same for the kernel of oblivious transfer."""
    width = rng.choice(WIDTHS[1:]) if rng.random() < 0.995 else 8192
    count, fan = (1, 1) if width > 200 else (rng.randint(1, 3), rng.choice([1, 2, 3, 5]))
    pads, sent = 64 * count * (fan * width + -fan * width % 16), count * fan * (64 * width - 224)
    keys, blocks = rng.choice([1, 2, 9, 300]), rng.randint(1, 5)

    def data(*sizes: int) -> list[bytes]:
        return [_limbs(rng, size) for size in sizes]

    return {
        "transpose": (rng.randbytes(1024 * rng.choice([1, 2, 17])),),
        "spread": (*data(16 * keys), rng.choice([0, 255, 2**32 - 1, 2**62]), blocks),
        "fold": (*data(16 * keys * blocks, 16 * keys),),
        "offer": (*data(pads, pads, count * fan * width), width, fan),
        "accept": (*data(pads, sent, 8 * count), width, fan),
    }


KERNELS: dict[str, Callable[[random.Random], Calls]] = {"crypto": calls, "transfer": transfer_calls}


def differences(kernel: Any, rng: random.Random, folder: str = "crypto") -> list[str]:
    reference = importlib.import_module(f"ccbnet_secure._core.{folder}.reference")
    return [
        name
        for name, arguments in KERNELS[folder](rng).items()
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
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    return ctypes.string_at(libc.malloc(len(argument) + 1), len(argument))


def _inside(library: Path, cases: int, constant_time: bool) -> int:
    folder, spec = library.stem, importlib.util.spec_from_file_location("kernel", library)
    assert spec is not None
    assert spec.loader is not None
    kernel = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(kernel)
    for seed in range(cases):
        rng = random.Random(seed)
        if constant_time:
            for name, arguments in KERNELS[folder](rng).items():
                # All bytes are secret, but for the terms of `contract`, which come fourth.
                first = [_undefined(a) if isinstance(a, bytes) else a for a in arguments[:3]]
                getattr(kernel, name)(*first, *arguments[3:])
            continue
        if wrong := differences(kernel, rng, folder):
            print(f"seed {seed}: the kernel differs in {wrong}")
            return 1
        abuse(kernel, rng, folder)
    if constant_time:  # the control: terms and lengths are public, and the kernels branch on them
        print("control", file=sys.stderr, flush=True)
        with suppress(ValueError, MemoryError):
            if folder == "crypto":
                kernel.contract(bytes(8), bytes(8), 8, _undefined(bytes(32)))
            else:
                # Python would swap one byte, or a small number, for a copy that it has at hand.
                blocks = int.from_bytes(b"\x02" + _undefined(bytes(2))) >> 8
                kernel.spread(bytes(16), 0, blocks)
    return 0


def _check(library: Path, cases: int, constant_time: bool) -> bool:
    """Run this file again on one kernel, under Valgrind or with the sanitisers' library."""
    again = [sys.executable, "-m", "benchmarks.fuzz_kernel", *sys.argv[1:], f"--library={library}"]
    env, name = os.environ | {"PYTHONMALLOC": "malloc"}, f"{library.stem}, {cases} cases"
    if constant_time:
        log = subprocess.run(["valgrind", "-q", *again], env=env, capture_output=True, text=True)
        real, _, control = (part.count("(kernel.c:") for part in log.stderr.partition("control"))
        print(f"{name}: {real} reports in the kernel; the control has {control}")
        return bool(control) and not (real or log.returncode)
    asan = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    env |= {"LD_PRELOAD": asan, "ASAN_OPTIONS": "detect_leaks=0"}
    failed = subprocess.run(again, env=env).returncode
    print(f"{name} under ASan and UBSan: {'FAILED' if failed else 'no difference'}")
    return not failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--constant-time", action="store_true")
    parser.add_argument("--library", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.library:
        return _inside(args.library, args.cases, args.constant_time)
    from hatch_build import LIBRARIES, compile_kernel

    sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags, passed = ["-g", *([] if args.constant_time else sanitisers)], True
    with tempfile.TemporaryDirectory() as folder:
        for source in LIBRARIES:
            library = Path(folder, f"{source.parent.name}.so")
            if not compile_kernel(ROOT, library, *flags, source=source):
                return 2
            passed &= _check(library, args.cases, args.constant_time)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
