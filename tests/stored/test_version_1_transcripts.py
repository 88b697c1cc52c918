"""`ccbnet-audit transcript` on files of protocol 1: signed, with shared normalisers, refused."""

import json

import pytest

from audits.cli import main
from tests.audits.forgery import find, records_of, rewrite
from tests.stored.test_version_1 import unpacked
from tests.support import example_models, simulate


@pytest.fixture
def check(tmp_path, capsys):
    def run(*options):
        code = main(["transcript", str(tmp_path), "--format", "json", *options])
        return code, json.loads(capsys.readouterr().out)

    return run


def faults(check):
    code, report = check()
    assert code == 1
    return {(problem["check"], problem["line"]) for problem in report["problems"]}


@pytest.mark.parametrize("sample", ["sealed", "paper-j", "refused"])
def test_honest_files_pass_and_say_what_was_not_checked(sample, tmp_path, check):
    unpacked(f"{sample}/*.jsonl", tmp_path)
    code, report = check("--party", "fab")
    assert code == 0
    on_answers = {"joint-query"} if sample == "refused" else {"joint-query", "exposure"}
    assert {result["attack"] for result in report["results"]} == on_answers
    assert set(report["checked"]) - {"signature"} == {"chain", "order", "agreement"}
    assert ("signature" in report["checked"]) == (sample == "sealed")
    for left_out in "Replay", "Order within", "The passive attacks":
        assert any(note.startswith(left_out) for note in report["not_checked"])
    story = "\n".join(report["seen"])
    assert "it asked P(Overlay" in story
    wanted = {"sealed": "release: True", "paper-j": "ColumnShare", "refused": "by BudgetError"}
    assert wanted[sample] in story


@pytest.mark.parametrize("sample", ["sealed", "refused", "paper-j"])
def test_the_gate_on_leaks_does_not_pass_messages_that_no_attack_read(sample, tmp_path, check):
    unpacked(f"{sample}/*.jsonl", tmp_path)
    code, report = check("--fail-on-leak")
    assert (code, report["intact"]) == (1, True)
    assert "fab's messages" in {gap["about"] for gap in report["gaps"]}


def test_an_edit_to_a_retired_message_is_caught(tmp_path, check):
    path = unpacked("sealed/*.jsonl", tmp_path)[0]
    records = records_of(path)
    at = find(records, "received", "Verdict")
    path.write_text(path.read_text().replace('"release":true', '"release":false'))
    assert faults(check) == {("chain", at + 1)}
    records[at]["message"]["release"] = False
    rewrite(path, records)
    assert faults(check) == {("signature", len(records)), ("agreement", at + 1)}


def test_every_dropped_or_repeated_message_is_noticed(tmp_path, check):
    path = unpacked("paper-j/*.jsonl", tmp_path)[1]
    records = records_of(path)
    messages = [at for at, record in enumerate(records) if "header" in record]
    assert len(messages) > 3
    for at in messages:
        for forged in records[:at] + records[at + 1 :], records[: at + 1] + records[at:]:
            rewrite(path, forged)
            assert faults(check)


def test_one_file_cannot_escape_its_replay_by_claiming_to_be_old(tmp_path, check):
    simulate(example_models(), profile="paper", record=tmp_path).query("fab", "Overlay")
    first, *rest = records_of(tmp_path / "fab.jsonl")
    assert (first["version"], first["protocol"]) == (3, 3)
    rewrite(tmp_path / "fab.jsonl", [first | {"version": 1, "protocol": 1}, *rest])
    assert faults(check) == {("agreement", 1)}
