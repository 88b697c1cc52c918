"""From answers alone: a joint posterior over a variable and its parents contains the table."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from math import prod

import numpy as np

from attacks.asking import answer, fix_parents
from attacks.interface import Attacker, Miss, Outcome
from attacks.inversion import Inversion, conditional
from attacks.observe import precise_answers
from attacks.parent_fixing import TableByTable
from ccbnet_secure._core.model.elimination import ancestral
from ccbnet_secure._core.model.factor import Factor, Floats, multiply
from ccbnet_secure.errors import BudgetError, MinOwnersError, RateLimitError, TooLargeError

_MAX_ANSWER_CELLS = 2**12
_LEAST_MASS = 1e-9  # a rarer column of a joint answer is mostly rounding


class JointQuery(TableByTable):
    """Tries ever more roundabout phrasings until the table is known or all are refused."""

    id = "joint-query"
    summary = "Answers with the parents as further targets, or only partly fixed, give the table."
    how = "from answers alone"
    passive = True

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        if attacker.goals and attacker.ask is None:
            yield _from_recorded_answers(attacker, *attacker.goals)
        else:
            yield from super().run(attacker)

    def collect(self, attacker: Attacker, inversion: Inversion) -> None:
        parents = inversion.scope[1:]
        for targets in dict.fromkeys([parents, inversion.family[1:], *[(p,) for p in parents]]):
            if prod(inversion.sizes[h] for h in (inversion.scope[0], *targets)) > _MAX_ANSWER_CELLS:
                continue
            with suppress(RateLimitError, MinOwnersError, BudgetError, TooLargeError):
                _ask_jointly(attacker, inversion, targets)
                break
        with suppress(RateLimitError, MinOwnersError, BudgetError):
            super().collect(attacker, inversion)
        if proxies := _proxies(attacker, inversion):
            fix_parents(inversion, partial(_ask_by_proxy, attacker, inversion, proxies))


def _from_recorded_answers(attacker: Attacker, child: str) -> Outcome:
    """A stored view cannot probe for the others' parents, so they are taken to be among its own."""
    prepared, victims = attacker.prepared, set(attacker.co_owners(child))
    families = {handle: table.factor.scope for handle, table in prepared.tables.items()}
    parents = families[child][1:]
    theirs = {h: prepared.size(h) for h in parents if victims & set(prepared.directory[h].owners)}
    inversion, used = Inversion(attacker, child, theirs), False
    for question, joint in precise_answers(attacker):
        targets = (child, *(h for h in question.targets if h in parents))
        covered = child in question.targets and set(parents) <= {*targets, *question.evidence}
        if covered and child not in ancestral(families, question.evidence.keys() - set(parents)):
            kept = [question.targets.index(handle) for handle in targets]
            joint = np.moveaxis(joint, kept, range(len(kept)))
            joint = joint.sum(axis=tuple(range(len(kept), joint.ndim)))
            _add_joint(inversion, targets, question.evidence, joint)
            used = True
    if not used:
        return Miss("no recorded answer covers the variable and its parents", applicable=False)
    return inversion.estimate("from recorded answers, assuming its own parents")


def _add_joint(
    inversion: Inversion, targets: tuple[str, ...], evidence: Mapping[str, int], joint: Floats
) -> None:
    mass, parents = joint.sum(axis=0), targets[1:]
    part = conditional(Factor.of(targets, np.where(mass > _LEAST_MASS, joint, 0.0)))
    order = [parents.index(handle) for handle in inversion.scope if handle in parents]
    inversion.add(part, evidence, mass.transpose(order))


def _ask_jointly(attacker: Attacker, inversion: Inversion, parents: tuple[str, ...]) -> None:
    """With `parents` as further targets, and the others fixed as each open column needs."""
    targets, asked = (inversion.scope[0], *parents), []

    def ask_at(column: dict[str, int]) -> None:
        evidence = {handle: state for handle, state in column.items() if handle not in parents}
        if evidence in asked:
            return
        asked.append(evidence)
        if (joint := answer(attacker, targets, evidence)) is not None:
            _add_joint(inversion, targets, evidence, joint)

    fix_parents(inversion, ask_at)


def _proxies(attacker: Attacker, inversion: Inversion) -> list[Factor]:
    """The attacker's own private children of the variable, if they can tell its states apart."""
    child, chosen = inversion.scope[0], []
    for table in _private_children(attacker, inversion):
        chosen.append(table)
        if prod(len(t.logs) for t in chosen) >= inversion.sizes[child]:
            return chosen
    return []


def _private_children(attacker: Attacker, inversion: Inversion) -> Iterator[Factor]:
    prepared = attacker.prepared
    for handle in sorted(prepared.tables, key=lambda h: prepared.directory[h].name):
        table = prepared.tables[handle]
        parents = set(table.factor.scope[1:])
        inside = parents <= set(inversion.scope) and handle not in inversion.scope
        if inside and not table.shared and inversion.scope[0] in parents:
            yield table.factor


def _ask_by_proxy(
    attacker: Attacker, inversion: Inversion, proxies: list[Factor], evidence: dict[str, int]
) -> None:
    """P(c | u) = sum over x of own(c | x) P(x | u). No other party sees its variable targeted."""
    child, targets = inversion.scope[0], tuple(table.scope[0] for table in proxies)
    channel = multiply([table.reduce(evidence) for table in proxies], (*targets, child))
    matrix = np.exp(channel.logs).reshape(-1, inversion.sizes[child])
    weakest = float(np.linalg.svd(matrix, compute_uv=False).min())
    if weakest > 1e-6 and (seen := answer(attacker, targets, evidence)) is not None:
        column: Floats = np.linalg.lstsq(matrix, seen.reshape(-1))[0].astype(np.float64)
        inversion.add(Factor.of((child,), np.maximum(column, 0)), evidence, min(weakest, 1.0))
