"""What a responder checks before it answers. Each refusal is a typed error."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from attrs import evolve

from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Approval, Declared, Rounding, Standing
from ccbnet_secure._core.protocol.batch import Batch
from ccbnet_secure._core.protocol.local import UNLIMITED, Charge, Local
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.refusal import refusal
from ccbnet_secure.errors import (
    BatchRefusedError,
    BudgetError,
    MinOwnersError,
    NotQueryableError,
    RateLimitError,
    WithdrawnError,
)

DAY = 86_400.0  # seconds; the window slides, so there is no midnight at which to ask twice


def matching(prepared: Prepared, question: Question) -> Declared | None:
    """The requester's own approved question of which this query is a variant.

    Soft evidence has countless variants, and each precision is another test of the total.
    """
    batch = question.batch or Batch(1)
    for declared in declared_by(prepared, prepared.name):
        if (
            tuple(sorted(question.targets)) == declared.targets
            and {*question.evidence, *batch.evidence} <= set(declared.evidence)
            and (declared.keyed or (question.key is None and not batch.keys))
            and question.rounding in (Rounding(), declared.rounding)
            and question.precision in (0, declared.precision)
            and not question.likelihood
            and not (question.batch and question.evidence)
        ):
            return declared
    return None


def declared_by(prepared: Prepared, asker: str) -> list[Declared]:
    """The asker's questions that this member approves now."""
    return [d for s in prepared.questions if s.copy.asker == asker and (d := s.in_force)]


def standing_of(prepared: Prepared, declared: Declared) -> Standing:
    return next(standing for standing in prepared.questions if standing.declared is declared)


def admit(
    prepared: Prepared,
    requester: str,
    targets: Collection[str],
    evidence: Mapping[str, int],
    local: Local,
    held: Collection[str] = (),
    in_batch: bool = False,
) -> None:
    """Enforce grants, `min-owners` and `rate-limit`. A party does not limit its own queries.

    The requester may have evidence of its own on the `held` variables, so they count as observed.
    The rows of a batch differ in what they observe, so a defence that applies needs them singly.
    """
    if prepared.outdated:  # also to its own query, whose factors go to the holders too
        raise refusal(WithdrawnError, prepared.name)
    for handle, table in prepared.tables.items():
        observed = handle in evidence
        if observed or handle in targets or handle in held:
            if requester not in table.askers:
                raise refusal(NotQueryableError, prepared.name)
            fits = not observed or evidence[handle] < len(table.factor.logs)
            require(fits and not (observed and handle in targets), requester, "unusable evidence")
    if requester == prepared.name:
        return
    if prepared.withdrawn:
        raise refusal(WithdrawnError, prepared.name)
    defences, fixed = prepared.config.defences, {*evidence, *held}
    if defences.min_owners is not None:
        for family, owners in _families(prepared):
            named = all(handle in targets or handle in fixed for handle in family)
            if owners < defences.min_owners and named and any(h in targets for h in family):
                raise refusal(BatchRefusedError if in_batch else MinOwnersError, prepared.name)
    if defences.rate_limit is not None and any(
        child in targets and all(parent in fixed for parent in parents)
        for (child, *parents), _ in _families(prepared)
    ):
        if in_batch:
            raise refusal(BatchRefusedError, prepared.name)
        charge = Charge("rate", 1, defences.rate_limit, prepared.config.rate_window)
        if not local.charge(requester, [charge]):
            raise refusal(RateLimitError, prepared.name)


def budget_of(prepared: Prepared, requester: str) -> int | None:
    budget = prepared.own.budgets.get(requester, prepared.config.defences.answer_budget)
    return None if requester == prepared.name else budget


def charge_answer(
    prepared: Prepared, requester: str, free_values: int, exposed: Iterable[str], local: Local
) -> None:
    """Enforce `answer-budget` on the tables (by handle) that can affect the answer."""
    if (budget := budget_of(prepared, requester)) is None:
        return
    # Even an answer with one entry shows whether the evidence is possible, so none is free.
    accounts = {account_of(prepared, handle): None for handle in exposed}
    charges = [Charge(account, max(free_values, 1), budget) for account in accounts]
    if charges and not local.charge(requester, charges):
        raise refusal(BudgetError, prepared.name)


def answer_counts(copy: Approval, answers: int) -> list[Charge]:
    """What so many answers to an approved question cost. They are counted even with no limit."""
    name = f"{copy.id}:{copy.renewal}"
    total = UNLIMITED if copy.max_answers is None else copy.max_answers
    counts = [Charge(f"answers:{name}", answers, total)]
    if copy.max_answers_per_day is not None:
        counts.append(Charge(f"daily:{name}", answers, copy.max_answers_per_day, DAY))
    return counts


def count_answers(prepared: Prepared, declared: Declared, answers: int, local: Local) -> None:
    """Enforce `max_answers` and `max_answers_per_day`. A party does not count its own."""
    copy = standing_of(prepared, declared).limits
    if copy.asker != prepared.name and not local.charge(copy.asker, answer_counts(copy, answers)):
        raise refusal(BudgetError, prepared.name)


def admit_batch(
    prepared: Prepared, requester: str, approved: Declared | None, rows: int, local: Local
) -> None:
    """Refuse now, while no party has been charged, a batch that this one would refuse later.

    A batch conceals its evidence, so it would draw on more tables' budgets than its single queries.
    A batch of marginals also conceals the targets by which the other defences judge.
    """
    if approved is None:
        defences = prepared.config.defences
        limits = budget_of(prepared, requester), defences.rate_limit, defences.min_owners
        if requester != prepared.name and limits != (None, None, None):
            raise refusal(BatchRefusedError, prepared.name)
    elif requester != prepared.name:
        counts = answer_counts(standing_of(prepared, approved).limits, 0)  # which books nothing
        room = [evolve(c, limit=c.limit - rows) for c in counts if c.limit < UNLIMITED]
        if room and not local.charge(requester, room):
            raise refusal(BudgetError, prepared.name)


def account_of(prepared: Prepared, handle: str) -> str:
    # By name where there is one: a handle changes when a variable gains or loses an owner.
    # Always folded, or switching `exact_names` would open a new account.
    entry = prepared.directory.get(handle)
    return f"table:{fold(entry.name) if entry else handle}"


def _families(prepared: Prepared) -> Iterator[tuple[tuple[str, ...], int]]:
    """Each table's child and parents, as far as this member knows them, and its owner count."""
    for handle, table in prepared.tables.items():
        share = prepared.shares.get(handle)
        yield (share or table.factor).scope, len(table.owners)
    for combined in prepared.combined.values():
        yield combined.factor.scope, len(combined.owners)
