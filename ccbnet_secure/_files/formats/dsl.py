"""GeNIe's older DSL format, which pyAgrum writes too."""

import re

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.fields import Node
from ccbnet_secure._files.formats.noisy_max import add_genie_gate
from ccbnet_secure._files.formats.scanner import (
    C_COMMENT,
    MAX_NESTING,
    QUOTED,
    Scanner,
    add_outcomes,
)

COMMENT = rf"{C_COMMENT}|/#(?:[^#]++|#(?!/))*+#/"

_NAME = re.compile(rf'{QUOTED}|[^\s(){{}}=;,"]++')
_FIELDS = ("type", "parents", "namestates", "probabilities", "strengths", "resultingstates")
_CHANCE = ("cpt", "truthtable", "noisy_max", "noisy_or")  # a NOISY_OR lists its full table


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(text, builder, COMMENT)
    scanner.require("net")
    scanner.take(_NAME, "the network's name")
    nodes: list[Node] = []
    _read_block(scanner, Node("", 1, builder), (), nodes, 0)
    if not scanner.at_end():
        raise builder.error("more follows the network; save one in each file", scanner.line)
    for node in nodes:
        if (kind := node.word("type") or "cpt") in _CHANCE:
            builder.add_variable(node.name, node.items("namestates"), node.line)
        elif kind in ("table", "mau"):
            builder.leave_out("utility", node.line, node.name)
        else:
            kind = "decision" if kind == "list" else kind[:40]
            raise builder.unsupported(kind, node.line, node.name)
    for node in nodes:
        if node.name not in builder.states:
            continue
        parents = node.items("parents")
        if "resultingstates" in node.fields:
            add_outcomes(builder, node.name, parents, node.items("resultingstates"), node.line)
        elif "probabilities" not in node.fields:
            raise node.error("it has no PROBABILITIES; fill in its table")
        elif node.word("type") == "noisy_max":
            strengths = node.items("strengths")
            add_genie_gate(builder, node.name, parents, strengths, *node.flat("probabilities"))
        else:
            node.add_table("probabilities", parents)


def _read_block(
    scanner: Scanner, node: Node, wanted: tuple[str, ...], nodes: list[Node], depth: int
) -> None:
    """Read `{ ... };` into `node`, and append the nodes in it and its submodels to `nodes`."""
    if depth > MAX_NESTING:
        raise scanner.error(f"blocks pass the nesting limit of {MAX_NESTING}")
    scanner.require("{")
    while not scanner.accept("}"):
        line, key = scanner.line, scanner.take(_NAME, "a field, a node or '}'")[0].lower()
        if not scanner.accept("="):
            inner = Node(scanner.take(_NAME, "'=' or a name")[0].strip('"'), line, scanner.builder)
            if key == "node" and wanted:
                raise scanner.error("a 'node' block is out of place; is a '}' missing above it?")
            scanner.variable = inner.name if key == "node" else None
            nodes += [inner] if key == "node" else []
            _read_block(scanner, inner, _FIELDS if key == "node" else (), nodes, depth + 1)
            scanner.variable = None
        elif key == "definition":
            _read_block(scanner, node, wanted, nodes, depth + 1)
        else:
            node.read_value(scanner, key, wanted)
    scanner.accept(";")
