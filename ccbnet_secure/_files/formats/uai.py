"""The UAI format. It has no names, so variables become `var_0`, ... and states `0`, ..."""

import re
from itertools import islice

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.scanner import PYAGRUM_ORDER, WORD, Scanner, add_rows

COMMENT = r"#[^\n]*+"

_COUNT = re.compile(r"[0-9]{1,9}+(?!\S)")
_PYAGRUM_SCOPE = re.compile(r"^[0-9]++(?: [0-9]++)++   # \S", re.M)  # its only signature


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
    for *parents, name in scopes:
        if by_pyagrum and len(parents) > 1:
            problem = f"{PYAGRUM_ORDER}. If it is not from pyAgrum, remove the comments"
            raise builder.error(problem, scanner.line, name)
        scanner.variable = name
        size = count("the number of entries in its table")
        line, start, end = scanner.line, scanner.position, scanner.position
        for word in islice(WORD.finditer(scanner.text, start), size):
            end = word.end()
        add_rows(builder, name, parents, scanner.text[start:end], line)
        scanner.move_to(end)
    if not scanner.at_end():
        raise builder.error("more follows the last table; check the counts", scanner.line)
