"""An honest asker reads a party's row for a key, since each possible row gives its own answers."""

from collections.abc import Callable, Iterator, Sequence
from math import prod

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from attacks.asking import answer, keyed_questions
from attacks.interface import Attacker, Disclosure, Miss, Outcome
from attacks.keys import OnKeys
from ccbnet_secure._core.model.elimination import eliminate
from ccbnet_secure._core.model.factor import Factor, Floats, multiply
from ccbnet_secure._core.protocol.approval import Rounding
from ccbnet_secure._core.protocol.policy import matching
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure.errors import TooLargeError

Flags = NDArray[np.bool_]

_MAX_CELLS = 2**22  # of the answers to one query, for all possible rows
_SLACK = 1e-6  # covers the arithmetic of every profile


@frozen
class Observed:
    """One party's column of observations. `epsilon` is that party's `observation_epsilon`."""

    owner: str
    variable: str
    epsilon: float | None = None


@frozen(eq=False, repr=False)
class KnownModel:
    """The combined table of each variable, and the parties' columns. It has no party's rows.

    The tables of the variables that are `above_cycles` do not sum to 1, so every answer needs them.
    """

    table: Callable[[str], Factor]
    columns: Sequence[Observed]
    above_cycles: Sequence[str] = ()


class RowReading(OnKeys):
    """`model` is prior knowledge. Other attacks win it, and an epsilon must hold despite it."""

    id = "row-reading"
    summary = "An asker that knows the model reads a party's observations from keyed answers."
    asks = True

    def __init__(self, keys: Sequence[str] = (), model: KnownModel | None = None) -> None:
        super().__init__(keys)
        self.model = model

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        model = self.model
        columns = [c for c in model.columns if c.owner != attacker.name] if model else []
        if not (model and columns and attacker.ask and attacker.prepared.tables and self.keys):
            yield Miss("it cannot ask, or no other party has observations", applicable=False)
            return
        try:
            questions = keyed_questions(attacker)
            expected = [_answers_by_row(question, model, columns) for question in questions]
        except TooLargeError:
            yield Miss("the possible rows are too many for the audit to list", capped=True)
            return
        for key in self.keys:
            fits = np.ones(expected[0].shape[:-1], np.bool_)
            for question, answers in zip(questions, expected, strict=True):
                rounding = (matching(attacker.prepared, question) or question).rounding
                got = answer(attacker, question.targets, question.evidence, key)
                fits = fits & _rows_that_give(got, answers, rounding)
                if fits.sum() <= 1:
                    break
            yield from _cells(fits, columns, key)
        yield Miss("the answers leave every filled cell open")


def _answers_by_row(question: Question, model: KnownModel, columns: Sequence[Observed]) -> Floats:
    """One axis for each column, with a gap first and then its states, and one for the answer."""
    targets, evidence = question.targets, question.evidence
    needed = [*targets, *evidence, *model.above_cycles, *[column.variable for column in columns]]
    tables = {}
    for variable in needed:  # grows by the ancestors
        if variable not in tables:
            tables[variable] = model.table(variable)
            needed += tables[variable].scope
    sizes, factors = {v: len(table.logs) for v, table in tables.items()}, list(tables.values())
    if prod(sizes[c.variable] + 1 for c in columns) * prod(sizes[v] for v in targets) > _MAX_CELLS:
        raise TooLargeError("too many rows")
    factors += [Factor.of([v], np.eye(sizes[v])[state]) for v, state in evidence.items()]
    rows = [f"row {at}" for at in range(len(columns))]
    for row, column in zip(rows, columns, strict=True):
        size, unlike = sizes[column.variable], np.exp(-(column.epsilon or np.inf))
        likely = np.vstack([np.ones(size), np.where(np.eye(size), 1, unlike)])
        factors.append(Factor.of([row, column.variable], likely))
    logs = multiply(eliminate(factors, {*rows, *targets}), (*rows, *targets)).logs
    logs = logs.reshape(*logs.shape[: len(rows)], -1)
    with np.errstate(invalid="ignore"):  # an impossible row gets NaN
        return np.asarray(np.exp(logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)))


def _rows_that_give(got: Floats | None, answers: Floats, rounding: Rounding) -> Flags:
    if got is None:
        return np.asarray(np.isnan(answers[..., 0]))
    if rounding.most_probable:
        return np.asarray(answers[..., got.argmax()] >= answers.max(axis=-1) - _SLACK)
    half = 0 if rounding.digits is None else 0.5 * 10.0**-rounding.digits
    return np.asarray((abs(answers - got.ravel()) <= half + _SLACK).all(axis=-1))


def _cells(fits: Flags, columns: Sequence[Observed], key: str) -> Iterator[Disclosure]:
    """The filled cells on which all the rows that fit agree."""
    for column, options in zip(columns, np.nonzero(fits), strict=True):
        if len(options) and options.min() == options.max() > 0:
            state, how = int(options[0]) - 1, "no other row gives these answers"
            yield Disclosure(
                "observation", column.owner, column.variable, how, key=key, state=state
            )
