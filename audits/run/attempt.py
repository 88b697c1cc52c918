"""Running one attempt, and turning what it yields into one result for each victim and variable."""

import numpy as np
from attrs import evolve

from attacks import Attack, Attacker, Disclosure, Estimate, Miss, Outcome
from audits.common.scoring import guess_error, score_disclosure, score_estimate
from audits.common.truth import Truth
from audits.results.run import ANY, Detail, Result, Status
from audits.run.tally import Tally
from ccbnet_secure.errors import BudgetError, InputError, RefusedError

_RANK = {status: rank for rank, status in enumerate(Status)}
_OF_ROWS = (Detail.OBSERVATION, Detail.RANDOMISED, Detail.ROW)
_NOT_A_TABLE = (Detail.NAME, Detail.STRUCTURE, Detail.UNMASKED, *_OF_ROWS)


def run_attempt(attack: Attack, attacker: Attacker, tally: Tally, truth: Truth) -> list[Result]:
    """A result for each claim, for each goal without one, and for each other party as a whole."""
    outcomes = _outcomes(attack, attacker, tally)
    results = []
    for outcome in outcomes:
        if isinstance(outcome, Estimate):
            for victim in outcome.victims:
                result = score_estimate(_blank(attack, attacker, victim, tally), outcome, truth)
                cut_short = np.isnan(outcome.values).any()
                results.append(_with_obstacles(result, tally) if cut_short else result)
        elif isinstance(outcome, Disclosure):
            blank = _blank(attack, attacker, outcome.victim, tally)
            results += filter(None, [score_disclosure(blank, outcome, truth)])

    misses = [outcome for outcome in outcomes if isinstance(outcome, Miss)]
    estimated = {(v, o.scope[0]) for o in outcomes if isinstance(o, Estimate) for v in o.victims}
    goals = [(victim, child) for child in attacker.goals for victim in attacker.co_owners(child)]
    others = [(party, ANY) for party in attacker.prepared.config.parties if party != attacker.name]
    for victim, child in [goal for goal in goals if goal not in estimated] + others:
        reasons = [m for m in misses if m.variable == child] or [
            m for m in misses if not m.variable
        ]
        result = _missed(_blank(attack, attacker, victim, tally), reasons, tally)
        if child != ANY:
            result = evolve(result, variable=truth.name(child, victim))
        results.append(result)
    names = {truth.name(child, victim): child for victim, child in goals}
    return [
        evolve(r, guess_error=guess_error(truth, r.attacker, r.victim, names[r.variable]))
        if r.guess_error is None and r.variable in names and r.detail is None
        else r
        for r in results
    ]


def condensed(results: list[Result], table_by_table: bool) -> list[Result]:
    """One attacker's worst result for each victim and variable.

    A result about a whole model stays only for a victim that has no other, or if a cap was hit.
    """
    worst: dict[tuple[str, str, str], Result] = {}
    specific = {r.victim for r in results if r.variable != ANY or r.detail in _OF_ROWS}
    for result in sorted(results, key=lambda r: (_RANK[r.status], not r.finding, r.error or 0)):
        kind = result.detail if result.detail in _NOT_A_TABLE else ""
        if result.variable == ANY and not kind:
            if result.victim in specific and (table_by_table or not result.capped):
                continue
            if table_by_table:
                reason = "they share no variable"
                result = Result(
                    result.attack,
                    result.attacker,
                    result.victim,
                    ANY,
                    Status.NOT_APPLICABLE,
                    reason,
                )
        worst.setdefault((result.victim, result.variable, kind or ""), result)
    return [worst[key] for key in sorted(worst)]


def _outcomes(attack: Attack, attacker: Attacker, tally: Tally) -> list[Outcome]:
    outcomes: list[Outcome] = []
    try:
        for outcome in attack.run(attacker):
            outcomes.append(_checked(attack, attacker, outcome))
    except RefusedError as error:
        noted = isinstance(error, BudgetError) and "max_answers" in tally.refusals[-1:]
        tally.note(error, "max_answers" * noted)
    return outcomes


def _checked(attack: Attack, attacker: Attacker, outcome: object) -> Outcome:
    if isinstance(outcome, Miss):
        return outcome
    if isinstance(outcome, Estimate | Disclosure):
        victims = outcome.victims if isinstance(outcome, Estimate) else (outcome.victim,)
        others = set(attacker.prepared.config.members) - {attacker.name}
        if (
            victims
            and set(victims) <= others
            and (isinstance(outcome, Disclosure) or outcome.scope)
        ):
            return outcome
    raise InputError(
        f"the attack {attack.id} must yield a Miss, or an Estimate or a Disclosure whose victims "
        "are other members"
    )


def _blank(attack: Attack, attacker: Attacker, victim: str, tally: Tally) -> Result:
    return Result(attack.id, attacker.name, victim, ANY, Status.FAILED, "", queries=tally.queries)


def _missed(blank: Result, misses: list[Miss], tally: Tally) -> Result:
    miss = misses[0] if misses else Miss("it gave no estimate")
    blank = evolve(blank, reason=miss.reason)
    if miss.capped:
        return evolve(blank, status=Status.INCONCLUSIVE, capped=True)
    if miss.stopped_by:
        return evolve(blank, status=Status.BLOCKED, refusal=miss.stopped_by)
    if miss.applicable:
        return _with_obstacles(blank, tally)
    return evolve(blank, status=Status.NOT_APPLICABLE)


def _with_obstacles(result: Result, tally: Tally) -> Result:
    failed = result.status is Status.FAILED
    if tally.cap:
        status = Status.INCONCLUSIVE if failed else result.status
        return evolve(result, status=status, capped=True, reason=f"{result.reason}; {tally.cap}")
    if tally.refusals:
        status, refusal = Status.BLOCKED if failed else result.status, tally.refusals[-1]
        reason = f"{result.reason}; refused by {refusal}"
        return evolve(result, status=status, refusal=refusal, reason=reason)
    return result
