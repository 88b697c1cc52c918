"""A chunk is the rows of a batch that go in one session. Both types here can travel to a node."""

from collections.abc import Collection, Iterator
from typing import Self

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import NDArray

from ccbnet_secure import errors
from ccbnet_secure._common.phrasing import question_for
from ccbnet_secure._common.posterior import Cost, Posterior, named
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.batch import GAP, Batch, row_failures
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, phrase, state_index

Codes = NDArray[np.int32]


@frozen(eq=False, repr=False)
class Chunk:
    """`columns` lists the states of each evidence variable, as the asker spells them.

    `cells` holds, row after row, each column's position in that list, or `GAP`. With `marginals`,
    each row has one of the `targets` to itself, and all have the same evidence, key and likelihood.
    """

    targets: tuple[str, ...]
    columns: dict[str, tuple[str, ...]]
    cells: bytes
    keys: tuple[str | None, ...]
    precision: int = 0
    marginals: bool = False
    likelihood: dict[str, dict[str, float]] = field(factory=dict)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def codes(self) -> Codes:
        return np.frombuffer(self.cells, "<i4").reshape(len(self), len(self.columns))

    def with_codes(self, codes: Codes) -> Self:
        return evolve(self, cells=codes.astype("<i4").tobytes())

    def take(self, rows: NDArray[np.intp]) -> Self:
        keys = tuple([self.keys[row] for row in rows.tolist()])
        return evolve(self, keys=keys).with_codes(self.codes[rows])

    def observed(self) -> list[str]:
        """The variables that any row has evidence on."""
        filled = (self.codes != GAP).any(axis=0)
        return [variable for variable, used in zip(self.columns, filled, strict=True) if used]

    def only(self, variables: Collection[str]) -> Self:
        places = [at for at, variable in enumerate(self.columns) if variable in variables]
        columns = {v: states for v, states in self.columns.items() if v in variables}
        return evolve(self, columns=columns).with_codes(self.codes[:, places])

    def evidence(self, row: int) -> dict[str, str]:
        cells = zip(self.columns.items(), self.codes[row].tolist(), strict=True)
        return {variable: states[code] for (variable, states), code in cells if code != GAP}


@frozen(repr=False)
class Failure:
    """Why a row has no answer. `kind` names a class in `errors`."""

    kind: str
    text: str

    @classmethod
    def of(cls, error: errors.CCBNetError) -> Self:
        kind = next(k for k in type(error).__mro__ if k.__module__ == errors.__name__)
        return cls(kind.__name__, str(error))

    def as_error(self) -> errors.CCBNetError:
        error: errors.CCBNetError = getattr(errors, self.kind, errors.CCBNetError)(self.text)
        return error

    def __str__(self) -> str:
        return f"{self.kind}: {self.text}"


@frozen(eq=False, repr=False)
class Answers:
    """Some rows' answers. `stacked` is their posterior, with a first axis for the rows.

    A row that has a failure is all zeros there. `stacked` is None if no session gave answers, and
    for marginals, whose rows have a posterior `each`. The session answered `together` rows.
    """

    stacked: Posterior | None
    failures: tuple[Failure | None, ...]
    together: int = 1
    each: tuple[Posterior, ...] = ()

    @property
    def cost(self) -> Cost:
        """That of the whole session."""
        posterior = self.each[0] if self.each else self.stacked
        return posterior.cost if posterior else Cost(0, 0, 0, 0)

    @classmethod
    def of(cls, outcome: Posterior | errors.CCBNetError, rows: int = 1) -> Self:
        """From one query's answer, or from an error that holds for so many rows."""
        if isinstance(outcome, errors.CCBNetError):
            return cls(None, (Failure.of(outcome),) * rows)
        return cls(evolve(outcome, probabilities=outcome.probabilities[None]), (None,))

    def __len__(self) -> int:
        return len(self.failures)

    def part(self, start: int, stop: int) -> Self:
        stacked = self.stacked
        stacked = stacked and evolve(stacked, probabilities=stacked.probabilities[start:stop])
        return evolve(self, stacked=stacked, failures=self.failures[start:stop])

    def outcome(self, row: int) -> Posterior | errors.CCBNetError:
        if failure := self.failures[row]:
            return failure.as_error()
        if not self.stacked:
            return self.each[row]
        return evolve(self.stacked, probabilities=self.stacked.probabilities[row])


def phrase_chunk(prepared: Prepared, chunk: Chunk) -> Question:
    """The chunk in handles. A state that the asker cannot name goes out as an impossible one."""
    if prepared.config.profile != "sealed":
        raise errors.BatchRefusedError(f"the {prepared.config.profile} profile has no batches")
    if chunk.marginals:
        given = chunk.evidence(0), chunk.keys[0], chunk.likelihood, chunk.precision
        question = question_for(prepared, chunk.targets, *given)
        return evolve(question, targets=(), batch=Batch(len(chunk), marginals=question.targets))
    question = phrase(prepared, chunk.targets, {}, precision=chunk.precision)
    evidence = {}
    for handle, codes, indices, _ in _columns(prepared, chunk):
        evidence[handle] = tuple(np.array([*indices, GAP])[codes].tolist())
    keys = chunk.keys if any(key is not None for key in chunk.keys) else ()
    # Sorted, so that the order of the user's columns stays with the user.
    return evolve(question, batch=Batch(len(chunk), keys, dict(sorted(evidence.items()))))


def in_rows(
    prepared: Prepared, chunk: Chunk, question: Question, probabilities: Floats, cost: Cost
) -> Answers:
    """The answer to `phrase_chunk`'s question, in the asker's own names."""
    values = np.maximum(probabilities, 0)
    if question.batch and (handles := question.batch.marginals):
        each = [
            named(prepared, evolve(question, targets=(h,)), row[: prepared.size(h)], cost)
            for h, row in zip(handles, values, strict=True)
        ]
        return Answers(None, tuple(_failures(probabilities, None)), len(chunk), tuple(each))
    stacked = named(prepared, question, values, cost)
    failures = _failures(probabilities, stacked.question)
    for _, codes, _, misnamed in _columns(prepared, chunk):
        for row in np.flatnonzero(np.isin(codes, list(misnamed))).tolist():
            failures[row] = misnamed[codes[row]]
    return Answers(stacked, tuple(failures), len(chunk))


def _failures(probabilities: Floats, approved: str | None) -> list[Failure | None]:
    found = row_failures(probabilities, approved)
    kinds = {error: Failure.of(error) for error in set(found) if error}
    return [kinds[error] if error else None for error in found]


def _columns(
    prepared: Prepared, chunk: Chunk
) -> Iterator[tuple[str, Codes, list[int], dict[int, Failure]]]:
    """Each column's handle and codes, each code's index of a state, and the unknown codes."""
    for (variable, states), codes in zip(chunk.columns.items(), chunk.codes.T, strict=True):
        *_, handle = phrase(prepared, [*chunk.targets, variable], {}).targets
        entry, indices, misnamed = prepared.directory[handle], [], {}
        for code, state in enumerate(states):
            try:
                index = state_index(entry, state, prepared.config.exact_names)
            except errors.UnknownNameError as error:
                index, misnamed[code] = None, Failure.of(error)
            indices.append(len(entry.states) if index is None else index)
        yield handle, codes, indices, misnamed
