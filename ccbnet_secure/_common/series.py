"""Asking many things in turn: how rows are cut into chunks, and what is asked again.

The other members see every session, so none may depend on what only the asker knows. Only the asker
learns that evidence was impossible or out of range, or that the shares did not add up. So a series
neither stops nor asks again on those, and it never merges equal rows. A chunk's size follows from
the number of rows, from refusals and from lost connections, all of which are public.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np
from attrs import define
from numpy.typing import NDArray

from ccbnet_secure import errors
from ccbnet_secure._common.askers import Asker, Names
from ccbnet_secure._common.chunks import Answers, Chunk
from ccbnet_secure._common.observations import unknown_keys, warn_of_near_misses
from ccbnet_secure._common.posterior import Cost, Posterior
from ccbnet_secure._core.protocol.batch import GAP
from ccbnet_secure.errors import CCBNetError

T = TypeVar("T", Posterior, Answers)

CHUNK_ROWS = 16_384
# A batch conceals its evidence, so no table is cut down to an observed state. Single queries that
# nobody has approved state theirs, and cost less if the columns are more than this, or if the rows
# are fewer than about 2^columns.
MAX_CONCEALED_COLUMNS = 8
DELAY_SECONDS = 1.0  # before the progress bar shows
WAITS = (0.5, 1, 2, 4, 8, 15, 30)  # seconds between the looks at a lost member
MAX_REPEATS = 3  # of one session, each of which owners may charge for
_SLOW_SECONDS = 30  # a chunk that is lost after this long may have run into a deadline

_ALONE, _APPROVED, _UNAPPROVED = range(3)
# A node that has restarted takes the next message of an open session for a repeat.
_LOST = errors.PeerError, errors.UnavailableError, errors.VersionError, errors.RepeatedMessageError
_OVER_LIMIT = errors.BudgetError, errors.RateLimitError
# These may concern only some rows of a chunk that nobody has approved.
_ASK_SINGLY = errors.NotQueryableError, errors.MinOwnersError, *_OVER_LIMIT


@define
class _Pace:
    """What refusals have shown about one kind of row."""

    rows: int
    used_up: CCBNetError | None = None


class Series:
    """Use it in a `with` block, at whose end it warns of anything that it has asked twice.

    `cost` adds up the answered sessions. `repeated` counts the rows that were asked again.
    """

    def __init__(self, asker: Asker, names: Names, total: int, noun: str = "rows") -> None:
        self.cost, self.repeated = Cost(0, 0, 0, 0), 0
        self._asker, self._names, self._total, self._noun = asker, names, total, noun
        self._done, self._due = 0, time.monotonic() + DELAY_SECONDS
        self._paces: dict[tuple[tuple[str, ...], int], _Pace] = {}
        self._absent: CCBNetError | None = None
        self._repeats, self._lost_after = 0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.repeated:
            warnings.warn(
                f"after a lost connection or an interruption, {self.repeated:,} {self._noun} were "
                "asked again. Owners may have charged twice for that many",
                errors.RepeatWarning,
                stacklevel=4,
            )

    def one(self, query: Callable[[], Posterior]) -> Posterior | CCBNetError:
        """A single query's answer or error."""
        while (outcome := self._attempt(query, 1)) is None:
            pass
        self._done += 1
        return outcome

    def rows(self, chunk: Chunk) -> Iterator[Answers]:
        """All rows' answers in order, each part as soon as it has come."""
        kinds = self._kinds(chunk)
        lanes = {
            kind: self._lane(chunk.take(np.flatnonzero(kinds == kind)), kind)
            for kind in set(kinds.tolist())
        }
        left = dict.fromkeys(lanes, (Answers(None, ()), 0))
        ends = [0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), len(chunk)]
        for start, stop in pairwise(ends):
            while start < stop:
                answers, used = left[kind := int(kinds[start])]
                if used == len(answers):
                    answers, used = next(lanes[kind]), 0
                count = min(stop - start, len(answers) - used)
                left[kind], start = (answers, used + count), start + count
                yield answers if count == len(answers) else answers.part(used, used + count)

    def marginals(self, chunk: Chunk) -> Answers | None:
        """The answers to a chunk of marginals, or None if they must go as single queries."""
        pace, key = self._paces.setdefault(((), _UNAPPROVED), _Pace(CHUNK_ROWS)), chunk.keys[:1]
        if (observations := self._asker.observations) is not None:
            if unknown_keys(key, observations):
                return None
            warn_of_near_misses(key, observations)
        while pace.rows >= len(chunk):
            if answers := self._together(chunk, _UNAPPROVED, pace):
                return answers
        return None

    def _kinds(self, chunk: Chunk) -> NDArray[np.intp]:
        """How each row goes: as its single query would, under an approved question or not."""
        if not (self._names.has_batches and self._asker.chunk):
            return np.full(len(chunk), _ALONE)
        kinds = np.full(len(chunk), _UNAPPROVED)
        question = self._names.question_for(chunk.targets)
        if question and chunk.precision in (0, question.precision):
            others = [v not in question.evidence for v in chunk.columns]
            fits = (chunk.codes[:, np.array(others, bool)] == GAP).all(axis=1)
            if not question.keyed:
                fits &= np.array([key is None for key in chunk.keys], bool)
            kinds[fits] = _APPROVED
        if (observations := self._asker.observations) is not None:
            warn_of_near_misses(chunk.keys, observations)
            kinds[unknown_keys(chunk.keys, observations)] = _ALONE  # whose query refuses the key
        return kinds

    def _lane(self, chunk: Chunk, kind: int) -> Iterator[Answers]:
        """The answers to rows of one kind, in chunks as large as the members allow."""
        pace = self._paces.setdefault((chunk.targets, kind), _Pace(CHUNK_ROWS))
        concealed = len(chunk.observed()) if kind == _UNAPPROVED else 0
        singly = kind == _ALONE or concealed > MAX_CONCEALED_COLUMNS
        done = 0
        while done < len(chunk):
            count = min(pace.rows, len(chunk) - done)
            answers: Answers | None
            if error := self._absent or pace.used_up:
                answers = Answers.of(error, len(chunk) - done)
                self._done += len(answers)
            elif singly or count < max(2, 2**concealed):
                answers = self._single(chunk, done, pace if kind == _APPROVED else None)
            else:
                answers = self._together(chunk.take(np.arange(done, done + count)), kind, pace)
            if answers:
                done += len(answers)
                yield answers

    def _single(self, chunk: Chunk, row: int, approved: _Pace | None) -> Answers:
        query = partial(self._asker.query, key=chunk.keys[row], precision=chunk.precision)
        outcome = self.one(partial(query, chunk.targets, chunk.evidence(row)))
        if approved and isinstance(outcome, _OVER_LIMIT):  # all its rows count alike
            approved.used_up = outcome
        return Answers.of(outcome)

    def _together(self, chunk: Chunk, kind: int, pace: _Pace) -> Answers | None:
        """None if the rows are to be asked again, at whatever `pace` then says."""
        assert self._asker.chunk
        outcome = self._attempt(
            partial(self._asker.chunk, chunk.only(chunk.observed())), len(chunk)
        )
        if outcome is None:
            if self._lost_after > _SLOW_SECONDS:
                pace.rows = len(chunk) // 2
        elif isinstance(outcome, errors.BatchRefusedError) or (
            kind == _UNAPPROVED and isinstance(outcome, _ASK_SINGLY)
        ):
            pace.rows = 1
        elif isinstance(outcome, (errors.TooLargeError, *_OVER_LIMIT)):
            pace.rows = len(chunk) // 2
            self.repeated += len(chunk) * outcome._charged  # as at a node's max_memory_mib
        else:
            self._done += len(chunk)
            return outcome if isinstance(outcome, Answers) else Answers.of(outcome, len(chunk))
        return None

    def _attempt(self, ask: Callable[[], T], rows: int) -> T | CCBNetError | None:
        """One session's outcome, or None if it was lost and may be asked again."""
        if self._absent:
            return self._absent
        start = time.monotonic()
        with self._bar():
            try:
                outcome = self._when_not_busy(ask, rows)
            except _LOST as error:
                self._lost_after = time.monotonic() - start
                if self._repeats < MAX_REPEATS and self._is_back():
                    self._repeats, self.repeated = self._repeats + 1, self.repeated + rows
                    return None
                text = f"not asked, since an earlier query failed: {error}"
                self._absent = errors.PeerError(text)
                return error.with_traceback(None)
            except CCBNetError as error:
                self._repeats = 0  # as after an answer, or the next loss would tell the two apart
                return error.with_traceback(None)
        self._repeats = 0
        self.cost += outcome.cost
        return outcome

    def _is_back(self) -> bool:
        """Wait for the lost member, at first longer if it has just been lost before."""
        for seconds in WAITS[2 * self._repeats :]:
            time.sleep(seconds)
            if self._asker.reachable():
                return True
        return False

    @contextmanager
    def _bar(self) -> Iterator[None]:
        """On a terminal, and gone before anything is printed. A node's install has no tqdm."""
        if not (time.monotonic() >= self._due and sys.stderr and sys.stderr.isatty()):
            yield
            return
        filled = "#" * (20 * self._done // self._total)
        line = f"{self._noun}: {self._done:,}/{self._total:,} |{filled:20}|"
        print(f"\r{line}\r", end="", file=sys.stderr, flush=True)
        try:
            yield
        finally:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)

    def _when_not_busy(self, ask: Callable[[], T], rows: int) -> T:
        """A series can outrun max_requests_per_second, or meet an owner's update."""
        try:
            return ask()
        except errors.BusyError as error:
            self.repeated += rows * error._charged
            time.sleep(1)
            return ask()
