"""The files that no report may overwrite, beyond those that the command line names."""

from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

from attrs import astuple

from ccbnet_secure._files.federation_file import read_federation
from ccbnet_secure._node.directory.node_file import FEDERATION_FILE, NODE_FILE
from ccbnet_secure.errors import InputError

_OF_A_NODE = NODE_FILE, FEDERATION_FILE, "state.*", "*.key", "*.crt", "*.lock"


def node_that_owns(path: Path) -> Path | None:
    """The directory of the node that keeps this file, or would once it runs."""
    for form in path.parent.resolve() / path.name, path.resolve():  # a link, and what it points to
        reserved = any(fnmatch(form.name.lower(), pattern) for pattern in _OF_A_NODE)
        for place in form.parents:
            if (place / NODE_FILE).is_file():
                named = (same_file(form, other) for other in _named_in(place / FEDERATION_FILE))
                if (reserved and place == form.parent) or any(named):
                    return place
    return None


def files_behind(given: Path) -> Iterator[Path]:
    """An input, and what it names if it is a federation file or stands for nodes."""
    yield given
    place = given.parent if given.name == NODE_FILE else given
    if place.is_dir():
        for node in [*place.glob(NODE_FILE), *place.glob(f"*/{NODE_FILE}")]:
            yield from _named_in(node.with_name(FEDERATION_FILE))
    elif given.suffix.lower() == ".toml":
        yield from _named_in(given)


def same_file(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return one.resolve() == other.resolve()


def _named_in(federation: Path) -> Iterator[Path]:
    """Models, observations, certificates and secrets. An unusable file names none."""
    with suppress(InputError):
        file = read_federation(federation)
        for entry in (file.parties | file.helpers).values():
            yield from (each for each in astuple(entry, recurse=False) if isinstance(each, Path))
