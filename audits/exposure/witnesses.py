"""Witnesses as files that `ccbnet query` runs. They hold true tables, and are kept private."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from attrs import asdict

from audits.exposure.world import SetUpTables
from ccbnet_secure._common.arguments import as_path
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure._files.private_file import check_creatable, create_private, store_secret
from ccbnet_secure._simulation.federation import PathLike
from ccbnet_secure.errors import StorageError

_OBSERVATIONS = "witness-observations"


def check_directory(directory: Path) -> None:
    """Another run's witnesses would be taken for this one's."""
    if directory.exists() and (not directory.is_dir() or any(directory.glob("witness-*"))):
        raise StorageError(
            f"{directory} is a file or holds witnesses, which are never overwritten; remove them, "
            "or name a new directory"
        )
    check_creatable(directory)


def write_witnesses(
    place: PathLike,
    world: SetUpTables,
    names: Iterable[str],
    models: Callable[[str], dict[str, Network]],
) -> None:
    directory = as_path(place, "the directory for witnesses")
    check_directory(directory)
    observers = {party: rows for party, rows in world.observations.items() if rows}
    for party, rows in observers.items():
        create_private(directory / _OBSERVATIONS / f"{party}.csv", _csv(rows).encode())
    for party, member in world.members.items():
        if member.own.observation_epsilon:  # so that the witnesses report the same observations
            store_secret(
                directory / _OBSERVATIONS / f"{party}.secret", member.own.observation_secret
            )
    settings = "\n".join([*_settings(world), ""]).encode()
    for name in names:
        create_private(directory / name / "federation.toml", settings)
        for party, model in models(name).items():
            create_private(directory / name / f"{party}.bif", to_bif(model, party).encode())


def _settings(world: SetUpTables) -> Iterator[str]:
    """All that the answers depend on, and no defence, so that any query can be run."""
    yield "version = 1"
    yield f"exact_names = {_toml(next(iter(world.members.values())).config.exact_names)}"
    for party, member in world.members.items():
        yield f"\n[parties.{_toml(party)}]"
        yield f"model = {_toml(f'{party}.bif')}"
        yield f"weight = {_toml(member.own.weight)}"
        if world.observations.get(party):
            yield f"observations = {_toml(f'../{_OBSERVATIONS}/{party}.csv')}"
        yield f"table_weights = {_toml(member.own.table_weights)}"
        yield f"grants = {_toml(member.own.grants)}"
        if epsilon := member.own.observation_epsilon:
            yield f"observation_epsilon = {_toml(epsilon)}"
            yield f"observation_secret = {_toml(f'../{_OBSERVATIONS}/{party}.secret')}"
        if member.own.shareable is not None:
            yield f"shareable = {_toml(member.own.shareable)}"
        for question in [q for q in member.own.questions if q.asker == party]:
            fields = asdict(question, recurse=False)
            rounding = fields.pop("rounding")
            fields["digits"] = rounding.digits
            fields["answer"] = "most-probable" if rounding.most_probable else None
            yield "\n[[questions]]"
            yield from (f"{k} = {_toml(value)}" for k, value in fields.items() if value is not None)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _csv(rows: RowsByKey) -> str:
    columns = columns_of(rows)
    writer = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL)
    writer.writerow(["key", *columns])
    writer.writerows([key, *(row.get(c, "") for c in columns)] for key, row in rows.items())
    return text.getvalue()
