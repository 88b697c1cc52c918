"""How a series cuts rows into sessions, against members whose replies are scripted."""

import io
import sys

import numpy as np
import pandas as pd
import pytest

from ccbnet_secure import errors
from ccbnet_secure._common import batch, series
from ccbnet_secure._common.askers import Asker, Names, OwnQuestion
from ccbnet_secure._common.chunks import Answers
from ccbnet_secure._common.frames import query_frame
from ccbnet_secure._common.posterior import Cost, Posterior

STATES = {"T": ("y", "n")} | {f"E{n}": ("a", "b") for n in range(10)}
QUESTION = OwnQuestion(("T",), ("E0",), True, 0, None)
pytestmark = pytest.mark.filterwarnings("ignore:.*rows have no answer")


class Members:
    """P(T=y) is a row's key, in thousandths. `refuse(rows)` gives an error for a session."""

    def __init__(self, refuse=lambda rows: None, questions=(QUESTION,), reachable=lambda: True):
        self.sessions, self.answered, self._refuse = [], 0, refuse
        names = Names(STATES, False, questions=questions, has_batches=True)
        self.asker = Asker(lambda: names, self.query, self.chunk, reachable)

    def query(self, targets, evidence, key, precision):
        return self._session([key]).outcome(0)

    def chunk(self, chunk):
        return self._session(chunk.keys)

    def _session(self, keys):
        self.sessions.append(len(keys))
        if error := self._refuse(len(keys)):
            raise error
        self.answered += len(keys)
        p = np.array([[int(key) / 1000, 1 - int(key) / 1000] for key in keys])
        return Answers(Posterior(("T",), (STATES["T"],), p, Cost(1, 2, 3, 4)), (None,) * len(keys))

    def ask(self, rows, **columns):
        frame = pd.DataFrame({"key": list(map(str, range(rows))), **columns})
        answers = query_frame(self.asker, "T", frame, None, 0)
        good = answers["T=y"].notna()
        assert answers["T=y"][good].tolist() == [row / 1000 for row in np.flatnonzero(good)]
        return answers


def kinds(answers):
    return [text.partition(":")[0] for text in answers["error"]]


@pytest.fixture(autouse=True)
def sleeps(monkeypatch):
    monkeypatch.setattr(series.time, "sleep", (sleeps := []).append)
    return sleeps


def test_chunks_follow_from_the_number_of_rows_and_the_cost_is_their_sum(monkeypatch):
    monkeypatch.setattr(series, "CHUNK_ROWS", 40)
    members = Members()
    assert members.ask(100).attrs["cost"] == Cost(3, 6, 9, 12)
    assert members.sessions == [40, 40, 20]


def test_the_width_of_the_table_does_not_show(monkeypatch):
    monkeypatch.setattr(batch, "_CELLS_AT_ONCE", 24)
    wide = OwnQuestion(("T",), tuple(STATES)[1:], True, 0, None)
    for count in 1, 9:
        (members := Members(questions=(wide,))).ask(30, **{f"E{n}": "a" for n in range(count)})
        assert members.sessions == [12, 12, 6]


def test_a_chunk_that_is_too_large_is_halved_and_stays_so():
    members = Members(lambda rows: rows > 30 and errors.TooLargeError())
    assert "error" not in members.ask(100)
    assert members.sessions == [100, 50, 25, 25, 25, 25]


@pytest.mark.parametrize("limit", [0, 1, 37, 64, 99])
def test_exactly_the_allowed_rows_are_answered(limit):
    members = Members(lambda rows: members.answered + rows > limit and errors.BudgetError())
    assert kinds(members.ask(100)) == [""] * limit + ["BudgetError"] * (100 - limit)
    assert len(members.sessions) < 20


@pytest.mark.parametrize("error", [errors.BatchRefusedError, errors.NotQueryableError])
def test_rows_that_are_refused_together_go_singly(error):
    members = Members(lambda rows: rows > 1 and error(), questions=())
    assert "error" not in members.ask(5)
    assert members.sessions == [5, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(("count", "rows"), [(9, 512), (3, 7)])
def test_many_columns_go_singly_unless_they_are_approved(count, rows):
    columns = {f"E{n}": "a" for n in range(count)}
    wide = OwnQuestion(("T",), tuple(columns), True, 0, None)
    for questions, sessions in ((), [1] * rows), ((wide,), [rows]):
        (members := Members(questions=questions)).ask(rows, **columns)
        assert members.sessions == sessions


def test_each_row_goes_under_the_question_that_its_single_query_would():
    members = Members()
    members.ask(9, E0="a", E1=[None, "b", None, None, "a", None, "a", "b", None])
    assert members.sessions == [5, 4]


@pytest.mark.parametrize(
    "error", [errors.MalformedMessageError, errors.ImpossibleEvidenceError, errors.PrecisionError]
)
def test_what_only_the_asker_learns_changes_no_session(error, monkeypatch):
    monkeypatch.setattr(series, "CHUNK_ROWS", 4)
    members = Members(lambda rows: len(members.sessions) == 1 and error())
    assert kinds(members.ask(10)) == [error.__name__] * 4 + [""] * 6
    assert members.sessions == [4, 4, 2]


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.RepeatWarning")
def test_what_only_the_asker_learns_changes_no_later_retry(monkeypatch, sleeps):
    monkeypatch.setattr(series, "CHUNK_ROWS", 1)
    seen, lost = [], errors.PeerError("reset")
    for first in None, errors.ImpossibleEvidenceError(), errors.PrecisionError(), lost:
        script = [lost] * series.MAX_REPEATS + [first, lost, None, None]
        (members := Members(lambda rows, script=script: script.pop(0))).ask(3)
        seen.append((len(members.sessions), sleeps.copy()))
        sleeps.clear()
    assert seen[0] == seen[1] == seen[2] != seen[3]


@pytest.mark.parametrize("error", [errors.PeerError, errors.RepeatedMessageError])
def test_a_lost_chunk_is_asked_again_once_the_members_are_back(monkeypatch, sleeps, error):
    monkeypatch.setattr(series, "CHUNK_ROWS", 4)
    members = Members(
        lambda rows: len(members.sessions) == 2 and error("reset"),
        reachable=lambda: len(sleeps) > 2,
    )
    with pytest.warns(errors.RepeatWarning, match="4 rows were asked again.*charged twice"):
        answers = members.ask(10)
    assert ("error" in answers, answers.attrs["repeated"]) == (False, 4)
    assert members.sessions == [4, 4, 4, 2]


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.RepeatWarning")
@pytest.mark.parametrize(("reachable", "sessions"), [(False, 1), (True, 1 + series.MAX_REPEATS)])
def test_a_series_gives_up_on_a_member_that_stays_away(monkeypatch, reachable, sessions):
    monkeypatch.setattr(series, "CHUNK_ROWS", 2)
    members = Members(lambda rows: errors.PeerError("gone"), reachable=lambda: reachable)
    later = "PeerError: not asked, since an earlier query failed: gone"
    assert members.ask(5)["error"].tolist() == ["PeerError: gone"] * 2 + [later] * 3
    assert members.sessions == [2] * sessions


def test_a_busy_node_is_waited_for_and_a_terminal_gets_a_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(series, "DELAY_SECONDS", 0)
    monkeypatch.setattr(series, "CHUNK_ROWS", 2)
    members = Members(lambda rows: len(members.sessions) == 1 and errors.BusyError())
    assert members.ask(4).attrs["repeated"] == 0
    assert "rows: 2/4" in terminal.getvalue()
