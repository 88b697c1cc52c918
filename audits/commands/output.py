"""`--format` and `--output`, which mean the same in every subcommand."""

import argparse
import json
import os
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from ccbnet_secure.errors import InputError, StorageError


def add_output_options(parser: argparse.ArgumentParser, formats: Sequence[str]) -> Any:
    """Returns the group, for the subcommand's further options about its report."""
    group = parser.add_argument_group("report")
    group.add_argument(
        "--format",
        action="append",
        choices=formats,
        help="the format of the report; default: text. For several reports, give each --format "
        "its own --output",
    )
    group.add_argument(
        "-o",
        "--output",
        action="append",
        type=Path,
        metavar="FILE",
        help="write the report to this file, and print the summary",
    )
    return group


class Outputs:
    """The reports that the user asked for. Make this before the work, since it checks the paths."""

    def __init__(self, args: argparse.Namespace, inputs: Iterable[Path | None] = ()) -> None:
        self.formats: list[str] = args.format or ["text"]
        self.paths: list[Path] = args.output or []
        if len(self.formats) != max(len(self.paths), 1):
            raise InputError(
                "give each --format its own --output, as in "
                "--format json -o audit.json --format text -o audit.txt"
            )
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise InputError("two reports would go to the same file; give each its own --output")
        read = list(inputs)
        for path in self.paths:
            check_writable(path, read)

    @property
    def on_screen(self) -> str:
        """The format of what is printed."""
        return "text" if self.paths else self.formats[0]

    def write(
        self,
        render: Callable[[str], str | dict[str, Any]],
        summary: Callable[[], str] | None = None,
        secret: Collection[str] = (),
    ) -> None:
        """`render` gives the report in a format, as text or as the data of a JSON document.

        `summary` gives the text for the terminal, if that differs from the text in a file. Only
        their owner can read the files of the `secret` formats.
        """
        for name, path in zip(self.formats, self.paths, strict=False):
            write_file(path, _as_text(render(name)), name in secret)
        printed = summary() if summary and self.on_screen == "text" else render(self.on_screen)
        print(_as_text(printed))
        if any(name in secret for name in self.formats):
            print(
                "warning: this report holds the parties' tables; keep it private", file=sys.stderr
            )


def check_writable(path: Path | None, inputs: Iterable[Path | None] = ()) -> None:
    if path is None:
        return
    from audits.common.kept_files import files_behind, node_that_owns, same_file

    if node := node_that_owns(path):
        raise InputError(f"{path} belongs to the node in {node}; write to another file")
    if any(same_file(path, other) for given in inputs if given for other in files_behind(given)):
        raise InputError(f"{path} is an input of this run; write to another file")
    if path.is_dir() or not path.parent.is_dir():
        raise StorageError(f"cannot write {path}; name a file in a directory that exists")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise StorageError(f"cannot write {path}; name a place where you may write")


def _as_text(report: str | dict[str, Any]) -> str:
    return report if isinstance(report, str) else json.dumps(report, indent=2, allow_nan=False)


def write_file(path: Path, body: str, secret: bool) -> None:
    try:
        mode = 0o600 if secret else 0o666
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            if secret and path.is_file():  # it may have been there, and readable
                path.chmod(mode)
            file.write(f"{body}\n".encode(errors="backslashreplace"))
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}") from None
