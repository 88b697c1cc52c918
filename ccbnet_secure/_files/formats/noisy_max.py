"""A noisy-max as GeNIe writes it, and a noisy-or as an equation of Netica."""

import re
from collections.abc import Sequence

import numpy as np

from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure._files.formats.scanner import numbers
from ccbnet_secure._files.gates import Gate

_NOISY_OR = re.compile(r"\s*+p\s*+\([^()]*+\)\s*+=\s*+NoisyOrDist\s*+\(([^()]*+)\)\s*+", re.I)
_TRUE_AND_FALSE = [["true", "false"], ["yes", "no"], ["present", "absent"], ["on", "off"]]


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


def add_netica_gate(
    builder: Builder, name: str, parents: Sequence[str], equation: str, line: int
) -> bool:
    """Add `NoisyOrDist (name, leak, cause, chance, ...)`. Returns False for another equation."""
    call = _NOISY_OR.fullmatch(equation)
    words = [word.strip() for word in call[1].split(",")] if call else []
    if words[:1] != [name] or len(words) % 2 or sorted(words[2::2]) != sorted(parents):
        return False
    builder.shape(name, parents, line, is_gate=True)
    chances = numbers(" ".join(words[1::2]), builder, line, name)
    if len(chances) != len(parents) + 1 or not ((chances >= 0) & (chances <= 1)).all():
        raise builder.error("each chance in its NoisyOrDist must be from 0 to 1", line, name)

    def true_is_last(variable: str) -> bool:
        states = [state.lower() for state in builder.states[variable]]
        if states not in _TRUE_AND_FALSE and states[::-1] not in _TRUE_AND_FALSE:
            problem = f"its NoisyOrDist needs {variable!r} to have the states true and false"
            raise builder.error(problem, line, name)
        return states not in _TRUE_AND_FALSE

    leak, *effects = np.stack([chances, 1 - chances], axis=1)
    causes = [
        np.array([effect, [0, 1]])[:: -1 if true_is_last(cause) else 1]
        for cause, effect in zip(words[2::2], effects, strict=True)
    ]
    builder.add_gate(name, Gate(words[2::2], causes, leak, true_is_last(name)), line)
    return True
