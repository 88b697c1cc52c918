"""From a federation's trace to a verdict on each member's view, by the checker's own rules."""

from bisect import bisect_left
from collections.abc import Iterable
from contextlib import nullcontext
from fractions import Fraction
from typing import Any
from unittest.mock import patch

import attrs

from audits import checker
from audits.checker.terms import Rejected, Terms
from audits.checker.views import unpadded
from audits.prove.query import Value
from audits.prove.tracing import Tracing
from audits.prove.worlds import Query, World
from audits.results.prove import Finding, Proof, Stopped, View
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._host import Overrides

_SMALL_PIECES: Any = {"PIECE_BYTES": 2**16, "PIECES_AHEAD": 2}


def prove(worlds: Iterable[World], overrides: Overrides, lemmas: dict[str, bool]) -> Proof:
    views, federations, errors, risks = [], [], list[Fraction](), list[Fraction]()
    queries = refused = 0
    for world in worlds:
        tracing, stop = _traced(world, overrides)
        terms, outputs, offsets, wrong = Terms(tracing.trace.terms), [], [], {}
        for step, output in tracing.outputs.items():
            try:
                offset, error, risk = checker.check_output(terms, output)
            except Rejected as rejection:
                wrong[step] = str(rejection)
            else:
                outputs.append(output)
                offsets.append(offset)
                errors.append(error)
                risks.append(risk)
        for member, values in tracing.values.items():
            shares = [value.blame for value in values if value.blame.message == "AnswerShare"]
            found = [attrs.evolve(b, reason=wrong[b.step]) for b in shares if b.step in wrong]
            unsettled = {*wrong, stop.step if stop else 0}
            values = [v for v in values if not (v.blame in shares and v.blame.step in unsettled)]
            found = _unpadded(terms, member, values, outputs, offsets) + found + [stop] * bool(stop)
            first = min(found, key=lambda finding: finding.step, default=None)
            views.append(View(world.name, member, tracing.messages[member], len(values), first))
        received = {m: [value.term for value in values] for m, values in tracing.values.items()}
        federations.append(
            {"name": world.name, "terms": terms.all, "queries": outputs, "views": received}
        )
        queries += sum([isinstance(step, Query) for step in world.steps[: tracing.step]])
        refused += tracing.refused
    certificate = {"version": checker.VERSION, "federations": federations}
    return Proof(views, queries, refused, _bits(errors), _bits(risks), lemmas, certificate)


def _traced(world: World, overrides: Overrides) -> tuple[Tracing, Any]:
    tracing = Tracing(world.name, overrides)
    try:
        with patch.multiple(committee, **_SMALL_PIECES) if world.small_pieces else nullcontext():
            for step in world.steps:
                tracing.take(step)
    except Stopped as stop:
        return tracing, stop.finding
    return tracing, None


def _unpadded(
    terms: Terms, member: str, values: list[Value], outputs: list[Any], offsets: list[list[int]]
) -> list[Finding]:
    """The value with which the view first fails, if it does."""

    def fails(count: int) -> bool:
        received = [value.term for value in values[:count]]
        return bool(unpadded(terms, member, checker.to_pad(member, received, outputs, offsets)))

    if not fails(len(values)):
        return []
    return [values[bisect_left(range(1, len(values) + 1), True, key=fails)].blame]


def _bits(bounds: list[Fraction]) -> int | None:
    """The greatest b for which all are at most 2^-b."""
    return int(1 / max(bounds)).bit_length() - 1 if bounds else None
