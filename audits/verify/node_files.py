"""Writes each member's node directory from a blueprint, as its operator would by hand."""

import csv
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.observations import RowsByKey, columns_of
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure._simulation.blueprint import Blueprint

_MODEL, _ROWS = "model.bif", "observations.csv"


def write(blueprint: Blueprint, new: Path, folder: Path, addresses: Mapping[str, str]) -> None:
    """`new` has a directory for each member, as `ccbnet init` left it."""
    config = blueprint.config()
    pins = {name: str(new / name / "certificates" / f"{name}.crt") for name in config.members}
    for name in config.members:
        directory = shutil.copytree(new / name, folder / name)
        own = blueprint.input_of(name, config, bytes(32))
        entries: dict[str, dict[str, Any]] = {
            member: {"address": addresses[member], "certificate": pin}
            for member, pin in pins.items()
        }
        if name in config.parties:
            write_model(directory, blueprint.models[name])
            entries[name] |= {"model": _MODEL, "grants": own.grants, "budgets": own.budgets}
            entries[name]["table_weights"] = own.table_weights
        if rows := blueprint.observations.get(name):
            _write_rows(directory / _ROWS, rows)
            entries[name]["observations"] = _ROWS
        settings = {
            "committee": config.committee,
            "defences": config.defences.written(),
            "questions": [_question(copy) for copy in own.questions],
            "parties": {member: entries[member] for member in config.parties},
            "helpers": {member: entries[member] for member in config.helpers},
        }
        lines = [f"{key} = {_toml(value)}\n" for key, value in settings.items()]
        (directory / "federation.toml").write_text("".join(lines), "utf-8")


def write_model(directory: Path, network: Network) -> None:
    (directory / _MODEL).write_text(to_bif(network), "utf-8")


def _write_rows(path: Path, rows: RowsByKey) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, ["key", *sorted(columns_of(rows))])
        writer.writeheader()
        writer.writerows({"key": key, **row} for key, row in rows.items())


def _question(copy: Approval) -> dict[str, Any]:
    keys = attrs.asdict(copy, recurse=False) | {"rounding": None, "digits": copy.rounding.digits}
    return {key: value for key, value in keys.items() if value is not None}


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{json.dumps(k)} = {_toml(v)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)  # JSON's strings and numbers are TOML's too
