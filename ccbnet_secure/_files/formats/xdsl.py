"""GeNIe's XDSL: cpt, deterministic and noisy-max nodes."""

from itertools import pairwise

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.noisy_max import add_genie_gate
from ccbnet_secure._files.formats.scanner import PYAGRUM_ORDER, add_outcomes, add_rows
from ccbnet_secure._files.formats.xml_tree import Element


def parse(root: Element, builder: Builder) -> None:
    nodes = []
    for node in root.one("nodes", builder).children:
        name = node.attributes.get("id", "")
        if node.tag in ("utility", "mau"):
            builder.leave_out("utility", node.line, name)
            continue
        if node.tag not in ("cpt", "deterministic", "noisymax"):
            raise builder.unsupported(node.tag[:40], node.line, name)
        if "dynamic" in node.attributes:
            raise builder.unsupported("dynamic", node.line, name)
        _add_variable(node, name, builder)
        nodes.append(node)
    for section in root.all("dynamic"):
        for node in section.children:
            raise builder.unsupported("dynamic", node.line, node.attributes.get("id", ""))

    writers = [
        genie.attributes.get("app", "") for e in root.all("extensions") for genie in e.children
    ]
    by_pyagrum = any(writer.startswith("aGrUM") for writer in writers)
    for node in nodes:
        name = node.attributes["id"]
        words = [word for listed in node.all("parents") for word in listed.text.split()]
        parents = builder.names_in(words, node.line, name)
        builder.shape(name, parents, node.line, is_gate=node.tag == "noisymax")
        if by_pyagrum and len(parents) > 1:
            raise builder.error(PYAGRUM_ORDER, node.line, name)
        if node.tag == "cpt":
            add_rows(builder, name, parents, *node.text_of("probabilities", builder, name))
        elif node.tag == "deterministic":
            outcomes, line = node.text_of("resultingstates", builder, name)
            add_outcomes(builder, name, parents, outcomes.split(), line)
        else:
            strengths = node.text_of("strengths", builder, name)[0].split() if parents else []
            parameters = node.text_of("parameters", builder, name)
            add_genie_gate(builder, name, parents, strengths, *parameters)


def _add_variable(node: Element, name: str, builder: Builder) -> None:
    """States that have intervals or point values need no ids, and are then named by those."""
    ends, points = (
        [word for listed in node.all(tag) for word in listed.text.split()]
        for tag in ("intervals", "pointvalues")
    )
    states = [state.attributes.get("id", "") for state in node.all("state")]
    implied = [f"{low} to {high}" for low, high in pairwise(ends)] or points
    if implied and not any(states) and len(states) in (0, len(implied)):
        states = implied
    builder.add_variable(name, states, node.line)
    if len(implied) == len(states):
        builder.add_levels(name, ends or points)
