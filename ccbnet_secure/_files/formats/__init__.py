"""Model files. The format is recognised by content, never by the file's name."""

import os
import re

from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats import bif, hugin, netica, uai, xdsl, xmlbif
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure._files.formats.xml_tree import parse_xml
from ccbnet_secure.errors import ModelError

_FIRST_WORD = re.compile(rf"(?:\s++|{hugin.COMMENT}|{uai.COMMENT})*+(<|\w++)")
_TEXT_FORMATS = {
    word: (name, parse)
    for name, parse, first_words in (
        ("BIF", bif.parse, "network variable probability"),
        ("Hugin NET", hugin.parse, "net class node discrete continuous decision utility potential"),
        ("Netica DNE", netica.parse, "bnet"),
        ("UAI", uai.parse, "bayes markov"),
    )
    for word in first_words.split()
}
_XML_FORMATS = {"bif": ("XMLBIF", xmlbif.parse), "smile": ("XDSL", xdsl.parse)}
_ADVICE = "save the model as BIF, XMLBIF, XDSL, Hugin NET, Netica DNE or UAI"


def read_network(path: str | os.PathLike[str], *, encoding: str | None = None) -> Network:
    """The model in a file. `encoding` serves if the file is not in a Unicode encoding."""
    return parse_model(read_text(path, ModelError, encoding=encoding), str(path))[1]


def parse_model(text: str, source: str) -> tuple[str, Network]:
    """The name of the text's format, and its network."""
    builder = Builder(source)
    first = _FIRST_WORD.match(text)
    if first and first[1] == "<":
        root = parse_xml(text, builder)
        if root.tag not in _XML_FORMATS:
            raise builder.error(f"<{root.tag[:40]}> starts no known format; {_ADVICE}", root.line)
        name, parse_tree = _XML_FORMATS[root.tag]
        parse_tree(root, builder)
    elif first and first[1].lower() in _TEXT_FORMATS:
        name, parse = _TEXT_FORMATS[first[1].lower()]
        parse(text, builder)
    elif text.strip():
        line = text.count("\n", 0, first.start(1)) + 1 if first else 1
        raise builder.error(f"this starts no known format; {_ADVICE}", line)
    else:
        raise builder.error(f"the file is empty; {_ADVICE}")
    return name, builder.finish()
