"""From a federation's trace to a verdict on each member's view, by the checker's own rules."""

from bisect import bisect_left
from collections.abc import Iterable
from contextlib import nullcontext
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import attrs

from audits import checker
from audits.checker.meter import check_meter
from audits.checker.terms import Rejected, Terms
from audits.prove import certificate
from audits.prove.frames import NEW_FIELD
from audits.prove.ideal_transfer import BOX
from audits.prove.order import Orders
from audits.prove.query import Value
from audits.prove.tracing import Tracing
from audits.prove.worlds import Query, World
from audits.results.prove import Proof, ProvedView, Stopped, Unproved
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._host import Overrides

_SMALL_PIECES: Any = {"PIECE_BYTES": 2**16, "PIECES_AHEAD": 2}


def prove(
    worlds: Iterable[World],
    overrides: Overrides,
    lemmas: dict[str, bool],
    files: Iterable[Path] = (),
) -> Proof:
    """`files` are those that the worlds were read from, to which the certificate is bound."""
    views, federations, errors, risks = [], [], list[Fraction](), list[Fraction]()
    heading, orders = certificate.heading(files, overrides), Orders()
    queries = refused = 0
    for world in worlds:
        tracing, stop = _traced(world, overrides, orders)
        terms, outputs, offsets, wrong = Terms(tracing.trace.terms), [], [], {}
        for step, output in tracing.outputs.items():
            try:
                check_meter(terms, output)
                offset, error, risk = checker.check_output(terms, output)
            except Rejected as rejection:
                wrong[step] = str(rejection)
            else:
                outputs.append(output)
                offsets.append(offset)
                errors.append(error)
                risks.append(risk)
        for member, values in [each for each in tracing.values.items() if each[0] != BOX]:
            shares = [value.blame for value in values if value.blame.message == "AnswerShare"]
            found = [attrs.evolve(b, reason=wrong[b.step]) for b in shares if b.step in wrong]
            unsettled = {*wrong, stop.step if stop else 0}
            values = [v for v in values if not (v.blame in shares and v.blame.step in unsettled)]
            for term, blame in _unpadded(terms, member, values, outputs, offsets):
                secret = tracing.trace.described(term, viewer=member)
                found.insert(0, attrs.evolve(blame, secret=secret, kind="leak"))
            found += [stop] if stop else []
            found += [each for each in tracing.noted if each.recipient in (member, "")]
            first = min(found, key=_gravest_first, default=None)
            views.append(
                ProvedView(world.name, member, tracing.messages[member], len(values), first)
            )
        received = {m: [value.term for value in values] for m, values in tracing.values.items()}
        senders = {m: [v.blame.sender for v in values] for m, values in tracing.values.items()}
        run = {"terms": terms.all, "queries": outputs, "views": received, "senders": senders}
        federations.append({"name": world.name, "members": list(received), **run})
        queries += sum([isinstance(step, Query) for step in world.steps[: tracing.step]])
        refused += tracing.refused
    bounds, written = (_bits(errors), _bits(risks)), certificate.bound(heading, federations)
    return Proof(views, queries, refused, *bounds, lemmas, written, reordered=orders.departures)


def _gravest_first(finding: Unproved) -> tuple[bool, bool, int]:
    return finding.kind != "leak", finding.reason == NEW_FIELD, finding.step


def _traced(world: World, overrides: Overrides, orders: Orders) -> tuple[Tracing, Any]:
    tracing = Tracing(world.name, overrides, orders)
    try:
        with patch.multiple(committee, **_SMALL_PIECES) if world.small_pieces else nullcontext():
            for step in world.steps:
                tracing.take(step)
    except Stopped as stop:
        return tracing, stop.finding
    return tracing, None


def _unpadded(
    terms: Terms, member: str, values: list[Value], outputs: list[Any], offsets: list[list[int]]
) -> list[Value]:
    """The value with which the view first fails, if it does."""

    def fails(count: int, own: bool = True) -> bool:
        received = [value.term for value in values[:count]]
        senders = [value.blame.sender for value in values[:count]] if own else None
        return bool(checker.without_pads(terms, member, received, senders, outputs, offsets))

    if not fails(len(values)):
        return []
    counts = range(1, len(values) + 1)
    if fails(len(values), own=False):
        return [values[bisect_left(counts, True, key=partial(fails, own=False))]]
    term, blame = values[bisect_left(counts, True, key=fails)]
    reason = "its sender drew no part of its pad, and a cheat could have that pad used twice"
    return [Value(term, attrs.evolve(blame, reason=reason))]


def _bits(bounds: list[Fraction]) -> int | None:
    """The greatest b for which all are at most 2^-b."""
    return int(1 / max(bounds)).bit_length() - 1 if bounds else None
