"""Approved questions: all their variants count, at the precision that they are answered."""

import itertools
import json

import pytest

from audits import measure_exposure
from ccbnet_secure import Federation
from ccbnet_secure.cli.example import EXAMPLE
from tests.exposure.support import query, table_of
from tests.support import example_models, random_network

TELLING = {
    "id": "q",
    "asker": "vendor",
    "targets": ["Overlay"],
    "evidence": ["WaferStress", "LensHeating"],
}


def overlay(**form):
    exposure = measure_exposure(example_models(), "vendor", questions=[TELLING | form])
    assert exposure.answers == 9
    return table_of(exposure, "fab", "Overlay")


def test_the_coarser_the_answers_the_farther_the_witnesses():
    assert overlay().determined
    fine, rough, best = overlay(digits=4), overlay(digits=1), overlay(answer="most-probable")
    assert not fine.determined_entries
    assert 1e-5 < fine.distance < 1e-3 < 0.03 < rough.distance < 0.2 < best.distance


def test_one_column_that_only_rounding_hides_fails_the_margin():
    def exposure(digits):
        asked = [query("Overlay", WaferStress="relaxed", LensHeating="steady")]
        questions = [TELLING | {"digits": digits}]
        return measure_exposure(example_models(), "vendor", asked, questions=questions)

    fine, rough = exposure(5), exposure(1)
    table = table_of(fine, "fab", "Overlay")
    assert (fine.within(0.01), rough.within(0.01)) == ((table,), ())
    assert (table.determined_entries, table.distance > 0.5) == (0, True)
    entry = table.ranges[0][0]
    assert 1e-6 < entry.high - entry.low <= 2 * table.leeway < 1e-4


@pytest.mark.parametrize("form", [{"digits": 2}, {"answer": "most-probable"}, {}], ids=json.dumps)
def test_a_witness_answers_every_variant_alike_through_the_protocol(form, tmp_path):
    rows = {"1": {"ChuckWear": "abraded"}, "2": {"ChuckWear": "pristine"}, "3": {}}
    question = {"id": "q", "asker": "fab", "targets": ["Overlay"], "evidence": ["Anneal"]}
    options = {"questions": [question | {"keyed": True} | form], "observations": {"vendor": rows}}

    def answers(federation):
        variants = itertools.product([{}, {"Anneal": "furnace"}, {"Anneal": "laser"}], rows)
        found = (federation.query("fab", ["Overlay"], e, key=key).to_dict() for e, key in variants)
        return [answer[("in_spec",)] for answer in found]

    exposure = measure_exposure(example_models(), "fab", **options)
    assert (exposure.answers, "can ask for more" in exposure.source) == (9, True)
    exposure.write_witnesses(tmp_path)
    table = table_of(exposure, "vendor", "Overlay")
    witness = Federation.from_file(tmp_path / table.witness / "federation.toml")
    true = Federation.simulate(example_models(), defences=["approved-only"], **options)
    assert table.distance > 0.2
    assert answers(witness) == pytest.approx(answers(true), abs=1e-9)


def test_listed_and_recorded_queries_get_their_question_s_rounding(tmp_path):
    options = {"questions": [TELLING | {"digits": 2}]}
    evidence = {"WaferStress": "relaxed", "LensHeating": "steady"}
    federation = Federation.simulate(example_models(), record=tmp_path, **options)
    federation.query("vendor", ["Overlay"], evidence)

    def determined(**settings):
        exposure = measure_exposure(example_models(), "vendor", **settings)
        return table_of(exposure, "fab", "Overlay").determined_entries

    assert determined(queries=[query("Overlay", **evidence)]) == 2
    assert determined(queries=[query("Overlay", **evidence)], **options) == 0
    assert determined(transcript=tmp_path) == 0


def test_the_example_s_question_keeps_a_margin():
    exposure = measure_exposure(EXAMPLE / "approved.toml", "fab")
    assert (exposure.answers, exposure.within(0.005)) == (4 * 3 * 3, ())


def test_one_name_without_consent_is_two_variables(tmp_path):
    models = {
        "a": random_network({"X": [], "Y": ["X"]}, 1),
        "b": random_network({"X": [], "Y": []}, 2),
    }
    shareable = {"a": {"Y": ["b"]}, "b": {"Y": ["a"]}}
    exposure = measure_exposure(models, "a", [query("X", "Y")], shareable=shareable)
    assert table_of(exposure, "b", "Y").determined
    hidden = table_of(exposure, "b", "X")
    assert (hidden.shared, hidden.used) == (False, False)
    exposure.write_witnesses(tmp_path)
    witness = Federation.from_file(tmp_path / hidden.witness / "federation.toml")
    true = Federation.simulate(models, shareable=shareable)
    assert witness.query("a", "X").to_dict() == pytest.approx(true.query("a", "X").to_dict())
