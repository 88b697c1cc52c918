"""Federations too large to explore in full, on a network that loses, repeats and replays."""

import random

import pytest

from ccbnet_secure._common.posterior import in_names
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.wire import Session
from ccbnet_secure._host import Host
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import RepeatedMessageError, UnexpectedMessageError
from tests.support import brute_force, random_network

MODELS = {
    f"party{n}": random_network({f"V{n}": [], f"V{n + 1}": [f"V{n}"], f"P{n}": [f"V{n}"]}, n)
    for n in range(5)
}
PARTIES, VARIABLES = list(MODELS), [f"V{n}" for n in range(6)]
EXPECTED = {target: brute_force(MODELS, [target], {"P2": "s1"}) for target in VARIABLES}


class Network:
    """Set-up and several queries, all at the network's mercy."""

    def __init__(self, blueprint, seed):
        self.random, self.answered = random.Random(seed), []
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

    def step(self):
        moves = [self.deliver, self.deliver, self.lose] * bool(self.pending)
        moves += [self.resend] * bool(self.lost) + [self.ask] * self.is_set_up
        moves += [self.repeat, self.replay_elsewhere] * bool(self.delivered)
        self.random.choice(moves)()
        self.a_query_waits_or_is_answered_correctly()

    def any_pending(self):
        return self.pending.pop(self.random.randrange(len(self.pending)))

    def deliver(self):
        for _ in range(self.random.choice([1, 20, 200])):
            if self.pending:
                self.delivered.append(self.any_pending())
                self.pending += self.receive(self.delivered[-1])

    def lose(self):
        self.lost.append(self.any_pending())

    def resend(self):
        self.pending, self.lost = self.pending + self.lost, []

    def repeat(self):
        """Also into a session that has been closed since."""
        with pytest.raises(RepeatedMessageError):
            self.receive(self.random.choice(self.delivered))

    def replay_elsewhere(self):
        packet = self.random.choice(self.delivered)
        sender, recipient = self.random.choices(PARTIES, k=2)
        if (sender, recipient) != (packet.header.sender, packet.header.recipient):
            with pytest.raises(UnexpectedMessageError, match=sender):
                self.hosts[recipient].receive(sender, packet.data)

    def ask(self):
        party, variable = self.random.choice(PARTIES), self.random.choice(VARIABLES)
        session = Session("query", f"query-{len(self.queries)}", party, 1)
        question = phrase(self.hosts[party].prepared[1], [variable], {"P2": "s1"})
        self.queries[session] = question, EXPECTED[variable]
        self.pending += self.hosts[party].ask(session, question)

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

    def drain(self):
        self.resend()
        while self.pending:
            self.pending += self.receive(self.pending.pop())
        assert self.is_set_up
        self.a_query_waits_or_is_answered_correctly()
        assert not any(host.awaited(s) for host in self.hosts.values() for s in self.queries)


@pytest.mark.parametrize("profile", ["sealed", "paper", "paper-j"])
@pytest.mark.parametrize("seed", range(3))
def test_no_loss_repeat_or_replay_changes_an_answer(profile, seed):
    network = Network(Blueprint(MODELS, profile, expose="all", normaliser="sharing"), seed)
    while len(network.queries) < 8:
        network.step()
    network.drain()
    assert len(network.answered) == 8
