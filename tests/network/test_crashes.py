"""A node is killed with SIGKILL at each phase, and restarted."""

import signal
from collections import Counter

import pytest

from benchmarks.nodes import Deployment, eventually
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import DRAW
from ccbnet_secure._core.protocol.machine import transition_of
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.view import Began, Consulted, Sent
from ccbnet_secure._driver.blueprint import Blueprint
from ccbnet_secure._driver.local import LocalDriver
from ccbnet_secure._driver.replay import replay
from ccbnet_secure._host import profiles
from ccbnet_secure.errors import PeerError
from tests.network.helpers import (
    MANY_SET_UPS,
    QUERY,
    answer,
    arm,
    expected,
    models,
    spent,
    views,
    with_tripwires,
)
from tests.support import random_network

# fab asks and holds, vendor holds, helper deals.
QUERY_POINTS = {
    "sealed": {
        "fab": ["admit", "Plan", "Opening", "before-AnswerShare"],
        "vendor": [
            *("before-admit", "SealedRequest", "before-Call", "charge", "Plan", "KeyPart"),
            *("Corrections", "InputShare", "Opening", "Verdict"),
        ],
        "helper": ["Shapes", "ZeroTag"],
    },
    "paper": {"fab": ["before-Reply"], "vendor": ["before-Request", "charge", "Request"]},
}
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


def used_twice(all_views):
    """Random draws (every mask and triple comes from one) and masked openings that repeat."""
    values = Counter()
    for event in (event for view in all_views for event in view.events):
        if isinstance(event, Consulted) and event.label == DRAW:
            values[event.data] += 1
        elif isinstance(event, Sent) and wire.peek(event.data).kind in ("Opening", "Corrections"):
            values[wire.decode(event.data)[1].data] += 1
    assert values
    return [value for value, count in values.items() if count > 1 and len(value) >= 16]


def test_the_check_for_reuse_catches_a_member_that_restarts_its_randomness():
    all_views = []
    for _ in range(2):
        driver = LocalDriver(SeededEntropy(0), record=True)
        fab = driver.set_up(Blueprint(models(), expose="all"))[0]
        driver.ask("fab", phrase(fab, *QUERY))
        all_views.append(driver.views["helper"])
    assert not used_twice(all_views[:1])
    assert used_twice(all_views)


@pytest.mark.parametrize("profile", QUERY_POINTS)
def test_the_points_cover_every_message_of_a_query(profile):
    rows = map(transition_of, profiles.reachable(profiles.first_states(profile, "query")))
    points = {p.removeprefix("before-") for ps in QUERY_POINTS[profile].values() for p in ps}
    assert {row.expects.__name__ for row in rows if row and row.expects} <= points


@pytest.mark.parametrize("profile", QUERY_POINTS)
def test_killed_in_a_query(tmp_path, profile):
    with deploy(tmp_path, profile) as nodes:
        nodes.start().ready()
        version = nodes.clients["fab"].status().version
        for victim, points in QUERY_POINTS[profile].items():
            for point in points:
                before = spent(nodes)
                arm(nodes, victim, point)
                with pytest.raises(PeerError, match=f"^{victim} at "):
                    answer(nodes)
                revive(nodes, victim)
                after = spent(nodes)
                assert after - before in (0, 1), point
                if point in ("charge", "Request", "before-Reply", "Opening", "ZeroTag", "Verdict"):
                    assert after == before + 1, point
                assert answer(nodes) == expected(models()), point
                assert spent(nodes) > after
        assert nodes.clients["fab"].status().version == version
    assert not used_twice(views(nodes))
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
    ],
)
def test_killed_in_a_set_up(tmp_path, profile, victims):
    with deploy(tmp_path, profile) as nodes:
        nodes.start().ready()
        if profile == "paper":  # each message that it adds, at a member that receives it
            seen = ((v.party, h.kind) for v in views(nodes) for h, _ in v.received(wire.Message))
            victims |= {kind: party for party, kind in seen if kind not in COMMON_POINTS}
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
    assert not used_twice(views(nodes))
    set_ups = {e.session for view in views(nodes) for e in view.events if isinstance(e, Began)}
    assert len({session.epoch for session in set_ups}) == len(set_ups)
