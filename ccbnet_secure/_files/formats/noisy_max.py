"""Noisy-max: each parent and a leak have independent effects, and the strongest effect wins."""

from collections.abc import Sequence

import numpy as np

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure._files.formats.scanner import numbers


def add_genie_gate(
    builder: Builder, name: str, parents: Sequence[str], strengths: list[str], text: str, line: int
) -> None:
    """`text` has the distribution that each state of each parent causes alone, then the leak's.

    A parent's distributions come in the order of `strengths`, not of its states. The last is the
    distinguished state, which causes nothing.
    """
    _, width = builder.shape(name, parents, line)
    sizes = [len(builder.states[parent]) for parent in parents]
    cells = numbers(text, builder, line, name)
    if cells.size != (needed := (sum(sizes) + 1) * width):
        raise builder.error(f"it has {cells.size:,} parameters and needs {needed:,}", line, name)
    rows = cells.reshape(-1, width)
    if fault := first_fault(rows):
        raise builder.error(f"column {fault[0] + 1} of its parameters {fault[1]}", line, name)
    rows = rows / rows.sum(axis=1, keepdims=True)

    causes, start = [], 0
    for parent, size in zip(parents, sizes, strict=True):
        order, ranked = strengths[start : start + size], rows[start : start + size]
        if len(strengths) != sum(sizes) or set(order) != set(map(str, range(size))):
            problem = f"its strengths must list each state of {parent!r} once, by position"
            raise builder.error(problem, line, name)
        if ranked[-1, :-1].any():
            problem = f"the distinguished state of {parent!r} must have no effect; correct it"
            raise builder.error(problem, line, name)
        causes.append(ranked[np.argsort([int(state) for state in order])])
        start += size
    builder.add_table(name, parents, noisy_max(causes, rows[-1]), line)


def noisy_max(causes: list[Floats], leak: Floats) -> Floats:
    """The table's rows, where the first state is the strongest.

    It adds products and never subtracts, so small probabilities keep their precision.
    """
    rows = leak[None, :]
    for cause in causes:
        so_far = rows[:, None, :]
        rows = so_far * (cause + _weaker(cause)) + _weaker(so_far) * cause
        rows = rows.reshape(-1, leak.size)
    return rows


def _weaker(rows: Floats) -> Floats:
    """For each state, the probability of a later one."""
    later = np.zeros_like(rows)
    later[..., :-1] = np.cumsum(rows[..., :0:-1], axis=-1)[..., ::-1]
    return later
