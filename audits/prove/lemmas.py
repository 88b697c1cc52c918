"""The facts about shifting and comparing shares that the checker relies on, proved by z3.

Each is proved for all shares and secrets, but only at the widths given here. Their form does not
depend on the width, and the checker takes them to hold at every other.
"""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import z3

from audits.checker.circuit import FAR_SIGN, GROUP, SIGN, SIGNED_STEP, UNSIGNED_STEP

WIDTHS = 32, 64  # of the ring, for shifts and windows
COMPARED_BITS = 10  # of a secret in a whole comparison, in a ring of 24


def holds(claim: Any) -> bool:
    solver = z3.SolverFor("QF_BV")
    solver.set(ctrl_c=False)  # or z3 takes Ctrl-C for itself, and answers "unknown"
    solver.add(z3.Not(claim))
    return bool(solver.check() == z3.unsat)


def _window(first: Any, second: Any, start: int) -> Any:
    return z3.Extract(start + 7, start, first) - z3.Extract(start + 7, start, second)


def _looked_up(table: Sequence[int], byte: Any) -> Any:
    result = z3.BitVecVal(table[0], 8)
    for at in range(1, 256):
        if table[at] != table[at - 1]:
            result = z3.If(z3.UGE(byte, at), z3.BitVecVal(table[at], 8), result)
    return result


def wraps(bits: int) -> Any:
    """Shares a and a - x differ by x as integers unless a < x: for x of the 2^bits values of a."""
    a, x = z3.BitVecs("a x", bits)
    return (z3.ZeroExt(1, a) - z3.ZeroExt(1, a - x) == z3.ZeroExt(1, x)) == z3.UGE(a, x)


def rounds(bits: int, dropped: int, carry: int = 1) -> Any:
    """Shifted, they differ by x / 2^d, rounded up just if a's low bits are under those of x."""
    a, x = z3.BitVecs("a x", bits)
    up = z3.ULT(z3.Extract(dropped - 1, 0, a), z3.Extract(dropped - 1, 0, x))
    due = z3.LShR(x, dropped) + z3.If(up, z3.BitVecVal(carry, bits), 0)
    shifted = z3.LShR(a, dropped) - z3.LShR(a - x, dropped)
    low_bits = z3.Extract(bits - dropped - 1, 0, shifted - due) == 0  # even after a wrap-around
    return z3.And(low_bits, z3.Implies(z3.UGE(a, x), shifted == due))


def signed_windows(bits: int, start: int, step: int = SIGNED_STEP) -> Any:
    """If the window above is truly within 1 of 0, this one is too, or else has the sign of x."""
    a, x = z3.BitVecs("a x", bits)

    def whole(at: int) -> Any:
        return z3.Extract(bits - 1, at, a) - z3.Extract(bits - 1, at, a - x)

    def silent(t: Any) -> Any:
        return z3.And(t >= -1, t <= 1)

    sign = _looked_up(FAR_SIGN, _window(a, a - x, start))
    small = z3.And(x > -(1 << bits - 2), x < 1 << bits - 2, silent(whole(start + step)))
    return z3.Implies(small, z3.If(sign == 0, silent(whole(start)), (sign == 1) == (x > 0)))


def unsigned_windows(bits: int, start: int, step: int = UNSIGNED_STEP) -> Any:
    """Under a window of truly 0 or 1, a 0 or 1 is true and puts x < 2^(j + 1). Else x > 2^j."""
    a, x = z3.BitVecs("a x", bits)

    def silent(at: int) -> Any:
        return z3.ULE(z3.Extract(bits - 1, at, a) - z3.Extract(bits - 1, at, a - x), 1)

    quiet, loud = z3.And(silent(start), x < 2 << start), x > 1 << start
    given = z3.And(x >= 0, x < 1 << bits - 2, silent(start + step))
    return z3.Implies(given, z3.If(z3.ULE(_window(a, a - x, start), 1), quiet, loud))


def highest_sign(count: int = GROUP) -> Any:
    """Signs with weights 1, 2, 4, ... add up, in a byte, to the sign of the last that is not 0."""
    signs = [z3.BitVec(f"s{at}", 8) for at in range(count)]
    last = z3.BitVecVal(0, 8)
    for sign in signs:
        last = z3.If(sign == 0, last, sign)
    total = z3.Sum([sign * (1 << at) for at, sign in enumerate(signs)])
    return z3.Implies(
        z3.And([z3.And(s >= -1, s <= 1) for s in signs]), _looked_up(SIGN, total) == last
    )


def comparison(compared: int = COMPARED_BITS, allowed: int = COMPARED_BITS) -> Any:
    """The whole test for x >= 0."""
    a, x = z3.BitVecs("a x", 24)
    starts = range(0, compared + 2, SIGNED_STEP)
    signs = [_looked_up(FAR_SIGN, _window(a, a - 4 * x - 2, start)) for start in starts]
    total = z3.Sum([sign * (1 << at) for at, sign in enumerate(signs)])
    return z3.Implies(z3.And(x > -(1 << allowed), x < 1 << allowed), (total > 0) == (x >= 0))


def _claims() -> Iterator[tuple[str, Callable[[], list[Any]]]]:
    places = [(bits, start) for bits in WIDTHS for start in (1, bits // 2 - 5)]
    yield "wrap-around", lambda: [wraps(bits) for bits in WIDTHS]
    yield "truncation", lambda: [rounds(*place) for place in places]
    yield "signed windows", lambda: [signed_windows(*place) for place in places]
    yield "unsigned windows", lambda: [unsigned_windows(*place) for place in places]
    yield "highest sign", lambda: [highest_sign()]
    yield "comparison", lambda: [comparison()]


@contextmanager
def _interrupt_held() -> Iterator[None]:
    """Ctrl-C waits for the block's end, as z3's wrappers would lose it or raise another error."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = list[int]()
    before = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)


@cache
def prove_lemmas() -> dict[str, bool]:
    found = {}
    for name, claims in _claims():
        with _interrupt_held():
            found[name] = all(map(holds, claims()))
    return found
