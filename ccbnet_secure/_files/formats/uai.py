"""The UAI format. It has no names, so variables become `var_0`, ... and states `0`, ..."""

import re
from itertools import islice
from math import prod

import numpy as np

from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure._files.formats.scanner import PYAGRUM_ORDER, WORD, Scanner, add_rows, numbers

COMMENT = r"#[^\n]*+"

_COUNT = re.compile(r"[0-9]{1,9}+(?!\S)")
_PYAGRUM_SCOPE = re.compile(r"^[0-9]++(?: [0-9]++)++   # \S", re.M)  # its only signature
_PGMPY_LAYOUT = re.compile(r"BAYES\n(?:[0-9 ]++\n)++(?:\n[0-9]++\n[^\n]++)++\s*+")
_TURNED = "tables sum to 1 only in the order that pgmpy writes, not UAI's own, and were read so"
_EITHER = "tables were read in UAI's order. If pgmpy wrote them, that is wrong; save as BIF instead"


def parse(text: str, builder: Builder) -> None:
    scanner = Scanner(re.sub(COMMENT, "", text), builder, COMMENT)

    def count(what: str) -> int:
        return int(scanner.take(_COUNT, what)[0])

    if scanner.take(WORD, "BAYES")[0].upper() != "BAYES":
        raise builder.error("this is a Markov network; only UAI files of type BAYES are read", 1)
    room = len(text)  # each state needs a number, so a short file cannot ask for much memory
    for position in range(count("the number of variables")):
        line, name = scanner.line, f"var_{position}"
        size = count("a number of states")
        if (room := room - size) < 0:
            raise builder.error("the file is too short for so many states", line, name)
        builder.add_variable(name, [str(state) for state in range(size)], line)

    scopes = []
    for _ in range(count("the number of tables")):
        line = scanner.line
        scope = [f"var_{count('a variable')}" for _ in range(count("a number of variables"))]
        if not scope:
            raise builder.error("a table is over no variables; remove it", line)
        builder.shape(scope[-1], scope[:-1], line)
        scopes.append(scope)
    by_pyagrum = len(_PYAGRUM_SCOPE.findall(text)) == len(scopes)
    tables = []
    for *parents, name in scopes:
        if by_pyagrum and len(parents) > 1:
            problem = f"{PYAGRUM_ORDER}. If it is not from pyAgrum, remove the comments"
            raise builder.error(problem, scanner.line, name)
        scanner.variable = name
        size = count("the number of entries in its table")
        line, start, end = scanner.line, scanner.position, scanner.position
        for word in islice(WORD.finditer(scanner.text, start), size):
            end = word.end()
        tables.append((name, parents, scanner.text[start:end], line))
        scanner.move_to(end)
    if not scanner.at_end():
        raise builder.error("more follows the last table; check the counts", scanner.line)
    _add_tables(tables, builder, bool(_PGMPY_LAYOUT.fullmatch(text)))


def _add_tables(
    tables: list[tuple[str, list[str], str, int]], builder: Builder, like_pgmpy: bool
) -> None:
    """pgmpy lists a table with its first variable fastest, where the format has the last. Its
    order is taken only if the file has its layout, and sums to 1 in that order alone.
    """
    orders = []
    for name, parents, text, line in tables if like_pgmpy else ():
        sizes = [len(builder.states[variable]) for variable in (*parents, name)]
        if (cells := numbers(text, builder, line, name)).size != prod(sizes):
            break
        turned = cells.reshape(sizes, order="F").reshape(-1, sizes[-1])
        if first_fault(turned):
            break
        orders.append((cells.reshape(turned.shape), turned))
    fits = len(orders) == len(tables)
    turn = fits and any(first_fault(rows) for rows, _ in orders)
    for at, (name, parents, text, line) in enumerate(tables):
        if fits and not np.array_equal(*orders[at]):
            builder.warn(_TURNED if turn else _EITHER, name)
        if turn:
            builder.add_table(name, parents, orders[at][1], line)
        else:
            add_rows(builder, name, parents, text, line)
