"""What the text formats share: a cursor that knows its line, quoted text, and numbers."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Literal

import numpy as np

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._files.builder import Builder, first_fault
from ccbnet_secure.errors import ModelError

Scale = Literal["counts", "weights"] | None  # what a table may hold in place of probabilities

MAX_NESTING = 100
PYAGRUM_ORDER = (
    "pyAgrum wrote this file, and it orders the rows of a table with several parents differently "
    "from the format's definition; save the model from pyAgrum as BIF"
)

# Every repeat is possessive, so that no input makes a pattern backtrack.
# Not all writers escape backslashes, so the one in "C:\models\"; at the end of a line is plain.
QUOTED = r'"(?:[^"\\]++|\\(?=";[ \t]*+\n)|\\[\s\S])*+"'
C_COMMENT = r"//[^\n]*+|/\*(?:[^*]++|\*(?!/))*+\*/"
WORD = re.compile(r"\S++")

_ESCAPE = re.compile(r'\\(["\\])')
_NUMERIC = re.compile(r"[-+.0-9eE\s]*+")
_TINY = re.compile(r"(?<![.0-9])[.0]*+[1-9][.0-9]*+[eE]-0*+[0-9]{3,}+")
_CHUNK = re.compile(r"[\s\S]{1,65536}+\S*+")


class Scanner:
    """Reads `text` from left to right, passing over white space and comments."""

    def __init__(self, text: str, builder: Builder, comment: str) -> None:
        self.text = text
        self.builder = builder
        self.variable: str | None = None  # whose block is open, for errors
        self._blank = re.compile(rf"(?:\s++|{comment})*+")
        self._comment = comment
        self._quoted_or_comment = re.compile(f"({QUOTED})|{comment}")
        self._token = re.compile(rf'{QUOTED}|[^(){{}};="/%]++|/(?!\*)|[^"/]')
        self._counted, self._line = 0, 1
        self.move_to(0)

    def move_to(self, position: int) -> None:
        blank = self._blank.match(self.text, position)
        self.position = blank.end() if blank else position

    @property
    def line(self) -> int:
        self._line += self.text.count("\n", self._counted, self.position)
        self._counted = self.position
        return self._line

    def at_end(self) -> bool:
        return self.position == len(self.text)

    def accept(self, literal: str) -> bool:
        found = self.text.startswith(literal, self.position)
        if found:
            self.move_to(self.position + len(literal))
        return found

    def require(self, literal: str) -> None:
        if not self.accept(literal):
            raise self.expected(repr(literal))

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.text, self.position)
        if found:
            self.move_to(found.end())
        return found

    def take(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if found := self.match(pattern):
            return found
        raise self.expected(what)

    def up_to(self, end: str, never: str, what: str) -> str:
        """The text before the next `end` that is outside quotes and comments, with its comments
        blanked. Meeting one of the characters in `never` first means that `end` was left out.
        """
        stop = re.escape(end)
        plain = rf'[^{stop}{never}"/%]++|{QUOTED}|{self._comment}|%|/(?!\*)'
        text = self.take(re.compile(f"((?:{plain})*+){stop}"), what)[1]
        if "/" not in text and "%" not in text:
            return text
        return self._quoted_or_comment.sub(lambda m: m[1] or " " + "\n" * m[0].count("\n"), text)

    def skip_value(self, what: str) -> None:
        """Pass over a value and its `;`. It may hold blocks, and expressions in parentheses."""
        depth = 0
        while (token := self.take(self._token, what)[0]) != ";":
            depth += (token == "(") - (token == ")")
            if token == "{":
                self.skip_block()
                if depth <= 0:
                    self.accept(";")
                    return
            elif token == "}" or (token == "=" and depth <= 0):  # the next field has begun
                raise self.expected(what)

    def skip_block(self) -> None:
        """Pass over the rest of a block whose `{` has been read."""
        depth = 1
        while depth:
            token = self.take(self._token, "'}'")[0]
            depth += (token == "{") - (token == "}")

    def expected(self, what: str) -> ModelError:
        """Says where but not what was found, which could be a table entry."""
        if self.at_end():
            return self.error(f"the file ends where {what} should follow; is it cut short?")
        column = self.position - self.text.rfind("\n", 0, self.position)
        return self.error(f"expected {what} at column {column}")

    def error(self, problem: str) -> ModelError:
        return self.builder.error(problem, self.line, self.variable)


def unquote(token: str) -> str:
    return _ESCAPE.sub(r"\1", token[1:-1]) if token.startswith('"') else token


def numbers(text: str, builder: Builder, line: int, variable: str | None) -> Floats:
    """The decimals in `text`, which white space separates and which starts on `line`."""
    try:
        if not _NUMERIC.fullmatch(text):  # float() alone would take nan, 1_0 and other scripts
            raise ValueError
        # In chunks, because a list of short strings takes many times the memory of its text.
        chunks = [np.array(chunk[0].split(), dtype=np.float64) for chunk in _CHUNK.finditer(text)]
    except ValueError:
        start = next(w.start() for w in WORD.finditer(text) if not _is_number(w[0]))
        problem = "its table has an entry that is not a number; write decimals such as 0.25 or 1e-3"
        raise builder.error(problem, line + text.count("\n", 0, start), variable) from None
    values = np.concatenate(chunks) if chunks else np.empty(0)
    if "-" in text and not values.all():
        for tiny in _TINY.finditer(text):
            if float(tiny[0]) == 0:
                problem = (
                    "its table has an entry too small for a double; write 0 or at least 1e-323"
                )
                raise builder.error(problem, line + text.count("\n", 0, tiny.start()), variable)
    return values


def add_rows(
    builder: Builder, name: str, parents: Sequence[str], text: str, line: int, scale: Scale = None
) -> None:
    """Add a table that is written as one run of numbers, row after row."""
    count, width = builder.shape(name, parents, line)

    def line_of_row(row: int) -> int:
        first = next(islice(WORD.finditer(text), row * width, None))
        return line + text.count("\n", 0, first.start())

    cells = numbers(text, builder, line, name)
    if scale and cells.size == count * width and _holds(scale, rows := cells.reshape(-1, width)):
        builder.warn("tables hold counts or weights, so each row was divided by its sum", name)
        if (unseen := ~rows.any(axis=1)).any():
            builder.warn("rows with no counts were read as uniform; fill them in", name)
            rows[unseen] = 1
        rows = rows / rows.max(axis=1, keepdims=True)  # so that no sum overflows
        cells = rows / rows.sum(axis=1, keepdims=True)
    builder.add_table(name, parents, cells, line, line_of_row)


def _holds(scale: Scale, rows: Floats) -> bool:
    """Fractions that miss 1 are no counts but a slip, and are left for the builder to refuse."""
    if not (np.isfinite(rows).all() and rows.min() >= 0 and rows.any()):
        return False
    if not first_fault(rows := rows[rows.any(axis=1)]):  # probabilities, whatever the rest are
        return False
    return scale == "weights" or bool(rows.max() > 1 or (rows % 1 == 0).all())


def add_outcomes(
    builder: Builder, name: str, parents: Sequence[str], outcomes: Sequence[str], line: int
) -> None:
    """Add a deterministic table, from the state that each row results in."""
    count, width = builder.shape(name, parents, line)
    if len(outcomes) != count:
        problem = (
            f"it lists {len(outcomes):,} resulting states for {count:,} rows; correct the list"
        )
        raise builder.error(problem, line, name)
    index, cells = builder.index(name), np.zeros((count, width))
    for row, outcome in enumerate(outcomes):
        if outcome not in index:
            problem = f"{builder.describe_row(parents, row)} results in none of its states"
            raise builder.error(f"{problem}; correct it", line, name)
        cells[row, index[outcome]] = 1
    builder.add_table(name, parents, cells, line)


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return bool(_NUMERIC.fullmatch(word))
