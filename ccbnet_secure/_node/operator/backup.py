"""A backup: one ZIP file with all that a node needs, wherever its federation file has put it."""

import io
import zipfile
import zlib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from attrs import frozen

from ccbnet_secure._files.federation_file import FederationFile, read_federation
from ccbnet_secure._files.private_file import check_absent
from ccbnet_secure._node.directory import node_file as files
from ccbnet_secure._node.directory.node_file import NodeFile
from ccbnet_secure._node.operator.replacing import replace_file
from ccbnet_secure._node.state.images import snapshot
from ccbnet_secure._node.state.locks import read_mark
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import StorageError

FORMAT, FORMAT_VERSION = "ccbnet-backup", 1
MANIFEST = "backup.json"
OWN_FILES = (
    files.NODE_FILE,
    files.FEDERATION_FILE,
    files.NODE_KEY,
    files.OPERATOR_KEY,
    files.OPERATOR_CERTIFICATE,
)
SECRETS = "blur_secret", "observation_secret"
OPTIONAL = files.NEXT_KEY, *SECRETS
# A restore holds all of a backup in memory. A small file that would unpack to much is refused.
_MAX_BYTES, _FREE_BYTES, _MAX_RATIO = 2**31, 2**27, 40
_METHODS = zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED  # Python cannot bound what the others unpack


class _Manifest(msgspec.Struct):
    format: str
    version: int
    name: str = ""
    made: str = ""


@frozen(repr=False)
class Backup:
    """`contents` are by their name in the archive, which is never used as a path."""

    path: Path
    name: str
    made: str
    contents: dict[str, bytes]

    def __getitem__(self, item: str) -> bytes:
        if item not in self.contents:
            raise StorageError(f"{self.path} lacks {item}; use another backup")
        return self.contents[item]

    def state(self) -> Store:
        store = Store(self.path, self.name, image=self[files.STATE_FILE])
        store.set_ups.read()
        return store


def named_files(federation: FederationFile, name: str) -> dict[str, Path]:
    """The files that a member's federation file names, by their name in a backup."""
    entries = federation.parties | federation.helpers
    named = {f"certificates/{member}": entry.certificate for member, entry in entries.items()}
    if own := entries.get(name):
        named |= {key: getattr(own, key) for key in ("model", "observations", *SECRETS)}
    return {item: path for item, path in named.items() if path}


def back_up(directory: Path, target: Path) -> Backup:
    file = NodeFile.read(directory)
    directory, state = file.directory, file.directory / files.STATE_FILE
    check_absent(target)
    file.identity()
    paths = {item: directory / item for item in (*OWN_FILES, files.NEXT_KEY)}
    paths |= named_files(read_federation(directory / files.FEDERATION_FILE), file.name)
    contents = {}
    for item, path in paths.items():
        try:
            contents[item] = path.read_bytes()
        except OSError as error:
            if path.exists() or item not in OPTIONAL:
                raise StorageError(
                    f"cannot read {path} ({error.strerror}), and a backup without it could not "
                    "restore the node; put it back first"
                ) from None
    marked = read_mark(state)  # first, since a running node moves both on
    contents[files.STATE_FILE] = snapshot(state)
    with closing(Store(state, file.name, image=contents[files.STATE_FILE])) as store:
        store.set_ups.read()
        store.db.check_against(marked)
    made = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    manifest = msgspec.json.encode(_Manifest(FORMAT, FORMAT_VERSION, file.name, made))
    replace_file(target, _packed({MANIFEST: manifest, **contents}, target))
    return Backup(target, file.name, made, contents)


def _packed(contents: dict[str, bytes], target: Path) -> bytes:
    """Uncompressed if it would otherwise shrink too much for `read_backup`."""
    for method in _METHODS:
        with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
            for item, content in contents.items():
                archive.writestr(item, content)
        if sum(map(len, contents.values())) <= _most_bytes(packed.tell()):
            return packed.getvalue()
    raise StorageError(
        f"{target} would pass a backup's limit of {_MAX_BYTES >> 30} GiB; remove old rows from the "
        "observations"
    )


def _most_bytes(packed: int) -> int:
    return min(_MAX_BYTES, _FREE_BYTES + _MAX_RATIO * packed)


def _unpacked(archive: zipfile.ZipFile, item: str) -> bytes:
    """No more than the size that the archive states, whatever the item holds."""
    if (about := archive.getinfo(item)).compress_type not in _METHODS:
        raise ValueError
    with archive.open(about) as file:
        return file.read(about.file_size + 1)


def read_backup(path: Path) -> Backup:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(item.file_size for item in archive.infolist())
            if size > (most := _most_bytes(path.stat().st_size)):
                raise StorageError(
                    f"{path} would unpack to {size >> 20:,} MiB, and the limit for a backup of its "
                    f"size is {most >> 20:,} MiB. If you trust it, pack it again uncompressed "
                    "(zip -0); otherwise use another backup"
                )
            manifest = msgspec.json.decode(_unpacked(archive, MANIFEST), type=_Manifest)
            if (manifest.format, manifest.version) != (FORMAT, FORMAT_VERSION):
                raise StorageError(
                    f"{path} has backup format {manifest.version}, and this release reads "
                    f"{FORMAT_VERSION}; run the release that wrote it"
                )
            contents = {item: _unpacked(archive, item) for item in archive.namelist()}
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror or 'it is damaged'}") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        msgspec.DecodeError,
        KeyError,
        ValueError,
        EOFError,
        RuntimeError,  # encrypted, or compressed in a way that Python lacks
    ):
        raise StorageError(
            f"{path} is not a whole file of ccbnet backup; copy it again, or use another backup"
        ) from None
    return Backup(path, manifest.name, manifest.made, contents)
