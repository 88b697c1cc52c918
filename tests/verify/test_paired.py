"""Paired worlds on the real drivers. Whole runs are for `ccbnet-audit release`."""

import time
from unittest.mock import patch

import pytest
from msgspec.structs import replace

from audits.common.pairs import in_process
from audits.common.pairs.comparison import Pairs
from audits.common.pairs.scene import SECRETS, WITH_DEALER, Secrets, scene
from audits.common.pairs.traffic import Traffic
from audits.verify.driver_faults import DRIVER_FAULTS
from audits.verify.on_nodes import nodes
from ccbnet_secure import roles
from ccbnet_secure._core.crypto.randomness import SeededEntropy, SystemEntropy
from ccbnet_secure._core.protocol import wire

FAULTS = {fault.name: fault for faults in DRIVER_FAULTS.values() for fault in faults}


def secret(words):
    (found,) = (each for each in SECRETS if words in each.words)
    return found


def only(play, *steps):
    return lambda scene: play(type(scene)(scene.blueprint, [scene.steps[at] for at in steps]))


@pytest.mark.parametrize(
    ("fault", "words", "steps", "viewer", "place"),
    [
        ("session id digests a query", "private evidence", (0, 1), "helper", "header.session.id"),
        ("host remembers a failure", "out of range", (1, 2), "helper", "precision"),
        ("one PSI key for both sets", "name of a private", (), "fab", "request"),
    ],
)
def test_a_finding_names_the_secret_the_viewer_and_the_field(fault, words, steps, viewer, place):
    def found():
        pairs = Pairs(only(in_process.play, *steps), WITH_DEALER, {}, repeats=1)
        return {(d.secret, d.viewer, d.field) for d in pairs.differences([secret(words)])}

    assert found() == set()
    with FAULTS[fault].context():
        assert (secret(words).words, viewer, place) in found()


def test_of_many_secrets_changed_at_once_the_one_that_shows_is_named():
    chosen = [secret("asker's table"), secret("out of range")]
    with FAULTS["host remembers a failure"].context():
        pairs = Pairs(only(in_process.play, 1, 2), WITH_DEALER, {}, repeats=1)
        assert {d.secret for d in pairs.differences(chosen)} == {chosen[1].words}


def test_another_order_and_a_public_value_are_no_leak():
    class Harmless(roles.Dealer):
        def on_shapes(self, inbox, local):
            step = super().on_shapes(inbox, local)
            idle = roles.Call(free_values=len(inbox))
            send = [(to, idle if m == roles.Call() else m) for to, m in reversed(step.send)]
            return roles.Step(step.state, send)

    pairs = Pairs(only(in_process.play, 0), WITH_DEALER, {roles.Dealer: Harmless})
    assert pairs.first.answered
    assert list(pairs.differences([secret("asker's table"), secret("private evidence")])) == []


def test_a_driver_with_a_fixed_generator_is_found():
    with patch.object(SystemEntropy, "fork", lambda _, label: SeededEntropy(label)):
        pairs = Pairs(only(in_process.play, 0), WITH_DEALER, {})
        assert {d.secret for d in pairs.differences([])} == {
            "a seed or share that also serves elsewhere"
        }


def test_a_field_that_follows_the_clock_is_named_as_one_that_cannot_be_compared():
    class Timed(roles.Contributor):
        def on_request(self, inbox, local):
            step = super().on_request(inbox, local)
            sizes = {"clock": 1 + time.perf_counter_ns() % 2**20}
            return roles.Step(
                step.state, [(to, replace(m, sizes=m.sizes | sizes)) for to, m in step.send]
            )

    play = only(in_process.play, 0)
    assert list(Pairs(play, WITH_DEALER, {}).gaps()) == []
    (gap,) = Pairs(play, WITH_DEALER, {roles.Contributor: Timed}).gaps()
    assert gap.endswith("these fields vary: Shapes.sizes.clock")


def test_a_run_that_breaks_off_is_a_gap_and_does_not_pass_for_chance():
    plays = iter([only(in_process.play, 0), only(in_process.play)])
    gaps = " ".join(Pairs(lambda world: next(plays)(world), WITH_DEALER, {}).gaps())
    assert "ended in different ways" in gaps
    assert "come and go by chance" in gaps


def test_a_name_in_a_receipt_is_found_whichever_node_sends_it():
    def telling(text):
        traffic = Traffic()
        traffic.call("fab", "buyer", "reply to Start", wire.pack({"fault": {"text": text}}), 0)
        return [d.field for d in Pairs(lambda _: traffic, WITH_DEALER, {}).differences([])]

    assert telling("the owners of 'Finishing' have no state in common") == ["fault.text"]
    assert telling("the owners of 'Overlay' have no state in common") == []


@pytest.mark.parametrize(
    ("words", "steps", "error"),
    [
        ("out of range", [1], "PrecisionError"),
        ("query was impossible", [3], "ImpossibleEvidenceError"),
        ("rules out an observed row", [4], "ImpossibleEvidenceError"),
    ],
)
def test_a_secret_that_should_change_an_outcome_does(words, steps, error):
    play = only(in_process.play, *steps)
    worlds = [scene(Secrets(**change), WITH_DEALER) for change in ({}, secret(words).change)]
    assert [play(world).outcomes[-1] for world in worlds] == ["", error]


def test_each_step_of_the_scene_ends_as_meant():
    outcomes = in_process.play(scene(Secrets(), WITH_DEALER)).outcomes
    assert [each for each in outcomes if each] == ["BudgetError", *["StateMismatchError"] * 2]


def test_nodes_are_tapped_and_compared():
    """The last step but one is a set-up that fails between two nodes, and that a third calls."""
    chosen = [secret("failed to set up")]
    with nodes("buyer", *WITH_DEALER) as running:
        pairs = Pairs(only(running.play, -2), WITH_DEALER, {}, repeats=6)
        assert pairs.first.outcomes == ["", "StateMismatchError"]
        assert {"Close", "reply to Deliver", "reply to Hello"} <= pairs.first.control
        assert list(pairs.differences(chosen)) == []
        with FAULTS["receipt has an error's text"].context():
            found = next(Pairs(only(running.play, -2), WITH_DEALER, {}, repeats=1).differences([]))
    assert (found.viewer, found.field) == ("fab", "fault.text")
