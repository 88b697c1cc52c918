"""`name = value;` fields with lists in parentheses, which Hugin and Netica files share."""

import re
from collections.abc import Sequence

from attrs import define, field

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.scanner import QUOTED, Scale, Scanner, add_rows, unquote
from ccbnet_secure.errors import ModelError

_LIST_ITEM = re.compile(rf'{QUOTED}|[^\s,()"]++')
_INTERVALS = re.compile(r"\(\s*+((?:[\[(][-+.\w]++;[-+.\w]++[\[\])]\s++)++)\)\s*+;")  # pyAgrum's
_NOT_PARENTHESES = re.compile(r"[^()]++")
_TO_SPACES = str.maketrans("(),", "   ")


@define
class Node:
    """A block's fields: for each name in lower case, its text without comments, and its line."""

    name: str
    line: int
    builder: Builder
    fields: dict[str, tuple[str, int]] = field(factory=dict, repr=False)

    def error(self, problem: str, key: str = "") -> ModelError:
        line = self.fields[key][1] if key in self.fields else self.line
        return self.builder.error(problem, line, self.name)

    def read_value(self, scanner: Scanner, key: str, wanted: Sequence[str]) -> None:
        """Read from after the `=` to the `;`. Fields that are not `wanted` are passed over."""
        line, key = scanner.line, key.lower()
        what = f"a value for {key[:40]!r} that ends in ';'"
        if key in self.fields:
            raise self.builder.error(f"{key!r} is given twice; remove one", line, self.name)
        if key not in wanted:
            scanner.skip_value(what)
        elif intervals := scanner.match(_INTERVALS):
            self.fields[key] = " ".join(f'"{state}"' for state in intervals[1].split()), line
        else:
            self.fields[key] = scanner.up_to(";", "={}", what), line

    def items(self, key: str) -> list[str]:
        """The list's names, flattened; empty if the field is absent."""
        return split_names(self.fields[key][0]) if key in self.fields else []

    def word(self, key: str) -> str:
        return " ".join(self.items(key)).lower()

    def flat(self, key: str) -> tuple[str, int]:
        """The field's numbers with only white space between them, and its line."""
        text, line = self.fields[key]
        return text.translate(_TO_SPACES), line

    def add_table(self, key: str, parents: Sequence[str], scale: Scale = None) -> None:
        """Add the table in this field: the last parent changes fastest, then the node itself."""
        self.builder.shape(self.name, parents, self.line)
        add_rows(self.builder, self.name, parents, *self.flat(key), scale)
        self._check_nesting(key, parents)

    def _check_nesting(self, key: str, parents: Sequence[str]) -> None:
        """A flat list is allowed. A fully nested one shows the order that its author meant."""
        found = _NOT_PARENTHESES.sub("", self.fields[key][0])
        expected = "()"
        if found.startswith("(" * (len(parents) + 1) + ")") and parents:
            for parent in reversed(parents):
                expected = f"({expected * len(self.builder.states[parent])})"
                if len(expected) > len(found):
                    break
            if found != expected:
                raise self.error("its parentheses do not follow its parents; check the order", key)
        elif found.count("(") != found.count(")"):
            raise self.error("its table's parentheses are unbalanced; correct them", key)


def split_names(text: str) -> list[str]:
    return [unquote(item) for item in _LIST_ITEM.findall(text)]
