"""The Bayesian Interchange Format, as JavaBayes, bnlearn, pgmpy and pyAgrum write it."""

import re
from collections.abc import Container
from itertools import product

import numpy as np
from attrs import define, field

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.scanner import C_COMMENT, QUOTED, Scanner, numbers, unquote
from ccbnet_secure.errors import ModelError

_BLOCK = re.compile(r"(?:network|variable|probability)\b", re.I)
# A quote opens a string only at the start of a word, so 5" is plain text.
_PROPERTY = re.compile(
    rf'property\b\s*+(?:[^;"\n]++|(?<=[\s=(,:]){QUOTED}|"|\n\s*+(?=[;"]))*+;', re.I
)
_TYPE = re.compile(r"type\s++(\w++)", re.I)
_COUNT = re.compile(r"\[\s*+([0-9]{1,9})\s*+\]")
_KEYWORD = re.compile(r"(table|default)\b", re.I)
_PLAIN_ROW = re.compile(r'\(([^()"/;\n]*+)\)([^()"/;{}\n]*+);\s*+')
_LIST_TOKEN = re.compile(rf'{QUOTED}|[,|]|[^,|"]++')


@define
class _Row:
    labels: str  # between the parentheses
    numbers: str
    line: int


@define
class _Block:
    """A `probability` block, kept as text until every variable is declared."""

    heading: str
    line: int
    rows: list[_Row] = field(factory=list)
    keyed: dict[str, _Row] = field(factory=dict)  # "table" and "default"


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(text, builder, C_COMMENT)
    blocks, named = [], False
    while not scanner.at_end():
        line, scanner.variable = scanner.line, None
        keyword = scanner.take(_BLOCK, "a network, variable or probability block")[0].lower()
        heading = scanner.up_to("{", "};", "a name and '{'").strip()
        if keyword == "variable":
            _read_variable(scanner, heading, line)
        elif keyword == "probability":
            blocks.append(_read_block(scanner, heading, line))
        elif named:
            raise builder.error("a second network starts here; save each in its own file", line)
        else:
            named = True
            while not scanner.accept("}"):
                scanner.take(_PROPERTY, "a property that ends in ';', or '}'")
        scanner.accept(";")
    for block in blocks:
        _add_table(block, builder)


def _read_variable(scanner: Scanner, heading: str, line: int) -> None:
    names = _split(heading, None)
    if len(names) != 1:
        raise scanner.builder.error("expected one name; quote it if it has a ',' or '|'", line)
    name = scanner.variable = names[0]
    states: list[str] = []
    while not scanner.accept("}"):
        if scanner.match(_PROPERTY):
            continue
        if states:
            raise scanner.expected("a property that ends in ';', or '}'")
        kind = scanner.take(_TYPE, "'type discrete', a property that ends in ';', or '}'")[1]
        if kind.lower() != "discrete":
            raise scanner.builder.unsupported(kind[:40], line, name)
        count = int(scanner.take(_COUNT, "the number of states, such as [ 2 ]")[1])
        states_line = scanner.line
        scanner.require("{")
        listed = scanner.up_to("}", "{;", "the states, such as { yes, no }")
        states = _split(listed, None)
        if len(states) != count and "," not in listed:
            states = _split(listed, ())
        if len(states) != count:
            problem = f"it declares {count} states and lists {len(states)}; quote any with a comma"
            raise scanner.builder.error(problem, states_line, name)
        scanner.accept(";")
    scanner.builder.add_variable(name, states, line)


def _read_block(scanner: Scanner, heading: str, line: int) -> _Block:
    block = _Block(heading[1:-1], line)
    names = _split(block.heading, None)
    if not (heading.startswith("(") and heading.endswith(")") and names):
        raise scanner.builder.error("expected 'probability ( variable | parents )'", line)
    scanner.variable = names[0]
    while True:
        _read_plain_rows(scanner, block.rows)
        line = scanner.line
        if scanner.accept("}"):
            return block
        if scanner.match(_PROPERTY):
            continue
        if scanner.accept("("):
            statement = scanner.up_to(";", "{}", "a row that ends in ';'")
            labels, closed, entries = statement.rpartition(")")  # a state may hold a parenthesis
            if not closed or labels.count('"') != statement.count('"'):
                raise scanner.builder.error("a row lacks its ')'", line, names[0])
            block.rows.append(_Row(labels, entries, line))
            continue
        keyword = scanner.take(_KEYWORD, "a row, 'table', 'default' or '}'")[1].lower()
        if keyword in block.keyed:
            raise scanner.error(f"it has two {keyword!r} lines; remove one")
        line = scanner.line
        entries = scanner.up_to(";", "{}", "numbers that end in ';'")
        block.keyed[keyword] = _Row("", entries, line)


def _read_plain_rows(scanner: Scanner, rows: list[_Row]) -> None:
    """A fast path for one-line rows with no quotes or comments, the bulk of a large file."""
    text, position, line = scanner.text, scanner.position, scanner.line
    while row := _PLAIN_ROW.match(text, position):
        rows.append(_Row(row[1], row[2], line))
        line += row[0].count("\n")
        position = row.end()
    scanner.move_to(position)


def _add_table(block: _Block, builder: Builder) -> None:
    name, *parents = _split(block.heading, builder.states) or [""]
    count, width = builder.shape(name, parents, block.line)
    default = block.keyed.get("default")
    if table := block.keyed.get("table"):
        if block.rows:
            raise builder.error("it has both rows and 'table'; keep one", table.line, name)
        cells = numbers(table.numbers.replace(",", " "), builder, table.line, name)
        if cells.size == count * width:
            cells = cells.reshape(width, count).T  # in this form the variable changes slowest
        builder.add_table(name, parents, cells, table.line)
        return

    rows = [*block.rows, default] if default else block.rows
    chosen = np.full(count, len(block.rows))  # for each row of the table, its place in `rows`
    places = _row_numbers(block.rows, name, parents, count, builder)
    chosen[places] = np.arange(len(places))
    if len(set(places)) < len(places):
        twice = next(place for i, place in enumerate(places) if chosen[place] != i)
        problem = f"{builder.describe_row(parents, twice)} is given twice; remove one"
        raise builder.error(problem, rows[chosen[twice]].line, name)
    if len(places) < count and not default:
        problem = f"{builder.describe_row(parents, int(chosen.argmax()))} is missing; add it"
        raise builder.error(problem, block.line, name)
    cells = _entries(rows, width, name, builder)[chosen]
    builder.add_table(name, parents, cells, block.line, lambda row: rows[chosen[row]].line)


def _row_numbers(
    rows: list[_Row], name: str, parents: list[str], count: int, builder: Builder
) -> list[int]:
    """Where each row belongs, by its labels."""
    if not rows:
        return []
    states = [builder.states[parent] for parent in parents]
    indexes = [builder.index(parent) for parent in parents]
    known: dict[str, int] = {}
    longest = sum(max(map(len, listed)) + 2 for listed in states) if len(rows) == count else 0
    if 0 < longest < 500 and all(_split(", ".join(s), None) == list(s) for s in states):
        known = {", ".join(labels): place for place, labels in enumerate(product(*states))}

    def look_up(row: _Row) -> int:
        labels = _split(row.labels, None)
        if len(labels) != len(parents):
            labels = _split(row.labels, ())
        if len(labels) != len(parents):
            problem = (
                f"a row needs one state for each of its {len(parents)} parents, and a final ';'"
            )
            raise builder.error(problem, row.line, name)
        place = 0
        for parent, index, label in zip(parents, indexes, labels, strict=True):
            if label not in index:
                nearest = suggestion(label[:80], index)
                # With a ';' missing, the label runs on into the table's entries.
                shown = "a row's label" if ")" in label else repr(label[:80])
                raise builder.error(f"{shown} is no state of {parent!r}. {nearest}", row.line, name)
            place = place * len(index) + index[label]
        return place

    return [known[row.labels] if row.labels in known else look_up(row) for row in rows]


def _entries(rows: list[_Row], width: int, name: str, builder: Builder) -> Floats:
    texts = [row.numbers.replace(",", " ") for row in rows]
    for row, text in zip(rows, texts, strict=True):
        if (found := len(text.split())) != width:
            problem = f"a row has {found} numbers for {width} states. Do decimals use a point?"
            raise builder.error(problem, row.line, name)
    try:
        return numbers(" ".join(texts), builder, 0, name).reshape(len(rows), width)
    except ModelError:
        for row, text in zip(rows, texts, strict=True):  # again, slowly, to name the line
            numbers(text, builder, row.line, name)
        raise


def _split(text: str, whole: Container[str] | None) -> list[str]:
    """The names in a list. Writers separate them with commas or with spaces, and some leave names
    with spaces unquoted; so spaces separate too, except within `whole` (`None`: within any name).
    """
    names = []
    for token in _LIST_TOKEN.findall(text):
        token = token.strip()
        if token.startswith('"'):
            names.append(unquote(token))
        elif token not in ("", ",", "|"):
            names += [token] if whole is None or token in whole else token.split()
    return names
