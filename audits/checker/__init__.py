"""Internal: checks a certificate of `ccbnet-audit prove`. See docs/explanation/proof.md.

It imports NumPy and the standard library, and nothing of the prover or of the library under proof.
"""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

from audits.checker.algebra import Algebra
from audits.checker.binding import INSTALLED, check_binding
from audits.checker.circuit import Circuit
from audits.checker.form import check_complete, check_form
from audits.checker.limits import check_numbers
from audits.checker.meter import check_meter
from audits.checker.terms import Rejected, Terms, need
from audits.checker.views import unpadded

VERSION = 2
BOX = "/the ideal transfer"  # it is trusted with the masks; no member's name has a slash


def check_output(terms: Terms, query: dict[str, Any]) -> tuple[list[int], Fraction, Fraction]:
    """Rejects unless the shares of the answer differ by the specified circuit, with enough bits.

    Returns the terms that set the last rounding, the error bound, and the chance of a wrap-around.
    """
    check_numbers(query)
    try:
        algebra = Algebra(terms, query["pairs"], query["answer"])
        circuit = Circuit(algebra, query)
    except (ValueError, LookupError):
        raise Rejected("the holders' steps do not fit the plan") from None
    first, second = (algebra.value(share, 8) for share in query["answer"])
    same = (
        first.shape == circuit.output.shape
        and not algebra.reduce(first - second - circuit.output).any()
    )
    need(same and algebra.shifted <= circuit.shifted, "the shares do not differ by the output")
    circuit.budget.settle()
    offsets = algebra.operands_of(circuit.unrounded) if circuit.dropped else []
    need(all(map(terms.uniform, offsets)), "the answer is rounded with no random offset")
    return offsets, circuit.budget.error, circuit.budget.risk


def without_pads(
    terms: Terms,
    member: str,
    received: list[int],
    senders: list[str] | None,
    queries: list[dict[str, Any]],
    offsets: list[list[int]],
) -> list[int]:
    """What should look random to a member, and is not shown to.

    Given the output, one share of it fixes the other. A holder that asks has made one itself. Any
    other requester is even shown what was rounded, since the rounding tells nothing only if that
    has a pad. It is shown whole shares too, of which it gets only the metered bits.
    """
    values, sent_by = list(received), dict(zip(received, senders or (), strict=False))
    for query, rounded in zip(queries, offsets, strict=True):
        shares = [share for share in query["answer"] if share in values]
        if query["requester"] == member and shares:
            at = values.index(shares[-1])
            values[at : at + 1] = [] if member in query["holders"] else rounded
            sent_by |= dict.fromkeys(rounded, query["holders"][0])
    return unpadded(terms, member, values, None if senders is None else sent_by)


def check(certificate: dict[str, Any], source: Path = INSTALLED, files: Iterable[Path] = ()) -> int:
    """The number of views that the certificate proves.

    Raises `Rejected` if it fails for any, or if it was not written for the code in the folder
    `source` and for these `files`. Raises `TooLarge` if it is too large to check.
    """
    version, files = certificate["version"], list(files)
    need(version in (1, VERSION), f"this checker reads versions 1 and {VERSION}")
    need(certificate["federations"], "it is empty")
    if version == 1:
        need(not files and source == INSTALLED, "version 1 names neither its source nor its files")
    else:
        check_binding(certificate, source, files)
    for world in certificate["federations"]:
        terms, queries = Terms(world["terms"]), world["queries"]
        need(queries, "it is empty: a federation in it has no answered query")
        check_form(terms, world)
        if version > 1:
            check_complete(terms, world)
            for query in queries:
                check_numbers(query)
                check_meter(terms, query)
        offsets = [check_output(terms, query)[0] for query in queries]
        for member, received in [each for each in world["views"].items() if each[0] != BOX]:
            senders = world["senders"][member] if version > 1 else None
            left = without_pads(terms, member, received, senders, queries, offsets)
            need(not left, f"{member} receives {len(left)} values that have no pad of their own")
    return sum([len(world["views"].keys() - {BOX}) for world in certificate["federations"]])
