"""Put a backup into a node's directory, and take back as little as possible in doing so.

Keys, pins, observations and what was spent never go back in time while a usable newer copy is
there. Nothing is written outside the directory, and nothing that differs is thrown away. The
settings do go back, so the node then answers nobody until its owner confirms them.
"""

import itertools
import json
import os
import re
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from attrs import define, field

from ccbnet_secure._files.federation_file import FederationFile, parse_federation, read_federation
from ccbnet_secure._files.formats.text import decode
from ccbnet_secure._files.private_file import stored_secret
from ccbnet_secure._node.directory import node_file as files
from ccbnet_secure._node.directory.node_file import NodeFile
from ccbnet_secure._node.net.identity import Identity, read_certificate
from ccbnet_secure._node.operator.backup import OPTIONAL, OWN_FILES, SECRETS, Backup, named_files
from ccbnet_secure._node.operator.replacing import check_owner, replace_file
from ccbnet_secure._node.operator.settings_in_words import settings_in_words
from ccbnet_secure._node.state.errors import StateInUseError
from ccbnet_secure._node.state.images import snapshot
from ccbnet_secure._node.state.locks import RESTORE_LOCK, LockFile, Mark, Progress, read_mark
from ccbnet_secure._node.state.merging import merged
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import ConfigError, InputError, RefusedError, StorageError

_PATIENCE_SECONDS = 60.0
_BROUGHT_IN = "restored"  # the folder for files that the federation file names elsewhere
_PATH_SETTING = re.compile(
    r"""(\b(?:model|observations|\w+_secret|certificate)["']?\s*=\s*)("(?:[^"\\\n]|\\.)*"|'.*?')"""
)


@define(repr=False)
class Plan:
    """`refund` is None if nothing tells how much it is."""

    writes: dict[Path, bytes] = field(factory=dict)
    notes: list[str] = field(factory=list)
    state: bytes = b""
    progress: Progress = field(factory=lambda: Progress(0, 0))
    state_carried_over: bool = False
    refund: int | None = None

    def about_refund(self, backup: Backup) -> str:
        if self.refund is None:
            return (
                f"refunds all that was spent of budgets and answers after {backup.made}: no newer "
                "state or mark is left to say how much"
            )
        if self.refund:
            return f"refunds {self.refund:,} of the budgets and answers spent after {backup.made}"
        return "refunds nothing"


def plan_restore(backup: Backup, directory: Path) -> Plan:
    """Changes nothing."""
    directory, plan = Path(os.path.abspath(directory)), Plan()
    if directory.exists() and not directory.is_dir():
        raise ConfigError(f"{directory} is a file; give the node's directory, or a new one")
    other = backup.name
    with suppress(ConfigError):
        other = NodeFile.read(directory).name
    if other != backup.name:
        raise ConfigError(f"{backup.path} is {backup.name}'s backup, and {directory} is {other}'s")
    _plan_files(backup, directory, plan)
    _plan_state(backup, directory / files.STATE_FILE, plan)
    return plan


def restore(backup: Backup, directory: Path, accept_refund: bool) -> Plan:
    """A running node lets go of its files meanwhile, and then starts again from them."""

    def accepted() -> Plan:
        plan = plan_restore(backup, directory)
        if plan.refund != 0 and not accept_refund:
            raise RefusedError(
                f"this restore {plan.about_refund(backup)}. Add --accept-refund to go ahead"
            )
        return plan

    check_owner(directory)
    accepted()  # before the node is disturbed
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    state = directory / files.STATE_FILE
    with _locked(LockFile(directory / RESTORE_LOCK)), _locked(mark := Mark(state)):
        plan = accepted()
        # The state first: it holds the node back if the files are then restored only in part.
        for ending in "", "-journal", "-wal", "-shm":  # SQLite would apply them to the new file
            leftover = Path(f"{state}{ending}")
            if not plan.state_carried_over:
                _set_aside(leftover)
            if ending:
                leftover.unlink(missing_ok=True)
        replace_file(state, plan.state)
        mark.write(plan.progress)
        for path, content in plan.writes.items():
            _set_aside(path)
            replace_file(path, content, 0o644 if path.suffix == ".crt" else 0o600)
    return plan


def _plan_files(backup: Backup, directory: Path, plan: Plan) -> None:
    settings = directory / files.FEDERATION_FILE
    text = decode(backup[files.FEDERATION_FILE], str(backup.path), StorageError)
    restored = parse_federation(text, settings)
    plan.notes += [f"brings back {line}" for line in _brought_back(restored, settings, backup.name)]
    places = named_files(restored, backup.name)
    places |= {item: directory / item for item in (*OWN_FILES, files.NEXT_KEY)}
    kept, moved = _still_usable(places, backup.name), {}
    for item, path in places.items():
        if item in OPTIONAL and item not in backup.contents:
            continue
        if _content(path) == backup[item]:
            continue
        if item in kept:
            plan.notes += [f"keeps {path}, which is not the backup's"] * path.exists()
            continue
        if not path.parent.resolve().is_relative_to(directory.resolve()):
            moved[path] = directory / _BROUGHT_IN / item / path.name
            plan.notes.append(f"names {moved[path]} in {settings.name}, in place of {path}")
        plan.writes[moved.get(path, path)] = backup[item]
    if moved:
        plan.writes[settings] = _repointed(text, settings, moved, backup.name).encode()
    plan.writes = {p: content for p, content in plan.writes.items() if _content(p) != content}
    plan.notes += [
        f"replaces {path}, and keeps a copy beside it" if path.exists() else f"writes {path}"
        for path in plan.writes
    ]
    if directory / files.OPERATOR_CERTIFICATE in plan.writes:
        plan.notes.append(
            "admits the backup's operator key; if you have replaced that since, run ccbnet rotate "
            "--operator again"
        )


def _brought_back(restored: FederationFile, settings: Path, name: str) -> list[str]:
    """The backup's settings that the directory's present file does not have."""
    present: list[str] = []
    with suppress(ConfigError):
        present = settings_in_words(read_federation(settings), name)
    return [line for line in settings_in_words(restored, name) if line not in present]


def _still_usable(places: dict[str, Path], name: str) -> set[str]:
    """The items of which the present copy is to stay, since the backup's may be outdated."""
    own, operator = f"certificates/{name}", (files.OPERATOR_KEY, files.OPERATOR_CERTIFICATE)
    if own not in places:
        raise StorageError(f"the backup's {files.FEDERATION_FILE} gives no certificate of {name}")
    checks: dict[tuple[str, ...], Callable[..., object]] = {
        (files.NODE_KEY, own, files.NEXT_KEY): lambda key, pin, _: Identity.read(key, pin),
        operator: Identity.read,
        ("observations",): Path.stat,
        **{(secret,): lambda path: path.stat() and stored_secret(path) for secret in SECRETS},
    }
    pins = (item for item in places if item.startswith("certificates/") and item != own)
    checks |= {(item,): read_certificate for item in pins}
    usable: set[str] = set()
    for items, check in checks.items():
        with suppress(InputError, OSError, KeyError):
            check(*(places[item] for item in items))
            usable.update(items)
    return usable


def _repointed(text: str, settings: Path, moved: dict[Path, Path], name: str) -> str:
    def repoint(found: re.Match[str]) -> str:
        with suppress(tomllib.TOMLDecodeError, KeyError):  # as in a comment
            new = moved[settings.parent / tomllib.loads(f"path = {found[2]}")["path"]]
            return found[1] + json.dumps(str(new.relative_to(settings.parent)), ensure_ascii=False)
        return found[0]

    text = _PATH_SETTING.sub(repoint, text)
    for path in moved.keys() & named_files(parse_federation(text, settings), name).values():
        raise ConfigError(f"the backup needs {path}; unpack it, and put that file there yourself")
    return text


def _plan_state(backup: Backup, path: Path, plan: Plan) -> None:
    marked = present = None
    with suppress(StorageError):
        marked = read_mark(path)
    try:
        store = Store(path, backup.name, image=snapshot(path))
        store.set_ups.read()
        present = store
        present.db.check_against(marked)
        plan.state_carried_over = True
    except StateInUseError:
        raise
    except StorageError:
        plan.notes += [
            f"replaces {path}, which is damaged or old, and keeps a copy"
        ] * path.exists()
    serial = marked.serial if marked else 0
    plan.state, plan.progress = merged(backup.state(), present, plan.state_carried_over, serial)
    if plan.state_carried_over:
        plan.refund = 0
        return
    plan.refund = max(0, marked.charged - plan.progress.charged) if marked else None
    plan.notes.append(
        f"loses what the node stored after {backup.made}: rows from ccbnet observe, renewals, "
        "and which roundings it released"
    )


@contextmanager
def _locked(lock: LockFile) -> Iterator[None]:
    with closing(lock):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not lock.try_lock():
            if time.monotonic() > deadline:
                raise StorageError(f"{lock.path} stays locked; stop the node, and restore again")
            time.sleep(0.05)
        yield


def _set_aside(path: Path) -> None:
    if content := _content(path):
        names = (Path(f"{path}.before-restore-{number}") for number in itertools.count(1))
        replace_file(next(name for name in names if not name.exists()), content)


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
