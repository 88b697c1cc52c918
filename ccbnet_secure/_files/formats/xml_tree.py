"""XML with line numbers and limits. Nothing outside the document is ever opened."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from attrs import define, field

from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats.scanner import MAX_NESTING

MAX_ELEMENTS = 2**21
MAX_DECLARATIONS = 1000  # entities and attributes in the DOCTYPE
MAX_ENTITY_EXPANSION = 2**20  # the longest entity, times the references in the document

_REFERENCE = re.compile(r"&([^\s&;#]++);")
_PREDEFINED = {"amp", "apos", "gt", "lt", "quot"}


@define
class Element:
    """Tags and attribute names are in lower case."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(factory=list)
    pieces: list[str] = field(factory=list, repr=False)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    def all(self, tag: str) -> Iterator["Element"]:
        return (child for child in self.children if child.tag == tag)

    def one(self, tag: str, builder: Builder, variable: str | None = None) -> "Element":
        found = list(self.all(tag))
        if len(found) != 1:
            problem = f"<{self.tag}> needs one <{tag}> and has {len(found)}"
            raise builder.error(problem, self.line, variable)
        return found[0]

    def text_of(self, tag: str, builder: Builder, variable: str | None = None) -> tuple[str, int]:
        """The text and the line of the only child with this tag."""
        child = self.one(tag, builder, variable)
        if child.children:
            raise builder.error(f"<{tag}> must hold nothing but text", child.line, variable)
        return child.text, child.line


def parse_xml(text: str, builder: Builder) -> Element:
    return _Reader(text, builder).read()


class _Reader:
    def __init__(self, text: str, builder: Builder) -> None:
        self.text = text.lstrip()  # expat refuses a blank line above the declaration
        self.skipped = text.count("\n", 0, len(text) - len(self.text))
        self.builder = builder
        self.open = [Element("", {}, 0)]
        self.entities = set(_PREDEFINED)
        self.references = text.count("&")
        self.elements = self.declarations = 0
        self.has_unread_dtd = False

        self.parser = parser = expat.ParserCreate()
        parser.specified_attributes = True
        parser.StartElementHandler = self.start
        parser.EndElementHandler = lambda tag: self.open.pop()
        parser.CharacterDataHandler = lambda data: self.open[-1].pieces.append(data)
        parser.CommentHandler = lambda data: self.open[-1].pieces.append("\n" * data.count("\n"))
        parser.EntityDeclHandler = self.entity
        parser.AttlistDeclHandler = self.declaration
        parser.NotStandaloneHandler = self.note_unread_dtd

    def read(self) -> Element:
        try:
            self.parser.Parse(self.text, True)
        except expat.ExpatError as error:
            problem = f"not well-formed XML ({expat.ErrorString(error.code)})"
            raise self.builder.error(problem, error.lineno + self.skipped) from None
        # Expat drops an entity without a word if a DTD that it has not read might define it.
        for reference in _REFERENCE.finditer(self.text) if self.has_unread_dtd else ():
            if reference[1] not in self.entities:
                line = self.text.count("\n", 0, reference.start()) + 1 + self.skipped
                raise self.builder.error("an entity is undefined; write the text out", line)
        return self.open[0].children[0]

    @property
    def line(self) -> int:
        return self.parser.CurrentLineNumber + self.skipped

    def limit(self, count: int, most: int, what: str) -> None:
        if count > most:
            raise self.builder.error(f"the XML passes the limit of {most:,} {what}", self.line)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.elements += 1
        self.limit(self.elements, MAX_ELEMENTS, "elements")
        self.limit(len(self.open), MAX_NESTING, "levels of nesting")
        element = Element(tag.lower(), {k.lower(): v for k, v in attributes.items()}, self.line)
        self.open[-1].children.append(element)
        self.open.append(element)

    def declaration(self, *_: object) -> None:
        self.declarations += 1
        self.limit(self.declarations, MAX_DECLARATIONS, "declarations")

    def entity(self, name: str, is_parameter: bool, value: str | None, *_: object) -> None:
        self.declaration()
        if value is None or set(_REFERENCE.findall(value)) - _PREDEFINED:
            problem = "an entity refers to a file or to another entity; write the text out"
            raise self.builder.error(problem, self.line)
        expansion = len(value) * self.references
        self.limit(expansion, MAX_ENTITY_EXPANSION, "characters of entity expansion")
        if not is_parameter:
            self.entities.add(name)

    def note_unread_dtd(self) -> int:
        self.has_unread_dtd = True
        return 1  # carry on
