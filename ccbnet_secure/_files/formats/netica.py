"""Netica's DNET text format (.dne, .dnet)."""

import re
from itertools import pairwise, zip_longest

import numpy as np

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.fields import Node, split_names
from ccbnet_secure._files.formats.noisy_max import add_netica_gate
from ccbnet_secure._files.formats.scanner import (
    C_COMMENT,
    MAX_NESTING,
    QUOTED,
    Scanner,
    numbers,
)
from ccbnet_secure._files.formats.text import MAX_FILE_BYTES
from ccbnet_secure._files.states import in_levels

_NAME = re.compile(r"\w++")
_FIELDS = (
    *("kind", "discrete", "parents", "delays", "states", "statetitles", "levels", "numstates"),
    *("probs", "functable", "equation", "evidence", "likelihood", "inputs"),
)
_ENTRY = re.compile(rf'{QUOTED}|,|[^\s,()"]++')
_CONTINUED = re.compile(r"\\\n[ \t]*+(?:\\\|)?")
_ESCAPE = re.compile(r"\\([0-9A-F]{2}|[nrt\"\\])")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\"}
_BREAK = re.compile(r"[\r\n]++")
_IMPOSSIBLE = (
    "rows marked @imposs were read as uniform, which matters only if their parents' states can "
    "occur together"
)
_UNDEFINED = "undefined tables or rows were read as uniform; fill them in"
_MARKS = {"@imposs": _IMPOSSIBLE, "@undef": _UNDEFINED, "*": _UNDEFINED}


def parse(text: str, builder: Builder) -> None:
    nodes = []
    for node in read_nodes(text, builder):
        kind = node.word("kind") or "nature"
        if kind in ("constant", "assume"):  # a caption, or the parameter of an equation
            builder.leave_out("constant", node.line, node.name, quietly=True)
        elif kind == "utility":
            builder.leave_out(kind, node.line, node.name)
        elif kind == "disconnected":
            raise node.error(
                "it stands for a disconnected link, so this is a fragment of a network; "
                "reconnect the link in Netica and save the whole"
            )
        else:
            _check_kind(node, kind)
            builder.add_variable(node.name, _states(node), node.line)
            levels, is_continuous = _entries(node, "levels"), node.word("discrete") == "false"
            if len(levels) == len(builder.states[node.name]) + is_continuous:
                builder.add_levels(node.name, levels)
            nodes.append(node)
            if {"evidence", "likelihood"} & node.fields.keys():
                builder.warn("saved findings are not applied; give them with a query", node.name)
    for node in nodes:
        _add_table(node)


def read_nodes(text: str, builder: Builder, wanted: tuple[str, ...] = _FIELDS) -> list[Node]:
    scanner = Scanner(text, builder, C_COMMENT)
    scanner.require("bnet")
    scanner.take(_NAME, "the network's name")
    nodes = _read_block(scanner, Node("", scanner.line, builder), wanted, 0)
    if not scanner.at_end():
        raise builder.error("more follows the network; save one in each file", scanner.line)
    return nodes


def _read_block(scanner: Scanner, block: Node, wanted: tuple[str, ...], depth: int) -> list[Node]:
    """Read `{ ... };` into `block`, and return the nodes in it."""
    if depth > MAX_NESTING:
        raise scanner.error(f"blocks pass the nesting limit of {MAX_NESTING}")
    scanner.require("{")
    nodes, classes, inherited = [], dict[str, Node](), 0
    while not scanner.accept("}"):
        key = scanner.take(_NAME, "a field, a block or '}'")[0]
        if scanner.accept("="):
            block.read_value(scanner, key, wanted if depth else ())
            continue
        if is_class := key == "define":
            key = scanner.take(_NAME, "the kind of a class")[0]
        name = scanner.take(_NAME, "'=' or the name of a block")[0]
        inner = Node(name, scanner.line, scanner.builder)
        bases = scanner.up_to(")", "{};", "classes and ')'") if scanner.accept("(") else ""
        if key in ("node", "param") and depth == 0:
            scanner.variable = name
            _read_block(scanner, inner, wanted, 1)
            scanner.variable = None
            inherited += _inherit(inner, split_names(bases), classes)
            if inherited > MAX_FILE_BYTES:
                raise inner.error("written out in full, the file would pass the limit on its size")
            if not is_class:
                nodes.append(inner)
            elif classes.setdefault(name, inner) is not inner:
                raise inner.error("this class is defined twice; rename or remove one")
        elif key in ("node", "bnet") or (depth == 0 and key.lower() == "node"):
            raise scanner.error(f"a {key!r} block is out of place; is a '}}' missing above it?")
        else:
            _read_block(scanner, inner, (), depth + 1)
    scanner.accept(";")
    return nodes


def _inherit(node: Node, bases: list[str], classes: dict[str, Node]) -> int:
    """Fill in the fields that the node does not have itself, and return their length."""
    own, length = set(node.fields), 0
    for base in bases:
        if base not in classes:
            raise node.error(f"its class {base[:80]!r} is not defined above it; move or define it")
        for key, value in classes[base].fields.items():
            length += len(value[0])
            if key not in own and node.fields.setdefault(key, value) is not value:
                raise node.error(f"two of its classes give {key!r}; give it in the node itself")
    return length


def _text(token: str) -> str:
    """Netica escapes bytes in hexadecimal, and writes what its code page lacks as UTF-16."""
    if not token.startswith('"'):
        return token
    text = _CONTINUED.sub("", token[1:-1])
    is_wide = text.startswith(r"\FF\FE")

    def character(escape: re.Match[str]) -> str:
        code_page = "latin-1" if is_wide else "cp1252"
        return _ESCAPED.get(escape[1]) or bytes.fromhex(escape[1]).decode(code_page, "replace")

    text = _ESCAPE.sub(character, text)
    if is_wide:
        text = text.encode("latin-1", "replace").decode("utf-16", "replace")
    return _BREAK.sub(" ", text)


def _entries(node: Node, key: str) -> list[str]:
    """A list, flattened. An empty entry keeps its place, so that those after it keep theirs."""
    entries, is_open = [], True
    for token in _ENTRY.findall(node.fields[key][0]) if key in node.fields else ():
        if token != ",":
            entries.append(_text(token))
        elif is_open:
            entries.append("")
        is_open = token == ","
    # Only titles are optional one by one; elsewhere a last comma is just a comma.
    return [*entries, ""] if entries and is_open and key == "statetitles" else entries


def _check_kind(node: Node, kind: str) -> None:
    if kind != "nature":
        raise node.builder.unsupported(kind[:40], node.line, node.name)
    # With levels, a continuous node is a discrete one whose states are intervals.
    if node.word("discrete") == "false" and not node.items("levels"):
        raise node.builder.unsupported("continuous", node.line, node.name)
    if set(node.items("delays")) - {"0"}:
        raise node.builder.unsupported("time-delayed", node.line, node.name)


def _states(node: Node) -> list[str]:
    """Each state's name, else its title, else its level, else its position."""
    names, titles, levels = (_entries(node, key) for key in ("states", "statetitles", "levels"))
    if node.word("discrete") == "false":
        levels = [f"{low} to {high}" for low, high in pairwise(levels)]
    if names and all(names):
        return names
    count = node.word("numstates")
    # The table's length bounds the count, so that a short file cannot ask for much memory.
    most = 100 + sum(len(node.fields[k][0]) for k in ("probs", "functable") if k in node.fields)
    positions = range(int(count) if re.fullmatch("[0-9]{1,9}", count) else 0)
    if len(positions) > most:
        raise node.error("its table is too short for so many states", "numstates")
    mark = "#" if any(names + titles) else ""  # a title may be a number too
    choices = zip_longest(names, titles, levels, [""] * len(positions), fillvalue="")
    return [next(filter(str.strip, own), f"{mark}{at}") for at, own in enumerate(choices)]


def _add_table(node: Node) -> None:
    """Everything but plain numbers is first spelt out as rows of numbers."""
    parents, equation = _entries(node, "parents"), "".join(_entries(node, "equation"))
    # With `inputs`, an equation names the links, which need not be called as the parents are.
    is_bare = not {"probs", "functable"} & node.fields.keys() and not any(node.items("inputs"))
    if is_bare and add_netica_gate(node.builder, node.name, parents, equation, node.line):
        return
    count, width = node.builder.shape(node.name, parents, node.line)
    if "probs" in node.fields and not re.search("[#@*]", node.fields["probs"][0]):
        node.add_table("probs", parents)
    elif "probs" in node.fields or "functable" in node.fields:
        key = "probs" if "probs" in node.fields else "functable"
        rows = _mixed_rows(node, width) if key == "probs" else _outcomes(node)
        if len(rows) != count:
            raise node.error(f"its table has {len(rows):,} rows and needs {count:,}", key)
        cells, line = np.zeros((count, width)), node.fields[key][1]
        for cell_row, row in zip(cells, rows, strict=True):
            if isinstance(row, int):
                cell_row[row] = 1
            elif row in _MARKS:
                cell_row[:] = 1 / width
                node.builder.warn(_MARKS[row], node.name)
            else:
                cell_row[:] = numbers(row, node.builder, line, node.name)
        node.builder.add_table(node.name, parents, cells, line)
    elif any(node.items("equation")):
        raise node.error("it has no table; convert its equation to one in Netica, and save again")
    else:
        node.builder.warn(_UNDEFINED, node.name)
        node.builder.add_table(node.name, parents, np.full(count * width, 1 / width), node.line)


def _mixed_rows(node: Node, width: int) -> list[int | str]:
    """Each row of `probs` as a certain state (written `#2`), a mark, or its numbers."""
    entries, rows, at = node.items("probs"), list[int | str](), 0
    positions = {f"#{position}": position for position in range(width)}
    while at < len(entries):
        if entries[at] in positions:
            rows.append(positions[entries[at]])
            at += 1
            continue
        row, at = entries[at : at + width], at + width
        if len(row) < width or any(len(entry.split()) != 1 for entry in row):
            raise node.error(f"a row of its table does not have {width} entries", "probs")
        if len(set(row)) == 1 and row[0] in _MARKS:
            rows.append(row[0])
        else:
            rows.append(" ".join("0" if entry == "@imposs" else entry for entry in row))
    return rows


def _outcomes(node: Node) -> list[int | str]:
    """Each result in `functable` as a mark or a position. It is a name, `#2`, or a real value."""
    index, results = node.builder.index(node.name), _entries(node, "functable")
    known: dict[str, int | str] = {f"#{position}": position for position in index.values()}
    known |= {mark: mark for mark in _MARKS}
    known |= {name: at for at, name in enumerate(_entries(node, "states")) if name}
    levels = [repr(_real(level)) for level in _entries(node, "levels")]
    is_continuous = node.word("discrete") == "false"
    levels = levels or list(map(str, range(len(index))))
    for result in results:
        if result in known:
            continue
        found = in_levels(_real(result), levels, len(levels) - is_continuous)
        if len(found) == 1 and found[0] < len(index):
            known[result] = found[0]
        elif result in index and not is_continuous:
            known[result] = index[result]
        else:
            raise node.error("a row of its table results in none of its states", "functable")
    return [known[result] for result in results]


def _real(text: str) -> float:
    try:
        return float(text)  # which reads INFINITY too
    except ValueError:
        return np.nan
