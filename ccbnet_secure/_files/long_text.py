"""An input that may be too long for memory, and that is read more than once."""

import codecs
import gzip
import io
import itertools
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from ccbnet_secure._files.formats import text as texts
from ccbnet_secure.errors import InputError

MAX_BYTES = 2**32  # before and after gunzip
_BLOCK_BYTES = 2**20
_MAX_LINE_CHARACTERS = 2**24


@contextmanager
def private_copy(path: str, source: str) -> Iterator[IO[bytes]]:
    """The bytes of a file or, for `-`, of standard input, unpacked if they are gzip.

    A pipe can be read only once, and a file could change after its check. A long copy goes to a
    temporary file that has no name and that only this user can read.
    """
    with ExitStack() as stack:
        original = texts.standard_input(InputError) if path == "-" else None
        copy = _copied(stack, original or stack.enter_context(texts.opened(path)), source)
        if copy.read(2) == texts.GZIP_MARK:
            copy.seek(0)
            try:
                copy = _copied(stack, gzip.GzipFile(fileobj=copy, mode="rb"), source)
            except (gzip.BadGzipFile, EOFError, zlib.error):
                raise InputError(f"{source}: {texts.DAMAGED_GZIP}") from None
        copy.seek(0)
        yield copy


def _copied(stack: ExitStack, file: IO[bytes] | gzip.GzipFile, source: str) -> IO[bytes]:
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(16 * _BLOCK_BYTES))  # noqa: SIM115
    while block := file.read(_BLOCK_BYTES):
        if copy.tell() + len(block) > MAX_BYTES:
            limit = f"{MAX_BYTES / 2**30:g} GiB"
            raise InputError(f"{source}: the file passes the limit of {limit}, unpacked; split it")
        copy.write(block)
    copy.seek(0)
    return copy


class LongText:
    """Decodes a file as `text.decode` would, a block at a time.

    If `lenient`, a control character or an undecodable byte is no error, and becomes `DAMAGED`.
    """

    def __init__(
        self, file: IO[bytes], source: str, named: str | None, lenient: bool = False
    ) -> None:
        self._file, self._source, self._lenient = file, source, lenient
        sample = self._sample()
        texts.refuse_archive(sample, source, InputError)
        self._encoding = texts.marked_encoding(sample, named)
        texts.warn_of_encoding(sample, source, self._encoding, named)

    def lines(self) -> Iterator[str]:
        return itertools.chain.from_iterable(map(io.StringIO, self.blocks()))

    def blocks(self) -> Iterator[str]:
        """Whole lines, with `\\n` line ends."""
        errors = "replace" if self._lenient else "strict"
        decoder = codecs.getincrementaldecoder(self._encoding or texts.FALLBACK)(errors)
        line, rest = 1, ""
        for data in itertools.chain(self._bytes(), [b""]):
            try:
                text = rest + decoder.decode(data, final=not data)
            except UnicodeError as cause:
                problem = texts.undecodable(data, cause, self._encoding, line)
                raise InputError(f"{self._source}, {problem}") from None
            if data:  # a last \r may belong to a \n in the next block
                end = max(text.rfind("\n"), text.rstrip("\r").rfind("\r")) + 1
                text, rest = text[:end], text[end:]
            if len(rest) > _MAX_LINE_CHARACTERS:
                raise InputError(f"{self._source}, line {line}: the line is too long for a row")
            try:
                text = texts.cleaned(text, self._source, InputError, line)
            except InputError:
                if not self._lenient:
                    raise
                text = texts.cleaned(texts.with_damage_marked(text), self._source, InputError)
            if text:
                line += text.count("\n")
                yield text

    def _bytes(self) -> Iterator[bytes]:
        """Blocks that end with a line where they can, so that each is valid UTF-8 by itself."""
        position = 0
        while True:
            self._file.seek(position)
            block = self._file.read(_BLOCK_BYTES) + self._file.readline(_BLOCK_BYTES)
            if not block:
                return
            position += len(block)
            yield block

    def _sample(self) -> bytes:
        """The blocks that settle the encoding: the first, and the first that are not ASCII or
        not UTF-8.
        """
        sample, decoder = b"", codecs.getincrementaldecoder("utf-8")()
        for block in self._bytes():
            try:
                text = decoder.decode(block)
            except UnicodeDecodeError:
                return sample + block
            if not sample or (sample.isascii() and not text.isascii()):
                sample += text.encode()
        return sample + decoder.getstate()[0]
