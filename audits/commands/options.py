"""Internal: the arguments and files that several subcommands have in common."""

import argparse
import os
from pathlib import Path

from ccbnet_secure.errors import InputError, StorageError


def margin(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a number between 0 and 1, such as 0.05, not {text!r}")


def model_files(models: list[Path], parties: list[str]) -> dict[str, Path]:
    from ccbnet_secure._files.federation_file import read_federation

    if models[0].suffix.lower() != ".toml":
        return dict(zip(parties, models, strict=True))
    return {name: e.model for name, e in read_federation(models[0]).parties.items() if e.model}


def check_writable(path: Path | None, inputs: list[Path | None]) -> None:
    if path is None:
        return
    if path.resolve() in {other.resolve() for other in inputs if other}:
        raise InputError(f"{path} is an input of this run; write to another file")
    if path.is_dir() or not path.parent.is_dir():
        raise StorageError(f"cannot write {path}; name a file in a directory that exists")


def write_report(path: Path, body: str, secret: bool) -> None:
    try:
        mode = 0o600 if secret else 0o666
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            if secret and path.is_file():  # it may have been there, and readable
                path.chmod(mode)
            file.write(f"{body}\n".encode())
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None
