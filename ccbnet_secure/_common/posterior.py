"""The answer to a query, in the requester's own names."""

import itertools
from collections.abc import Iterable, Sequence
from operator import add
from typing import Any

import numpy as np
from attrs import astuple, field, frozen

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._files.pgmpy_io import to_pgmpy_factor
from ccbnet_secure.errors import InputError, UnfinishedQueryError


@frozen(slots=False)
class Cost:
    """What a query sent between members. As in the paper, `values` includes the asker's own."""

    messages: int
    rounds: int
    values: int
    bytes: int

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*map(add, astuple(self), astuple(other)))


_UNCOUNTED = Cost(0, 0, 0, 0)
SEALED_ERROR, PUBLISHED_ERROR = 1e-10, 1e-6


@frozen(eq=False)
class Posterior:
    """`probabilities` has one axis for each target, with `states` along it.

    Under an approved `question` it can be coarse. With `digits`, each entry is rounded, so they
    need not add up to 1. With `most_probable_only`, it has no probabilities: 1 marks that state.
    Each probability is within `error_bound` of the true one, so 0 need not mean impossible.
    """

    targets: tuple[str, ...]
    states: tuple[tuple[str, ...], ...] = field(repr=False)
    probabilities: Floats = field(repr=False)
    cost: Cost
    question: str | None = None
    digits: int | None = None
    most_probable_only: bool = False
    error_bound: float | None = None

    def to_dict(self) -> dict[tuple[str, ...], float]:
        """Return the probability of each joint state of the targets, as in `probabilities`."""
        joint_states = itertools.product(*self.states)
        return dict(zip(joint_states, self.probabilities.ravel().tolist(), strict=True))

    def to_pgmpy(self) -> Any:
        """Return a pgmpy `DiscreteFactor`. Raises `InputError` under `most_probable_only`."""
        self._need_probabilities()
        states = dict(zip(self.targets, self.states, strict=True))
        return to_pgmpy_factor(self.targets, states, self.probabilities)

    def marginals(self) -> dict[str, dict[str, float]]:
        """Return the distribution of each target alone.

        With `digits`, the entries' rounding errors add up. Raises `InputError` under
        `most_probable_only`.
        """
        self._need_probabilities()
        return {
            target: dict(zip(states, self._marginal(axis), strict=True))
            for axis, (target, states) in enumerate(zip(self.targets, self.states, strict=True))
        }

    def most_probable(self) -> dict[str, str]:
        """Return the most probable joint state of the targets; the first in `to_dict` on a tie."""
        best = np.unravel_index(first_best(self.probabilities.ravel()), self.probabilities.shape)
        return {t: states[i] for t, states, i in zip(self.targets, self.states, best, strict=True)}

    def _marginal(self, axis: int) -> Iterable[float]:
        others = tuple(other for other in range(len(self.targets)) if other != axis)
        sums = self.probabilities.sum(axis=others)
        return map(float, sums if self.digits is None else sums.round(self.digits))

    def _need_probabilities(self) -> None:
        if self.most_probable_only:
            raise InputError("this answer has only the most probable state; call most_probable()")


def first_best(probabilities: Floats) -> Any:
    """Along the last axis, the first entry that the arithmetic cannot tell from the largest."""
    return (probabilities >= probabilities.max(-1, keepdims=True) - 2 * SEALED_ERROR).argmax(-1)


def in_names(
    prepared: Prepared,
    targets: Sequence[str] | Question,
    probabilities: Floats | None,
    cost: Cost = _UNCOUNTED,
) -> Posterior:
    """Return a host's answer as a `Posterior`, in the requester's own names and order of states.

    Pass the whole question as `targets`, since only it shows whether the answer is rounded. Raises
    `UnfinishedQueryError` if `probabilities` is None, and `InputError` if they do not fit the
    targets.
    """
    if not isinstance(question := targets, Question):
        question = Question(tuple(question))
        if policy.matching(prepared, question):
            raise InputError("an approved question has these targets; pass in_names the question")
    if probabilities is None:
        raise UnfinishedQueryError(
            "the query has no answer: deliver all its packets first, and see the host's `failure`"
        )
    if not all(handle in prepared.directory for handle in question.targets):
        raise InputError("the targets must be the handles in the question, `question.targets`")
    shape = tuple(map(prepared.size, question.targets))
    if np.shape(probabilities) != shape or not np.isfinite(probabilities).all():
        raise InputError("these probabilities are not the answer to a question with these targets")
    return named(prepared, question, probabilities, cost)


def named(prepared: Prepared, question: Question, probabilities: Floats, cost: Cost) -> Posterior:
    """As `in_names`, unchecked. A first axis of rows stays as it is."""
    approved = policy.matching(prepared, question)
    rounding = (approved or question).rounding
    entries = [prepared.directory[handle] for handle in question.targets]
    rows = np.shape(probabilities)[: -len(entries)]
    values = np.zeros([*rows, *(len(entry.listed) for entry in entries)])
    places: Any = np.ix_(*([e.listed.index(state) for state in e.states] for e in entries))
    values[(..., *places)] = probabilities
    error = SEALED_ERROR if prepared.config.profile == "sealed" else PUBLISHED_ERROR
    error = error if rounding.digits is None else 0.5 / 10**rounding.digits
    return Posterior(
        tuple(entry.name for entry in entries),
        tuple(entry.listed for entry in entries),
        values,
        cost,
        approved.id if approved else None,
        rounding.digits,
        rounding.most_probable,
        None if rounding.most_probable else error,
    )
