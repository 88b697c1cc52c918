"""Hugin's NET language, which GeNIe, SamIam, bnlearn and pgmpy write too."""

import re
from itertools import pairwise

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.fields import Node, split_names
from ccbnet_secure._files.formats.scanner import C_COMMENT, QUOTED, Scanner, unquote

COMMENT = rf"%[^\n]*+|{C_COMMENT}"

_NAME = re.compile(rf'{QUOTED}|[^\s(){{}}|=;:"%]++')
_KEY = re.compile(r'([^\s(){}=;"%]++)')
_HEADING = re.compile(rf'((?:[^|"]++|{QUOTED})*+)\|?(.*)', re.S)
_NODE_FIELDS = ("states", "state_values", "subtype")
_OTHER_NODES = ("continuous", "decision", "utility", "function", "instance", "temporal_clone")


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(text, builder, COMMENT)
    in_class = scanner.accept("class")
    if in_class:
        scanner.take(_NAME, "the name of the class")
        scanner.require("{")
    potentials = []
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
            name = scanner.variable = unquote(scanner.take(_NAME, "the node's name")[0])
            node = _read_fields(scanner, Node(name, line, builder), _NODE_FIELDS)
            builder.add_variable(name, _states(node), line)
        elif keyword in _OTHER_NODES:
            if keyword == "continuous":
                scanner.require("node")
            raise builder.unsupported(keyword, line, scanner.take(_NAME, "the node's name")[0])
        else:
            raise builder.error("expected 'net', 'node' or 'potential'", line)
    if not scanner.at_end():
        raise builder.error("more follows the first class; save one flat network", scanner.line)
    for node, parents in potentials:
        if "data" not in node.fields:
            raise node.error("its potential has no 'data'; generate the table and save it again")
        node.add_table("data", parents)


def _read_potential(scanner: Scanner, line: int) -> tuple[Node, list[str]]:
    scanner.require("(")
    heading = _HEADING.fullmatch(scanner.up_to(")", "{};", "'variable | parents )'"))
    names = split_names(heading[1]) if heading else []
    if not heading or len(names) != 1:
        raise scanner.builder.error("a potential must be for exactly one variable", line)
    scanner.variable = names[0]
    node = _read_fields(scanner, Node(names[0], line, scanner.builder), ("data",))
    return node, split_names(heading[2])


def _read_fields(scanner: Scanner, node: Node, wanted: tuple[str, ...]) -> Node:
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
