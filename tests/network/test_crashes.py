"""A node is killed with SIGKILL at each phase, and restarted."""

import signal

import pytest

from benchmarks.nodes import Deployment, eventually
from benchmarks.soak import used_twice
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.view import Began
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import PeerError
from tests.network.helpers import (
    MANY_SET_UPS,
    QUERY,
    answer,
    arm,
    at_rest,
    expected,
    kinds_received,
    models,
    spent,
    views,
    with_tripwires,
)
from tests.support import random_network

# Kinds of message that follow the vendor's charge. In `sealed` it holds, and the helper deals.
AFTER_THE_CHARGE = {"sealed": {"Opening"}, "paper": {"Reply"}, "paper-j": {"Reply"}}
STORE_POINTS = ["reserve", "before-save", "save", "before-switch", "switch", "retire"]
COMMON_POINTS = ["HandleKeys", "Terms", "Grants", "PsiOffer", "PsiResponse"]


def deploy(root, profile):
    helpers = ["helper"] if profile == "sealed" else []
    options = {"limits": MANY_SET_UPS, "record": True, "prepare": with_tripwires}
    return Deployment(root, models(), helpers, profile=profile, **options)


def revive(nodes, victim):
    process = nodes.processes[victim]
    process.join(60)
    assert process.exitcode == -signal.SIGKILL
    nodes.restart(victim)


def test_the_check_for_reuse_catches_a_member_that_restarts_its_randomness():
    all_views = []
    for _ in range(2):
        driver = LocalDriver(SeededEntropy(0), record=True)
        fab = driver.set_up(Blueprint(models(), expose="all"))[0]
        driver.ask("fab", phrase(fab, *QUERY))
        all_views.append(driver.views["helper"].events)
    assert not used_twice(all_views[0])
    assert used_twice(all_views[0] + all_views[1])


def events(nodes):
    return [event for view in views(nodes) for event in view.events]


@pytest.mark.parametrize("profile", AFTER_THE_CHARGE)
def test_killed_in_a_query(tmp_path, profile):
    """At each write to the store, and at each kind of message of a query."""
    with deploy(tmp_path, profile) as nodes:
        nodes.start().ready()
        version = nodes.clients["fab"].status().version
        answer(nodes)
        eventually(lambda: at_rest(nodes))
        # The requester dies before it takes a message, since the last one gives the answer.
        received = sorted(kinds_received(nodes, "query"), key=lambda pair: pair[0] == "vendor")
        points = {kind: (p, f"before-{kind}" if p == "fab" else kind) for p, kind in received}
        assert AFTER_THE_CHARGE[profile] < points.keys()
        points |= {"admit": ("fab", "admit"), "charge": ("vendor", "charge")}
        points |= {"before-admit": ("vendor", "before-admit")}
        for kind, (victim, point) in points.items():
            before, outcome = spent(nodes), None
            arm(nodes, victim, point)
            try:  # a member may have nothing more to send by then
                assert answer(nodes) == expected(models()), point
            except PeerError as error:
                outcome = str(error)
            assert outcome is None or outcome.startswith(f"{victim} at "), point
            revive(nodes, victim)
            after = spent(nodes)
            charged = outcome is None or kind in {"charge", *AFTER_THE_CHARGE[profile]}
            assert after - before in ((1,) if charged else (0, 1)), point
            assert answer(nodes) == expected(models()), point
            assert spent(nodes) > after
        assert nodes.clients["fab"].status().version == version
        eventually(lambda: at_rest(nodes))
        for name in nodes.members:
            nodes.stop(name)
    assert not used_twice(events(nodes))
    for view in views(nodes):
        replay(view)


@pytest.mark.parametrize(
    ("profile", "victims"),
    [
        (
            "sealed",
            dict.fromkeys(STORE_POINTS + COMMON_POINTS, "vendor"),
        ),  # the member that updates
        ("sealed", dict.fromkeys(STORE_POINTS + COMMON_POINTS, "fab")),
        ("paper", {"before-switch": "fab"}),
        ("paper-j", {"save": "fab", "switch": "vendor"}),
    ],
)
def test_killed_in_a_set_up(tmp_path, profile, victims):
    with deploy(tmp_path, profile) as nodes:
        nodes.start().ready()
        if profile != "sealed":  # each message that it adds, at a member that receives it
            seen = kinds_received(nodes, "set-up")
            added = {kind: party for party, kind in seen if kind not in COMMON_POINTS}
            assert added
            if profile == "paper-j":  # it aligns and normalises as `paper` does
                added = dict(list(added.items())[-3:])
            victims |= added
            assert set(victims.values()) == {"fab", "vendor"}
        old = models()
        for seed, (point, victim) in enumerate(victims.items(), 10):
            parents = {"C": [], "B": ["C"], "D": ["B"]}
            parents |= {f"New{seed}": []} if point.startswith("Psi") else {}
            new = {**old, "vendor": random_network(parents, seed)}
            nodes.write_model("vendor", new["vendor"])
            before = spent(nodes)
            arm(nodes, victim, point)
            with pytest.raises(PeerError, match=f"^{victim} at "):
                nodes.clients["vendor"].update()
            revive(nodes, victim)
            assert spent(nodes) == before
            for party in old:
                assert answer(nodes, party) in (expected(old), expected(new)), point
            nodes.ready()  # the update that was cut short runs by itself
            for party in old:
                assert answer(nodes, party) == expected(new), point
            eventually(lambda: not nodes.clients["vendor"].status().open_sessions)
            old = new
    assert not used_twice(events(nodes))
    set_ups = {e.session for view in views(nodes) for e in view.events if isinstance(e, Began)}
    assert len({session.epoch for session in set_ups}) == len(set_ups)
