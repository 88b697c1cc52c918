import json

import attrs
import pytest

from audits.results.run import Detail, Report, Result, Status
from audits.run.baseline import judge, read_baseline, write_baseline
from ccbnet_secure.errors import StorageError

TABLE = Result("share-harvest", "fab", "vendor", "Überlay", Status.RECOVERED, "")
CANDIDATES = Result(
    "normaliser-inversion", "fab", "vendor", "X", Status.PARTIAL, "", Detail.CANDIDATES
)


def report(*results, attacks=("share-harvest", "normaliser-inversion")):
    return Report("paper", (), ("fab", "vendor"), (), attacks, results)


@pytest.fixture
def baseline(tmp_path):
    write_baseline(tmp_path / "accepted.json", report(TABLE, CANDIDATES), None)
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
    assert write_baseline(baseline.path, partial, baseline).entries == baseline.entries
    baseline.path.write_text(baseline.path.read_text("utf-8").replace("liser", "lizer"), "utf-8")
    assert len(judge(partial, read_baseline(baseline.path)).stale) == 1


def test_writing_again_keeps_reasons_and_drops_stale_entries(baseline):
    text = baseline.path.read_text("utf-8").replace('"reason": ""', '"reason": "agreed"')
    baseline.path.write_text(text, "utf-16")
    write_baseline(baseline.path, report(TABLE), read_baseline(baseline.path))
    (entry,) = read_baseline(baseline.path).entries.values()
    assert (entry.variable, entry.reason) == ("Überlay", "agreed")


def test_inconclusive_attempts_are_counted_and_fail_when_strict():
    capped = report(attrs.evolve(TABLE, status=Status.INCONCLUSIVE))
    assert judge(capped).headline == "INCONCLUSIVE: no findings, 1 inconclusive attempt"
    assert not judge(capped, strict=True).passed


START = {"format": "ccbnet-baseline", "version": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: not JSON"),
        ("[]", "not a baseline"),
        ("[" * 100_000, "recursion"),
        (json.dumps(START | {"version": 3}), "version 3"),
        (json.dumps(START), "accepted"),
        (json.dumps(START | {"accepted": [], "margin": 5}), "margin"),
        (json.dumps(START | {"accepted": [{"atack": "x"}]}), "atack"),
        (json.dumps(START)[:-1] + ', "accepted": [], "accepted": []}', "repeats a key"),
    ],
    ids=range(8),
)
def test_an_unusable_file_is_named_with_its_cause(tmp_path, text, message):
    (tmp_path / "b.json").write_text(text)
    with pytest.raises(StorageError, match=rf"b\.json.*{message}"):
        read_baseline(tmp_path / "b.json")
