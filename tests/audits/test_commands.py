import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import audits
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import CCBNetWarning, ConfigError
from tests.audits.forgery import find, records_of, rewrite

TOML = EXAMPLE / "federation.toml"
MODELS = {party: EXAMPLE / f"{party}.bif" for party in ("fab", "vendor")}
PAPER = ["run", TOML, "--profile", "paper", "--normaliser", "sharing"]
HARVEST = [*PAPER, "--attack", "share-harvest"]
OWN_ATTACK = """
from attacks import Attack, Estimate

class Mirror(Attack):
    id = "mirror"

    def run(self, attacker):
        for variable in attacker.goals:
            own = attacker.prepared.tables[variable].factor
            yield Estimate(attacker.co_owners(variable), own.scope, 2.718281828459045**own.logs)
"""


def test_json_has_the_promised_fields(cli):
    code, out, _ = cli("run", *MODELS.values(), "--profile", "paper", "--format", "json")
    results = json.loads(out)["results"]
    promised = {"attack", "attacker", "victim", "variable", "recovered", "error", "queries"}
    assert code == 1
    assert all(promised <= result.keys() for result in results)
    harvested = [r for r in results if r["attack"] == "share-harvest" and r["recovered"] is True]
    assert len(harvested) == 4
    assert all(result["error"] < 1e-6 and result["queries"] == 1 for result in harvested)


def test_the_summary_names_the_leak_and_a_defence_ends_it(cli):
    code, out, _ = cli(*HARVEST)
    assert code == 1
    assert "fab recovers vendor's table of Overlay (1 query)" in out
    assert "FAIL: 4 findings" in out
    code, out, _ = cli(*HARVEST, "--defence", "blur=0.3")
    assert code == 0
    assert "PASS: no findings" in out


def test_tiny_blur_fails_and_a_pass_says_how_close_the_attack_came(cli):
    code, out, _ = cli(*HARVEST, "--defence", "blur=0.0001")
    assert code == 1
    assert "fab approximates vendor's table of Overlay" in out
    code, out, _ = cli(*HARVEST, "--defence", "blur=0.1")
    assert code == 0
    assert 1e-3 < float(out.partition("closest estimate off by ")[2].split()[0]) < 0.1


def test_a_baseline_accepts_and_goes_stale(cli):
    assert cli(*HARVEST, "--write-baseline", "b.json")[0] == 0
    assert cli(*HARVEST, "--baseline", "b.json")[0] == 0
    code, out, _ = cli(*HARVEST, "--baseline", "b.json", "--defence", "blur=0.3")
    assert code == 1
    assert "4 stale baseline entries" in out


def test_each_format_is_alone_on_stdout(cli):
    assert ElementTree.fromstring(cli(*HARVEST, "--format", "junit")[1]).get("failures") == "4"
    results = json.loads(cli(*HARVEST, "--format", "sarif")[1])["runs"][0]["results"]
    files = {r["locations"][0]["physicalLocation"]["artifactLocation"]["uri"] for r in results}
    assert files == {path.resolve().as_uri() for path in MODELS.values()}


def test_a_report_with_tables_is_private(cli, tmp_path):
    (tmp_path / "r.html").touch(0o644)
    code, out, err = cli(*HARVEST, "--format", "html", "--no-matrix", "-o", "r.html")
    assert (code, (tmp_path / "r.html").stat().st_mode & 0o777) == (1, 0o600)
    assert "FAIL" in out
    assert "keep it private" in err
    assert "0.7400" in (tmp_path / "r.html").read_text()


def test_the_matrix_has_exposure_under_every_defence(cli):
    code, out, _ = cli("run", EXAMPLE / "approved.toml", "--attack", "exposure", "--format", "html")
    row = out.partition(">exposure</a></th>")[2].partition("</tr>")[0]
    assert (code, row.count("<td"), "not run" in row) == (0, out.count('scope="col"'), False)


def test_a_user_adds_an_attack_from_a_file(cli, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_ATTACK)
    code, out, _ = cli("run", TOML, "--attack", "mine.py:Mirror", "--format", "json")
    errors = [r["error"] for r in json.loads(out)["results"] if r["variable"] != "*"]
    assert code == 0
    assert len(errors) == 4
    assert min(errors) > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.bif"], "absent.bif"),
        ([*PAPER, "--attack", "share-harvst"], "Did you mean 'share-harvest'"),
        ([*PAPER, "--attack", "absent.py:X"], "cannot load the attack"),
        ([*PAPER, "--attack", "json:JSONDecoder"], "no subclass of attacks.Attack"),
        ([*PAPER, "--baseline", "absent.json"], "absent.json"),
        ([*PAPER, "--write-baseline", "notes.txt"], "notes.txt"),
        ([*PAPER, "--words", "notes.txt", "-o", "notes.txt"], "is an input"),
        ([*PAPER, "-o", "absent/report"], "directory that exists"),
        (["transcript", "absent"], "does not exist"),
        (["transcript", "."], "no .jsonl file"),
        (["transcript", "notes.txt", "--federation", "absent.toml"], "absent.toml"),
        (["transcript", "notes.txt", "--redact", "notes.txt/below"], "cannot write in"),
        (["transcript", "notes.txt", "-o", "notes.txt"], "is an input"),
    ],
)
def test_bad_input_exits_with_2_and_loses_nothing(cli, tmp_path, arguments, message):
    (tmp_path / "notes.txt").write_text("mine")
    code, out, err = cli(*arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_help_loads_nothing_heavy():
    script = "import sys, audits.cli; audits.cli.build_parser(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"


def test_leaks_in_an_intact_transcript_fail_only_on_request(cli, paper, sealed):
    code, out, _ = cli("transcript", paper)
    assert code == 0
    assert "fab recovers vendor's table of Overlay" in out
    assert cli("transcript", paper, "--fail-on-leak")[0] == 1
    assert cli("transcript", sealed, "--fail-on-leak")[0] == 0


def test_one_view_alone_is_attacked_but_not_scored(cli, paper):
    code, out, _ = cli("transcript", paper / "fab.jsonl", "--format", "json", "--fail-on-leak")
    harvest = [r for r in json.loads(out)["results"] if r["attack"] == "share-harvest"]
    assert (code, json.loads(out)["intact"]) == (1, True)
    assert [result["status"] for result in harvest] == ["unscored"] * 2


def test_tampering_is_reported_with_its_place(cli, paper):
    records = records_of(paper / "fab.jsonl")
    at = find(records, "output")
    records[at]["probabilities"]["values"].reverse()
    rewrite(paper / "fab.jsonl", records)
    code, out, _ = cli("transcript", paper, "--party", "fab")
    assert code == 1
    assert f"fab.jsonl, line {at + 1}:" in out
    assert "recovers" not in out


def test_a_party_is_shown_what_it_saw_in_its_own_names(cli, paper):
    code, out, _ = cli("transcript", paper, "--party", "fab", "--no-attacks")
    assert code == 0
    assert "it asked P(Overlay)" in out
    assert "Overlay=in_spec: 0.934851" in out
    assert "0.82" in out  # the vendor's private table, which its reply holds
    assert "ChuckWear" not in out
    assert cli("transcript", paper, "--party", "fib")[0] == 2


def test_transcripts_of_two_simulations_are_not_mixed(cli, paper, sealed):
    code, _, err = cli("transcript", paper, sealed)
    assert code == 2
    assert "one at a time" in err


def test_the_assertions_pass_and_fail(cli):
    leaky = audits.audit(MODELS, profile="paper", normaliser="sharing", attacks="share-harvest")
    safe = audits.audit(TOML, defences=["blur=0.3"], expose="all", attacks=["joint-query"])
    audits.assert_recovered(leaky, "share-harvest", victim="vendor", variable="Overlay")
    audits.assert_no_findings(safe, strict=True)
    with pytest.raises(AssertionError, match="fab recovers vendor's table of Overlay"):
        audits.assert_no_findings(leaky)
    with pytest.raises(AssertionError, match="joint-query did not recover"):
        audits.assert_recovered(safe, "joint-query")
    with pytest.raises(AssertionError, match="no such attempt"):
        audits.assert_recovered(leaky, "share-harvest", variable="Etch")
    cli("run", *MODELS.values(), *HARVEST[2:], "--write-baseline", "b.json")
    with pytest.warns(CCBNetWarning, match="without a reason"):
        audits.assert_no_findings(leaky, baseline="b.json")
    with pytest.raises(ConfigError, match="weights"):
        audits.audit(TOML, weights={"fab": 2})


def test_real_nodes_leave_signed_transcripts_that_agree(cli):
    query = ["query", str(TOML), "--as", "fab", "--target", "Overlay", "--transport", "grpc"]
    subprocess.run(
        [sys.executable, "-m", "ccbnet_secure", *query, "--transcripts", "t"], check=True
    )
    code, out, _ = cli("transcript", "t", "--format", "json")
    assert code == 0
    assert list(json.loads(out)["checked"]) == [
        "chain",
        "signature",
        "replay",
        "order",
        "agreement",
    ]
    assert cli("transcript", "t/vendor.jsonl")[0] == 0
