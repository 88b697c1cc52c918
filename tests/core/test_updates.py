import threading

import numpy as np
import pytest

from ccbnet_secure import errors
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.setup.setup_messages import PsiOffer
from ccbnet_secure._paper.messages import MaskSeed
from tests.support import brute_force, random_network, simulate


def chain():
    return {
        "a": random_network({"X": []}, 1),
        "b": random_network({"X": [], "Y": ["X"]}, 2),
        "c": random_network({"Y": [], "Z": ["Y"]}, 3),
    }


def check(federation, models):
    answer = federation.query("b", ["X", "Y"]).to_dict()
    assert answer == pytest.approx(brute_force(models, ["X", "Y"], {}), abs=1e-9)


def pairs_in_last_set_up(federation, kind):
    last = federation._driver.epoch
    return {
        "".join(sorted([header.sender, header.recipient]))
        for view in federation.views.values()
        for header, _ in view.received(kind)
        if header.session.epoch == last
    }


@pytest.mark.parametrize("profile", PROFILES)
def test_only_what_changed_runs_again(profile):
    models = chain()
    federation = simulate(models, profile=profile, record=True)
    published = profile != "sealed"

    models["a"] = random_network({"X": []}, 4)
    assert federation.update("a", models["a"])
    assert pairs_in_last_set_up(federation, PsiOffer) == set()
    assert pairs_in_last_set_up(federation, MaskSeed) == ({"ab"} if published else set())
    check(federation, models)

    models["a"] = Network(
        {**models["a"].states, "W": ("s0", "s1")},
        {**models["a"].tables, **random_network({"W": []}, 5).tables},
    )
    assert federation.update("a", models["a"])
    assert pairs_in_last_set_up(federation, PsiOffer) == {"ab", "ac"}
    assert pairs_in_last_set_up(federation, MaskSeed) == set()
    check(federation, models)

    # A third owner gives X a new handle, which Y's shares have as a parent.
    models["d"] = random_network({"X": []}, 6)
    federation.join("d", models["d"])
    assert pairs_in_last_set_up(federation, PsiOffer) == {"ad", "bd", "cd"}
    check(federation, models)

    for party in "ac":
        federation.leave(party)
        del models[party]
        assert pairs_in_last_set_up(federation, PsiOffer) == set()
        check(federation, models)
    for view in federation.views.values():
        replay(view)


def test_changes_below_the_threshold_wait():
    models = chain()
    federation = simulate(models)
    changed = random_network({"X": [], "Y": ["X"]}, 9)
    assert not federation.update("b", models["b"])
    assert not federation.update("b", changed, threshold=2)
    check(federation, models)
    assert federation.update("b", changed, threshold=1)
    check(federation, {**models, "b": changed})


def test_a_failed_update_leaves_the_last_set_up_in_use():
    federation = simulate(chain(), profile="paper")
    with pytest.raises(errors.StateMismatchError):
        federation.update("a", random_network({"X": []}, 1, {"X": "yz"}))
    check(federation, chain())


def test_queries_during_updates_never_mix_versions():
    versions = [{**chain(), "b": random_network({"X": [], "Y": ["X"]}, seed)} for seed in (2, 7, 8)]
    expected = [brute_force(models, ["X", "Y"], {}) for models in versions]
    federation = simulate(versions[0], profile="paper")
    updater = threading.Thread(target=lambda: [federation.update("b", m["b"]) for m in versions])
    updater.start()
    seen = []
    while updater.is_alive() or not seen:
        answer = federation.query("b", ["X", "Y"]).to_dict()
        (version,) = (n for n, e in enumerate(expected) if answer == pytest.approx(e, abs=1e-9))
        seen.append(version)
    assert seen == sorted(seen)
    check(federation, versions[-1])


def test_set_up_again_keeps_the_blur_and_the_budget():
    federation = simulate(chain(), defences=["blur=0.5", "answer-budget=2"])
    before = federation.query("a", "X").to_dict()
    assert before != pytest.approx(brute_force(chain(), ["X"], {}), abs=1e-6)
    federation.leave("b")
    federation.join("b", chain()["b"])
    assert federation.query("a", "X").to_dict() == pytest.approx(before, abs=1e-9)
    with pytest.raises(errors.BudgetError):
        federation.query("a", "X")


def test_a_chosen_committee_never_changes_unasked():
    federation = simulate(chain(), committee=["a", "b", "helper"])
    federation.join("d", random_network({"W": []}, 1))
    assert federation._blueprint.config().dealer == "helper"
    with pytest.raises(errors.ConfigError, match="a is on the committee"):
        federation.leave("a")
    federation.leave("a", committee=["c", "b", "helper"])
    check(federation, {party: chain()[party] for party in "bc"})


def test_a_partys_keys_leave_with_it():
    federation = simulate(chain(), observations={"c": {"lot": {"Z": "s0"}}})
    assert federation.query("a", "X", key="lot").targets == ("X",)
    federation.leave("c")
    with pytest.raises(errors.UnknownNameError, match="evidence key"):
        federation.query("a", "X", key="lot")


def test_kept_shares_keep_their_warning():
    tiny = Network({"X": ("s0", "s1")}, {"X": Table((), np.array([1, 1e-60]))})
    with pytest.warns(errors.PrecisionWarning):
        federation = simulate({**chain(), "a": tiny}, profile="paper")
    federation.update("c", random_network({"Y": [], "Z": ["Y"]}, 9))
    with federation._driver.pinned("a") as (_, prepared):
        assert [notice.category for notice in prepared.notices] == ["PrecisionWarning"]


@pytest.mark.parametrize(("shareable", "matched"), [({}, False), ({"X": ["a"]}, True)])
def test_a_party_joins_with_its_own_consent(shareable, matched):
    models = {"a": random_network({"X": []}, 1), "b": random_network({"X": []}, 2)}
    federation = simulate({"a": models["a"]})
    federation.join("b", models["b"], shareable=shareable)
    expected = brute_force(models if matched else {"a": models["a"]}, ["X"], {})
    assert federation.query("a", "X").to_dict() == pytest.approx(expected, abs=1e-9)
