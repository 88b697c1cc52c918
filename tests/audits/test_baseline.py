import json

import attrs
import pytest

from audits.results.run import Detail, Report, Result, Status
from audits.run.baseline import Baseline, read_baseline
from audits.run.verdict import accept_all, judge
from ccbnet_secure.errors import StorageError

TABLE = Result("share-harvest", "fab", "vendor", "Überlay", Status.RECOVERED, "")
CANDIDATES = Result(
    "normaliser-inversion", "fab", "vendor", "X", Status.PARTIAL, "", Detail.CANDIDATES
)


def report(*results, attacks=("share-harvest", "normaliser-inversion")):
    return Report("paper", (), ("fab", "vendor"), (), attacks, results)


@pytest.fixture
def baseline(tmp_path):
    accept_all(report(TABLE, CANDIDATES), Baseline(tmp_path / "accepted.json"))
    return read_baseline(tmp_path / "accepted.json")


def test_accepted_findings_pass_and_others_fail(baseline):
    assert not judge(report(TABLE, CANDIDATES)).passed
    assert judge(report(TABLE, CANDIDATES), baseline).passed
    other = attrs.evolve(TABLE, variable="Y")
    verdict = judge(report(TABLE, CANDIDATES, other), baseline)
    assert (verdict.passed, verdict.new) == (False, (other,))


def test_a_stale_entry_fails(baseline):
    verdict = judge(report(TABLE), baseline)
    assert (verdict.passed, verdict.new) == (False, ())
    assert [entry.variable for entry in verdict.stale] == ["X"]


def test_a_leak_that_grows_is_new(baseline):
    grown = attrs.evolve(CANDIDATES, status=Status.RECOVERED, detail=None)
    assert judge(report(TABLE, grown), baseline).new == (grown,)


def test_a_run_of_some_attacks_leaves_the_other_entries_alone(baseline):
    partial = report(TABLE, attacks=("share-harvest",))
    assert judge(partial, baseline).passed
    assert accept_all(partial, baseline).entries == baseline.entries
    baseline.path.write_text(baseline.path.read_text("utf-8").replace("liser", "lizer"), "utf-8")
    assert len(judge(partial, read_baseline(baseline.path)).stale) == 1


def test_writing_again_keeps_reasons_and_drops_stale_entries(baseline):
    text = baseline.path.read_text("utf-8").replace('"reason": ""', '"reason": "agreed"')
    baseline.path.write_text(text, "utf-16")
    accept_all(report(TABLE), read_baseline(baseline.path))
    (entry,) = read_baseline(baseline.path).entries.values()
    assert (entry.variable, entry.reason) == ("Überlay", "agreed")


@pytest.mark.parametrize(
    "cut_short",
    [
        {"status": Status.INCONCLUSIVE},
        {"status": Status.PARTIAL, "detail": Detail.AGGREGATE, "capped": True},
        {"status": Status.UNSCORED},
    ],
)
def test_a_gap_fails_until_a_baseline_gives_a_reason_for_that_gap(cut_short, tmp_path):
    result, path = attrs.evolve(TABLE, **cut_short), tmp_path / "b.json"
    assert judge(report(result)).headline.startswith("FAIL: no findings, 1 gap")
    assert not judge(report(result), accept_all(report(result), Baseline(path))).passed
    path.write_text(path.read_text("utf-8").replace('"reason": ""', '"reason": "too big"'), "utf-8")
    accepted = accept_all(report(result), read_baseline(path))
    assert judge(report(result), accepted).passed
    assert not judge(report(result, attrs.evolve(result, variable="Y")), accepted).passed
    closed = judge(report(attrs.evolve(TABLE, status=Status.FAILED)), accepted)
    assert (closed.passed, [gap.reason for gap in closed.closed]) == (True, ["too big"])


START = {"format": "ccbnet-baseline", "version": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: not JSON"),
        ("[]", "not a baseline"),
        ("[" * 100_000, "recursion"),
        (json.dumps(START | {"version": 4}), "version 4"),
        (json.dumps(START), "accepted"),
        (json.dumps(START | {"accepted": [], "margin": 5}), "margin"),
        (json.dumps(START | {"accepted": [{"atack": "x"}]}), "atack"),
        (json.dumps(START)[:-1] + ', "accepted": [], "accepted": []}', "repeats a key"),
        (json.dumps(START | {"accepted": [], "margin": float("nan")}), "NaN"),
        (json.dumps(START | {"accepted": [], "positions": {"fab": [{"who": 1}]}}), "positions"),
    ],
    ids=range(10),
)
def test_an_unusable_file_is_named_with_its_cause(tmp_path, text, message):
    (tmp_path / "b.json").write_text(text)
    with pytest.raises(StorageError, match=rf"b\.json.*{message}"):
        read_baseline(tmp_path / "b.json")
