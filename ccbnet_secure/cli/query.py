"""`ccbnet query`: answer queries as one party, after a set-up or through its running node."""

import argparse
import json
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.cli.answers import as_json, as_text, marginals_as_text
from ccbnet_secure.cli.console import exit_code
from ccbnet_secure.cli.options import add_federation_arguments, blueprint_from, pairs
from ccbnet_secure.errors import CCBNetError, InputError

if TYPE_CHECKING:
    from ccbnet_secure._common.series import Asking, Names
    from ccbnet_secure._files.query_file import QueryLine
    from ccbnet_secure._files.sheet import Sheet

NamesCall = Callable[[], "Names"]
Work = Callable[["Asking", NamesCall], int]
_LIKELIHOOD = "VAR=STATE:WEIGHT,..."
_WEIGHT = re.compile(r"(.+?): *([-+.0-9][-+.0-9eE]*) *(?:, *|$)")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("query", help="answer queries from the combined model")
    add_federation_arguments(parser, models="*")
    add = parser.add_argument
    add("--as", dest="party", metavar="PARTY", help="the party that asks")
    add("--node", type=Path, metavar="DIR", help="ask through this running node, with no MODEL")
    add("--target", action="append", default=[], metavar="VAR", help="repeat for a joint answer")
    add("--evidence", action="append", default=[], metavar="VAR=STATE", help="an observation")
    add("--likelihood", action="append", default=[], metavar=_LIKELIHOOD, help="soft evidence")
    add("--key", help="each party adds its own observations for this key, such as a batch id")
    add("--precision", type=int, default=0, metavar="BITS", help="widen the range of the numbers")
    add("--queries", metavar="FILE.jsonl", help="JSON queries; - is standard input")
    add("--marginals", action="store_true", help="each target alone; with none, all variables")
    add("--batch", metavar="FILE.csv", help="ask once for each row of evidence, and print CSV")
    add("--key-column", metavar="NAME", help="the batch's column of keys; default: one headed key")
    add("--keep", action="append", default=[], metavar="NAME", help="a batch column to only copy")
    add("--json", action="store_true", help="print one JSON object for each query")
    add("--transcripts", type=Path, metavar="DIR", help="write each member's view; holds secrets")
    add(
        "--transport",
        choices=["local", "grpc"],
        help="one process (the default), or one for each member on loopback",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    work = _work(args)
    return _through_node(args, work) if args.node else _simulated(args, work)


def _through_node(args: argparse.Namespace, work: Work) -> int:
    from ccbnet_secure._node.operator.client import NodeClient

    federation = argparse.ArgumentParser()
    add_federation_arguments(federation, models="*")
    for name in *vars(federation.parse_args([])), "transcripts", "transport":
        if getattr(args, name) and not (name == "encoding" and args.batch):
            flag = "MODEL" if name == "models" else f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} does not go with --node, which has its own configuration")
    with NodeClient(args.node) as node:
        if args.party not in (None, node.name):
            raise InputError(f"{args.node} is the node of {node.name}, and asks as nobody else")
        return work(node.query, node._names)


def _simulated(args: argparse.Namespace, work: Work) -> int:
    from ccbnet_secure._core.model.names import unknown

    if not args.models or args.party is None:
        raise InputError("give MODEL... and --as PARTY, or a running node's directory with --node")
    blueprint = blueprint_from(args)
    if args.party not in blueprint.models:
        raise unknown("party", args.party, blueprint.models)

    if args.transport != "grpc":
        from ccbnet_secure._simulation.federation import Federation

        federation = Federation(blueprint, args.transcripts)
        return work(partial(federation.query, args.party), partial(federation._names, args.party))
    from ccbnet_secure._node.operator.cluster import Cluster

    with Cluster(blueprint, args.transcripts) as cluster:
        return work(partial(cluster.query, args.party), partial(cluster._names, args.party))


def _work(args: argparse.Namespace) -> Work:
    """Reads the files first, so that a fault in them is found before a long set-up."""
    from ccbnet_secure._files.sheet import read_cases

    if not args.batch:
        if args.key_column or args.keep:
            raise InputError("--key-column and --keep go with --batch FILE.csv")
        return partial(_answer_all, args, _queries(args))
    for name in "evidence", "likelihood", "key", "queries", "marginals", "json":
        if getattr(args, name):
            raise InputError(f"--{name} does not go with --batch, whose rows give a CSV table")
    if not args.target:
        raise InputError("say what to ask of each row: --target VAR")
    return partial(_answer_batch, args, read_cases(args.batch, args.encoding))


def _queries(args: argparse.Namespace) -> list["QueryLine"]:
    from ccbnet_secure._files.query_file import QueryLine, read_queries

    if args.queries:
        if args.target or args.evidence or args.key or args.likelihood:
            raise InputError("with --queries, put targets, evidence and keys in the file")
        return read_queries(args.queries, soft=True)
    if not (args.target or args.marginals):
        raise InputError("say what to ask: --target VAR, --marginals or --queries FILE.jsonl")
    evidence = pairs(args.evidence, "--evidence VAR=STATE")
    return [QueryLine(1, tuple(args.target), evidence, args.key, _weights(args.likelihood))]


def _weights(texts: Sequence[str]) -> dict[str, dict[str, str]]:
    """A state may hold commas and colons, so it ends only at a colon before a number."""
    found: dict[str, dict[str, str]] = {}
    for text in texts:
        variable, _, rest = text.partition("=")
        weights = found.setdefault(variable, {})
        while rest or not weights:
            if not (match := _WEIGHT.match(rest)):
                raise InputError(f"{text!r} needs the form --likelihood {_LIKELIHOOD}")
            if weights.setdefault(match[1], match[2]) != match[2]:
                raise InputError(f"{match[1]!r} is given two weights for {variable!r}; keep one")
            rest = rest[match.end() :]
    return found


def _answer_all(
    args: argparse.Namespace, queries: Sequence["QueryLine"], ask: "Asking", names: NamesCall
) -> int:
    """In a file, a query that fails keeps its line of output and does not stop the rest."""
    code = 0
    for query in queries:
        asking = partial(ask, key=query.key, likelihood=query.likelihood, precision=args.precision)
        try:
            if args.marginals:
                code = max(code, _print_marginals(args, query, asking, names()))
                continue
            posterior = asking(query.targets, query.evidence)
        except CCBNetError as error:
            if not args.queries:
                raise
            code = max(code, _report(f"{args.queries}, line {query.line}", error))
            if args.json:
                print(json.dumps({"targets": query.targets, **_failure(error)}))
        else:
            print(as_json(posterior) if args.json else as_text(query, posterior), flush=True)
    return code


def _print_marginals(
    args: argparse.Namespace, query: "QueryLine", ask: "Asking", names: "Names"
) -> int:
    from ccbnet_secure._common.marginals import marginals_and_failures

    found, failures = marginals_and_failures(ask, names, query.targets or None, query.evidence)
    whole = {"marginals": found, "errors": {v: _failure(e) for v, e in failures.items()}}
    print(json.dumps(whole) if args.json else marginals_as_text(query, found), flush=True)
    return max([_report(variable, error) for variable, error in failures.items()], default=0)


def _answer_batch(args: argparse.Namespace, sheet: "Sheet", ask: "Asking", names: NamesCall) -> int:
    """Each row is written as soon as it is answered, so an interrupt loses nothing paid for."""
    from ccbnet_secure._common.batch import ERROR, MOST_PROBABLE, read_batch, rows_of
    from ccbnet_secure._core.protocol.question import checked_precision
    from ccbnet_secure._files.table_writer import write_row

    ask, code = partial(ask, precision=checked_precision(args.precision)), 0
    rows = rows_of(sheet, known := names())
    unused = [*args.keep, *(name for name in sheet.header if not name)]  # pandas' index
    batch = read_batch(known, args.target, sheet.header, rows, args.key_column, unused)
    write_row(sys.stdout, [*sheet.header, *batch.columns, MOST_PROBABLE, ERROR])
    for (place, cells), outcome in zip(rows, batch.ask(ask), strict=True):
        # Further digits are noise, which differs from run to run.
        answer = [round(c, 10) if isinstance(c, float) else c for c in batch.cells(outcome)]
        write_row(sys.stdout, [*cells, *answer])
        if isinstance(outcome, CCBNetError):
            code = max(code, _report(place, outcome))
    return code


def _report(place: str, error: CCBNetError) -> int:
    print(f"{place}: {type(error).__name__}: {error}", file=sys.stderr)
    return exit_code(error)


def _failure(error: CCBNetError) -> dict[str, str]:
    return {"error": type(error).__name__, "message": str(error)}
