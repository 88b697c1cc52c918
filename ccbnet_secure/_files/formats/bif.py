"""The Bayesian Interchange Format, as JavaBayes, bnlearn, pgmpy and pyAgrum write it."""

import re
from collections.abc import Container
from itertools import product

from attrs import define

from ccbnet_secure._core.model.names import suggestion
from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.rows import Row, RowTable
from ccbnet_secure._files.formats.scanner import C_COMMENT, QUOTED, Scanner, numbers, unquote

_BLOCK = re.compile(r"(?:network|variable|probability)\b", re.I)
# A quote opens a string only at the start of a word, so 5" is plain text.
_PROPERTY = re.compile(
    rf'property\b\s*+(?:[^;"\n]++|(?<=[\s=(,:]){QUOTED}|"|\n\s*+(?=[;"]))*+;', re.I
)
_TYPE = re.compile(r"type\s++(\w++)", re.I)
_COUNT = re.compile(r"\[\s*+([0-9]{1,9})\s*+\]")
_KEYWORD = re.compile(r"(table|default)\b", re.I)
_PLAIN_ROW = re.compile(r'\(([^()"/;\n]*+)\)([^()"/;{}\n]*+);\s*+')
_NOISY_MAX = re.compile(r'property[\s"]++function[\s"=:]++(?:noisy.?)?(?:max|or)[\s"]*+;', re.I)
_BRACKETED = r"[(\[][^()\[\]]*+[)\]]"
_BARE_STATES = [re.compile(rf"(?:{_BRACKETED}|[^,]{also})++") for also in ("", r"|,(?=\S)")]
_LIST_TOKEN = re.compile(rf'{QUOTED}|[,|]|[^,|"]++')


@define
class _Block:
    """A `probability` block. `whole` is its `table` line."""

    heading: str
    table: RowTable
    whole: Row | None = None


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
        states = _split_into(count, listed)
        if len(states) != count:
            problem = f"it declares {count} states and lists {len(states)}; quote any with a comma"
            raise scanner.builder.error(problem, states_line, name)
        scanner.accept(";")
    scanner.builder.add_variable(name, states, line)


def _read_block(scanner: Scanner, heading: str, line: int) -> _Block:
    table = RowTable(line)
    block = _Block(heading[1:-1], table)
    names = _split(block.heading, None)
    if not (heading.startswith("(") and heading.endswith(")") and names):
        raise scanner.builder.error("expected 'probability ( variable | parents )'", line)
    scanner.variable = names[0]
    while True:
        _read_plain_rows(scanner, table.rows)
        line = scanner.line
        if scanner.accept("}"):
            return block
        if found := scanner.match(_PROPERTY):
            table.is_max |= bool(_NOISY_MAX.fullmatch(found[0]))
            continue
        if scanner.accept("("):
            statement = scanner.up_to(";", "{}", "a row that ends in ';'")
            labels, closed, entries = statement.rpartition(")")  # a state may hold a parenthesis
            if not closed or labels.count('"') != statement.count('"'):
                raise scanner.builder.error("a row lacks its ')'", line, names[0])
            table.rows.append(Row(labels, entries, line))
            continue
        keyword = scanner.take(_KEYWORD, "a row, 'table', 'default' or '}'")[1].lower()
        if block.whole if keyword == "table" else table.default:
            raise scanner.error(f"it has two {keyword!r} lines; remove one")
        line = scanner.line
        row = Row("", scanner.up_to(";", "{}", "numbers that end in ';'"), line)
        if keyword == "table":
            block.whole = row
        else:
            table.default = row


def _read_plain_rows(scanner: Scanner, rows: list[Row]) -> None:
    """A fast path for one-line rows with no quotes or comments, the bulk of a large file."""
    text, position, line = scanner.text, scanner.position, scanner.line
    while row := _PLAIN_ROW.match(text, position):
        rows.append(Row(row[1].strip(), row[2], line))
        line += row[0].count("\n")
        position = row.end()
    scanner.move_to(position)


def _add_table(block: _Block, builder: Builder) -> None:
    name, *parents = _split(block.heading, builder.states) or [""]
    table, whole = block.table, block.whole
    count, width = builder.shape(name, parents, table.line, table.is_max)
    if not whole:
        table.add(builder, name, parents, _row_numbers(table.rows, name, parents, count, builder))
        return
    if table.rows:
        raise builder.error("it has both rows and 'table'; keep one", whole.line, name)
    cells = numbers(whole.numbers.replace(",", " "), builder, whole.line, name)
    if cells.size == count * width:
        cells = cells.reshape(width, count).T  # in this form the variable changes slowest
    builder.add_table(name, parents, cells, whole.line)


def _row_numbers(
    rows: list[Row], name: str, parents: list[str], count: int, builder: Builder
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

    def look_up(row: Row) -> int:
        labels = _split_into(len(parents), row.labels)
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


def _split_into(count: int, text: str) -> list[str]:
    """The first way to split a list that gives `count` states. pgmpy quotes none of them, not
    even `(0, 4]` or `1,000`, but it does put a space after each comma that separates.
    """
    states = _split(text, None)
    if len(states) == count:
        return states
    others = [] if '"' in text else [pattern.findall(text) for pattern in _BARE_STATES]
    others = [[state.strip() for state in listed] for listed in others]
    others += [] if "," in text and '"' not in text else [_split(text, ())]
    return next((listed for listed in others if len(listed) == count), states)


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
