"""Hugin's NET language, which GeNIe, SamIam, bnlearn and pgmpy write too."""

import re
from itertools import pairwise

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.fields import Node, split_names
from ccbnet_secure._files.formats.scanner import C_COMMENT, QUOTED, Scale, Scanner, unquote

COMMENT = rf"%[^\n]*+|{C_COMMENT}"

_NAME = re.compile(rf'{QUOTED}|[^\s(){{}}|=;:"%]++')
_SPACED_NAME = re.compile(r'(?:[^\n{}=;"%/]|/(?![/*]))++(?=\{)')  # pgmpy writes any name bare
_KEY = re.compile(r'([^\s(){}=;"%]++)')
_HEADING = re.compile(rf'((?:[^|")]++|\)(?!\Z)|{QUOTED})*+)(?:\|(.*))?\)', re.S)
_SAVED_BY_HUGIN = re.compile(r"\bHR_Compile_\w++\s*+=")
_NODE_FIELDS = ("states", "state_values", "subtype")
_OTHER_NODES = ("continuous", "decision", "function", "instance", "temporal_clone")


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(text, builder, COMMENT)
    in_class = scanner.accept("class")
    if in_class:
        scanner.take(_NAME, "the name of the class")
        scanner.require("{")
    potentials, utilities = [], set()
    while not (scanner.accept("}") if in_class else scanner.at_end()):
        line, scanner.variable = scanner.line, None
        keyword = scanner.take(_KEY, "'net', 'node' or 'potential'")[0].lower()
        if keyword == "discrete":
            keyword = scanner.take(_KEY, "'node'")[0].lower()
        if in_class and scanner.accept("="):
            Node("", line, builder).read_value(scanner, keyword, ())
        elif keyword == "net":
            _read_fields(scanner, Node("", line, builder), ())
        elif keyword == "potential":
            potentials.append(_read_potential(scanner, line))
        elif keyword == "node":
            name = scanner.variable = _read_name(scanner)
            node = _read_fields(scanner, Node(name, line, builder), _NODE_FIELDS)
            builder.add_variable(name, _states(node), line)
            values, is_interval = node.items("state_values"), node.word("subtype") == "interval"
            if len(values) == len(builder.states[name]) + is_interval:
                builder.add_levels(name, values)
        elif keyword == "utility":
            utilities.add(name := _read_name(scanner))
            _read_fields(scanner, Node(name, line, builder), ())
            builder.leave_out(keyword, line, name)
        elif keyword in _OTHER_NODES:
            if keyword == "continuous":
                scanner.require("node")
            raise builder.unsupported(keyword, line, scanner.take(_NAME, "the node's name")[0])
        else:
            raise builder.error("expected 'net', 'node' or 'potential'", line)
    if not scanner.at_end():
        raise builder.error("more follows the first class; save one flat network", scanner.line)
    # Hugin divides any row by its sum, so its users have seen no slip in one that misses 1.
    scale: Scale = "weights" if _SAVED_BY_HUGIN.search(text) else "counts"
    for node, given in potentials:
        if node.name in utilities:
            continue
        if node.name not in builder.states and len(node.name.split()) > 1:
            raise builder.error("a potential must be for exactly one variable", node.line)
        if "data" not in node.fields:
            raise node.error("its potential has no 'data'; generate the table and save it again")
        words = split_names(given) if '"' in given else given.split()
        parents = builder.names_in(words, node.line, node.name)
        known = all(parent in builder.states for parent in parents)
        node.add_table("data", parents if known else split_names(given), scale)


def _read_name(scanner: Scanner) -> str:
    if spaced := scanner.match(_SPACED_NAME):
        return spaced[0].strip()
    return unquote(scanner.take(_NAME, "the node's name")[0])


def _read_potential(scanner: Scanner, line: int) -> tuple[Node, str]:
    """The node, and the text that lists its parents."""
    scanner.require("(")
    heading = _HEADING.fullmatch(scanner.up_to("{", "};", "'variable | parents )' and '{'").strip())
    if not heading or not heading[1].strip():
        raise scanner.builder.error("expected 'potential (variable | parents)'", line)
    scanner.variable = heading[1].strip()
    if re.fullmatch(QUOTED, scanner.variable):
        scanner.variable = unquote(scanner.variable)
    node = Node(scanner.variable, line, scanner.builder)
    return _read_fields(scanner, node, ("data",), is_open=True), heading[2] or ""


def _read_fields(
    scanner: Scanner, node: Node, wanted: tuple[str, ...], is_open: bool = False
) -> Node:
    if not is_open:
        scanner.require("{")
    while not scanner.accept("}"):
        key = scanner.take(_KEY, "a field or '}'")[0]
        scanner.require("=")
        node.read_value(scanner, key, wanted)
    scanner.accept(";")
    return node


def _states(node: Node) -> list[str]:
    """Hugin may leave the labels of Boolean, numbered and interval nodes blank."""
    states, values = node.items("states"), node.items("state_values")
    if any(states):
        return states
    implied = {
        "boolean": ["false", "true"],
        "number": values,
        "interval": [f"{low} - {high}" for low, high in pairwise(values)],
    }.get(node.word("subtype"), states)
    return implied if len(implied) == len(states) or not states else states
