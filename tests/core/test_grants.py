"""Who may name what, as the responders enforce it on handles."""

import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.protocol.config import PROFILES
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import Received, Sent
from ccbnet_secure._paper.messages import Parents
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from tests.support import brute_force, example_models, random_network, simulate


@pytest.mark.parametrize("profile", PROFILES)
def test_a_grant_needs_every_owner(profile):
    models = {
        "a": random_network({"X": [], "Y": ["X"]}, 1),
        "b": random_network({"X": [], "Y": []}, 2),
        "c": random_network({"Z": []}, 3),
    }
    expose = {"a": {"X": ["c"], "Y": ["c"]}, "b": {"X": ["c"]}}
    federation = simulate(models, profile=profile, expose=expose)
    assert federation.query("c", "X").to_dict() == pytest.approx(brute_force(models, ["X"], {}))
    with pytest.raises(errors.UnknownNameError, match="granted"):
        federation.query("c", "Y")


@pytest.mark.parametrize("profile", ["paper", "paper-j"])
def test_responders_accept_parent_handles_and_refuse_other_stolen_ones(profile):
    driver = LocalDriver()
    fab, vendor = driver.set_up(Blueprint(example_models(), profile))
    overlay = fab.handles["overlay"]
    parent, private = vendor.handles["lensheating"], vendor.handles["scanneralarm"]
    assert driver.ask("fab", Question((overlay,), {parent: 0}))[0].sum() == pytest.approx(1)
    with pytest.raises(errors.NotQueryableError, match="vendor refused"):
        driver.ask("fab", Question((overlay,), {private: 0}))


def test_a_parent_handle_is_accepted_by_an_owner_that_did_not_show_it():
    models = {
        "a": random_network({"X": [], "Y": ["X"]}, 1),
        "b": random_network({"X": []}, 2),
        "c": random_network({"Y": []}, 3),
    }
    driver = LocalDriver()
    a, _, c = driver.set_up(Blueprint(models, "paper"))
    answer, _ = driver.ask("c", Question((c.handles["y"], a.handles["x"])))
    expected = brute_force(models, ["Y", "X"], {})
    assert sorted(answer.ravel()) == pytest.approx(sorted(expected.values()))


def wire_bytes(federation):
    events = [event for view in federation.views.values() for event in view.events]
    return b"|".join(event.data for event in events if isinstance(event, Sent | Received)).lower()


@pytest.mark.parametrize("profile", PROFILES)
def test_no_name_crosses_the_wire(profile):
    """Names are long, so that megabytes of ciphertext do not hold one by chance."""
    families = {"a": ["SharedVariable", "OnlyInModelA"], "b": ["SharedVariable", "OnlyInModelB"]}
    states = ["first_state", "second_state"]
    models = {
        party: random_network({own: [], shared: [own]}, 1, {own: states, shared: states})
        for party, (shared, own) in families.items()
    }
    observations = {"b": {"visible-key": {"OnlyInModelB": states[0]}}}
    federation = simulate(
        models, profile=profile, expose="all", record=True, observations=observations
    )
    federation.query("a", "SharedVariable", {"OnlyInModelB": states[0]}, key="visible-key")
    traffic = wire_bytes(federation)
    for name in [*families["a"], *families["b"], *states]:
        assert name.lower().encode() not in traffic
        assert name.lower().encode().hex().encode() not in traffic
    assert b"visible-key" in traffic  # the control: the search finds text that is sent


def test_handles_differ_between_set_ups_and_agree_between_owners():
    runs = [LocalDriver().set_up(Blueprint(example_models())) for _ in range(2)]
    assert all(run[0].handles["overlay"] == run[1].handles["overlay"] for run in runs)
    assert runs[0][0].handles["overlay"] != runs[1][0].handles["overlay"]


@pytest.mark.parametrize(("profile", "exchanged"), [("sealed", False), ("paper", True)])
def test_only_the_published_set_up_exchanges_parents(profile, exchanged):
    view = simulate(example_models(), profile=profile, record=True).views["fab"]
    assert bool(list(view.received(Parents))) == exchanged
