"""What goes into a query's circuit: each party's vectors, and the plan's parameters."""

from collections.abc import Sequence
from contextlib import ExitStack
from math import log
from types import ModuleType
from typing import Any
from unittest.mock import patch

import msgspec
import numpy as np

from audits.prove.boundary import replaced
from audits.prove.frames import Unjustified
from audits.prove.query import QueryRun
from audits.prove.spec.outline import Outline
from audits.prove.spec.plan import Plan
from audits.prove.spec.session import Session
from audits.prove.symbols import Trace
from audits.prove.veil import EVIDENCE, own_labels, table_label
from audits.results.prove import Stopped, Unproved
from ccbnet_secure._core.crypto import compare
from ccbnet_secure._core.crypto.ladder import Ladder
from ccbnet_secure._core.crypto.ring import Ring
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.sealed.messages import Recipe
from ccbnet_secure._core.sealed.program import program_for

_TOLERANCE = 1e-11  # on a logarithm, for each unit of its size


def for_checker(run: QueryRun, session: Session, modules: Sequence[ModuleType]) -> dict[str, Any]:
    assert session.plan is not None
    second, shared = run.holders[1], {}
    for party in session.plan.choices:
        try:
            shares = run.fields[party, second, "InputShare"]
            shared[party] = _shared(run.trace, session, party, shares)
        except Unjustified as error:
            raise Stopped(Unproved(run.step, party, second, "InputShare", *error.args)) from None
    if (rounds := session.plan.program.result.round) != (
        due := Outline(session.plan.recipe).rounds()
    ):
        reason = f"the circuit has {rounds} rounds, where {due} are declared"
        place = second, run.requester, "AnswerShare", "(header).depth"
        run.noted.append(Unproved(run.step, *place, reason))
    return {
        "requester": run.requester,
        "holders": run.holders,
        "answer": [run.whole_share(parts[0]) for parts in run.sent],
        "sent": run.sent,
        "meter": session.meter,
        "inputs": {party: terms[:3] for party, terms in shared.items()},
        "selectors": {party: terms[3] for party, terms in shared.items() if terms[3:]},
        "pairs": list(zip(*[run.steps[holder] for holder in run.holders], strict=False)),
        **_parameters(session.plan, modules),
    }


def _shared(trace: Trace, session: Session, party: str, shares: list[int]) -> list[int]:
    """The terms of the vectors under a party's second shares: three, and any selectors.

    Tracking shows which tables they can depend on. That they are the right factors is only tested,
    on the values at hand.
    """
    assert session.plan is not None
    holding, choice = session.holdings[party], session.plan.choices[party]
    charged, formats = party in session.charged, session.plan.program.formats
    selects = formats.selectors is not None
    leftovers, slices = holding.logs(choice, selects)
    silent = charged or (selects and holding.columns)  # its selectors then do the objecting
    entries = [*np.isfinite(leftovers), *np.isfinite(slices)]
    supports = np.where([*entries, *([False] if silent else holding.objects())], 0, -np.inf)
    vectors = [leftovers, np.append(slices, holding.offset()), supports]
    vectors += [holding.selectors(choice)] if selects and holding.columns else []
    tables = holding.chosen(choice) | (set() if charged else holding.consulted())
    allowed = {table_label(party, holding.tables[handle].name) for handle in tables}
    allowed |= {EVIDENCE, *own_labels(party).values()}
    found, left = [], iter(shares)
    for logs, chosen in zip(vectors, msgspec.structs.astuple(formats), strict=False):
        if not len(logs):
            found.append(trace.of(b""))
            continue
        term = (0, *trace.terms[next(left)].inputs)[-1]
        if not _encodes(trace.encoded.get(term, b""), logs, chosen):
            raise Unjustified("data", "it is not a share of the declared factors")
        if more := trace.secrets_in(term) - allowed:
            reason = f"it shares {min(more)}, which is no part of the declared factors"
            raise Unjustified("data", reason)
        found.append(term)
    return found


def _encodes(data: bytes, logs: Floats, chosen: Any) -> bool:
    width = chosen.bits // 8
    units = [int.from_bytes(data[at : at + width], "little") for at in range(0, len(data), width)]
    if len(units) != len(logs) or not chosen.fraction:
        return bool(units == np.isfinite(logs).tolist())
    low, high = (
        np.array([log(u + more) if u + more else -np.inf for u in units]) for more in (0, 1)
    )
    due, slack = logs + chosen.fraction * log(2), _TOLERANCE * (1 - np.nan_to_num(logs, neginf=0))
    return bool(((low <= due + slack) & (due - slack <= high)).all())


def _described(ladder: Ladder, ring: Ring) -> dict[str, Any]:
    steps = {"fraction": ladder.fraction, "start": ladder.start, "steps": ladder.steps}
    return {"ring": ring.bits, **steps, "rough": ladder.rough and _described(*ladder.rough)}


def _parameters(plan: Plan, modules: Sequence[ModuleType]) -> dict[str, Any]:
    """The checker trusts none of the choices here, so they are simply read off the library."""
    found: dict[str, Any] = {"ladders": [], "comparisons": []}
    reciprocals, not_negative, magnitude = (
        Ladder.reciprocals,
        compare.not_negative,
        compare.magnitude,
    )

    def climbing(ladder: Ladder, z: Any) -> Any:
        found["ladders"].append(_described(ladder, z.ring))
        return reciprocals(ladder, z)

    def comparing(x: Any, bits: int) -> Any:
        found["comparisons"].append(bits)
        return not_negative(x, bits)

    def measuring(*arguments: Any) -> Any:
        bits, found["step"] = magnitude(*arguments)
        return bits, found["step"]

    with ExitStack() as stack:
        stack.enter_context(patch.object(Ladder, "reciprocals", climbing))
        stack.enter_context(replaced(modules, not_negative, comparing))
        stack.enter_context(replaced(modules, magnitude, measuring))
        formats = program_for(msgspec.convert(plan.recipe, Recipe)).formats
    recipe = plan.recipe
    return found | {
        **{key: recipe[key] for key in ("layout", "order", "rounding", "cases")},
        **{key: recipe["bounds"][key] for key in ("depth", "top", "range")},
        "formats": [(each.bits, each.fraction) for each in msgspec.structs.astuple(formats)[:3]],
        "extents": plan.extents,
        "peeling": plan.peeling,
    }
