"""What `exposure` assumes, and that neither size nor order nor an idle parent gets past it."""

import numpy as np
import pytest

from audits import audit, measure_exposure
from audits.cli import main
from audits.exposure import analysis, equations, selection
from ccbnet_secure import Federation
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure.cli.example import EXAMPLE
from ccbnet_secure.errors import ExposureWarning, TooLargeError
from tests.exposure.support import query, ranges, replaced, table_of
from tests.support import example_models, random_network

ROWS = {"1": {"ChuckWear": "abraded", "LensHeating": "steady"}, "2": {"ChuckWear": "pristine"}}
RISK = {"id": "q", "asker": "fab", "targets": ["Overlay"], "evidence": ["Anneal"], "keyed": True}
KEYED = {"observations": {"vendor": ROWS}, "defences": ["approved-only"]}


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(analysis, "BUDGET", 2e8)


def test_it_says_first_what_it_assumes_and_warns_of_unapproved_queries(capsys, recwarn):
    assert main(["exposure", str(EXAMPLE / "approved.toml"), "--as", "fab"]) == 0
    out, err = capsys.readouterr()
    assert (out.startswith("This takes fab's model as given."), "Unapproved" in err) == (
        True,
        False,
    )
    with pytest.warns(ExposureWarning, match="Unapproved queries are allowed too"):
        measure_exposure(example_models(), "fab", questions=[RISK])


@pytest.mark.parametrize(("effect", "exposed"), [(0.0, True), (1e-5, True), (0.3, False)])
def test_a_parent_with_no_effect_hides_no_table(effect, exposed):
    faults = np.array([0.31, 0.47])[:, None] + [0, effect]
    vendor = random_network({"Recipe": (), "Humid": (), "Fault": ("Recipe", "Humid")}, 0)
    models = {"fab": random_network({"Recipe": ()}, 1), "vendor": vendor}
    models = replaced(models, "vendor", "Fault", np.stack([faults, 1 - faults]))
    question = {"id": "q", "asker": "fab", "targets": ["Fault"], "evidence": ["Recipe"]}
    settings = {"expose": "all", "questions": [question], "weights": {"vendor": 1e-20}}
    exposure = measure_exposure(models, "fab", **settings)
    table = table_of(exposure, "vendor", "Fault")
    assert (table in exposure.within(0.1), table.determined) == (exposed, effect == 0)
    assert any("no effect" in note for note in exposure.notes) == exposed
    found = audit(models, attacks="exposure", **settings).findings
    assert ("Fault" in {result.variable for result in found}) == exposed


def test_no_order_in_any_file_changes_the_result():
    def backwards(network):
        states = {v: listed[::-1] for v, listed in reversed(network.states.items())}
        tables = {}
        for variable in states:
            table = network.tables[variable]
            values = np.flip(table.values).transpose(0, *range(table.values.ndim - 1, 0, -1))
            tables[variable] = Table(table.parents[::-1], values)
        return Network(states, tables)

    models, asked = example_models(), [query("Overlay", Etch="deep"), query("WaferStress")]
    other = {party: backwards(model) for party, model in reversed(models.items())}
    first, second = (
        measure_exposure(models, "fab", asked),
        measure_exposure(other, "fab", asked[::-1]),
    )
    for one, two in zip(first.tables, second.tables, strict=True):
        assert (one.variable, one.distance) == (two.variable, pytest.approx(two.distance, abs=1e-6))
        assert one.states == two.states[::-1] == models[one.victim].states[one.variable]
        assert one.true[0][0] == pytest.approx(two.true[-1][-1])


@pytest.mark.parametrize("form", [{}, {"digits": 2}, {"answer": "most-probable"}], ids=str)
def test_a_selection_of_the_answers_tells_as_much_and_witnesses_give_them_all(
    form, tmp_path, monkeypatch
):
    question = RISK | form | {"evidence": ["Anneal", "Etch"]}
    settings = KEYED | {"questions": [question]}
    whole = measure_exposure(example_models(), "fab", **settings)
    for module in equations, selection:
        monkeypatch.setattr(module, "MAX_ROWS", 100)
    selected = measure_exposure(example_models(), "fab", **settings)
    assert 2 * selected.answers == 2 * whole.answers > 100
    for table in whole.tables:
        same = table_of(selected, table.victim, table.variable)
        for ours, theirs in (same, table), (same.informed, table.informed):
            assert [r.determined for r in ranges(ours)] == [r.determined for r in ranges(theirs)]

    def answers(federation):
        evidence = {}, {"Etch": "deep"}, {"Etch": "deep", "Anneal": "laser"}
        found = [federation.query("fab", "Overlay", e, key=key) for e in evidence for key in ROWS]
        return [each.to_dict()["in_spec",] for each in found]

    selected.write_witnesses(tmp_path)
    table = max((t for t in selected.tables if t.used), key=lambda t: t.distance)
    if not form:  # exact answers determine all that they depend on
        assert table.determined
        return
    assert table.distance > 0.01
    witness = Federation.from_file(tmp_path / table.witness / "federation.toml")
    true = Federation.simulate(example_models(), **settings)
    assert answers(witness) == pytest.approx(answers(true), abs=1e-9)


def test_too_many_answers_is_no_leak_and_no_pass_and_the_limit_can_be_raised(capsys):
    command = ["exposure", str(EXAMPLE / "approved.toml"), "--as", "fab", "--max-probabilities"]
    assert main([*command, "10"]) == 2
    assert "raise it with --max-probabilities" in capsys.readouterr().err
    with pytest.raises(TooLargeError):
        measure_exposure(EXAMPLE / "approved.toml", "fab", max_probabilities=10)


def test_it_works_on_the_model_and_the_observations_as_they_go_in(tmp_path):
    settings = {
        "observations": {"vendor": ROWS},
        "coarsen": {"vendor": 2.0},
        "observation_epsilon": {"vendor": 0.7},
        "observation_secrets": {"vendor": bytes(32)},
    }
    federation = Federation.simulate(example_models(), record=tmp_path / "t", **settings)
    true = [federation.query("fab", "Overlay", key=key).to_dict() for key in ROWS]
    exposure = measure_exposure(federation, "fab", transcript=tmp_path / "t")  # checks the answers
    table = table_of(exposure, "vendor", "LensHeating")
    assert np.log2(table.true[0][0] / table.true[0][1]) % 1 == pytest.approx(0, abs=1e-9)
    exposure.write_witnesses(tmp_path / "w")
    witness = Federation.from_file(tmp_path / "w" / table.witness / "federation.toml")
    for key, answer in zip(ROWS, true, strict=True):
        assert witness.query("fab", "Overlay", key=key).to_dict() == pytest.approx(answer, abs=1e-9)


def test_a_place_that_takes_no_witnesses_is_found_before_the_work(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(analysis.Analysis, "of", None)
    (tmp_path / "file").touch()
    place = str(tmp_path / "file" / "below")
    assert (
        main(["exposure", str(EXAMPLE / "approved.toml"), "--as", "fab", "--witnesses", place]) == 2
    )
    assert "cannot write in" in capsys.readouterr().err
