"""The arguments that describe a federation, for `ccbnet` and `ccbnet-audit` alike."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.errors import ConfigError, InputError, WeightError

if TYPE_CHECKING:
    from ccbnet_secure._simulation.blueprint import Blueprint

ENCODING_HELP = "the encoding of model and CSV files that are not Unicode, such as gbk or cp1251"


def add_federation_arguments(
    parser: argparse.ArgumentParser, models: str = "+", more: str = ""
) -> None:
    """`models` is the `nargs` of the positional argument, and `more` ends its help."""
    parser.add_argument(
        "models",
        nargs=models,
        type=Path,
        metavar="MODEL",
        help="one model file for each party (fab.bif makes the party fab); or one "
        "federation.toml" + more,
    )
    add = parser.add_argument_group("federation (these override federation.toml)").add_argument
    add(
        "--profile",
        choices=["sealed", "paper", "paper-j"],
        help="the protocol to run; default: sealed",
    )
    add(
        "--weight",
        action="append",
        default=[],
        metavar="PARTY=W",
        help="a party's weight in the tables that it shares; default: 1",
    )
    add(
        "--expose-all",
        action="store_true",
        help="let every party name every variable in its queries",
    )
    add(
        "--defence",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="turn on a defence; may be repeated. The defences are approved-only, "
        "answer-budget=N, blur=SCALE, outsider-combiner, rate-limit=N, product and "
        "min-owners=K",
    )
    add(
        "--observations",
        action="append",
        default=[],
        metavar="PARTY=CSV",
        help="the file of a party's own observations, with one row for each key",
    )
    add(
        "--shares",
        choices=["field", "real"],
        help="the kind of shares in paper and paper-j; default: field",
    )
    add(
        "--normaliser",
        choices=["ckks", "sharing"],
        help="how paper and paper-j compute their normalisers; default: ckks",
    )
    add("--exact-names", action="store_true", help="tell apart names that differ in case or form")
    add("--encoding", metavar="NAME", help=ENCODING_HELP)


def blueprint_from(args: argparse.Namespace, base: "Blueprint | None" = None) -> "Blueprint":
    """The options apply to `base`, or else to what the files describe."""
    import attrs

    from ccbnet_secure._core.protocol.defences import Defences
    from ccbnet_secure._files.observation_file import read_observations

    base = base or _from_files(args.models, args.encoding)
    changes: dict[str, Any] = {
        key: value
        for key in ("profile", "shares", "normaliser", "exact_names")
        if (value := getattr(args, key))
    }
    if args.expose_all:
        changes["expose"] = "all"
    flagged = {text.partition("=")[0] for text in Defences.parse(args.defence).written()}
    stored = [text for text in base.defences.written() if text.partition("=")[0] not in flagged]
    weights = {p: _number(p, text) for p, text in pairs(args.weight, "--weight PARTY=W").items()}
    observations = dict(base.observations)
    for party, file in pairs(args.observations, "--observations PARTY=CSV").items():
        variables = base.models[party].states if party in base.models else ()
        observations[party] = read_observations(file, variables, args.encoding)
    return attrs.evolve(
        base,
        defences=Defences.parse([*stored, *args.defence]),
        weights={**base.weights, **weights},
        observations=observations,
        **changes,
    )


def pairs(texts: Iterable[str], usage: str) -> dict[str, str]:
    """Split each text at its first `=`, so that a state may be called `>=7.5`."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise InputError(f"{text!r} needs the form {usage}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{name!r} is given two values in {usage}; keep one")
    return found


def _from_files(paths: list[Path], encoding: str | None) -> "Blueprint":
    from ccbnet_secure._files.federation_file import read_federation
    from ccbnet_secure._files.formats import read_network
    from ccbnet_secure._simulation.blueprint import Blueprint

    if any(path.suffix.lower() == ".toml" for path in paths):
        if len(paths) > 1:
            raise ConfigError("give either one federation.toml or the model files, not both")
        return Blueprint.from_file(read_federation(paths[0]), encoding)
    files: dict[str, Path] = {}
    for path in paths:
        party = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
        if party in files:
            raise ConfigError(
                f"{files[party]} and {path} would both be the party {party!r}; rename one, or "
                "name the parties in a federation.toml"
            )
        files[party] = path
    return Blueprint(
        {party: read_network(path, encoding=encoding) for party, path in files.items()}
    )


def _number(party: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise WeightError(
            f"the weight of {party} must be a number like 0.25, not {text!r}"
        ) from None
