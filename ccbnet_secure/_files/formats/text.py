"""The one place that reads and decodes an input file."""

import codecs
import gzip
import io
import os
import re
import sys
import warnings
import zlib
from contextlib import suppress
from typing import IO, cast

from ccbnet_secure.errors import CCBNetWarning, ConfigError, InputError

MAX_FILE_BYTES = 64 * 2**20  # before and after gunzip
FALLBACK = "cp1252"
GZIP_MARK = b"\x1f\x8b"
DAMAGED_GZIP = "the gzip data is damaged or cut short; copy it again"
_NAME_IT = "save it as UTF-8 text, or name its encoding (--encoding, or encoding =)"

_BOMS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.-]{1,40})["']""")
_CODE_PAGES = re.compile(r"cp\d+|iso8859-\d+|mac-\w+|koi8-\w|shift_jis|euc_\w+|gb\w+|big5|tis-620")
_CHARACTER_SETS = re.compile(
    rf"{_CODE_PAGES.pattern}|ascii|utf-(?:8|16|32).*|(?:big5|shift_jis|iso2022)\w+|johab|hz"
)
DAMAGED = "\ufffd"
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f]")


def read_text(
    path: str | os.PathLike[str],
    error: type[InputError],
    limit: int = MAX_FILE_BYTES,
    encoding: str | None = None,
) -> str:
    """The file's text, with `\\n` line ends. Any failure is raised as `error`."""
    return decode(read_bytes(path, error, limit), str(path), error, limit, encoding)


def read_bytes(
    path: str | os.PathLike[str], error: type[InputError], limit: int = MAX_FILE_BYTES
) -> bytes:
    """One byte more than the limit at most, so that `decode` can tell that it was passed."""
    with opened(path, error) as file:
        return file.read(limit + 1)


def opened(path: str | os.PathLike[str], error: type[InputError] = InputError) -> IO[bytes]:
    try:
        return open(os.fspath(path), "rb")
    except (OSError, ValueError) as cause:
        reason = getattr(cause, "strerror", None) or cause
        raise error(f"{path}: cannot read the file ({reason}); check the path") from None


def standard_input(error: type[InputError]) -> IO[bytes]:
    if sys.stdin is None or sys.stdin.closed:
        raise error("standard input is closed; give a file's name in place of -")
    return sys.stdin.buffer


def read_standard_input(source: str, error: type[InputError], encoding: str | None = None) -> str:
    return decode(standard_input(error).read(MAX_FILE_BYTES + 1), source, error, named=encoding)


def codec_name(encoding: object) -> str:
    """Python's name for a character set. Its other codecs, such as `zip` or `idna`, are refused."""
    with suppress(LookupError, TypeError, ValueError):
        if _CHARACTER_SETS.fullmatch(name := codecs.lookup(cast(str, encoding)).name):
            return name
    raise ConfigError(f"unknown encoding {encoding!r:.40}; give one such as gbk, cp932 or cp1251")


def decode(
    data: bytes,
    source: str,
    error: type[InputError],
    limit: int = MAX_FILE_BYTES,
    named: str | None = None,
) -> str:
    if len(data) <= limit and data.startswith(GZIP_MARK):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error):
            raise error(f"{source}: {DAMAGED_GZIP}") from None
    if len(data) > limit:
        raise error(f"{source}: the file passes the limit of {limit / 2**20:g} MiB, unpacked")
    refuse_archive(data, source, error)
    encoding = marked_encoding(data, named)
    try:
        text = cleaned(data.decode(encoding or FALLBACK), source, error)
    except UnicodeError as cause:
        raise error(f"{source}, {undecodable(data, cause, encoding)}") from None
    warn_of_encoding(data, source, encoding, named)
    return text


def refuse_archive(data: bytes, source: str, error: type[InputError]) -> None:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise error(f"{source}: this is a ZIP archive or a workbook; unpack it or save it as text")


def undecodable(data: bytes, cause: UnicodeError, encoding: str | None, first_line: int = 1) -> str:
    line = first_line + data.count(b"\n", 0, getattr(cause, "start", 0))
    return f"line {line}: a byte is not valid {encoding or 'utf-8 or cp1252'}; {_NAME_IT}"


def cleaned(text: str, source: str, error: type[InputError], first_line: int = 1) -> str:
    """With `\\n` line ends, and without the marks that tools put at a file's start and end."""
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if found := _NOT_TEXT.search(text):
        line = first_line + text.count("\n", 0, found.start())
        raise error(
            f"{source}, line {line}: a control character; remove it, or save the file as text"
        )
    return text


def with_damage_marked(text: str) -> str:
    return _NOT_TEXT.sub(DAMAGED, text.removesuffix("\x1a"))


def warn_of_encoding(data: bytes, source: str, encoding: str | None, named: str | None) -> None:
    overruled = named and encoding == "utf-8" and "utf-8" not in codec_name(named)
    if encoding is None:
        warnings.warn(
            f"{source} is not UTF-8 and names no other encoding, so it was read as Windows-1252. "
            f"If names look wrong, {_NAME_IT}",
            CCBNetWarning,
            stacklevel=3,
        )
    elif overruled and data[:3] != codecs.BOM_UTF8:
        warnings.warn(f"{source} is valid UTF-8, and was read so", CCBNetWarning, stacklevel=3)


def marked_encoding(data: bytes, named: str | None) -> str | None:
    """The encoding that the bytes give evidence of, if any."""
    named = None if named is None else codec_name(named)
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return encoding
    if named and named.startswith(("utf-16", "utf-32")):
        return named
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) > min(len(data), 200) / 4:  # mostly ASCII, in UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    # Valid UTF-8 outranks a name: editors re-save a file and leave the setting alone.
    try:
        data.decode()
    except UnicodeDecodeError:
        return named or _declared_code_page(data) or ("utf-8" if _is_damaged_utf8(data) else None)
    return named if named and data.isascii() else "utf-8"


def _is_damaged_utf8(data: bytes) -> bool:
    """Text in a code page seldom holds valid UTF-8 by chance, so this is a mix of the two."""
    valid = data.decode(errors="ignore")
    stray_bytes = len(data) - len(valid.encode())
    return len(valid) - len(valid.encode("ascii", "ignore")) >= stray_bytes


def _declared_code_page(data: bytes) -> str | None:
    declared = _XML_ENCODING.match(data)
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else ""
    except LookupError:
        return None
    if name == "iso8859-1":  # Windows programs declare this and write its superset
        return "cp1252"
    return name if _CODE_PAGES.fullmatch(name) else None
