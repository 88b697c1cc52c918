"""Checking an attack's claims against the ground truth, and against a guess without the view."""

from collections.abc import Sequence
from itertools import islice, permutations

import numpy as np
from attrs import evolve

from attacks import Disclosure, Estimate
from attacks.inversion import conditional
from audits.common.truth import Truth
from audits.results.owner import LEAST_FACTOR
from audits.results.run import ANY, NEAR, TOLERANCE, Detail, Result, Status
from ccbnet_secure._core.model.factor import Factor, Floats, log_sum
from ccbnet_secure.errors import InputError

CYCLES = "the union has cycles, which this attack does not undo, but another may"
_MAX_ORDERS = 720
_UNCHECKED = "the victim's view is not at hand to check it"


def score_estimate(blank: Result, estimate: Estimate, truth: Truth) -> Result:
    """Fill in `blank`, which names the attack, the attacker and one of the estimate's victims."""
    victim, child = blank.victim, estimate.scope[0]
    first, second = _checked(blank.attack, estimate, truth)
    blank = evolve(blank, variable=truth.name(child, victim))
    how = f" ({estimate.how})" if estimate.how else ""
    if np.isnan(first).all():
        return evolve(blank, status=Status.FAILED, reason=f"no entry is determined{how}")
    if not truth.knows(estimate.victims):
        shown = truth.labelled(victim, estimate.scope, first)
        detail = Detail.AGGREGATE if len(estimate.victims) > 1 else None
        reason = f"an estimate{how}; {_UNCHECKED}"
        return evolve(
            blank, status=Status.UNSCORED, detail=detail, reason=reason, recovered_table=shown
        )
    if not all(truth.owns(party, child) for party in estimate.victims):
        return evolve(blank, status=Status.FAILED, reason="the party has no such table")

    table = truth.table(victim, child)
    scope = tuple(dict.fromkeys([*table.scope, *estimate.scope]))
    true, guess = np.exp(table.spread(scope)), _guess(truth, blank.attacker, table, scope)
    first, second = (Factor(estimate.scope, values).spread(scope) for values in (first, second))
    if estimate.unlabelled:
        first = second = _in_best_order(first, true, [scope.index(h) for h in estimate.unlabelled])
    known = ~np.isnan(first)

    def matches(target: Factor) -> bool:
        if not set(target.scope) <= set(scope):
            return False
        wanted = np.exp(target.spread(scope))
        gaps = [np.where(known, np.abs(v - wanted), 0).max(axis=0) for v in (first, second)]
        return bool(np.minimum(*gaps).max() <= TOLERANCE)

    error = max(_distance(np.where(known, values, guess), true) for values in (first, second))
    guess_error = _distance(guess, true)
    if estimate.approximate:
        error, guess_error = (_distance(np.where(known, v, true), true) for v in (first, guess))
    portion = "" if known.all() else f"{known.sum():,} of {known.size:,} entries of "
    several = len(estimate.victims) > 1
    owners, detail = truth.members[victim].tables[child].owners, None
    if several and matches(truth.aggregate(estimate.victims, child)):
        detail, what = Detail.AGGREGATE, f"the aggregate of {', '.join(estimate.victims)}"
    elif not several and (matches(table) or matches(conditional(table))):
        whole = truth.is_whole(victim, child)
        what = "the table" if whole else "the table, on the states that all owners list"
        if _distance(np.where(known, guess, true), true) <= TOLERANCE:
            detail, what = Detail.GUESSABLE, f"{what}, which a guess without the view gives too"
        elif _distance(np.where(known, first, 0), np.where(known, second, 0)) > TOLERANCE:
            detail, what = Detail.CANDIDATES, f"{what}, up to two candidates a column"
        elif portion or not whole or error > TOLERANCE:
            detail = Detail.PART
    elif not several and matches(truth.aggregate([victim], child)):
        detail, what = Detail.APPROXIMATE, "the blurred table"
    elif not several and truth.knows(owners) and matches(truth.aggregate(owners, child)):
        detail, what = Detail.AGGREGATE, f"the combined table of {', '.join(owners)}"
    else:
        what = "an inexact estimate"
        if not set(table.scope) <= set(estimate.scope):
            what = "an estimate that lacks one of the table's parents"
        elif truth.cyclic:
            how += f"; {CYCLES}"
        if error > guess_error / 2:
            blank = evolve(blank, status=Status.FAILED)
        else:
            detail = Detail.APPROXIMATE
    if detail or what == "the table":
        blank = evolve(blank, status=Status.PARTIAL if detail else Status.RECOVERED)
    shape = np.broadcast_shapes(first.shape, true.shape)
    result = evolve(
        blank,
        reason=f"{portion}{what}{how}",
        detail=detail,
        error=error,
        guess_error=guess_error,
        true_table=truth.labelled(victim, table.scope, np.exp(table.logs)),
        recovered_table=truth.labelled(victim, scope, np.broadcast_to(first, shape)),
    )
    if victim not in truth.exact:
        return under_rounding(result, truth, child)
    exact = np.exp(truth.table(victim, child, truth.exact[victim]).spread(scope))
    rest = exact if estimate.approximate else guess
    return under_rounding(result, truth, child, _distance(np.where(known, first, rest), exact))


def under_rounding(result: Result, truth: Truth, handle: str, error: float | None = None) -> Result:
    """To learn a table that its owner has coarsened is no finding, since it gave out no more.

    `error` is the distance from the exact table, so that a margin still applies.
    """
    member = truth.members[result.victim]
    factor = member.own.factor_of(member.directory[handle].name) or 0
    learned = result.status in (Status.RECOVERED, Status.PARTIAL)
    if (
        factor < LEAST_FACTOR
        or not learned
        or result.detail in (Detail.AGGREGATE, Detail.GUESSABLE)
    ):
        return result
    reason = f"{result.reason}; the table is coarsened by {factor:g}"
    return evolve(result, status=Status.PARTIAL, detail=Detail.ROUNDED, reason=reason, error=error)


def _in_best_order(values: Floats, true: Floats, axes: Sequence[int]) -> Floats:
    """With the states along each of the axes in the order that comes closest to the truth."""
    options = [values]
    for axis in axes:
        orders = list(islice(permutations(range(values.shape[axis])), _MAX_ORDERS))
        options = [option.take(order, axis) for option in options for order in orders][:_MAX_ORDERS]
    return min(options, key=lambda option: float(np.nanmax(abs(option - true))))


def score_disclosure(blank: Result, claim: Disclosure, truth: Truth) -> Result | None:
    """None for a claim that is false."""
    victim, handle = claim.victim, claim.variable
    member = truth.members.get(victim)
    if claim.kind == "row":
        return _score_row(blank, claim, truth)
    blank = evolve(blank, status=Status.DISCLOSED, detail=Detail(claim.kind))
    if claim.kind == "unmasked":  # the bytes speak for themselves
        return evolve(blank, variable=ANY, reason=claim.how)
    if claim.kind == "name":
        handle = member.handles.get(claim.variable, "") if member else ""
        what, true = "that the party has this variable", truth.owns(victim, handle)
    elif claim.kind == "structure":
        what = f"that it depends on {', '.join(truth.name(h, victim) for h in claim.parents)}"
        what += ", by handle"
        true = truth.owns(victim, handle) and truth.depends_on(victim, handle, claim.parents)
    else:
        what = f"the state that the party observed for the key {claim.key!r}"
        true = truth.owns(victim, handle) and claim.state is not None
        true = true and truth.observed(victim, claim.key or "", handle) == claim.state
        if _randomises(truth, victim):
            blank, what = (
                evolve(blank, detail=Detail.RANDOMISED),
                f"{what}, by a report it cannot trust",
            )
    variable = truth.name(handle, victim) if handle else claim.variable
    reason = f"{what} ({claim.how})" if claim.how else what
    if member is None:
        reason = f"{reason}; {_UNCHECKED}"
        return evolve(blank, variable=variable, status=Status.UNSCORED, reason=reason)
    return evolve(blank, variable=variable, reason=reason) if true else None


def _score_row(blank: Result, claim: Disclosure, truth: Truth) -> Result | None:
    rows = truth.observations.get(claim.victim, {})
    row, other = (rows.get(key or "", {}) for key in (claim.key, claim.other_key))
    what = f"that the party's observations differ for {claim.key!r} and {claim.other_key!r}"
    if not (row and other):
        what = f"that the party has a row for the key {claim.key if row else claim.other_key!r}"
    reason = f"{what} ({claim.how})" if claim.how else what
    detail = Detail.OBSERVATION
    if claim.by_answer and _randomises(truth, claim.victim):
        detail = Detail.ROW
    found = evolve(blank, status=Status.DISCLOSED, detail=detail, reason=reason)
    return found if row != other else None


def _randomises(truth: Truth, party: str) -> bool:
    """An epsilon so large that hardly a report is false protects nothing."""
    epsilon = truth.members[party].own.observation_epsilon if party in truth.members else None
    return epsilon is not None and np.exp(-epsilon) > NEAR


def guess_error(truth: Truth, attacker: str, victim: str, handle: str) -> float | None:
    if not truth.owns(victim, handle):
        return None
    table = truth.table(victim, handle)
    return _distance(_guess(truth, attacker, table, table.scope), np.exp(table.logs))


def _guess(truth: Truth, attacker: str, table: Factor, scope: Sequence[str]) -> Floats:
    """The better of the uniform table and the attacker's own, averaged over its other parents."""
    true = np.exp(table.spread(scope))
    guesses = [np.full_like(true, 1 / len(true))]
    if truth.owns(attacker, table.scope[0]):
        own = truth.table(attacker, table.scope[0])
        kept = [handle for handle in own.scope if handle in table.scope]
        logs = own.spread([*[handle for handle in own.scope if handle not in kept], *kept])
        logs = logs.reshape(-1, *logs.shape[len(own.scope) - len(kept) :])
        mean = Factor(tuple(kept), log_sum(logs) - np.log(len(logs)))
        guesses.append(np.exp(mean.spread(scope)))
    return min(guesses, key=lambda guess: _distance(guess, true))


def _distance(left: Floats, right: Floats) -> float:
    return float(np.abs(left - right).max())


def _checked(attack: str, estimate: Estimate, truth: Truth) -> tuple[Floats, Floats]:
    """Both candidates, with NaN for all that is not a number in both."""
    first = np.asarray(estimate.values, float)
    second = first if estimate.alternative is None else np.asarray(estimate.alternative, float)
    entries = [truth.entry(handle, estimate.victims[0]) for handle in estimate.scope]
    if not (
        first.shape == second.shape
        and first.ndim == len(set(estimate.scope)) == len(estimate.scope)
        and all(e is None or len(e.states) == n for e, n in zip(entries, first.shape, strict=True))
    ):
        raise InputError(
            f"the attack {attack} gave an estimate whose values do not fit its scope; "
            "give them one axis for each handle, with one entry for each state"
        )
    usable = np.isfinite(first) & np.isfinite(second)
    return np.where(usable, first, np.nan), np.where(usable, second, np.nan)
