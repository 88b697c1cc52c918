"""Netica's DNET text format (.dne)."""

import re
from itertools import pairwise

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.fields import Node
from ccbnet_secure._files.formats.scanner import C_COMMENT, MAX_NESTING, Scanner, add_outcomes

_NAME = re.compile(r"\w++")
_CONTENT = (
    "states",
    "statetitles",
    "levels",
    "numstates",
    "probs",
    "functable",
    "value",
    "equation",
)
_FIELDS = (*_CONTENT, "kind", "discrete", "parents", "delays")


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(text, builder, C_COMMENT)
    scanner.require("bnet")
    nodes: list[Node] = []
    _read_block(scanner, scanner.take(_NAME, "the network's name")[0], 0, nodes)
    if not scanner.at_end():
        raise builder.error("more follows the network; save one in each file", scanner.line)
    nodes = [node for node in nodes if not _is_caption(node)]
    for node in nodes:
        _check_kind(node)
        builder.add_variable(node.name, _states(node), node.line)
    for node in nodes:
        parents = node.items("parents")
        if "probs" in node.fields:
            node.add_table("probs", parents)
        elif "functable" in node.fields:
            add_outcomes(builder, node.name, parents, _outcomes(node), node.fields["functable"][1])
        else:
            raise node.error("it has no table; fill it in, or convert its equation to a table")


def _read_block(
    scanner: Scanner, name: str, depth: int, nodes: list[Node], wanted: tuple[str, ...] = ()
) -> Node:
    """Read `{ ... };` and append the network's nodes to `nodes`."""
    block = Node(name, scanner.line, scanner.builder)
    if depth > MAX_NESTING:
        raise scanner.error(f"blocks pass the nesting limit of {MAX_NESTING}")
    scanner.require("{")
    while not scanner.accept("}"):
        key = scanner.take(_NAME, "a field, a block or '}'")[0]
        if scanner.accept("="):
            block.read_value(scanner, key, wanted)
            continue
        if key == "define":
            raise scanner.error("inheritance is not supported; open and save the file in Netica")
        inner = scanner.take(_NAME, "'=' or the name of a block")[0]
        if key == "node" and depth == 0:
            scanner.variable = inner
            nodes.append(_read_block(scanner, inner, 1, nodes, _FIELDS))
            scanner.variable = None
        elif key in ("node", "bnet") or (depth == 0 and key.lower() == "node"):
            raise scanner.error(f"a {key!r} block is out of place; is a '}}' missing above it?")
        else:
            _read_block(scanner, inner, depth + 1, nodes)
    scanner.accept(";")
    return block


def _is_caption(node: Node) -> bool:
    """Netica keeps the notes on a diagram as constant nodes that have nothing but a title."""
    constant = node.word("kind") in ("constant", "assume")
    return constant and not any(node.items(key) for key in (*_CONTENT, "parents"))


def _check_kind(node: Node) -> None:
    if node.word("kind") not in ("", "nature"):
        raise node.builder.unsupported(node.word("kind")[:40], node.line, node.name)
    # With levels and a table, a continuous node is a discrete one whose states are intervals.
    if node.word("discrete") == "false" and not (
        "levels" in node.fields and ("probs" in node.fields or "functable" in node.fields)
    ):
        raise node.builder.unsupported("continuous", node.line, node.name)
    if set(node.items("delays")) - {"0"}:
        raise node.builder.unsupported("time-delayed", node.line, node.name)


def _states(node: Node) -> list[str]:
    if named := node.items("states") or node.items("statetitles"):
        return named
    if levels := node.items("levels"):
        if node.word("discrete") == "false":
            return [f"{low} to {high}" for low, high in pairwise(levels)]
        return levels
    count = node.word("numstates")
    # The table's length bounds the count, so that a short file cannot ask for much memory.
    most = sum(len(node.fields[key][0]) for key in ("probs", "functable") if key in node.fields)
    if re.fullmatch("[0-9]{1,9}", count) and int(count) <= most:
        return [str(state) for state in range(int(count))]
    return []


def _outcomes(node: Node) -> list[str]:
    """A result is a state's name, `#` and its position, or the level of a discrete state."""
    states, results = node.builder.states[node.name], node.items("functable")
    named = {f"#{position}": state for position, state in enumerate(states)}
    if node.word("discrete") != "false":
        named |= dict(zip(node.items("levels"), states, strict=False))
    named |= {state: state for state in states}
    if node.word("discrete") == "false" and not all(result in named for result in results):
        raise node.builder.unsupported("continuous", node.line, node.name)
    return [named.get(result, "") for result in results]
