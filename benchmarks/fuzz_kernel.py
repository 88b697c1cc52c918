"""Fuzz the kernel against Python's integers, under sanitisers: python -m benchmarks.fuzz_kernel.

With --constant-time it runs under Valgrind instead, on elements that Valgrind takes for
uninitialised. Any branch or address in the kernel that depends on one is then reported.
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
from contextlib import suppress
from pathlib import Path
from typing import Any

WIDTHS = (1, 8, 16, 24, 32, 40, 48, 56, 64, 72, 200)
ROOT = Path(__file__).parents[1]


def calls(rng: random.Random) -> dict[str, tuple[Any, ...]]:
    """Valid arguments for each function, rich in the limbs that carries run through."""
    width = rng.choice(WIDTHS) if rng.random() < 0.995 else 8192
    count = rng.randint(1, 3) if width > 200 else rng.choice([1, 2, 7, 30, 600])

    def vector() -> bytes:
        limbs = [bytes(8), b"\xff" * 8, b"\x01" + bytes(7), *[rng.randbytes(8) for _ in range(3)]]
        return b"".join(rng.choices(limbs, k=count * width // 8 + 1))[: count * width]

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


def differences(kernel: Any, rng: random.Random) -> list[str]:
    from ccbnet_secure._core.crypto import reference

    return [
        name
        for name, arguments in calls(rng).items()
        if getattr(kernel, name)(*arguments) != getattr(reference, name)(*arguments)
    ]


def abuse(kernel: Any, rng: random.Random) -> None:
    """Spoil one argument. The kernel may refuse or answer, but must stay inside its memory."""
    for name, valid in calls(rng).items():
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


def _inside(library: str, cases: int, constant_time: bool) -> int:
    spec = importlib.util.spec_from_file_location("kernel", library)
    assert spec is not None
    assert spec.loader is not None
    kernel = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(kernel)
    for seed in range(cases):
        rng = random.Random(seed)
        if constant_time:
            for name, arguments in calls(rng).items():
                secret = 1 if name == "shift" else 2
                getattr(kernel, name)(*map(_undefined, arguments[:secret]), *arguments[secret:])
            continue
        if wrong := differences(kernel, rng):
            print(f"seed {seed}: the kernel differs in {wrong}")
            return 1
        abuse(kernel, rng)
    if constant_time:  # the control: terms are public, so the kernel does branch on them
        print("control", file=sys.stderr, flush=True)
        with suppress(ValueError, MemoryError):
            kernel.contract(bytes(8), bytes(8), 8, _undefined(bytes(32)))
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--constant-time", action="store_true")
    parser.add_argument("--library", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.library:
        return _inside(args.library, args.cases, args.constant_time)
    from hatch_build import compile_kernel

    sanitisers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        if not compile_kernel(ROOT, library, "-g", *([] if args.constant_time else sanitisers)):
            return 2
        again = [
            sys.executable,
            "-m",
            "benchmarks.fuzz_kernel",
            *sys.argv[1:],
            f"--library={library}",
        ]
        env = os.environ | {"PYTHONMALLOC": "malloc"}
        if args.constant_time:
            log = subprocess.run(
                ["valgrind", "-q", *again], env=env, capture_output=True, text=True
            )
            real, _, control = (
                part.count("(kernel.c:") for part in log.stderr.partition("control")
            )
            print(f"{args.cases} cases: {real} reports in the kernel; the control has {control}")
            return int(bool(real or not control or log.returncode))
        asan = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
        env |= {"LD_PRELOAD": asan, "ASAN_OPTIONS": "detect_leaks=0"}
        failed = subprocess.run(again, env=env).returncode
    print(f"{args.cases} cases under ASan and UBSan: {'FAILED' if failed else 'no difference'}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
