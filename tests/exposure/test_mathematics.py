"""The calculation against enumeration, finite differences, linear programming and the protocol."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from audits import audit, measure_exposure
from audits.exposure import analysis
from ccbnet_secure import Federation
from ccbnet_secure._files.formats import read_network
from ccbnet_secure.errors import PrecisionError, TooLargeError
from tests.exposure.support import (
    determined_by_differences,
    enumerated,
    query,
    ranges,
    replaced,
    table_of,
)
from tests.support import example_models, federations, queries, random_network

CYCLE = {
    "a": random_network({"X": [], "Y": ["X"], "A": ["Y"]}, 1),
    "b": random_network({"Y": [], "B": ["Y"], "X": ["B"], "C": ["X"]}, 2),
}
THREE = {**CYCLE, "c": random_network({"X": []}, 3)}
UNEQUAL_STATES = {
    "a": random_network({"X": [], "Y": ["X"]}, 4),
    "b": random_network({"X": [], "Y": ["X"]}, 5, {"X": ("s1", "s2", "s0")}),
}
WEIGHTS = {"a": 0.3, "b": 1.0}


def witness_models(directory, name, parties):
    return {party: read_network(directory / name / f"{party}.bif") for party in parties}


@pytest.mark.parametrize(
    ("models", "asked"),
    [
        (CYCLE, [query("X", "Y")]),
        (CYCLE, [query("X", "Y", "B")]),
        (CYCLE, [query("X", "Y", "B", "C"), query("A")]),
        (CYCLE, [query("C", X="s0"), query("A", C="s1")]),
        (THREE, [query("X", "Y", "B")]),
        (UNEQUAL_STATES, [query("X", "Y")]),
    ],
)
def test_determined_entries_agree_with_finite_differences(models, asked, monkeypatch):
    monkeypatch.setattr(analysis, "BUDGET", 3e7)
    exposure = measure_exposure(models, "a", asked, expose="all", weights=WEIGHTS)
    unknown = [(t.victim, t.variable) for t in exposure.tables]
    joint = determined_by_differences(models, unknown, asked, WEIGHTS)
    for key, table in zip(unknown, exposure.tables, strict=True):
        alone = determined_by_differences(models, [key], asked, WEIGHTS)
        for extent, expected in (table, joint), (table.informed, alone):
            assert [[r.determined for r in column] for column in extent.ranges] == expected[key]
            assert extent.determined == (extent.standing == "determined") == np.all(expected[key])


@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_every_end_of_a_range_is_a_model_with_the_same_answers(tmp_path_factory, data):
    models, weights = data.draw(federations().filter(lambda found: len(found[0]) > 1))
    drawn = [data.draw(queries(models)) for _ in range(2)]
    asked = [query(*targets, **evidence) for _, targets, evidence in drawn]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(analysis, "BUDGET", 3e7)
        exposure = measure_exposure(models, drawn[0][0], asked, expose="all", weights=weights)
    exposure.write_witnesses(directory := tmp_path_factory.mktemp("witnesses"))
    witnesses = {name: witness_models(directory, name, models) for name in exposure.witnesses}
    true = enumerated(models, asked, weights)
    for witness in witnesses.values():
        assert enumerated(witness, asked, weights) == pytest.approx(true, abs=1e-11)
        for variable, table in models[exposure.requester].tables.items():
            assert witness[exposure.requester].tables[variable].values == pytest.approx(
                table.values
            )
    for table in exposure.tables:
        for extent in table, table.informed:
            for at, entry in enumerate(ranges(extent)):
                for end, name in (entry.low, entry.low_witness), (entry.high, entry.high_witness):
                    values = witnesses.get(name, models)[table.victim].tables[table.variable].values
                    assert values.reshape(len(values), -1).T.flat[at] == pytest.approx(
                        end, abs=1e-9
                    )
        if name := table.informed.witness:
            changed = [
                (party, variable)
                for party, model in witnesses[name].items()
                for variable, own in model.tables.items()
                if not np.allclose(own.values, models[party].tables[variable].values, 0, 1e-12)
            ]
            assert changed == [(table.victim, table.variable)]


def test_witnesses_give_the_same_answers_through_the_protocol(tmp_path):
    models = example_models()
    options = {
        "weights": {"fab": 0.4},
        "table_weights": {"vendor": {"Overlay": 3.0}},
        "expose": {"vendor": {"ScannerAlarm": ["fab"]}},
        "observations": {"vendor": {"7": {"ChuckWear": "abraded", "Overlay": "in_spec"}}},
    }
    asked = [query("Overlay", "Yield", key="7"), query("Overlay", ScannerAlarm="raised")]

    def answers(federation):
        posteriors = [
            federation.query("fab", q["targets"], q["evidence"], key=q["key"]) for q in asked
        ]
        return {
            (at, k): p for at, found in enumerate(posteriors) for k, p in found.to_dict().items()
        }

    exposure = measure_exposure(models, "fab", asked, **options)
    exposure.write_witnesses(tmp_path)
    true = answers(Federation.simulate(models, **options))
    assert all(table.distance > 0.5 for table in exposure.tables)
    for name in {table.witness for table in exposure.tables}:
        found = answers(Federation.from_file(tmp_path / name / "federation.toml"))
        assert found == pytest.approx(true, abs=1e-9)
    other = replaced(models, "vendor", "LensHeating", np.array([0.87, 0.13]))
    assert answers(Federation.simulate(other, **options)) != pytest.approx(true, abs=1e-7)


def test_a_private_table_s_ranges_are_nearly_those_of_the_linear_programme():
    models = {
        "a": random_network({"U": [], "X": ["U"]}, 6, {"U": "pqr"}),
        "b": random_network({"U": [], "P": ["U"]}, 7, {"U": "pqr"}),
    }
    models = replaced(models, "b", "P", np.array([[0.9, 0.7, 0.95], [0.1, 0.3, 0.05]]))
    table = table_of(measure_exposure(models, "a", [query("P")], expose="all"), "b", "P")
    prior, answer = enumerated(models, [query("U")]), enumerated(models, [query("P")])[0]
    for column, (entry, _) in enumerate(table.informed.ranges):
        low = linprog(np.eye(3)[column], A_eq=[prior], b_eq=[answer], bounds=(0, 1)).fun
        assert 0.1 < low <= entry.low < low + 0.03


def test_what_an_attack_recovers_is_determined():
    models = example_models()
    recovered = [
        r for r in audit(models, expose="all", attacks="joint-query").results if r.recovered
    ]
    assert len(recovered) == 4
    for result in recovered:
        parents = models[result.victim].tables[result.variable].parents
        own = models[result.attacker].tables[result.variable].parents
        asked = [query(*dict.fromkeys([result.variable, *parents, *own]))]
        exposure = measure_exposure(models, result.attacker, asked, expose="all")
        table = table_of(exposure, result.victim, result.variable)
        assert (table.determined, table.distance, table.witness) == (True, 0, None)


ZEROS = replaced(
    {
        "a": random_network({"X": []}, 8),
        "b": random_network({"X": [], "P": ["X"]}, 9, {"P": "pqr"}),
    },
    "b",
    "P",
    np.array([[0.0, 1.0], [0.4, 0.0], [0.6, 0.0]]),
)


def test_a_zero_is_a_secret_until_an_answer_shows_it():
    def private(*asked):
        return table_of(measure_exposure(ZEROS, "a", asked, expose="all"), "b", "P")

    unseen = private(query("X"))
    assert (unseen.determined_entries, unseen.used) == (0, False)
    assert all(entry.high > 0.99 for entry in ranges(unseen))
    assert private(query("P", "X")).determined
    impossible = private(query("X", P="p"))  # it rules one state out
    assert [entry.determined for entry in ranges(impossible)] == [True] + [False] * 5
    assert impossible.ranges[0][1].high > 0.99


def test_impossible_evidence_counts_whether_or_not_the_protocol_notices_it():
    far = random_network({"A": [], "F": []}, 10)
    models = {**ZEROS, "a": random_network({"X": [], "A": []}, 8), "c": far}
    exposure = measure_exposure(models, "a", [query("A", X="s0", P="p")], expose="all")
    assert table_of(exposure, "b", "P").informed.determined_entries == 1
    assert table_of(exposure, "c", "A").determined
    assert exposure.answers == 1
    assert any("impossible" in note for note in exposure.notes)


@pytest.mark.parametrize("tiny", [1e-9, 1e-40])
def test_a_tiny_entry_is_neither_taken_for_determined_nor_missed(tiny):
    models = replaced(ZEROS, "b", "P", np.array([[tiny, 0.5], [0.4, 0.2], [0.6 - tiny, 0.3]]))
    seen = measure_exposure(models, "a", [query("P", X="s0")], expose="all")
    assert [r.determined for r in ranges(table_of(seen, "b", "P"))] == [True] * 3 + [False] * 3
    mixed = measure_exposure(models, "a", [query("P")], expose="all")
    assert table_of(mixed, "b", "P").informed.determined_entries == 0


def test_no_witness_is_not_called_determined(monkeypatch):
    monkeypatch.setattr(analysis, "BUDGET", 0)
    exposure = measure_exposure(CYCLE, "a", [query("A")])
    assert {table.standing for table in exposure.tables} == {"no witness found"}
    assert not any(table.determined for table in exposure.tables)
    assert exposure.within(1e-9) == exposure.tables


def test_limits_refuse_before_the_work():
    names = [f"V{n}" for n in range(24)]
    loose = random_network({v: [] for v in names}, 0)
    with pytest.raises(TooLargeError, match="limit is 8,192"):
        measure_exposure({"a": loose, "b": loose}, "a", [query(*names)])
    with pytest.raises(TooLargeError, match="limits are 32"):
        measure_exposure({f"p{n}": loose for n in range(33)}, "p0", [query("V0")])
    pairs = {f"{a}{b}": [a, b] for a in names for b in names if a < b}
    dense = random_network({v: [] for v in names} | pairs, 0)
    with pytest.raises(TooLargeError, match="steps of elimination"):
        measure_exposure({"a": dense, "b": loose}, "a", [query("V0", **dict.fromkeys(pairs, "s0"))])


def test_an_underflow_is_not_taken_for_impossible():
    model = random_network({"X": [], "A": ["X"], "B": ["X"]}, 0)
    models = {"a": model, "b": random_network({"X": []}, 1)}
    for variable in "AB":
        models = replaced(models, "a", variable, np.array([[1e-200, 2e-200], [1.0, 1.0]]))
    with pytest.raises(PrecisionError, match="cannot hold"):
        measure_exposure(models, "a", [query("X", A="s0", B="s0")])
