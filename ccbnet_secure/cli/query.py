"""`ccbnet query`: answer queries as one party, after a set-up or through its running node."""

import argparse
import json
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccbnet_secure.cli.console import exit_code
from ccbnet_secure.cli.options import add_federation_arguments, blueprint_from, pairs
from ccbnet_secure.errors import CCBNetError, InputError

if TYPE_CHECKING:
    from ccbnet_secure._driver.posterior import Posterior
    from ccbnet_secure._files.query_file import QueryLine

_BAR_WIDTH = 30


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("query", help="answer queries from the combined model")
    add_federation_arguments(parser, models="*")
    add = parser.add_argument
    add("--as", dest="party", metavar="PARTY", help="the party that asks")
    add("--node", type=Path, metavar="DIR", help="ask through this running node, with no MODEL")
    add("--target", action="append", default=[], metavar="VAR", help="repeat for a joint answer")
    add("--evidence", action="append", default=[], metavar="VAR=STATE", help="an observation")
    add("--key", help="each party adds its own observations for this key, such as a batch id")
    add("--precision", type=int, default=0, metavar="BITS", help="widen the range of the numbers")
    add("--queries", metavar="FILE.jsonl", help="JSON queries; - is standard input")
    add("--json", action="store_true", help="print one JSON object for each query")
    add("--transcripts", type=Path, metavar="DIR", help="write each member's view; holds secrets")
    add(
        "--transport",
        choices=["local", "grpc"],
        help="one process (the default), or one for each member on loopback",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    queries = _queries(args)
    return _through_node(args, queries) if args.node else _simulated(args, queries)


def _through_node(args: argparse.Namespace, queries: Sequence["QueryLine"]) -> int:
    from ccbnet_secure._node.client import NodeClient

    federation = argparse.ArgumentParser()
    add_federation_arguments(federation, models="*")
    for name in *vars(federation.parse_args([])), "transcripts", "transport":
        if getattr(args, name):
            flag = "MODEL" if name == "models" else f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} does not go with --node, which has its own configuration")
    with NodeClient(args.node) as node:
        if args.party not in (None, node.name):
            raise InputError(f"{args.node} is the node of {node.name}, and asks as nobody else")
        return _answer_all(args, queries, node.query)


def _simulated(args: argparse.Namespace, queries: Sequence["QueryLine"]) -> int:
    from ccbnet_secure._core.model.names import unknown

    if not args.models or args.party is None:
        raise InputError("give MODEL... and --as PARTY, or a running node's directory with --node")
    blueprint = blueprint_from(args)
    if args.party not in blueprint.models:
        raise unknown("party", args.party, blueprint.models)

    if args.transport != "grpc":
        from ccbnet_secure._driver.federation import Federation

        federation = Federation(blueprint, args.transcripts)
        return _answer_all(args, queries, partial(federation.query, args.party))
    from ccbnet_secure._node.cluster import Cluster

    with Cluster(blueprint, args.transcripts) as cluster:
        return _answer_all(args, queries, partial(cluster.query, args.party))


def _queries(args: argparse.Namespace) -> list["QueryLine"]:
    from ccbnet_secure._files.query_file import QueryLine, read_queries

    if args.queries:
        if args.target or args.evidence or args.key:
            raise InputError("with --queries, put targets, evidence and keys in the file")
        return read_queries(args.queries)
    if not args.target:
        raise InputError("say what to ask: --target VAR, or --queries FILE.jsonl")
    return [
        QueryLine(1, tuple(args.target), pairs(args.evidence, "--evidence VAR=STATE"), args.key)
    ]


def _answer_all(
    args: argparse.Namespace,
    queries: Sequence["QueryLine"],
    ask: Callable[..., "Posterior"],
) -> int:
    """In a file, a query that fails keeps its line of output and does not stop the rest."""
    code = 0
    for query in queries:
        try:
            posterior = ask(query.targets, query.evidence, key=query.key, precision=args.precision)
        except CCBNetError as error:
            if not args.queries:
                raise
            code, kind = max(code, exit_code(error)), type(error).__name__
            print(f"{args.queries}, line {query.line}: {kind}: {error}", file=sys.stderr)
            if args.json:
                print(json.dumps({"targets": query.targets, "error": kind, "message": str(error)}))
        else:
            print(_as_json(posterior) if args.json else _as_text(query, posterior), flush=True)
    return code


def _as_json(posterior: "Posterior") -> str:
    import attrs

    rows: list[dict[str, object]]
    rows = [{"states": states, "p": p} for states, p in posterior.to_dict().items()]
    about: dict[str, object] = {"question": posterior.question, "digits": posterior.digits}
    if posterior.most_probable_only:
        rows = [{"states": list(posterior.most_probable().values()), "p": None}]
        about["answer"] = "most-probable"
    about = {key: value for key, value in about.items() if value is not None}
    return json.dumps(
        {"targets": posterior.targets, "posterior": rows, **about, **attrs.asdict(posterior.cost)}
    )


def _as_text(query: "QueryLine", posterior: "Posterior") -> str:
    given = [f"{variable}={state}" for variable, state in query.evidence.items()]
    if len(given) > 6:
        given = [f"{len(given)} observations"]
    given += [f"key {query.key}"] if query.key is not None else []
    lines = [f"P({', '.join(posterior.targets)}{' | ' if given else ''}{', '.join(given)})"]
    if not posterior.most_probable_only:
        lines += _probabilities(posterior)
    if posterior.most_probable_only or len(posterior.targets) > 1:
        among = "" if posterior.digits is None else ", as rounded"
        lines.append(f"  most probable{among}: {', '.join(posterior.most_probable().values())}")
    if posterior.question:
        rounded = "" if posterior.digits is None else f", rounded to {posterior.digits} digits"
        lines.append(f"  under the question {posterior.question}{rounded}")
    cost = posterior.cost
    lines.append(f"  ({cost.messages} messages, {cost.rounds} rounds, {cost.bytes:,} bytes)")
    return "\n".join(lines)


def _probabilities(posterior: "Posterior") -> list[str]:
    rows = {", ".join(states): p for states, p in posterior.to_dict().items()}
    width, digits = max(map(len, rows)), posterior.digits
    style = ".6g" if digits is None else f".{digits}f"
    lines = [
        f"  {label:<{width}}  {p:<11{style}} {'#' * round(p * _BAR_WIDTH)}".rstrip()
        for label, p in rows.items()
    ]
    for target, marginal in posterior.marginals().items() if len(posterior.targets) > 1 else ():
        error = 0 if digits is None else len(rows) / len(marginal) / 2 / 10**digits
        listed = ", ".join(f"{state} {p:{style}}" for state, p in marginal.items())
        lines.append(f"  {target}: {listed}{f' (each within {error:g})' if error else ''}")
    return lines
