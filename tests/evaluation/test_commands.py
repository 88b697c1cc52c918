import csv
import json
import os
import subprocess
import sys

import pytest

from ccbnet_secure._evaluation import measure, runner
from ccbnet_secure._evaluation.baselines import Union
from ccbnet_secure._evaluation.presets import PRESETS
from ccbnet_secure._evaluation.results import PROFILES, Score
from ccbnet_secure._evaluation.scenario import Setting, build, network_path
from ccbnet_secure._evaluation.summary import claims
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure.cli import main
from ccbnet_secure.errors import TooLargeError

ASIA = ["--network", "asia", "--parties", 2, "--overlap", 0.3, "--queries", 4]
HEADER = ",Overlap,Name,Brier,RelTotTime,AvgCommVals,net,nr_clients\n"


@pytest.fixture
def ccbnet(capsys):
    def run(*args):
        return main([str(arg) for arg in args]), *capsys.readouterr()

    return run


@pytest.fixture
def evaluate(ccbnet):
    def run(*args):
        code, out, err = ccbnet("evaluate", "--json", *args)
        assert code == 0, err
        return [json.loads(line) for line in out.splitlines()]

    return run


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("ccbnet_secure._evaluation.plots.write_plots", lambda *args: None)


@pytest.mark.parametrize(
    "options", [[], ["--parties", 3, "--split", "random", "--imbalance", "weighted"]]
)
def test_every_profile_scores_as_cu_does(evaluate, options):
    [result] = evaluate(*ASIA, *options)
    assert list(result["brier"]) == ["cc", "cu", "dom", "paper", "paper-j", "sealed"]
    assert result["cu_error"]["dom"] > 1e-4  # the comparison can tell methods apart
    for profile in PROFILES:
        assert result["brier"][profile] == pytest.approx(result["brier"]["cu"], abs=1e-6)
        assert result["cu_error"][profile] < 1e-6
        assert result["values"][profile] > 0
        assert result["time"][profile] > 0


def test_the_brier_score_is_the_mean_squared_distance_from_the_original(evaluate):
    built = build(Setting("asia", 2, 0.3, queries=4))
    distances = []
    for query in built.queries:
        ours, truth = (
            Union(models).posterior(query.targets, query.evidence)["yes",]
            for models in (built.models, {"all": built.original})
        )
        distances.append(2 * (ours - truth) ** 2)
    [result] = evaluate(*ASIA, "--methods", "original", "cu")
    assert result["brier"] == {"original": 0, "cu": pytest.approx(sum(distances) / 4)}


def test_a_cap_on_the_set_up_is_recorded_and_can_be_lifted(evaluate, tmp_path, no_plots):
    options = [*ASIA, "--methods", "paper-j", "--out", tmp_path]
    [capped] = evaluate(*options, "--max-cells", 1)
    assert (capped["brier"], capped["refused"]) == ({"paper-j": None}, {"paper-j": 4})
    assert "--max-cells is 1" in capped["note"]["paper-j"]
    assert evaluate(*options)[0]["refused"] == {"paper-j": 0}


def test_refusals_of_field_shares_and_of_one_query_are_recorded(evaluate, monkeypatch):
    simulate, query = measure.Federation.simulate, measure.Federation.query

    def only_real(models, shares="field", **options):
        if shares == "field":
            raise TooLargeError("too many field shares")
        return simulate(models, shares=shares, **options)

    def only_first(federation, party, *args):
        if party != "p000":
            raise TooLargeError("too wide")
        return query(federation, party, *args)

    monkeypatch.setattr(measure.Federation, "simulate", only_real)
    monkeypatch.setattr(measure.Federation, "query", only_first)
    [result] = evaluate(*ASIA, "--methods", "paper")
    assert result["note"]["paper"] == "real shares; first refusal: too wide"
    assert (result["refused"]["paper"], result["brier"]["paper"]) == (2, None)
    assert result["cu_error"]["paper"] < 1e-6


def test_an_interrupted_run_resumes_where_it_stopped(evaluate, tmp_path, monkeypatch, no_plots):
    asked = []

    def interrupt_once(setting, methods, max_cells):
        asked.append(methods)
        for score in measure.measure(setting, methods, max_cells):
            yield score
            if len(asked) == 1:
                raise TimeoutError

    monkeypatch.setattr(runner, "measure", interrupt_once)
    with pytest.raises(TimeoutError):
        list(
            runner.evaluate(
                [Setting("asia", 2, 0.3, queries=4)], ["cc", "cu"], runner.Store(tmp_path)
            )
        )
    options = [*ASIA, "--methods", "cc", "cu", "--out", tmp_path]
    assert evaluate(*options) == evaluate(*options)  # the timings too
    assert asked == [["cc", "cu"], ["cu"]]


def test_a_changed_network_file_is_measured_again(evaluate, tmp_path, no_plots):
    briers = set()
    for name in ("asia", "cancer"):
        (tmp_path / "own.bif").write_text(to_bif(read_network(network_path(name)), "own"))
        options = ["--network", tmp_path / "own.bif", "--methods", "cu", "--out", tmp_path]
        briers.add(evaluate(*ASIA, *options)[0]["brier"]["cu"])
    assert len(briers) == 2


@pytest.mark.parametrize(("text", "cause"), [('{"version": 2}', "version 2"), ("{", "truncated")])
def test_an_unreadable_score_is_named_and_kept(ccbnet, tmp_path, no_plots, text, cause):
    command = ["evaluate", *ASIA, "--methods", "cu", "--out", tmp_path]
    assert ccbnet(*command)[0] == 0
    [path] = (tmp_path / "scores").iterdir()
    path.write_text(text)
    code, _, err = ccbnet(*command)
    assert (code, path.read_text()) == (2, text)
    assert cause in err
    assert path.name in err


def test_a_preset_writes_csv_claims_and_plots(evaluate, tmp_path):
    for name in PRESETS:
        rows = "0,0.1,CCBNet,0.5,1,20,asia,2\n1,0.1,DOM,0.4,1,4,asia,2\n"
        (tmp_path / f"{name}.csv").write_text(HEADER + rows)
    out = tmp_path / "out"
    options = ["--preset", "random", "weighting", "--network", "asia", "--parties", 2]
    options += ["--queries", 3, "--seed", 0, 1, "--methods", "cu", "dom"]
    assert len(evaluate(*options, "--out", out, "--paper", tmp_path)) == 12
    with (out / "results.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 24
    assert "| 0 yes, 0 tied, 1 no |\n" in (out / "claims.md").read_text()
    for name in ("random", "weighting", "brier"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_claims_count_wins_ties_and_losses_on_the_mean_over_seeds():
    union = {2: [0.1, 0.3], 4: [0.3, 0.3002], 8: [0.2, 0.6]}
    scores = [
        Score(Setting("asia", parties, 0.3, seed=seed), method, brier=brier)
        for parties, briers in union.items()
        for seed in (0, 1)
        for method, brier in (("cu", briers[seed]), ("cc", 0.3))
    ]
    assert claims(scores, []).splitlines()[2:] == [
        "| Brier score below CC's, related | 1 yes, 1 tied, 1 no |",
        "| Fewer parties lower the Brier score | 2 yes, 0 tied, 0 no |",
    ]


def test_results_depend_on_the_seed_and_not_on_the_process(evaluate):
    options = [*map(str, ASIA), "--network", "child", "--methods", "cu", "--seed", "1", "2"]
    code = "import sys; from ccbnet_secure.cli import main; sys.exit(main(sys.argv[1:]))"
    workers = subprocess.check_output(
        [sys.executable, "-c", code, "evaluate", *options, "--jobs", "2", "--json"],
        env=os.environ | {"PYTHONHASHSEED": "7"},
    )
    first, second = (result["brier"] for result in evaluate(*options))
    assert first != second
    assert [json.loads(line)["brier"] for line in workers.splitlines()] == [first, second]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--network", "asya"], "Did you mean 'asia'"),
        (["--network", "absent.bif"], "absent.bif"),
        (["--parties", 1], "at least 2"),
        (["--parties", 9], "8 variables"),
        (["--overlap", 30], "0.3 for 30%"),
        (["--overlap", "nan"], "above 0"),
        (["--queries", 0], "at least 1"),
        (["--seed", -1], "at least 0"),
        (["--jobs", 0], "at least 1"),
        (["--methods", "ccbnet"], "choose from"),
        (["--preset", "larg"], "choose from"),
        (["--preset", "large"], "no setting with --network asia"),
        (["--paper", "."], "add --out"),
    ],
)
def test_bad_options_get_a_named_error(ccbnet, options, cause):
    code, out, err = ccbnet("evaluate", *ASIA, *options)
    assert (code, out) == (2, "")
    assert cause in err


def test_split_writes_a_federation_that_answers_its_queries(ccbnet, tmp_path):
    options = ["--split", "random", "--imbalance", "weighted", "--out", tmp_path]
    assert ccbnet("split", *ASIA, *options)[0] == 0
    files = [tmp_path / "federation.toml", "--queries", tmp_path / "queries.jsonl"]
    code, out, _ = ccbnet("query", *files, "--as", "p001", "--json")
    assert code == 0
    built = build(Setting("asia", 2, 0.3, "random", "weighted", queries=4))
    for line, query in zip(out.splitlines(), built.queries, strict=True):
        answer = {tuple(cell["states"]): cell["p"] for cell in json.loads(line)["posterior"]}
        expected = Union(built.models, built.weights).posterior(query.targets, query.evidence)
        assert answer == pytest.approx(expected, abs=1e-6)
    everyday = [json.loads(line) for line in (tmp_path / "everyday.jsonl").read_text().splitlines()]
    assert len(everyday) == 4
    for query in everyday:
        named = {*query["targets"], *query["evidence"]}
        assert len(named) <= 4
        assert any(named <= model.states.keys() for model in built.models.values())


def test_split_overwrites_nothing(ccbnet, tmp_path):
    (tmp_path / "p000.bif").write_text("mine")
    for out in (tmp_path, tmp_path / "p000.bif"):
        code, _, err = ccbnet("split", *ASIA, "--out", out)
        assert code == 2
        assert "--out" in err
    assert (tmp_path / "p000.bif").read_text() == "mine"
