import json

import pytest

from audits.transcripts.check import inspect, pinned_certificates, transcript_paths
from audits.transcripts.story import story
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.view import Asked, Closed, Received, Restored
from ccbnet_secure._files.transcript import TranscriptWriter, read_transcript
from ccbnet_secure._node.net.identity import Identity
from ccbnet_secure.errors import BudgetError, StateMismatchError, StorageError
from tests.audits.forgery import find, records_of, rewrite
from tests.support import example_models, random_network, simulate


def places(directory, pinned=None):
    problems = inspect(transcript_paths([directory]), pinned).problems
    return {(problem.check, problem.path.name, problem.line) for problem in problems}


def test_untouched_transcripts_pass_every_check(paper, sealed):
    for directory in paper, sealed:
        inspection = inspect(transcript_paths([directory]))
        assert inspection.problems == []
        assert list(inspection.checked) == ["chain", "replay", "order", "agreement"]
        sent = sum(r["type"] == "sent" for path in directory.iterdir() for r in records_of(path))
        assert inspection.checked["agreement"].startswith(f"{sent} messages")


def test_one_file_alone_passes_and_says_what_it_could_not_compare(sealed):
    inspection = inspect([sealed / "fab.jsonl"])
    assert inspection.problems == []
    assert "agreement" not in inspection.checked
    assert any("vendor, whose file is not here" in note for note in inspection.not_checked)


def test_the_story_describes_each_kind_once_and_counts_the_repeats(sealed):
    told = "\n".join(story(inspect([sealed / "vendor.jsonl"]).files[0]))
    for kind in "SealedRequest", "Call", "Plan", "InputShare", "Corrections", "AnswerShare":
        assert f"  {kind} from " in told
    assert told.count("minus a mask") == 2  # one for each query
    assert "more Opening from fab" in told
    assert "bounds: (depth 24," in told


def test_refusals_updates_and_failed_set_ups_are_not_tampering(tmp_path):
    federation = simulate(example_models(), defences=["answer-budget=0"], record=tmp_path)
    with pytest.raises(BudgetError):
        federation.query("fab", ["Overlay"])
    with pytest.raises(StateMismatchError):
        federation.join("odd", random_network({"Overlay": ()}, 0))
    federation.join("third", random_network({"Other": ()}, 0))
    federation.query("third", ["Other"])
    federation.leave("vendor")
    federation.query("fab", ["Etch"])
    assert places(tmp_path) == set()
    for path in tmp_path.iterdir():
        assert places(path) == set()


@pytest.mark.parametrize(
    ("change", "line"),
    [
        (lambda lines: [*lines[:6], lines[6].replace('"fab"', '"Fab"'), *lines[7:]], 7),
        (lambda lines: lines[:6] + lines[7:], 7),
        (lambda lines: [*lines[:6], lines[7], lines[6], *lines[8:]], 7),
        (lambda lines: [*lines[:6], lines[5], *lines[6:]], 7),
        (lambda lines: lines[:9], 10),
        (lambda lines: [*lines[:9], lines[9][:20]], 10),
        (lambda lines: [], 1),
    ],
    ids=["edited", "dropped", "reordered", "repeated", "cut", "torn", "emptied"],
)
def test_a_plain_edit_breaks_the_chain_at_its_line(paper, change, line):
    path = paper / "fab.jsonl"
    path.write_text("\n".join(change(path.read_text().splitlines())))
    assert places(paper) == {("chain", "fab.jsonl", line)}


def test_recomputing_the_chain_alone_changes_nothing(paper):
    rewrite(paper / "fab.jsonl", records_of(paper / "fab.jsonl"))
    assert places(paper) == set()


def test_a_forged_message_is_located_at_both_ends(paper):
    records = records_of(paper / "fab.jsonl")
    at = find(records, "received", "Reply", sender="vendor")
    records[at]["message"]["factors"][0]["logs"]["values"][0] -= 1
    rewrite(paper / "fab.jsonl", records)
    (problem,) = (p for p in inspect(transcript_paths([paper])).problems if p.check == "agreement")
    original = find(records_of(paper / "vendor.jsonl"), "sent", "Reply", recipient="fab")
    assert (problem.path.name, problem.line) == ("fab.jsonl", at + 1)
    assert f"vendor.jsonl, line {original + 1}" in problem.text


def test_a_forged_answer_does_not_replay(sealed):
    records = records_of(sealed / "fab.jsonl")
    at = find(records, "output")
    records[at]["probabilities"]["values"].reverse()
    rewrite(sealed / "fab.jsonl", records)
    assert places(sealed / "fab.jsonl") == {("replay", "fab.jsonl", at + 1)}


def test_a_forged_model_does_not_replay(paper):
    records = records_of(paper / "vendor.jsonl")
    records[1]["own"]["network"]["tables"]["ChuckWear"]["values"]["values"].reverse()
    rewrite(paper / "vendor.jsonl", records)
    assert places(paper) == {("replay", "vendor.jsonl", find(records, "sent", "Reply") + 1)}


def test_settings_that_no_message_depends_on_must_still_agree(paper):
    records = records_of(paper / "vendor.jsonl")
    records[1]["config"]["rate_window"] = 1.0
    rewrite(paper / "vendor.jsonl", records)
    assert places(paper) == {("agreement", "vendor.jsonl", 2)}


def test_every_dropped_or_repeated_record_is_noticed(tmp_path):
    models = {"a": random_network({"X": (), "Y": ("X",)}, 1), "b": random_network({"Y": ()}, 2)}
    simulate(models, record=tmp_path).query("a", ["X"])
    path = tmp_path / "helper.jsonl"
    records = records_of(path)
    for at in range(1, len(records) - 1):
        for forged in records[:at] + records[at + 1 :], records[: at + 1] + records[at:]:
            rewrite(path, forged)
            assert places(tmp_path), (at, len(forged))


def test_a_query_cut_from_one_file_is_missed_by_the_others(paper):
    records = records_of(paper / "vendor.jsonl")
    rewrite(paper / "vendor.jsonl", [*records[: find(records, "asked")], records[-1]])
    assert places(paper / "vendor.jsonl") == set()  # alone, it is a shorter but true history
    line = find(records_of(paper / "fab.jsonl"), "received", "Request", sender="vendor") + 1
    assert ("agreement", "fab.jsonl", line) in places(paper)


def test_a_message_that_no_state_takes_is_out_of_order(paper):
    records = records_of(paper / "fab.jsonl")
    at = find(records, "received", "Reply", sender="vendor")
    extra = records[at] | {"header": records[at]["header"] | {"sequence": 1}}
    rewrite(paper / "fab.jsonl", [*records[:at], extra, *records[at:]])
    assert places(paper / "fab.jsonl") == {("order", "fab.jsonl", at + 1)}


def test_a_reply_cannot_arrive_before_its_request_left(paper):
    records = records_of(paper / "vendor.jsonl")
    records.insert(2, records.pop(find(records, "received", "PsiResponse")))
    rewrite(paper / "vendor.jsonl", records)
    assert ("order", "vendor.jsonl", 3) in places(paper)


def test_one_process_never_lets_a_message_overtake_another(paper):
    records = records_of(paper / "vendor.jsonl")
    at = find(records, "received", "PsiOffer")
    records.insert(at, records.pop(find(records, "received", "PsiResponse")))
    rewrite(paper / "vendor.jsonl", records)
    assert ("order", "vendor.jsonl", at + 1) in places(paper)


@pytest.mark.parametrize("field", ["version", "protocol"])
def test_an_unknown_version_is_unreadable_not_tampered(paper, field):
    records = records_of(paper / "fab.jsonl")
    rewrite(paper / "fab.jsonl", [records[0] | {field: 99}, *records[1:]])
    with pytest.raises(StorageError, match="99"):
        places(paper)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_copy_saved_on_windows_is_intact(paper, encoding):
    path = paper / "fab.jsonl"
    path.write_text("".join(f"{json.dumps(r)}\r\n" for r in records_of(path)), encoding)
    assert places(paper) == set()


class Nodes:
    """Writes a recorded run again as nodes would: signed, and in several files."""

    def __init__(self, source, directory):
        self.events = {p.stem: read_transcript(p).view.events for p in source.iterdir()}
        self.views = {p.stem: read_transcript(p).view for p in source.iterdir()}
        self.identities = {name: Identity.generate() for name in self.events}
        self.pins = {name: identity.certificate for name, identity in self.identities.items()}
        self.directory = directory
        for name, events in self.events.items():
            self.write(name, events)

    def write(self, party, events, run=1, identity=None):
        identity, stem = identity or self.identities[party], f"{party}.{run}"
        (self.directory / f"{stem}.jsonl").unlink(missing_ok=True)
        writer = TranscriptWriter(
            self.directory, party, stem=stem, certificate=identity.certificate, sign=identity.sign
        )
        writer.append(events)
        return writer.path

    def index(self, party, kind, occurrence=0):
        return [n for n, e in enumerate(self.events[party]) if isinstance(e, kind)][occurrence]


@pytest.fixture
def nodes(paper, tmp_path):
    return Nodes(paper, tmp_path / "nodes")


def test_signatures_count_only_against_pinned_certificates(nodes, tmp_path):
    toml = ""
    for name, certificate in nodes.pins.items():
        (tmp_path / f"{name}.crt").write_text(certificate)
        toml += f'[parties.{name}]\ncertificate = "{name}.crt"\n'
    (tmp_path / "federation.toml").write_text(toml)
    pins = pinned_certificates(tmp_path / "federation.toml")
    inspection = inspect(transcript_paths([nodes.directory]), pins)
    assert (inspection.problems, inspection.not_checked) == ([], [])

    path = nodes.write("fab", nodes.events["fab"], identity=Identity.generate())
    unpinned = inspect([path])
    assert unpinned.problems == []
    assert any("--federation" in note for note in unpinned.not_checked)
    assert places(path, pins) == {("signature", path.name, len(records_of(path)))}


def test_an_edit_that_replays_still_breaks_the_signature(nodes):
    path = nodes.directory / "vendor.1.jsonl"
    records = records_of(path)
    rewrite(path, [*records[: find(records, "asked")], records[-1]])
    assert places(path) == {("signature", path.name, len(records_of(path)))}


@pytest.mark.parametrize("certificate", [True, False])
def test_a_signature_cannot_be_stripped(nodes, certificate):
    path = nodes.directory / "fab.1.jsonl"
    first, *middle, last = records_of(path)
    first = first if certificate else first | {"certificate": None}
    rewrite(path, [first, *middle, last | {"signature": None}])
    assert places(path, None if certificate else nodes.pins) == {
        ("signature", path.name, len(middle) + 2)
    }


def test_a_restarted_node_has_a_file_for_each_run(nodes):
    cut = nodes.index("vendor", Asked)
    restored = Restored(1, replay(nodes.views["vendor"]).prepared[1])
    nodes.write("vendor", nodes.events["vendor"][:cut])
    second = nodes.write("vendor", [restored, *nodes.events["vendor"][cut:]], run=2)
    assert places(nodes.directory, nodes.pins) == set()
    second.unlink()  # as if that run had not been recorded
    inspection = inspect(transcript_paths([nodes.directory]), nodes.pins)
    assert inspection.problems == []
    assert [(each.rule, each.member) for each in inspection.departures] == [
        ("missing-session", "vendor")
    ]


def test_a_killed_node_leaves_messages_that_never_arrived(nodes):
    nodes.write("vendor", nodes.events["vendor"][: nodes.index("vendor", Received, -1)])
    inspection = inspect(transcript_paths([nodes.directory]), nodes.pins)
    assert inspection.problems == []
    assert any("ended before they arrived: 1" in note for note in inspection.not_checked)


def test_a_node_cannot_deny_a_message_of_a_completed_session(nodes):
    events = nodes.events["vendor"]
    start, end = (nodes.index("vendor", Closed, n) for n in (0, 1))
    nodes.write("vendor", events[: start + 1] + events[end:])  # fab's query, but for its closing
    found = places(nodes.directory, nodes.pins)
    records = records_of(nodes.directory / "fab.1.jsonl")
    assert found == {
        ("agreement", "fab.1.jsonl", find(records, "sent", "Request", recipient="vendor") + 1),
        ("agreement", "fab.1.jsonl", find(records, "received", "Reply", sender="vendor") + 1),
    }


def test_a_failed_replay_mentions_other_software(sealed):
    records = records_of(sealed / "fab.jsonl")
    records[0]["software"] = "an abacus"
    records[find(records, "output")]["probabilities"]["values"][0] += 1e-15
    rewrite(sealed / "fab.jsonl", records)
    (problem,) = inspect([sealed / "fab.jsonl"]).problems
    assert "an abacus" in problem.text
