"""Each defence does what docs/reference/defences.md says, and ends where it says."""

import numpy as np
import pytest
from scipy import stats

from audits.results.run import Detail, Status
from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.local import Charge
from ccbnet_secure._core.setup.blur import blurred
from ccbnet_secure.errors import BudgetError, MinOwnersError, RateLimitError
from tests.attacks.support import one, rows, run, with_table
from tests.support import example_models, random_network, simulate

PROFILES = ["sealed", "paper", "paper-j"]
STATES = {"X": "abc", "C": "abc"}
SECRET = bytes(range(32))


def chain(own=()):
    """b's table of X has four free values."""
    return {
        "a": random_network({"X": [], **dict(own)}, 1, STATES),
        "b": random_network({"P": [], "X": ["P"]}, 2, STATES),
    }


def federation(profile, *defences, models=None):
    options = {} if profile == "sealed" else {"normaliser": "sharing"}
    return simulate(models or chain(), profile=profile, defences=defences, expose="all", **options)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_budget_below_the_free_values_stops_recovery_and_one_at_them_does_not(profile):
    models, attacks = chain({"D": [], "E": []}), ["parent-fixing", "joint-query"]
    short, enough = (
        run(models, attacks, profile, [f"answer-budget={n}"], expose="all") for n in (3, 4)
    )
    for result in rows(short, attacker="a"):
        assert (result.detail, result.refusal, result.finding) == ("part", "answer-budget", False)
        assert sum(None not in column for column in result.recovered_table.values) == 1
    assert [r.recovered for r in rows(enough, attacker="a")] == [True, True]


@pytest.mark.parametrize("profile", PROFILES)
def test_rephrasing_and_new_set_ups_draw_on_the_same_budget(profile):
    models = chain({"C": ["X"]})
    parties = federation(profile, "answer-budget=5", models=models)
    parties.query("a", "X", {"P": "s0"})
    parties.query("a", "C", {"P": "s1"})
    assert parties.update("a", random_network({"X": [], "C": ["X"], "D": []}, 3, STATES))
    with pytest.raises(BudgetError, match="b refused"):
        parties.query("a", "C")
    parties.query("a", "P", {"C": "a"})
    with pytest.raises(BudgetError):
        parties.query("a", "P", {"X": "a"})
    assert parties.query("b", "X").to_dict()  # another requester, another budget


def test_a_target_with_one_state_is_not_free():
    models = {**chain(), "a": random_network({"X": [], "K": ["X"]}, 1, {**STATES, "K": "k"})}
    free, none = (run(models, "share-harvest", "paper", [f"answer-budget={n}"]) for n in (1, 0))
    assert one(free, attacker="a").recovered
    assert one(none, attacker="a").status is Status.BLOCKED


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("defence", ["min-owners=3", "rate-limit=0"])
def test_an_own_private_child_gets_round_the_limits_on_phrasing(profile, defence):
    without, with_child = (
        one(run(chain(own), "joint-query", profile, [defence], expose="all"), attacker="a")
        for own in ({}, {"C": ["X"]})
    )
    assert (without.status, without.refusal) == (Status.BLOCKED, defence.partition("=")[0])
    assert with_child.recovered


@pytest.mark.parametrize("profile", PROFILES)
def test_the_rate_limit_counts_only_queries_that_fix_all_parents(profile):
    parties = federation(profile, "rate-limit=1")
    for _ in range(2):
        parties.query("a", "X")
    parties.query("a", "X", {"P": "s0"})
    with pytest.raises(RateLimitError, match="b refused"):
        parties.query("a", "X", {"P": "s1"})


def test_columns_within_a_rate_limit_are_a_finding():
    result = one(run(chain(), "parent-fixing", "paper", ["rate-limit=1"]), attacker="a")
    assert (result.detail, result.refusal, result.finding) == ("part", "rate-limit", True)


def test_the_rate_window_reopens():
    ledger = MemoryLedger()
    for now, admitted in (0, True), (59, False), (61, True):
        ledger.clock = lambda now=now: now
        assert ledger.charge("a", [Charge("rate", 1, 1, 60)]) is admitted


@pytest.mark.parametrize(
    ("defence", "error"), [("min-owners=3", MinOwnersError), ("rate-limit=0", RateLimitError)]
)
def test_a_refusal_tells_which_variable_is_the_parent(defence, error):
    models = {**chain(), "b": random_network({"P": [], "Q": [], "X": ["P"]}, 2, STATES)}
    parties = federation("sealed", defence, models=models)
    parties.query("a", "X", {"Q": "s0"})
    with pytest.raises(error):
        parties.query("a", "X", {"P": "s0"})


def test_min_owners_admits_a_table_with_enough_owners():
    models = {name: random_network({"X": []}, seed) for seed, name in enumerate("abc")}
    assert federation("sealed", "min-owners=3", models=models).query("a", "X").to_dict()
    with pytest.raises(MinOwnersError):
        federation("sealed", "min-owners=4", models=models).query("a", "X")


def log_odds(network):
    values = network.tables["X"].values
    return np.log(values[0] / values[1]).ravel()


def noise(network, scale, secret=SECRET):
    return log_odds(blurred(network, scale, secret, False)) - log_odds(network)


def wide(seed=1):
    return random_network({"P": [], "X": ["P"]}, seed, {"P": [f"p{n}" for n in range(2000)]})


def test_blur_is_laplace_noise_of_the_stated_scale():
    rng = np.random.default_rng(0)
    drawn, expected = noise(wide(), 0.3), np.subtract(*rng.laplace(0, 0.3, (2, 20000)))
    assert stats.ks_2samp(drawn, expected).pvalue > 0.01
    assert stats.ks_2samp(drawn, expected * 1.5).pvalue < 1e-4


def test_blur_at_two_scales_does_not_solve_for_the_noise():
    low, high = noise(wide(), 0.3), noise(wide(), 0.6)
    assert abs(np.corrcoef(low, high)[0, 1]) < 0.1
    assert np.array_equal(low, noise(wide(), 0.3))


def test_blur_does_not_hide_the_change_between_two_versions_of_a_table():
    assert noise(wide(1), 0.3) == pytest.approx(noise(wide(2), 0.3), abs=1e-9)
    assert np.abs(noise(wide(), 0.3) - noise(wide(), 0.3, bytes(32))).max() > 0.1


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.BlurUpdateWarning")
def test_repeating_set_up_or_reordering_states_draws_no_new_noise():
    models = example_models()
    parties = federation("sealed", "blur=0.5", models=models)
    before = parties.query("fab", "Overlay").to_dict()
    vendor = models["vendor"]
    table = vendor.tables["Overlay"].values
    reordered = with_table(vendor, "Overlay", table[::-1])
    states = vendor.states | {"Overlay": vendor.states["Overlay"][::-1]}
    parties.leave("vendor")
    parties.join("vendor", Network(states, reordered.tables))
    assert parties.query("fab", "Overlay").to_dict() == pytest.approx(before, abs=1e-9)
    exact = federation("sealed", models=models).query("fab", "Overlay").to_dict()
    assert exact != pytest.approx(before, abs=1e-9)


def test_the_attack_s_error_grows_with_the_blur():
    def worst(scale):
        results = rows(run(chain(), "joint-query", "sealed", [f"blur={scale}"], expose="all"))
        assert {r.detail for r in results} == {Detail.APPROXIMATE}
        assert [r.finding for r in results] == [scale < 0.001] * 2
        return max(r.error for r in results)

    assert 1e-6 < worst(0.0005) < 0.01 < worst(0.5)


def test_blur_does_not_hide_a_table_of_zeros_and_ones():
    models = chain()
    models["b"] = with_table(models["b"], "X", [[1, 0], [0, 1], [0, 0]])
    report = run(models, "joint-query", "sealed", ["blur=1"], expose="all")
    assert one(report, attacker="a").recovered
