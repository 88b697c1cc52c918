"""Model files. The format is recognised by content, never by the file's name."""

import os
import re
from collections.abc import Callable

from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats import bif, dsc, dsl, hugin, netica, uai, xbn, xdsl, xmlbif
from ccbnet_secure._files.formats.foreign import ADVICE, refusal
from ccbnet_secure._files.formats.text import decode, read_bytes
from ccbnet_secure._files.formats.xml_tree import parse_xml
from ccbnet_secure.errors import ModelError

_BLANK = rf"(?:\s++|{hugin.COMMENT}|{dsl.COMMENT}|{uai.COMMENT})*+"
_TEXT_FORMATS: tuple[tuple[str, Callable[[str, Builder], None], str], ...] = (
    ("BIF", bif.parse, "network|variable|probability"),
    ("GeNIe DSL", dsl.parse, rf'net\b{_BLANK}(?=[\w"])'),
    ("Hugin NET", hugin.parse, "net|class|node|discrete|continuous|decision|utility|potential"),
    ("Netica DNE", netica.parse, r'bnet(?!\s*+")'),  # Elvira's has a quoted name
    ("DSC", dsc.parse, r"(?:belief|diagnostic|trouble)\s++network"),
    ("UAI", uai.parse, "bayes|markov"),
)
_XML_FORMATS = {
    "bif": ("XMLBIF", xmlbif.parse),
    "smile": ("XDSL", xdsl.parse),
    "analysisnotebook": ("XBN", xbn.parse),
}


def read_network(path: str | os.PathLike[str], *, encoding: str | None = None) -> Network:
    """Return the model in a file. `encoding` serves if the file is not in a Unicode encoding.

    Raises `ModelError` if the file is unreadable or holds no discrete Bayesian network.
    """
    return read_model(path, encoding)[1]


def read_model(path: str | os.PathLike[str], encoding: str | None = None) -> tuple[str, Network]:
    """The name of the file's format, and its network."""
    data = read_bytes(path, ModelError)
    try:
        text = decode(data, str(path), ModelError, named=encoding)
    except ModelError:
        if problem := refusal(data, str(path)):
            raise ModelError(f"{path}: {problem}") from None
        raise
    return parse_model(text, str(path))


def parse_model(text: str, source: str) -> tuple[str, Network]:
    builder = Builder(source)
    blank = re.match(_BLANK, text)
    start = blank.end() if blank else 0
    for name, parse, first_words in _TEXT_FORMATS:
        if re.compile(rf'(?:{first_words})(?:\b|(?="))', re.I).match(text, start):
            parse(text, builder)
            return name, builder.finish()
    if not text.strip():
        raise builder.error(f"the file is empty; {ADVICE}")
    foreign = refusal(text[:1000].encode(errors="replace"), source)
    if text.startswith("<", start):
        try:
            root = parse_xml(text, builder)
        except ModelError:
            if not foreign:
                raise
        else:
            if root.tag in _XML_FORMATS:
                name, parse_tree = _XML_FORMATS[root.tag]
                parse_tree(root, builder)
                return name, builder.finish()
    line = text.count("\n", 0, start) + 1
    raise builder.error(foreign or f"this starts no known format; {ADVICE}", 0 if foreign else line)
