"""What repeated set-ups leak, as docs/how-to/updates.md declares it. Nodes run these same roles."""

import numpy as np
import pytest

from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.view import Began, Received
from ccbnet_secure._core.setup.blur import blurred
from ccbnet_secure._paper.messages import Normalisers, Parents
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from tests.network.helpers import models, with_table
from tests.support import random_network


def fab_after(profile, *federations):
    driver = LocalDriver(SeededEntropy(0), record=True)
    for parties in federations:
        driver.set_up(Blueprint(parties, profile))
    return driver.views["fab"]


def received(view):
    return [event.data for event in view.events if isinstance(event, Received)]


@pytest.mark.parametrize(("profile", "differs"), [("sealed", False), ("paper", True)])
def test_only_the_published_set_up_shows_that_a_table_changed(profile, differs):
    old = models()
    views = [
        fab_after(profile, old, {**old, "vendor": with_table(old["vendor"], variable, 9)})
        for variable in ("B", "C")
    ]
    flags = [[f.changed for _, m in view.received(Parents) for f in m.families] for view in views]
    assert flags == ([[True, True], [True, False]] if differs else [[], []])
    assert (received(views[0]) != received(views[1])) == differs


def test_every_set_up_shows_whose_variables_changed_and_tests_new_guesses():
    def guessing(name):
        return {**models(), "fab": random_network({"A": [], "B": ["A"], name: []}, 1)}

    view = fab_after("sealed", guessing("Wrong"), guessing("Wrong"), guessing("D"))
    began = [event for event in view.events if isinstance(event, Began)]
    assert [event.intersect for event in began] == [("fab", "vendor"), (), ("fab",)]
    links = [prepared.links["vendor"].common for prepared in replay(view).prepared.values()]
    assert links == [("b",), ("b",), ("b", "d")]


def test_own_updates_turn_the_published_normalisers_into_the_co_owners_table():
    """One column of the fab's gives one equation a set-up, and the vendor's has five unknowns."""
    states = {"B": [f"s{n}" for n in range(5)]}
    vendor = random_network({"B": []}, 99, states)
    own = [random_network({"B": []}, seed, states) for seed in range(5)]
    view = fab_after("paper", *({"fab": fab, "vendor": vendor} for fab in own))
    # The fab's view alone: its inputs, and the normaliser that it decrypts or is sent.
    rows = np.sqrt([e.own.network.tables["B"].values for e in view.events if isinstance(e, Began)])
    sums = np.array(normalisers(view))
    errors = [
        abs(np.linalg.lstsq(rows[:n], sums[:n])[0] ** 2 - vendor.tables["B"].values).max()
        for n in (1, 5)
    ]
    assert errors[0] > 0.05
    assert errors[1] < 1e-6


def normalisers(view):
    return [message.sums[0].item() for _, message in view.received(Normalisers)]


def test_blur_does_not_hide_how_a_table_changed():
    def odds(network):
        values = network.tables["B"].values
        return values[0] / values[1]

    old, new = models(2)["vendor"], models(3)["vendor"]
    before, after = (blurred(network, 0.5, bytes(32), False) for network in (old, new))
    assert odds(after) / odds(before) == pytest.approx(odds(new) / odds(old))
    assert odds(after) != pytest.approx(odds(new), rel=0.01)
