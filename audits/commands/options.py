"""Internal: the arguments and files that several subcommands have in common."""

import argparse
from pathlib import Path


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


def add_harness_options(parser: argparse.ArgumentParser) -> None:
    """What `prove` and `verify` both take."""
    add = parser.add_argument
    add("--self-test", action="store_true", help="plant faults, and see that each is located")
    add_roles_option(parser)


def add_roles_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--roles",
        metavar="MODULE:NAME",
        help="run your own defence or changed role. NAME maps the library's role classes to your "
        "subclasses. FILE.py:NAME works too",
    )
