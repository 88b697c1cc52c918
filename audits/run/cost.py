"""What the defences cost: honest queries that are refused, and the error of the other answers."""

import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from attacks.fitting.circuit import compile_circuit
from audits.exposure.told import told_by
from audits.exposure.world import SetUpTables
from audits.results.run import MOST_PROBABLE, DefenceCost
from audits.run.stage import Stage
from ccbnet_secure._core.protocol.policy import declared_by, matching
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure.errors import RefusedError, TooLargeError

QUERIES = 20  # of each kind, by each party
MAX_PARTIES = 8
_MAX_EVIDENCE = 3


def costs(stage: Stage, seed: int) -> tuple[DefenceCost, ...]:
    world, draw = SetUpTables.of(stage.truth.members, stage.truth.observations), random.Random(seed)
    members = list(world.members.values())
    kinds: dict[str, dict[str, list[Question]]] = {
        kind: defaultdict(list) for kind in ("ordinary queries", "approved queries", MOST_PROBABLE)
    }
    for kind, make, askers in (
        ("ordinary queries", _ordinary, members[:MAX_PARTIES]),
        ("approved queries", _approved, members),
    ):
        for member in askers:
            for question in make(member, draw):  # an ordinary one can happen to be approved
                best_only = (matching(member, question) or question).rounding.most_probable
                kinds[MOST_PROBABLE if best_only else kind][member.name].append(question)
    measured = (_measured(stage, world, kind, asked) for kind, asked in kinds.items())
    return tuple(cost for cost in measured if cost.queries)


def _ordinary(member: Prepared, draw: random.Random) -> Iterator[Question]:
    """One of the party's own variables, given a few of its others."""
    own = _by_name(member, list(member.tables))
    for _ in range(QUERIES):
        target, *given = draw.sample(own, min(len(own), 1 + draw.randint(0, _MAX_EVIDENCE)))
        yield Question((target,), _states(member, given, draw))


def _approved(member: Prepared, draw: random.Random) -> Iterator[Question]:
    questions = declared_by(member, member.name)
    for at in range(QUERIES if questions else 0):
        question = questions[at % len(questions)]
        given = [handle for handle in _by_name(member, question.evidence) if draw.random() < 0.75]
        yield Question(question.targets, _states(member, given, draw))


def _by_name(member: Prepared, handles: Sequence[str]) -> list[str]:
    """Handles are random, and the same seed should ask the same under every defence."""
    return sorted(handles, key=lambda handle: member.directory[handle].name)


def _states(member: Prepared, handles: Sequence[str], draw: random.Random) -> dict[str, int]:
    states = {handle: member.directory[handle].states for handle in handles}
    return dict(sorted((h, s.index(draw.choice(sorted(s)))) for h, s in states.items()))


def _measured(
    stage: Stage, world: SetUpTables, kind: str, asked: Mapping[str, list[Question]]
) -> DefenceCost:
    """Queries that are too large or impossible count neither way: no defence is to blame."""
    refused, errors, logs = 0, [], world.logs
    for party, questions in asked.items():
        for question, answer in zip(questions, stage.honestly(party, questions), strict=True):
            if isinstance(answer, Exception):
                refused += isinstance(answer, RefusedError) and not isinstance(
                    answer, TooLargeError
                )
                continue
            try:
                circuit = compile_circuit(world.union, [told_by(world, question).query], logs)
            except TooLargeError:
                continue
            if (masses := circuit.run(logs).masses).any():
                exact = masses / masses.sum()
                if kind == MOST_PROBABLE:
                    errors.append(float(exact.max() - exact[answer.argmax()]))
                else:
                    errors.append(float(np.abs(answer.ravel() - exact).max()))
    mean = sum(errors) / len(errors) if errors else None
    return DefenceCost(kind, refused + len(errors), refused, mean, max(errors, default=None))
