"""A node's rows: its file, `observe`, and what a bad row may and may not stop."""

import json
import random
import warnings

import pandas as pd
import pytest

from benchmarks.nodes import Deployment, command
from ccbnet_secure import errors
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._node.directory.inspection import read_node_rows
from ccbnet_secure._node.observations import row_file, sources
from ccbnet_secure._node.observations.observations import NodeObservations
from ccbnet_secure._node.observations.rules import from_cells
from ccbnet_secure._node.settings import Membership, RowSource
from ccbnet_secure._node.state import rows as stored_rows
from ccbnet_secure._node.state.store import Store
from tests.network.helpers import answer, expected, models, run, views
from tests.support import random_network


class Rows:
    """The observations of a node that serves nobody."""

    def __init__(self, folder, network=None, exact_keys=False, epsilon=None):
        self.path, self.store = folder / "lots.csv", Store(None, "vendor")
        self.observations = NodeObservations(self.store.rows)
        self.follow(network, exact_keys, epsilon)

    def follow(self, network=None, exact_keys=False, epsilon=None):
        network, self.randomised = network or models()["vendor"], epsilon is not None
        own = PartyInput(network, observation_epsilon=epsilon, observation_secret=bytes(32))
        source = RowSource(self.path, exact_keys=exact_keys)
        self.observations.follow(Membership(Config(("vendor",), profile="paper"), own, {}, source))

    def write(self, *lines, header="lot,C"):
        self.path.with_name("draft").write_text("\n".join([header, *lines]) + "\n")
        self.path.with_name("draft").replace(self.path)
        self.observations._reading.stamp = None  # a file system's clock is coarser than a test
        return self.observations.warnings()

    def observe(self, rows):
        return sources.observe(rows, self.observations.rules, self.observations.put)

    def __getitem__(self, key):
        cells = self.observations.find(key, self.randomised)
        return cells and from_cells(cells).get("C", "gap")


@pytest.fixture
def rows(tmp_path):
    return Rows(tmp_path)


@pytest.mark.parametrize(
    ("bad", "problem"),
    [
        ("b,mistyped", "unknown state"),
        ("b,s0,s1", "3 cells"),
        ("b", "1 cells"),
        ('b,"s0', "not CSV"),
        ('b,"s"0', "not CSV"),
        (",s0", "no key"),
        ("b\0\0,s0", "control character"),
        ("b,s\x1b[0m0", "unknown state"),
        ("b" * 300 + ",s0", "at most 256"),
    ],
)
def test_a_bad_row_is_refused_alone_by_its_line(rows, bad, problem):
    first, _ = rows.write("a,s0", bad, "c,s1", "d,s0")
    assert "lots.csv, line 3 is refused" in first
    assert problem in first
    assert [rows[key] for key in "abcd"] == ["s0", None, "s1", "s0"]
    assert "line 4" in rows.write("new,s0", "a,s0", bad)[0]
    assert rows.write("a,s0") == []


def test_a_key_keeps_its_row_while_its_line_is_refused(rows):
    rows.write("a,s0", "b,s1")
    assert [w.split(" is refused")[0][-6:] for w in rows.write("a,s0", "b,s1", "a,s1")[:2]] == [
        "line 2",
        "line 4",
    ]
    assert rows["a"] == "s0"
    rows.write("b,typo", "a,s1")
    assert (rows["a"], rows["b"]) == ("s1", "s1")
    rows.write("a,s1")
    assert rows["b"] is None


def test_the_latest_change_wins_and_saving_the_file_is_no_change(rows):
    rows.write("a,s0", "b,s0")
    assert rows.observe({"a": {"C": "s1"}, "b": {"C": None}, "c": {"c": "S1"}}).stored == 3
    for lines in ["a,s0", "b,s0", "d,s0"], [], ["b,s0", "a,s0", "a,s0"], ["a,s0", "b,s0"]:
        rows.write(*lines)
        assert [rows[key] for key in "abc"] == ["s1", "gap", "s1"]
    rows.write("a,", "b,s0", "c,s0")
    assert [rows[key] for key in "abc"] == ["gap", "gap", "s0"]


def test_a_change_of_model_or_of_a_key_s_case_is_no_change_to_a_row(rows):
    rows.write("a,s0,s0", header="lot,C,D")
    rows.observe({"a": {"C": "s1"}, "b": {"C": "s1"}})
    rows.follow(random_network({"C": []}, 1, {"C": ["S0", "s1"]}))
    rows.observations.refresh()
    assert rows["a"] == "s1"
    rows.write("A,s0,s1", "B,s0,s0", header="lot,C,D")
    assert [rows[key] for key in "aAbB"] == ["s1", "s1", "S0", "S0"]


def test_any_series_of_edits_gives_what_the_rules_say(rows, monkeypatch):
    """Blocks of three lines, so that edits cross them, against the rules in a dozen lines."""
    monkeypatch.setattr(row_file, "_BLOCK_LINES", 3)
    monkeypatch.setattr(stored_rows, "_BLOCKS_AT_ONCE", 2)
    rng, lines, keys = random.Random(0), [], [f"k{n}" for n in range(14)]
    truth, filed, observed = {}, {}, {}  # the last has what the file said at the time
    for _ in range(300):
        key, state = rng.choice(keys), rng.choice(["s0", "s1", "s0", "s1", "bad"])
        if rng.random() < 0.2 and state != "bad":
            rows.write(*map(",".join, lines))
            rows.observe({key: {"C": state}})
            truth[key] = state
            states = [state for each, state in lines if each == key]
            if key not in observed or states in ([], ["s0"], ["s1"]):
                observed[key] = filed.get(key)
            continue
        at = rng.randrange(len(lines) + 1)
        lines[at : at + rng.choice([0, 1, 1, len(lines) // 8])] = [(key, state)] * rng.randrange(2)
        lines += [(rng.choice(keys), "s0")] * (len(lines) < 10)
        refused = 0
        for key in keys:
            states = [state for each, state in lines if each == key]
            if states in (["s0"], ["s1"]):
                filed[key] = states[0]
                if observed.get(key) != states[0]:
                    truth[key] = states[0]
                    observed.pop(key, None)
            elif states:
                refused += len(states)
            elif key not in observed:
                truth[key] = filed[key] = None
            else:
                filed[key] = None
        rows.write(*map(",".join, lines))
        assert {key: rows[key] for key in keys} == {key: truth.get(key) for key in keys}
        count, faults = rows.store.rows.faults(99)
        assert count == refused
        assert all(lines[line - 2][0] == key for line, key, _ in faults)


def test_only_the_changed_part_of_a_long_file_is_parsed(rows, monkeypatch):
    lines, parsed, parse = [f"lot-{n},s0" for n in range(20_000)], [], row_file.read_row
    rows.write(*lines)
    monkeypatch.setattr(row_file, "read_row", lambda *row: parsed.append(row) or parse(*row))
    rows.write("top,s1", *lines[:9000], "middle,s1", *lines[9001:], "end,s1")
    assert [rows[key] for key in ("top", "middle", "end", "lot-9000")] == ["s1"] * 3 + [None]
    assert 0 < len(parsed) < len(lines) / 2


def test_a_quoted_cell_may_span_lines(rows, monkeypatch):
    monkeypatch.setattr(row_file, "_BLOCK_LINES", 1)
    (warning,) = rows.write('a,s0,"one\ntwo\nthree"', "b,s1,", header="lot,C,notes")
    assert "ignored" in warning
    assert (rows["a"], rows["b"]) == ("s0", "s1")


def test_spellings_of_a_key(rows, caplog):
    rows.write("Lot-1,s0", "x,s0", "X,s1")
    assert [rows[key] for key in ("LOT-1", "x", "X", "lot 01")] == ["s0", "s0", "s1", None]
    assert len(caplog.messages) == 1
    assert "ot-1" not in caplog.text
    rows.observe({"lot-1": {"C": "s1"}})
    assert rows["Lot-1"] == "s1"
    rows.follow(exact_keys=True)
    assert (rows["LOT-1"], rows["Lot-1"]) == (None, "s1")
    rows.follow(exact_keys=True, epsilon=1.0)  # under which x and X would share their draws
    assert len(rows.observations.warnings()) == 3
    assert (rows["x"], rows["X"]) == (None, None)
    assert "differs only in case" in rows.observe({"LOT-1": {"C": "s0"}}).refused[0]


def test_what_observe_takes(rows, tmp_path):
    rows.write()
    frame = pd.DataFrame({"lot": [1, 2, 3, 3, 4], "C": ["s0", None, "s0", "s1", "no"]})
    frame.astype({"lot": str}).to_csv(tmp_path / "new.csv", index=False)
    for given, place in (frame, "row 2"), (tmp_path / "new.csv", "line 4"):
        observed = rows.observe(given)
        assert (observed.stored, len(observed.refused)) == (2, 3)
        assert f"{place}: the key '3' is on more than one row" in observed.refused[0]
        assert [rows[key] for key in "1234"] == ["s0", "gap", None, None]
    observed = rows.observe({5: {"D": "s1", "C": pd.NA}, "6": {"Nope": "s0"}, "7": "s0", 1.5: {}})
    assert (observed.stored, len(observed.refused)) == (1, 3)
    assert observed.warnings[0].startswith("new columns: D.")
    assert "'007' is now '7'" in rows.observe(frame).warnings[0]
    (tmp_path / "keyless.csv").write_text("C,D\ns0,s1\n")
    for keyless in tmp_path / "keyless.csv", frame[["C"]]:
        with pytest.raises(errors.InputError, match="no column holds keys"):
            rows.observe(keyless)
    for unusable in ["lot-1"], None, frame.rename(columns={"C": "Nope"}), tmp_path / "absent":
        with pytest.raises(errors.InputError):
            rows.observe(unusable)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("nodes"), models(), ["helper"], record=True) as nodes:
        (nodes.root / "vendor/lots.csv").write_text("lot,C\nlot-1,s0\n")
        nodes.edit("vendor", "model =", 'observations = "lots.csv"\nmodel =')
        yield nodes.start().ready()


def state_for(nodes, key):
    """The vendor's observation, as the fab's answer shows it."""
    got = nodes.clients["fab"].query("B", key=key).to_dict()
    rows = {"s0": {"C": "s0"}, "s1": {"C": "s1"}, None: {}}
    return next(state for state, row in rows.items() if got == expected(models(), (["B"], row)))


def test_rows_arrive_by_hand_and_by_observe_and_only_own_keys_are_logged(nodes, capsys):
    vendor, new = nodes.root / "vendor", nodes.root / "new.csv"
    assert state_for(nodes, "lot-1") == "s0"
    (vendor / "lots.csv").write_text("lot,c\nlot-1,S1\nlot-2,mistyped\n")
    new.write_text("lot,C\nlot-3,s1\nlot-4,wrong\n")
    code, out, err = run(capsys, "observe", vendor, new)
    assert (code, "rows stored: 1; rows refused: 1" in out, "line 3" in err) == (1, True, True)
    with warnings.catch_warnings(action="error"):
        assert nodes.clients["vendor"].observe({"lot-5": {"C": "s0"}}).stored == 1
    with pytest.warns(errors.CCBNetWarning, match="rows refused: 1"):
        nodes.clients["vendor"].observe({"lot-5": {"C": "wrong"}})
    assert [state_for(nodes, f"lot-{n}") for n in (1, 2, 3, 5)] == ["s1", None, "s1", "s0"]
    status = nodes.clients["vendor"].status()
    assert status.ready
    assert any("line 3" in text and "mistyped" in text for text in status.warnings)
    assert "mistyped" not in nodes.log("vendor")
    assert dict(read_node_rows(vendor)).keys() == {"lot-1", "lot-3", "lot-5"}
    for name, keys in ("vendor", ["lot-1", None, "lot-3", "lot-5"]), ("fab", [None] * 4):
        entries = json.loads(command("log", nodes.root / name, "--json"))["entries"][-4:]
        assert [(entry["key"], entry["keyed"]) for entry in entries] == [(k, True) for k in keys]
    assert b"lot-2" not in (nodes.root / "fab/state.sqlite").read_bytes()


def test_a_restore_takes_no_row_back(nodes, tmp_path):
    vendor = nodes.root / "vendor"
    command("backup", vendor, tmp_path / "backup.zip")
    (vendor / "lots.csv").write_text("lot,C\nlot-3,s0\n")
    nodes.clients["vendor"].observe({"lot-5": {"C": "s1"}})
    command("restore", vendor, tmp_path / "backup.zip")
    nodes.confirm("vendor")
    assert [state_for(nodes, f"lot-{n}") for n in (1, 3, 5)] == [None, "s0", "s1"]


def test_an_unusable_file_fails_keyed_queries_and_stops_no_update_or_restart(nodes):
    (nodes.root / "vendor/lots.csv").unlink()
    assert "vendor cannot use its observations" in nodes.clients["fab"].status().peers[1].problem
    assert not nodes.clients["vendor"].update()
    nodes.stop("vendor")
    replay(views(nodes, "vendor")[-1])
    (new := nodes.root / "new.csv").write_text("lot,C\nlot-6,s1\n")
    command("observe", nodes.root / "vendor", new)  # with the node stopped
    status = nodes.start("vendor").clients["vendor"].status()
    assert (status.ready, "lots.csv" in status.problems[0]) == (False, True)
    with pytest.raises(errors.RefusedError, match="vendor cannot use its observations"):
        state_for(nodes, "lot-6")
    assert answer(nodes) == expected(models())
    (nodes.root / "vendor/lots.csv").write_text("lot,C\n")
    assert state_for(nodes.ready(), "lot-6") == "s1"
