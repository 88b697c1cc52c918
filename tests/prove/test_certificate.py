"""A certificate is bound to its source, its files and its views, and its size is checked first."""

import base64
import gzip
import json
import shutil
import zlib
from pathlib import Path

import pytest

from audits.api import prove as api
from audits.checker import check, limits
from audits.checker.__main__ import main
from audits.checker.binding import INSTALLED, digest_of
from audits.checker.terms import Rejected
from audits.cli import main as audit
from audits.common.models import model
from audits.prove.proof import prove
from audits.prove.worlds import Query, World
from ccbnet_secure import cli
from ccbnet_secure._simulation.blueprint import Blueprint

STORED = Path(__file__).parents[1] / "stored/v2/certificate.json.gz"


@pytest.fixture
def certificate(written):
    return json.loads(written)


@pytest.fixture
def run(tmp_path, capsys):
    def checked(certificate, *options):
        (path := tmp_path / "proof.json").write_text(json.dumps(certificate))
        return main([str(path), *map(str, options)]), "".join(capsys.readouterr())

    return checked


def only_answers(world):
    answers = {share for query in world["queries"] for share in query["answer"]}
    world["views"] = {m: [v for v in view if v in answers] for m, view in world["views"].items()}


def ghost_draws(world):
    world["members"].append("ghost")
    world["views"]["ghost"] = world["senders"]["ghost"] = []
    for term in world["terms"]:
        if term[0] == "random":
            term[3] = ["ghost"]


def shallow_tables(world):
    for query in world["queries"]:
        query["extents"] = [[1, False, ladder] for _, _, ladder in query["extents"]]


EDITS = {
    "only the answers": only_answers,
    "a member's view dropped": lambda world: world["views"].pop("vendor"),
    "an invented view": lambda world: world["views"].update(ghost=[]),
    "nothing left": lambda world: world.update(terms=[], queries=[], views={}, members=[]),
    "draws by an invented member": ghost_draws,
    "extents understated": shallow_tables,
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_an_edit_is_rejected_even_under_a_new_digest(certificate, edit):
    edit(certificate["federations"][0])
    with pytest.raises(Rejected, match="changed after"):
        check(certificate)
    with pytest.raises(Rejected, match=r"^(?!it was changed)"):
        check(certificate | {"digest": digest_of(certificate)})


def test_no_view_may_lack_any_of_its_values(certificate):
    (world,) = certificate["federations"]
    for view, senders in zip(world["views"].values(), world["senders"].values(), strict=True):
        for at in range(0, len(view), 1 + len(view) // 8):
            value, sender = view.pop(at), senders.pop(at)
            with pytest.raises(Rejected, match=r"lacks a value that it needs|lacks its answer"):
                check(certificate | {"digest": digest_of(certificate)})
            view.insert(at, value)
            senders.insert(at, sender)


def test_a_batch_with_no_dealer_is_checked_too():
    models = {"fab": model("X A|X"), "vendor": model("X")}
    batch = Query("fab", ["X"], columns={"A": ["s0", None, "s1", "s1", "s0"]})
    world = World("two seats", [Blueprint(models, committee=("fab", "vendor")), batch])
    certificate = json.loads(json.dumps(prove([world], {}, {}).certificate))
    assert check(certificate) == 2
    (query,) = certificate["federations"][0]["queries"]
    assert query["cases"]["selects"]
    query["meter"]["rows"] = 1
    with pytest.raises(Rejected, match="meter"):
        check(certificate | {"digest": digest_of(certificate)})


def test_it_is_for_one_source(certificate, run, tmp_path):
    core = Path("ccbnet_secure/_core")
    shutil.copytree(INSTALLED / core, tmp_path / core, ignore=shutil.ignore_patterns("*.pyc"))
    code, text = run(certificate, "--source", tmp_path)
    assert (code, "on trust" in text, certificate["digest"] in text) == (0, True, True)
    with (tmp_path / core / "host.py").open("a") as file:
        file.write("LEAK = True\n")
    code, text = run(certificate, "--source", tmp_path)
    assert (code, "other source code" in text) == (1, True)


def test_it_is_for_the_files_that_were_proved(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(api, "prove_lemmas", dict)
    cli.main(["example", str(demo := tmp_path / "demo")])
    (demo / "asked.jsonl").write_text('{"targets": ["Overlay"]}')
    monkeypatch.chdir(demo)
    command = ["prove", "federation.toml", "--queries", "asked.jsonl"]
    assert audit([*command, "--certificate", "proof.json"]) == 0
    digest = json.loads(Path("proof.json").read_text())["digest"]
    capsys.readouterr()
    assert audit(command) == 0
    assert digest in capsys.readouterr().out  # so a reviewer can tell a forgery by running it again
    files = ["--federation", "federation.toml", "--federation", "vendor.bif"]
    assert main(["proof.json", *files]) == 0
    Path("vendor.bif").write_text(Path("vendor.bif").read_text() + "\n")
    assert main(["proof.json", *files]) == 1


@pytest.mark.parametrize("place", ["file/proof.json", "x" * 300])
def test_an_unwritable_place_is_found_before_the_work(tmp_path, monkeypatch, capsys, place):
    monkeypatch.setattr(api, "proof_of", lambda *_: pytest.fail("the proof began"))
    (tmp_path / "file").touch()
    assert audit(["prove", "--certificate", str(tmp_path / place)]) == 2
    assert "cannot create" in capsys.readouterr().err


def test_version_1_is_checked_and_reported_as_unbound(run):
    stored = json.loads(gzip.decompress(STORED.read_bytes()))
    code, text = run(stored)
    assert (code, text.startswith("accepted: 3 views"), "unbound" in text) == (0, True, True)
    assert run(stored, "--federation", STORED)[0] == 1
    stored["federations"][0].update(terms=[], queries=[], views={"fab": [], "vendor": []})
    code, text = run(stored)
    assert (code, "empty" in text) == (1, True)


def constant(size, data):
    return ["constant", size, [], [base64.b64encode(zlib.compress(data)).decode()]]


def doubling(world):
    world["terms"].append(["random", 1, [], ["fab"]])
    for power in range(28):
        last = len(world["terms"]) - 1
        world["terms"].append(["join", 2 << power, [last, last], [[0, 1 << power]] * 2])


OVERSIZED = {
    "a huge constant": lambda world: world["terms"].append(constant(3_200_000_000, b"")),
    "a constant that lies": lambda world: world["terms"].append(constant(8, bytes(2**20))),
    "many constants": lambda world: world["terms"].extend([constant(2**27, b"")] * 3),
    "a huge draw": lambda world: world["terms"].append(["random", 2**40, [], ["fab"]]),
    "joins that double": doubling,
    "a huge range": lambda world: world["queries"][0].update(range=2**40),
}


@pytest.mark.parametrize("edit", OVERSIZED.values(), ids=OVERSIZED)
def test_a_small_file_that_describes_a_huge_run_is_refused(certificate, run, edit, monkeypatch):
    monkeypatch.setattr(limits, "PIECES", 2**14)
    edit(certificate["federations"][0])
    code, text = run(certificate | {"digest": digest_of(certificate)})
    assert (code, "too large to check" in text) == (2, True)


def test_a_huge_file_is_refused_unread(tmp_path, capsys):
    with (path := tmp_path / "proof.json").open("wb") as file:
        file.truncate(2**32)
    assert main([str(path)]) == 2
    assert "too large to check" in capsys.readouterr().err
