"""GeNIe's XDSL: cpt, deterministic and noisy-max nodes."""

import numpy as np

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure._files.formats.scanner import PYAGRUM_ORDER, add_outcomes, add_rows, numbers
from ccbnet_secure._files.formats.xml_tree import Element


def parse(root: Element, builder: Builder) -> None:
    nodes = root.one("nodes", builder).children
    for node in nodes:
        name = node.attributes.get("id", "")
        if node.tag not in ("cpt", "deterministic", "noisymax"):
            raise builder.unsupported(node.tag[:40], node.line, name)
        if "dynamic" in node.attributes:
            raise builder.unsupported("dynamic", node.line, name)
        states = [state.attributes.get("id", "") for state in node.all("state")]
        builder.add_variable(name, states, node.line)
    for section in root.all("dynamic"):
        for node in section.children:
            raise builder.unsupported("dynamic", node.line, node.attributes.get("id", ""))

    writers = [
        genie.attributes.get("app", "") for e in root.all("extensions") for genie in e.children
    ]
    by_pyagrum = any(writer.startswith("aGrUM") for writer in writers)
    for node in nodes:
        name = node.attributes["id"]
        parents = [parent for listed in node.all("parents") for parent in listed.text.split()]
        builder.shape(name, parents, node.line)
        if by_pyagrum and len(parents) > 1:
            raise builder.error(PYAGRUM_ORDER, node.line, name)
        if node.tag == "cpt":
            add_rows(builder, name, parents, *node.text_of("probabilities", builder, name))
        elif node.tag == "deterministic":
            outcomes, line = node.text_of("resultingstates", builder, name)
            add_outcomes(builder, name, parents, outcomes.split(), line)
        else:
            causes, leak = _noisy_max_parameters(node, name, parents, builder)
            builder.add_table(name, parents, _noisy_max(causes, leak), node.line)


def _noisy_max_parameters(
    node: Element, name: str, parents: list[str], builder: Builder
) -> tuple[list[Floats], Floats]:
    """For each parent, the distribution that each of its states causes alone; and the leak's.

    The file lists a parent's distributions in the order of <strengths>, not of its states. The
    last is the distinguished state, which causes nothing.
    """
    sizes, width = [len(builder.states[parent]) for parent in parents], len(builder.states[name])
    text, line = node.text_of("parameters", builder, name)
    cells = numbers(text, builder, line, name)
    if cells.size != (needed := (sum(sizes) + 1) * width):
        raise builder.error(f"it has {cells.size:,} parameters and needs {needed:,}", line, name)
    rows = cells.reshape(-1, width)
    if fault := first_fault(rows):
        raise builder.error(f"column {fault[0] + 1} of its parameters {fault[1]}", line, name)
    rows = rows / rows.sum(axis=1, keepdims=True)

    strengths = node.text_of("strengths", builder, name)[0].split() if parents else []
    causes, start = [], 0
    for parent, size in zip(parents, sizes, strict=True):
        order, ranked = strengths[start : start + size], rows[start : start + size]
        if len(strengths) != sum(sizes) or set(order) != set(map(str, range(size))):
            problem = f"its <strengths> must list each state of {parent!r} once, by position"
            raise builder.error(problem, node.line, name)
        if ranked[-1, :-1].any():
            problem = f"the distinguished state of {parent!r} must have no effect; correct it"
            raise builder.error(problem, line, name)
        causes.append(ranked[np.argsort([int(state) for state in order])])
        start += size
    return causes, rows[-1]


def _noisy_max(causes: list[Floats], leak: Floats) -> Floats:
    """The rows of the strongest of independent effects, where the first state is the strongest.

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
