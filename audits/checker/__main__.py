"""`python -m audits.checker`: check a certificate without the prover or the library."""

import argparse
import json
import os
import sys
import zlib
from pathlib import Path
from typing import Any

from audits.checker import check
from audits.checker.binding import INSTALLED
from audits.checker.limits import FILE_BYTES, TooLarge, at_most
from audits.checker.terms import Rejected

_UNREADABLE = ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError
_UNBOUND = (
    "It is unbound. Version 1 does not say which code or federation it is for, and a view in it "
    "may lack values. Run ccbnet-audit prove --certificate FILE again for one that is bound."
)
_ON_TRUST = (
    "The checker takes on trust that the terms are those of a real run of that code, that no query "
    "was left out, that the tables keep to their declared extents, and that the plain fields of "
    "all messages are as the specification declares. The digest is not a signature. To rule out a "
    "forgery, run the same ccbnet-audit prove yourself, and compare the digest that it prints."
)


def main(arguments: list[str]) -> int:
    options = _parser().parse_args(arguments)
    try:
        with options.certificate.open("rb") as file:
            at_most(len(text := file.read(FILE_BYTES + 1)), FILE_BYTES, "bytes")
        certificate = json.loads(text)
        views = check(certificate, options.source, options.federation)
        lines = [f"accepted: {views} views", *_scope(certificate)]
    except Rejected as error:
        _show([f"rejected: {error}"])
        return 1
    except OSError as error:
        problem = f"cannot be checked: {error}"
    except (TooLarge, MemoryError) as error:
        reason = error if isinstance(error, TooLarge) else "it does not fit in memory"
        problem = f"is too large to check: {reason}; prove fewer or smaller queries at a time"
    except (*_UNREADABLE, zlib.error) as error:
        advice = "write one with ccbnet-audit prove --certificate FILE"
        problem = f"is no certificate ({error!s:.200}); {advice}"
    except KeyboardInterrupt:
        return 130
    else:
        _show(lines)
        return 0
    print(_plain(f"{options.certificate} {problem}"), file=sys.stderr)
    return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m audits.checker",
        description="Check a certificate that ccbnet-audit prove wrote.",
        epilog="Exit codes: 0 accepted; 1 rejected; 2 unreadable or too large.",
    )
    parser.add_argument("certificate", type=Path, metavar="CERTIFICATE")
    parser.add_argument(
        "--source",
        type=Path,
        default=INSTALLED,
        metavar="DIR",
        help="the folder with the ccbnet_secure that it must be for; default: the installed one",
    )
    parser.add_argument(
        "--federation",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a federation, model or query file that it must be for; may be repeated",
    )
    return parser


def _scope(certificate: dict[str, Any]) -> list[str]:
    if certificate["version"] == 1:
        return [_UNBOUND]
    lines = [f"digest: {certificate['digest']}", f"source: {certificate['source']}"]
    lines += [f"changed role: {name}" for name in certificate["roles"]]
    lines += [f"file: {name} {digest}" for name, digest in certificate["files"].items()]
    lines += [
        f"{world['name']}: {len(world['queries'])} answered queries among "
        + ", ".join(world["members"])
        for world in certificate["federations"]
    ]
    return [*lines, _ON_TRUST]


def _show(lines: list[str]) -> None:
    try:
        print("\n".join(map(_plain, lines)), flush=True)
    except BrokenPipeError:  # as with `| head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _plain(text: object) -> str:
    """A certificate's names may be anyone's, and must not steer the terminal."""
    return "".join([each if each.isprintable() else "?" for each in str(text)[:1000]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
