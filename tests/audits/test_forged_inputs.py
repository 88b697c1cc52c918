"""Crashes from mutating each field of the input records, which no wire format constrains."""

import json
import warnings

import pytest

from audits.reports.as_json import row
from audits.transcripts.check import attack, inspect
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.view import Asked, Restored
from ccbnet_secure._files.transcript import TranscriptWriter, read_transcript
from ccbnet_secure.errors import TranscriptError
from tests.audits.forgery import records_of, rewrite
from tests.support import example_models, simulate


@pytest.fixture(autouse=True)
def numpy_warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(scope="module")
def combiner():
    settings = {"profile": "paper-j", "normaliser": "sharing", "shares": "real"}
    return replay(simulate(example_models(), record=True, **settings).views["fab"]).prepared[1]


def forged(directory, events, change):
    writer = TranscriptWriter(directory, "fab")
    writer.append(events)
    records = records_of(writer.path)
    change(records[1]["prepared"])
    rewrite(writer.path, records)
    return inspect([writer.path])


def first(mapping):
    return next(iter(mapping.values()))


def huge_exponents(prepared):
    for table in prepared["tables"].values():
        table["exponent"] = 1e308


@pytest.mark.parametrize(
    "change",
    [
        lambda prepared: prepared.pop("shares"),
        lambda prepared: first(prepared["shares"])["scope"].pop(),
        lambda prepared: [s.update(shape=[2, -1, 2**40]) for s in prepared["shares"].values()],
        lambda prepared: first(prepared["combined"])["factor"]["scope"].pop(),
        lambda prepared: [table["factor"]["scope"].pop() for table in prepared["tables"].values()],
    ],
)
def test_a_restored_set_up_that_does_not_fit_together_is_a_named_error(combiner, tmp_path, change):
    with pytest.raises(TranscriptError, match="may be forged"):
        attack(forged(tmp_path, [Restored(1, combiner)], change))


def test_numbers_that_overflow_put_no_nan_in_a_report(combiner, tmp_path):
    honest = attack(forged(tmp_path / "a", [Restored(1, combiner)], lambda _: None))
    assert any(result.recovered_table for result in honest.results)
    report = attack(forged(tmp_path / "b", [Restored(1, combiner)], huge_exponents))
    json.dumps([row(result, tables=True) for result in report.results], allow_nan=False)


def test_numbers_that_overflow_do_not_replay(sealed, tmp_path):
    view = read_transcript(sealed / "fab.jsonl").view
    query = next(at for at, event in enumerate(view.events) if isinstance(event, Asked))
    events = [Restored(1, replay(view).prepared[1]), *view.events[query:]]
    assert [p.check for p in forged(tmp_path, events, huge_exponents).problems] == ["replay"]


def test_a_negative_probability_is_a_located_problem(paper):
    records = records_of(paper / "fab.jsonl")
    records[1]["own"]["network"]["tables"]["Etch"]["values"]["values"][1] = None
    rewrite(paper / "fab.jsonl", records)
    assert [problem.line for problem in inspect([paper / "fab.jsonl"]).problems] == [2]
