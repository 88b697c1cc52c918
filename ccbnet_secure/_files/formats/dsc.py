"""Microsoft's DSC, as bnlearn and MSBN write it."""

import re

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.fields import split_names
from ccbnet_secure._files.formats.rows import Row, RowTable
from ccbnet_secure._files.formats.scanner import C_COMMENT, QUOTED, Scanner

_HEADER = re.compile(rf"\w++\s++network\b\s*+(?:{QUOTED})?", re.I)
_WORD = re.compile(r"\w++")
_TYPE = re.compile(r"type\s*+(?::|=|is\b)\s*+(\w++)", re.I)
_COUNT = re.compile(r"\[\s*+([0-9]{1,9})\s*+\]")
_FUNCTION = re.compile(r"function\s*+(?::|=|is\b)\s*+(\w++)\s*+;", re.I)
_DEFAULT = re.compile(r"default\s*+[:=]?", re.I)


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(text, builder, C_COMMENT)
    scanner.take(_HEADER, "'belief network' and its name")
    if scanner.accept("{"):
        scanner.skip_block()
    tables = []
    while not scanner.at_end():
        line, scanner.variable = scanner.line, None
        keyword = scanner.take(_WORD, "a node or probability block")[0].lower()
        heading = scanner.up_to("{", "};", "a name and '{'").strip()
        if keyword == "node":
            _read_node(scanner, heading.strip('"'), line)
        elif keyword == "probability":
            if not (heading.startswith("(") and heading.endswith(")")):
                raise builder.error("expected 'probability ( variable | parents )'", line)
            name, _, parents = heading[1:-1].partition("|")
            name = scanner.variable = name.strip().strip('"')
            tables.append((_read_rows(scanner, line), name, parents))
        else:  # properties, costs, and partitions, whose rows the tables repeat
            scanner.skip_block()
        scanner.accept(";")
    for table, name, parents in tables:
        listed = [parent.strip().strip('"') for parent in parents.split(",") if parent.strip()]
        table.add_by_position(builder, name, listed)


def _read_node(scanner: Scanner, name: str, line: int) -> None:
    scanner.variable, states = name, list[str]()
    while not scanner.accept("}"):
        if not (kind := scanner.match(_TYPE)):
            scanner.up_to(";", "{}", "an attribute that ends in ';', or '}'")
            continue
        if kind[1].lower() != "discrete":
            raise scanner.builder.unsupported(kind[1][:40], line, name)
        if states:
            raise scanner.error("it has two types; remove one")
        count = int(scanner.take(_COUNT, "the number of states, such as [ 2 ]")[1])
        scanner.accept("=")
        scanner.require("{")
        states = split_names(scanner.up_to("}", "{;", 'the states, such as { "yes", "no" }'))
        if len(states) != count:
            raise scanner.error(f"it declares {count} states and lists {len(states)}")
        scanner.accept(";")
    scanner.builder.add_variable(name, states, line)


def _read_rows(scanner: Scanner, line: int) -> RowTable:
    table = RowTable(line)
    while not scanner.accept("}"):
        if function := scanner.match(_FUNCTION):
            if function[1].lower() != "max":
                raise scanner.error("only the function 'max' is read; write out every row")
            table.is_max = True
            continue
        labels, is_default = "", scanner.match(_DEFAULT)
        if not is_default and scanner.accept("("):
            labels = scanner.up_to(")", "{};", "the positions of the parents' states, and ')'")
            if not scanner.accept("="):
                scanner.require(":")
        line = scanner.line
        row = Row(labels, scanner.up_to(";", "{}", "numbers that end in ';'"), line)
        if not is_default:
            table.rows.append(row)
        elif table.default:
            raise scanner.error("it has two 'default' lines; remove one")
        else:
            table.default = row
    return table
