"""What every profile must do alike."""

import numpy as np
import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.config import PROFILES
from tests.support import brute_force, example_models, random_network, simulate

pytestmark = pytest.mark.parametrize("profile", PROFILES)


def close_to(expected):
    return pytest.approx(expected, abs=1e-9)


def test_a_cyclic_union_is_a_markov_random_field(profile):
    models = {
        "a": random_network({"X": [], "Y": ["X"]}, 1),
        "b": random_network({"Y": [], "X": ["Y"]}, 2),
    }
    answer = simulate(models, profile=profile).query("a", ["Y", "X"]).to_dict()
    assert answer == close_to(brute_force(models, ["Y", "X"], {}))


def test_weights_by_party_and_by_table(profile):
    models, weights, by_table = example_models(), {"fab": 3}, {"vendor": {"Overlay": 9}}
    federation = simulate(models, profile=profile, weights=weights, table_weights=by_table)
    answer = federation.query("fab", ["Overlay"]).to_dict()
    assert answer == close_to(brute_force(models, ["Overlay"], {}, weights, by_table))
    assert answer != close_to(brute_force(models, ["Overlay"], {}, weights))


def test_keyed_evidence_equals_stated_evidence(profile):
    rows = {
        "private": {"ScannerAlarm": "raised"},
        "parent": {"LensHeating": "drifting", "ChuckWear": "abraded"},
        "shared": {"WaferStress": "strained"},
    }
    own = {"shared": {"Anneal": "laser"}}
    models = example_models()
    federation = simulate(models, profile=profile, observations={"vendor": rows, "fab": own})
    for key, row in rows.items():
        stated = {"Etch": "deep", **row, **own.get(key, {})}
        answer = federation.query("fab", ["Yield"], {"Etch": "deep"}, key=key).to_dict()
        assert answer == close_to(brute_force(models, ["Yield"], stated))
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query("fab", ["Yield"], {"WaferStress": "relaxed"}, key="shared")


def test_differing_states_take_the_union_with_a_warning(profile):
    family = {"X": [], "Y": ["X"]}
    models = {
        "a": random_network(family, 1, {"X": ["low", "mid", "high"]}),
        "b": random_network(family, 2, {"X": ["extreme", "high", "mid"]}),
    }
    with pytest.warns(errors.StateUnionWarning, match="'X'") as caught:
        federation = simulate(models, profile=profile, expose="all")
    assert len(caught) == 1
    answer = federation.query("a", ["X"], {"Y": "s1"}).to_dict()
    assert answer == close_to(brute_force(models, ["X"], {"Y": "s1"}))
    assert answer["extreme",] == answer["low",] == 0
    with pytest.raises(errors.ImpossibleEvidenceError, match="not all its owners"):
        federation.query("a", ["Y"], {"X": "low"})


def test_no_common_state_is_an_error(profile):
    models = {"a": random_network({"X": []}, 1), "b": random_network({"X": []}, 2, {"X": "yz"})}
    with pytest.raises(errors.StateMismatchError, match=r"'X' \(a, b\)"):
        simulate(models, profile=profile)


def test_an_outright_contradiction_gives_a_zero_column(profile):
    def owner(column):
        x = Table(("U",), np.array([column, [0.3, 0.7]]).T)
        states = {"U": ("s0", "s1"), "X": ("s0", "s1")}
        return Network(states, {"U": Table((), np.array([0.5, 0.5])), "X": x})

    federation = simulate({"a": owner([1.0, 0.0]), "b": owner([0.0, 1.0])}, profile=profile)
    assert federation.query("a", "U").to_dict() == close_to({("s0",): 0, ("s1",): 1})
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query("a", "X", {"U": "s0"})


def test_400_observations_do_not_underflow(profile):
    """The first 200 alone make one state 1e-600 times as likely; the rest undo that."""

    def sensors(prefix):
        names = [f"{prefix}{n}" for n in range(200)]
        sensor = Table(("X",), np.array([[0.999, 0.001], [0.001, 0.999]]))
        tables = {"X": Table((), np.array([0.25, 0.75])), **dict.fromkeys(names, sensor)}
        return Network(dict.fromkeys(tables, ("s0", "s1")), tables)

    federation = simulate({"a": sensors("A"), "b": sensors("B")}, profile=profile, expose="all")
    evidence = {f"{prefix}{n}": f"s{n // 100}" for prefix in "AB" for n in range(200)}
    expected = {("s0",): 0.25, ("s1",): 0.75}
    assert federation.query("a", "X", evidence).to_dict() == close_to(expected)


def test_names_match_across_case_spaces_and_unicode_form(profile):
    ours = random_network({"Température": []}, 1, {"Température": ["Élevée", "basse"]})
    theirs = random_network({"Température": []}, 2, {"Température": ["basse", "Élevée"]})
    name = " TEMPE\u0301RATURE"
    respelled = Network(
        {name: ("BASSE ", "e\u0301leve\u0301e")}, {name: theirs.tables["Température"]}
    )
    expected = brute_force({"a": ours, "b": theirs}, ["Température"], {})
    federation = simulate({"a": ours, "b": respelled}, profile=profile)
    assert federation.query("a", "Température").to_dict() == close_to(expected)
    assert federation.query("b", "température").marginals() == {
        name: close_to({"BASSE ": expected["basse",], "e\u0301leve\u0301e": expected["Élevée",]})
    }


def test_names_that_collide_need_exact_matching(profile):
    models = {"a": random_network({"x": [], "X": ["x"]}, 1), "b": random_network({"X": []}, 2)}
    with pytest.raises(errors.ModelError, match="--exact-names"):
        simulate(models, profile=profile)
    answer = simulate(models, profile=profile, exact_names=True).query("a", ["x", "X"]).to_dict()
    assert answer == close_to(brute_force(models, ["x", "X"], {}))
