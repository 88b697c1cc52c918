"""`coarsen` and `observation_epsilon`, which an owner sets alone."""

import math
from collections import Counter

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure import Federation, errors, roles
from ccbnet_secure._core.model.coarsening import coarsened, rounded_columns
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.response import reported
from ccbnet_secure._core.protocol.withdrawal import as_wished, less_withdrawn
from ccbnet_secure.cli.example import EXAMPLE
from tests.core.transport import Members
from tests.sealed.models import network
from tests.support import brute_force, example_models, simulate

SECRET = b"s" * 32
ASKER = network(X=("", [0.5, 0.5]))


def owner(p=0.3):
    return network(H=("", [0.4, 0.6]), X=("H", [[p, 0.9], [1 - p, 0.1]]))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from([1.00001, 1.25, 2, 3.7, 1e100]), st.integers(1, 320))
def test_rounding_keeps_zeros_and_odds_within_the_factor_and_is_final(seed, factor, depth):
    rng = np.random.default_rng(seed)
    values = 10.0 ** -(depth * rng.random((4, 5))) * (rng.random((4, 5)) < 0.8)
    values[0] += 0.5
    values /= values.sum(axis=0)
    once = rounded_columns(values, factor)
    assert rounded_columns(once, factor).tobytes() == once.tobytes()
    assert ((once == 0) == (values == 0)).all()
    usual = values > 1e-190
    moved = np.log((once / once.max(axis=0))[usual] / (values / values.max(axis=0))[usual])
    assert np.abs(moved).max() <= math.log(factor) / 2 + 1e-7


@pytest.mark.parametrize("coarsen", [2.0, {"overlay": 3, "*": 1.5}, {"Overlay": 2}])
def test_answers_are_those_of_the_rounded_model(coarsen):
    models = example_models()
    factors = {"*": coarsen} if coarsen == 2.0 else {k.title(): v for k, v in coarsen.items()}
    expected = brute_force(
        models | {"vendor": coarsened(models["vendor"], factors)}, ["Overlay"], {}
    )
    answer = simulate(models, coarsen={"vendor": coarsen}).query("fab", "Overlay").to_dict()
    assert answer == pytest.approx(expected, abs=1e-10)
    assert answer != pytest.approx(brute_force(models, ["Overlay"], {}), abs=1e-4)


@pytest.mark.parametrize("bad", [1, 0.5, -2, math.nan, math.inf, True, "2", {"Ovrelay": 2}])
def test_a_bad_factor_is_a_clear_error(bad):
    with pytest.raises(errors.InputError, match=r"factor above 1|Did you mean 'Overlay'"):
        simulate(example_models(), coarsen={"vendor": bad})


@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf, True, "2"])
def test_a_bad_epsilon_is_a_clear_error(bad):
    with pytest.raises(errors.ConfigError, match="above 0"):
        simulate(example_models(), observation_epsilon={"vendor": bad})


def test_a_mistyped_party_is_not_left_unprotected():
    with pytest.raises(errors.UnknownNameError, match="vendor"):
        simulate(example_models(), coarsen={"vendr": 2})


def test_coarsen_does_not_go_with_blur():
    with pytest.raises(errors.ConfigError, match="blur"):
        simulate(example_models(), coarsen={"vendor": 2}, defences=["blur=0.1"])
    config = roles.Config(("a", "b", "c"), defences=roles.Defences(blur=0.1))
    with pytest.raises(errors.ConfigError, match="blur"):
        roles.Member("b", config, roles.PartyInput(ASKER, coarsen={"*": 2})).offer(roles.Local())


def test_an_update_that_rounds_alike_runs_no_set_up():
    federation = simulate({"a": ASKER, "b": owner(0.3)}, coarsen={"b": 2})
    assert not federation.update("b", owner(0.31))
    assert federation.update("b", owner(0.5))


def test_a_set_up_with_another_rounding_serves_nobody():
    members = Members({"a": roles.PartyInput(ASKER), "b": roles.PartyInput(owner())})
    host, wished = members.hosts["b"], roles.PartyInput(owner(), coarsen={"X": 2})
    exact = host.prepared[1]
    host.restore(1, as_wished(exact, wished, roles.Defences()))
    for party in "ab":
        with pytest.raises(errors.WithdrawnError):
            members.query(party, "X")
    older = less_withdrawn("b", exact.own, wished, False).network
    assert np.array_equal(older.tables["X"].values, wished.network.tables["X"].values)
    host.restore(1, as_wished(host.prepared[1], exact.own, roles.Defences()))
    assert members.query("a", "X").probabilities.sum() == pytest.approx(1)


def test_a_new_epsilon_and_secret_hold_at_once():
    prepared = (
        Members({"a": roles.PartyInput(ASKER), "b": roles.PartyInput(owner())})
        .hosts["b"]
        .prepared[1]
    )
    wished = evolve(prepared.own, observation_epsilon=1, observation_secret=SECRET)
    now = as_wished(prepared, wished, roles.Defences())
    assert (now.own.observation_epsilon, now.own.observation_secret) == (1.0, SECRET)
    assert as_wished(now, wished, roles.Defences()) is now


def reports(epsilon=1.0, states="abc", true=0, count=3000):
    return [states[reported(SECRET, epsilon, str(k), "V", states, true)] for k in range(count)]


def test_reports_have_the_stated_probabilities():
    counts, other = Counter(reports()), 3000 / (math.e + 2)
    assert [counts[s] for s in "abc"] == pytest.approx([math.e * other, other, other], abs=90)


def test_no_spelling_or_order_draws_again():
    assert reports(1, "cab", 1, 200) == reports(1.0, "abc", 0, 200)
    spelt = [reported(SECRET, 1, f" LOT{k}", "v", "ABC", 0) for k in range(200)]
    assert spelt == [reported(SECRET, 1, f"lot{k}", "V", "abc", 0) for k in range(200)]


def test_another_epsilon_is_an_independent_draw():
    """With one random number for both, no report could change from false to true."""
    pairs = Counter(zip(reports(2, "ab"), reports(1, "ab"), strict=True))
    independent = 3000 / (math.e**2 + 1) * math.e / (math.e + 1)
    assert pairs["b", "a"] == pytest.approx(independent, rel=0.2)


def test_answers_use_the_likelihood_of_the_report_and_repeat():
    rows = {f"lot{k}": {"H": "s0"} for k in range(12)}
    models = {"a": ASKER, "b": owner()}
    options = {"observation_epsilon": {"b": 0.5}, "observation_secrets": {"b": SECRET}}
    federation, plain = simulate(models, observations={"b": rows}, **options), simulate(models)
    seen = set()
    for key in rows:
        seen.add(at := reported(SECRET, 0.5, key, "H", ("s0", "s1"), 0))
        weights = {f"s{n}": 1.0 if n == at else math.exp(-0.5) for n in (0, 1)}
        expected = plain.query("b", "X", likelihood={"H": weights}).probabilities
        assert federation.query("a", "X", key=key).probabilities == pytest.approx(
            expected, abs=1e-9
        )
    assert seen == {0, 1}


@pytest.mark.parametrize(("epsilon", "shows"), [(1.0, False), (None, True)])
def test_a_dropped_state_does_not_give_away_a_cell(epsilon, shows):
    def model(*states):
        return Network({"M": states}, {"M": Table((), np.full(len(states), 1 / len(states)))})

    rows = {f"lot{k}": {"M": "fast"} for k in range(8)}
    models = {"a": model("slow", "idle"), "b": model("slow", "fast", "idle")}
    with pytest.warns(errors.StateUnionWarning):
        federation = simulate(models, observations={"b": rows}, observation_epsilon={"b": epsilon})
    failed = 0
    for key in rows:
        try:
            federation.query("a", "M", key=key)
        except errors.ImpossibleEvidenceError:
            failed += 1
    assert failed == len(rows) * shows


def test_keys_that_would_share_their_draws_are_refused():
    rows = {"lot": {"H": "s0"}, "LOT": {"H": "s1"}}
    with pytest.raises(errors.ConfigError, match="share their draws"):
        simulate({"a": ASKER, "b": owner()}, observations={"b": rows}, observation_epsilon={"b": 1})


def test_a_federation_file_keeps_its_draws_from_run_to_run(tmp_path):
    (tmp_path / "rows.csv").write_text(
        "key,Overlay\n" + "".join(f"{k},in_spec\n" for k in range(12))
    )
    (file := tmp_path / "federation.toml").write_text(
        f"[parties.fab]\nmodel = '{EXAMPLE}/fab.bif'\n"
        f"[parties.vendor]\nmodel = '{EXAMPLE}/vendor.bif'\n"
        "observations = 'rows.csv'\nobservation_epsilon = 0.1\ncoarsen = { '*' = 2 }\n"
    )

    def run():
        federation = Federation.from_file(file)
        return [federation.query("fab", "Overlay", key=k).probabilities[0] for k in range(12)]

    assert run() == pytest.approx(run(), abs=1e-9)
    assert (tmp_path / "vendor.observation-secret").stat().st_mode & 0o077 == 0
