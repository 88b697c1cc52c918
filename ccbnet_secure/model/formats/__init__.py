"""Model files. The format is recognised by content, never by the file's name."""

import os

from ccbnet_secure.errors import ModelError
from ccbnet_secure.model.build import Builder
from ccbnet_secure.model.formats import bif
from ccbnet_secure.model.formats.text import read_text
from ccbnet_secure.model.network import Network


def read_network(path: str | os.PathLike[str]) -> Network:
    builder = Builder(str(path))
    bif.parse(read_text(path, ModelError), builder)
    return builder.finish()
