"""Federations too large to explore in full, on a network that loses, repeats and replays."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._driver.blueprint import Blueprint
from ccbnet_secure._driver.posterior import in_names
from ccbnet_secure._host import Host
from ccbnet_secure.errors import RepeatedMessageError, UnexpectedMessageError
from tests.support import brute_force, random_network

MODELS = {
    f"party{n}": random_network({f"V{n}": [], f"V{n + 1}": [f"V{n}"], f"P{n}": [f"V{n}"]}, n)
    for n in range(5)
}
PARTIES, VARIABLES = list(MODELS), [f"V{n}" for n in range(6)]
EXPECTED = {target: brute_force(MODELS, [target], {"P2": "s1"}) for target in VARIABLES}
POSITIONS = st.integers(0, 10**6)


class Network(RuleBasedStateMachine):
    """Set-up and several queries, all at the network's mercy."""

    def __init__(self, blueprint):
        super().__init__()
        config = blueprint.config()
        self.hosts = {name: Host(name, SeededEntropy(name)) for name in config.members}
        self.pending, self.lost, self.delivered, self.queries = [], [], [], {}
        for name, host in self.hosts.items():
            own = blueprint.input_of(name, config, b"")
            self.pending += host.set_up(Session("set-up", "set-up", PARTIES[0], 1), config, own)

    @property
    def is_set_up(self):
        return all(host.prepared for host in self.hosts.values())

    def receive(self, packet):
        return self.hosts[packet.header.recipient].receive(packet.header.sender, packet.data)

    @precondition(lambda self: self.pending)
    @rule(order=st.randoms(use_true_random=True), count=st.sampled_from([1, 20, 200]))
    def deliver(self, order, count):
        while self.pending and (count := count - 1) >= 0:
            packet = self.pending.pop(order.randrange(len(self.pending)))
            self.pending += self.receive(packet)
            self.delivered.append(packet)

    @precondition(lambda self: self.pending)
    @rule(at=POSITIONS)
    def lose(self, at):
        self.lost.append(self.pending.pop(at % len(self.pending)))

    @precondition(lambda self: self.lost)
    @rule()
    def resend(self):
        self.pending, self.lost = self.pending + self.lost, []

    @precondition(lambda self: self.delivered)
    @rule(at=POSITIONS)
    def repeat(self, at):
        """Also into a session that has been closed since."""
        with pytest.raises(RepeatedMessageError):
            self.receive(self.delivered[-1 - at % len(self.delivered)])

    @precondition(lambda self: self.delivered)
    @rule(at=POSITIONS, sender=st.sampled_from(PARTIES), recipient=st.sampled_from(PARTIES))
    def replay_elsewhere(self, at, sender, recipient):
        packet = self.delivered[at % len(self.delivered)]
        if (sender, recipient) != (packet.header.sender, packet.header.recipient):
            with pytest.raises(UnexpectedMessageError, match=sender):
                self.hosts[recipient].receive(sender, packet.data)

    @precondition(lambda self: self.is_set_up)
    @rule(party=st.sampled_from(PARTIES), variable=st.sampled_from(VARIABLES))
    def ask(self, party, variable):
        session = Session("query", f"query-{len(self.queries)}", party, 1)
        question = phrase(self.hosts[party].prepared[1], [variable], {"P2": "s1"})
        self.queries[session] = question, EXPECTED[variable]
        self.pending += self.hosts[party].ask(session, question)

    @invariant()
    def a_query_waits_or_is_answered_correctly(self):
        under_way = {packet.header.session for packet in self.pending + self.lost}
        for session, (question, expected) in self.queries.items():
            host = self.hosts[session.initiator]
            if session not in host.runs:
                continue
            assert not any(each.failure(session) for each in self.hosts.values())
            if (answer := host.answer(session)) is None:
                assert session in under_way
                assert host.awaited(session)
                continue
            posterior = in_names(host.prepared[1], question.targets, answer, None)
            assert posterior.to_dict() == pytest.approx(expected, abs=1e-6)
            if session not in under_way:
                for each in self.hosts.values():
                    assert not each.awaited(session)
                    each.close(session)
                self.answered.append(session)

    def teardown(self):
        self.resend()
        while self.pending:
            self.pending += self.receive(self.pending.pop())
        assert self.is_set_up
        self.a_query_waits_or_is_answered_correctly()
        assert not any(host.awaited(s) for host in self.hosts.values() for s in self.queries)


@pytest.mark.parametrize("profile", ["sealed", "paper", "paper-j"])
def test_no_loss_repeat_or_replay_changes_an_answer(profile):
    blueprint = Blueprint(MODELS, profile, expose="all", normaliser="sharing")
    Network.answered = []
    run_state_machine_as_test(
        lambda: Network(blueprint), settings=settings(max_examples=5, stateful_step_count=60)
    )
    assert len(Network.answered) >= 5
