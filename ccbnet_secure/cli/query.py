"""`ccbnet query`: answer queries as one party, after a set-up or through its running node."""

import argparse
import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.cli.answers import as_json, as_text, marginals_as_text
from ccbnet_secure.cli.console import exit_code, report
from ccbnet_secure.cli.options import add_federation_arguments, blueprint_from, pairs
from ccbnet_secure.errors import CCBNetError, InputError

if TYPE_CHECKING:
    from ccbnet_secure._common.askers import Asker
    from ccbnet_secure._files.query_file import QueryFile, QueryLine

Work = Callable[["Asker"], int]
_LIKELIHOOD = "VAR=STATE:WEIGHT,..."
_WEIGHT = re.compile(r"(.+?): *([-+.0-9][-+.0-9eE]*) *(?:, *|$)")


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("query", help="answer queries from the combined model")
    add_federation_arguments(parser, models="*")
    add = parser.add_argument
    add("--as", dest="party", metavar="PARTY", help="the party that asks")
    add(
        "--node",
        type=Path,
        metavar="DIR",
        help="ask through this running node; then give no MODEL and no --as",
    )
    add(
        "--target",
        action="append",
        default=[],
        metavar="VAR",
        help="the variable to ask about; repeat the option for a joint answer",
    )
    add(
        "--evidence",
        action="append",
        default=[],
        metavar="VAR=STATE",
        help="a state that you have observed; may be repeated",
    )
    add(
        "--likelihood",
        action="append",
        default=[],
        metavar=_LIKELIHOOD,
        help="soft evidence on one of your own variables, with a weight for each of its states",
    )
    add("--key", help="a key, such as the id of a lot; each party adds its own observations for it")
    add(
        "--precision",
        type=int,
        default=0,
        metavar="BITS",
        help="widen the range of numbers by this many bits, for very unlikely evidence",
    )
    add(
        "--queries",
        metavar="FILE.jsonl",
        help="answer the queries in this file, which has one on each line; - is standard input",
    )
    add(
        "--marginals",
        action="store_true",
        help="answer for each target by itself; with no target, for every variable that you "
        "can name",
    )
    add("--batch", metavar="FILE", help="answer each row of a CSV or Parquet file, and print CSV")
    add(
        "--key-column",
        metavar="NAME",
        help="the column of the batch that holds the keys; default: the column headed `key`",
    )
    add(
        "--keep",
        action="append",
        default=[],
        metavar="NAME",
        help="copy this column of the batch to the output, and do not use it as evidence",
    )
    add(
        "--verbatim",
        action="store_true",
        help="print a batch's cells unchanged, although a spreadsheet may then run or alter them",
    )
    add("--json", action="store_true", help="print one JSON object for each query")
    add(
        "--transcripts",
        type=Path,
        metavar="DIR",
        help="write each member's view to this directory; the files hold secrets",
    )
    add(
        "--transport",
        choices=["local", "grpc"],
        help="local runs all members in this process (the default); grpc runs each in a "
        "process of its own, on loopback",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    if not args.has_output:
        raise InputError("standard output is closed, so the answers would be paid for and lost")
    with ExitStack() as files:
        work = _work(args, files)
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
        return work(node._asker())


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
        return work(federation._asker(args.party))
    from ccbnet_secure._node.operator.cluster import Cluster

    with Cluster(blueprint, args.transcripts) as cluster:
        return work(cluster._asker(args.party))


def _work(args: argparse.Namespace, files: ExitStack) -> Work:
    """Opens the files first, so that a fault in them is found before a long set-up."""
    from ccbnet_secure._files.sheet import open_cases
    from ccbnet_secure.cli.batch import answer_batch

    if not args.batch:
        if args.key_column or args.keep or args.verbatim:
            raise InputError("--key-column, --keep and --verbatim go with --batch FILE")
        return _queries(args)
    for name in "evidence", "likelihood", "key", "queries", "marginals", "json":
        if getattr(args, name):
            raise InputError(f"--{name} does not go with --batch, whose rows give a CSV table")
    if not args.target:
        raise InputError("say what to ask of each row: --target VAR")
    return partial(answer_batch, args, files.enter_context(open_cases(args.batch, args.encoding)))


def _queries(args: argparse.Namespace) -> Work:
    from ccbnet_secure._files.query_file import QueryFile, QueryLine

    if args.queries:
        if args.target or args.evidence or args.key or args.likelihood:
            raise InputError("with --queries, put targets, evidence and keys in the file")
        file = QueryFile(args.queries, soft=True)
        return partial(_answer_marginals if args.marginals else _answer_file, args, file)
    if not (args.target or args.marginals):
        raise InputError("say what to ask: --target VAR, --marginals or --queries FILE.jsonl")
    evidence = pairs(args.evidence, "--evidence VAR=STATE")
    query = QueryLine(1, tuple(args.target), evidence, args.key, _weights(args.likelihood))
    if args.marginals:
        return partial(_answer_marginals, args, [query])
    return partial(_answer_one, args, query)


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


def _answer_one(args: argparse.Namespace, query: "QueryLine", asker: "Asker") -> int:
    options = {"key": query.key, "likelihood": query.likelihood, "precision": args.precision}
    posterior = asker.query(query.targets, query.evidence, **options)
    print(as_json(posterior) if args.json else as_text(query, posterior))
    return 0


def _answer_file(args: argparse.Namespace, file: "QueryFile", asker: "Asker") -> int:
    """A query that fails keeps its line of output and does not stop the rest."""
    from ccbnet_secure._common.query_lists import ask_all

    code = 0
    for query, (outcome, rows) in ask_all(asker, file, args.precision):
        if isinstance(outcome, CCBNetError):
            code = max(code, _report_query(args, query, outcome))
        else:
            print(
                as_json(outcome, rows) if args.json else as_text(query, outcome, rows), flush=True
            )
    return code


def _answer_marginals(
    args: argparse.Namespace, queries: Iterable["QueryLine"], asker: "Asker"
) -> int:
    from ccbnet_secure._common.marginals import Given, marginals_and_failures

    codes = [0]
    for query in queries:
        given = Given(query.evidence, query.key, query.likelihood, args.precision)
        try:
            found, failures = marginals_and_failures(asker, query.targets or None, given)
        except CCBNetError as error:
            if not args.queries:
                raise
            codes.append(_report_query(args, query, error))
            continue
        whole = {"marginals": found, "errors": {v: _failure(e) for v, e in failures.items()}}
        marks = {"digits": found.digits, "error_bounds": found.error_bounds}
        print(
            json.dumps(whole | marks) if args.json else marginals_as_text(query, found), flush=True
        )
        codes += [_report(variable, error) for variable, error in failures.items()]
    return max(codes)


def _report_query(args: argparse.Namespace, query: "QueryLine", error: CCBNetError) -> int:
    if args.json:
        print(json.dumps({"targets": query.targets, **_failure(error)}))
    return _report(f"{args.queries}, line {query.line}", error)


def _report(place: str, error: CCBNetError) -> int:
    report(f"{place}: {type(error).__name__}: {error}")
    return exit_code(error)


def _failure(error: CCBNetError) -> dict[str, str]:
    return {"error": type(error).__name__, "message": str(error)}
