"""One member's view of one trial, from the real roles or from its simulator."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Literal

import numpy as np
from attrs import field, frozen

from audits.verify import runs
from audits.verify.runs import EPOCH, SET_UP, Subject, Watched
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.setup import setup_messages
from ccbnet_secure._host import Packet
from ccbnet_secure.errors import ProtocolError
from threat_model.simulators import (
    agreement,
    ideal,
    published,
    published_leakage,
    sealed,
    sealed_leakage,
)
from threat_model.simulators.channel import Channel, SilentMemberError
from threat_model.simulators.ideal import Inputs

Claim = Literal["answer", "combined", "declared"]
Leakage = list[sealed_leakage.Leakage] | published_leakage.Leakage


def real_agreement(inputs: Inputs, subject: Subject, coins: str) -> dict[str, Watched]:
    """Set-up from the start, as far as all profiles have it in common."""

    def is_agreement(packet: Packet) -> bool:
        common = wire.KINDS[packet.header.kind].__module__ == setup_messages.__name__
        return common or packet.header.sender == packet.header.recipient

    hosts = {member: runs.new_host(member, subject, coins) for member in inputs.members}
    packets = [
        packet
        for member, host in hosts.items()
        for packet in host.set_up(SET_UP, inputs.config, inputs.members[member].own)
    ]
    runs.deliver(hosts, packets, is_agreement)
    return hosts


def simulated_agreement(inputs: Inputs, member: str, subject: Subject, coins: str) -> Watched:
    config, owns = inputs.config, {name: m.own for name, m in inputs.members.items()}
    host = runs.new_host(member, subject, coins)
    channel = Channel(host, config, SET_UP, SeededEntropy(f"{coins}/simulator"))
    with _as_far_as_it_goes():
        channel.take(host.set_up(SET_UP, config, owns[member]))
        agreement.simulate(channel, agreement.leakage(config, owns, member))
    return host


@frozen(eq=False, repr=False)
class Ideal:
    """Hands a simulator its member's output and leakage, and nothing else of `inputs`.

    Whether the answer is `in_range` is part of the requester's output, and comes from a real run.
    """

    inputs: Inputs
    claim: Claim
    in_range: bool = True
    _answers: list[Floats | None] = field(factory=list, init=False)

    @property
    def answer(self) -> Floats | None:
        """Worked out only when it is needed, since a refused query may be too large for that."""
        if not self._answers:
            self._answers.append(ideal.answer(self.inputs))
        return self._answers[0]

    def output(self, member: str) -> Floats | None:
        return self.answer if member == self.inputs.requester and self.in_range else None

    def leakage(self, member: str, coins: str, new_handles: bool = False) -> Leakage:
        random = SeededEntropy(f"{coins}/ideal")
        if not runs.has_cabn(self.inputs):
            return sealed_leakage.leakage(self.inputs, member, random if new_handles else None)
        if self.claim == "answer":
            return published_leakage.answer_only(self.inputs, member, self.output(member), random)
        true_parts = self.claim == "declared" and self.inputs.config.shares == "real"
        return published_leakage.leakage(self.inputs, member, true_parts)


def simulated_query(
    world: Ideal,
    member: str,
    leakage: Leakage,
    subject: Subject,
    own_coins: str,
    coins: str,
    nonces: Mapping[str, bytes] | None = None,
) -> Watched:
    inputs, random = world.inputs, SeededEntropy(f"{coins}/simulator")
    host = runs.agreed_host(inputs, member, subject, own_coins)
    with _as_far_as_it_goes():
        if isinstance(leakage, list):
            for number, each in enumerate(leakage):
                query = Channel(
                    host, inputs.config, runs.query_of(inputs, number), random, nonces or {}
                )
                query.take(runs.start_query(host, inputs, number))
                gets_shares = member == inputs.requester and not each.refusals
                sealed.simulate(query, each, _output(world) if gets_shares else None)
            return host
        simulator = published.Simulator(leakage)
        set_up = Channel(host, inputs.config, SET_UP, random)
        set_up.take(runs.start_cabn(host))
        simulator.cabn(set_up)
        if EPOCH in host.prepared:
            query = Channel(host, inputs.config, runs.query_of(inputs), random)
            query.take(runs.start_query(host, inputs))
            simulator.save(query)
    return host


def _output(world: Ideal) -> sealed.Output:
    requester, question = world.inputs.requester, world.inputs.as_seen
    posterior = world.output(requester)
    if posterior is None:
        posterior = np.zeros(world.inputs.shape)
    if question.batch:
        return sealed.Output(question, posterior, [bool(row.any()) for row in posterior])
    return sealed.Output(question, posterior[None], [world.answer is not None])


@contextmanager
def _as_far_as_it_goes() -> Iterator[None]:
    """Roles that depart from the protocol cut the simulated view short, which the tests see."""
    with suppress(SilentMemberError, ProtocolError):
        yield
