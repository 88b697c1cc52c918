"""`ccbnet-audit run`: attack a federation of the user's own models."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from audits.commands.options import (
    add_audited_arguments,
    add_gate_options,
    add_roles_option,
    audited_from,
    baseline_from,
    verdict_on,
    whole,
)
from audits.commands.output import Outputs, add_output_options
from ccbnet_secure.errors import InputError

if TYPE_CHECKING:
    from attacks import Attack


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("run", help="let each party attack the others' models")
    add_audited_arguments(parser)
    add_roles_option(parser)
    add = parser.add_argument_group("attacks").add_argument
    add_attack_argument(add)
    add(
        "--max-queries",
        type=whole,
        default=64,
        metavar="N",
        help="the most queries that one attempt may ask; default: 64",
    )
    add(
        "--words",
        type=Path,
        metavar="FILE",
        help="the names for name-probing to try, one on each line",
    )
    add(
        "--seed",
        type=whole,
        default=0,
        metavar="N",
        help="the seed of all random choices; default: 0",
    )
    add = add_output_options(parser, ["text", "json", "sarif", "junit", "html"]).add_argument
    add("--all", action="store_true", help="in a text report, list every result with its reason")
    add(
        "--tables",
        action="store_true",
        help="in a JSON report, add the true and recovered tables; the report then holds secrets",
    )
    add(
        "--no-matrix",
        action="store_true",
        help="in an HTML report, leave out the further audits under each defence",
    )
    add = add_gate_options(parser).add_argument
    add("--strict", action="store_true", help="has no effect: what was not checked always fails")
    parser.set_defaults(run=run)


def add_attack_argument(add: Any) -> None:
    add(
        "--attack",
        action="append",
        metavar="ID",
        help="run only this attack; may be repeated. Give an id, `all`, or your own class as "
        "FILE.py:CLASS or MODULE:CLASS",
    )


def run(args: argparse.Namespace) -> int:
    from functools import partial

    from attrs import evolve

    from audits.common.roles import load_roles
    from audits.reports import as_json, junit, sarif, text
    from audits.run import runner
    from ccbnet_secure._files.formats.text import read_text

    # Everything that can be wrong with the arguments comes before the long part.
    blueprint, files = audited_from(args)
    blueprint = evolve(blueprint, roles=load_roles(args.roles) if args.roles else {})
    inputs = [*args.models, *files.values(), args.words, args.baseline]
    baseline = baseline_from(args, inputs)
    outputs = Outputs(args, [*inputs, args.write_baseline])
    lines = read_text(args.words, InputError).splitlines() if args.words else None
    audit = partial(
        runner.audit,
        attacks=chosen_attacks(args.attack),
        seed=args.seed,
        words=None if lines is None else [line.strip() for line in lines if line.strip()],
        max_queries=args.max_queries,
        cost=True,
    )

    if len(blueprint.models) == 1:
        print("warning: one model has no co-owner to attack it; give them all", file=sys.stderr)
    verdict = verdict_on(audit(blueprint), baseline, args)

    def render(name: str) -> str | dict[str, Any]:
        if name == "html":
            from audits.reports import html, matrix, sequence

            columns = matrix.measure(blueprint, verdict.report, None if args.no_matrix else audit)
            return html.document(verdict, columns, sequence.record(blueprint))
        if name == "json":
            return as_json.document(verdict, args.tables)
        if name == "sarif":
            return sarif.document(verdict, files)
        return (
            junit.document(verdict) if name == "junit" else text.summary(verdict, False, args.all)
        )

    secret = ["html", "json"] if args.tables else ["html"]
    outputs.write(render, lambda: text.summary(verdict, text.wants_colour(), args.all), secret)
    return 0 if verdict.passed else 1


def chosen_attacks(texts: list[str] | None) -> "list[str | Attack] | None":
    from audits.common.words import KNOWN

    if not texts:
        return None
    listed = (name for text in texts for name in (KNOWN if text == "all" else [text]))
    return [_load_attack(name) if ":" in name else name for name in dict.fromkeys(listed)]


def _load_attack(text: str) -> "Attack":
    from attacks import Attack
    from audits.common import plugins

    source, _, name = text.rpartition(":")
    found = plugins.load(text, "the attack")
    try:
        attack = found() if isinstance(found, type) else found
    except TypeError as error:
        raise InputError(f"cannot load the attack {text}: {error}") from None
    if not isinstance(attack, Attack) or not isinstance(getattr(attack, "id", None), str):
        raise InputError(
            f"{source} has no subclass of attacks.Attack named {name!r} that sets an id"
        )
    return attack
