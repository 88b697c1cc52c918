"""A noisy-max as GeNIe writes it, in XDSL and in DSL."""

from collections.abc import Sequence

import numpy as np

from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure._files.formats.scanner import numbers
from ccbnet_secure._files.gates import Gate


def add_genie_gate(
    builder: Builder, name: str, parents: Sequence[str], strengths: list[str], text: str, line: int
) -> None:
    """`text` has the distribution that each state of each parent causes alone, then the leak's.

    A parent's distributions come in the order of `strengths`, not of its states. The last is the
    distinguished state, which causes nothing.
    """
    _, width = builder.shape(name, parents, line, is_gate=True)
    sizes = [len(builder.states[parent]) for parent in parents]
    cells = numbers(text, builder, line, name)
    if cells.size != (needed := (sum(sizes) + 1) * width):
        raise builder.error(f"it has {cells.size:,} parameters and needs {needed:,}", line, name)
    rows = builder.without_noise(cells.reshape(-1, width), name)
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
    builder.add_gate(name, Gate(parents, causes, rows[-1]), line)
