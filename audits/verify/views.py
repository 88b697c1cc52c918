"""One member's view of one trial, from the real roles or from its simulator."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Literal

from attrs import field, frozen

from audits.verify import runs
from audits.verify.runs import EPOCH, SET_UP, Subject, Watched
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.view import Sent
from ccbnet_secure._core.sealed.messages import ZeroTag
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
from threat_model.simulators.sealed_leakage import Course

Claim = Literal["answer", "combined", "declared"]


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
    """Hands a simulator its member's output and leakage, and nothing else of `inputs`."""

    inputs: Inputs
    claim: Claim
    answer: Floats | None = field(init=False)
    certain: Course | None = field(init=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "answer", ideal.answer(self.inputs))
        is_sealed = not runs.has_cabn(self.inputs)
        certain = sealed_leakage.certain_course(self.inputs) if is_sealed else Course()
        object.__setattr__(self, "certain", certain)

    def course(self, hosts: Mapping[str, Watched]) -> Course:
        """The declared bit of each pass. Where the inputs leave it open, it comes from a run."""
        if self.certain:
            return self.certain
        log = hosts[self.inputs.config.holders[0]].log
        sent = [wire.peek(event.data).kind for _, event in log if isinstance(event, Sent)]
        error = hosts[self.inputs.requester].failure(runs.query_of(self.inputs))
        return Course(sent.count(ZeroTag.__name__), type(error).__name__ if error else None)

    def output(self, member: str) -> Floats | None:
        return self.answer if member == self.inputs.requester else None

    def leakage(
        self, member: str, course: Course, coins: str, new_handles: bool = False
    ) -> sealed_leakage.Leakage | published_leakage.Leakage:
        random = SeededEntropy(f"{coins}/ideal")
        if not runs.has_cabn(self.inputs):
            return sealed_leakage.leakage(
                self.inputs, member, course, random if new_handles else None
            )
        if self.claim == "answer":
            return published_leakage.answer_only(self.inputs, member, self.output(member), random)
        true_parts = self.claim == "declared" and self.inputs.config.shares == "real"
        return published_leakage.leakage(self.inputs, member, true_parts)


def simulated_query(
    world: Ideal,
    member: str,
    leakage: sealed_leakage.Leakage | published_leakage.Leakage,
    subject: Subject,
    own_coins: str,
    coins: str,
) -> Watched:
    inputs, random = world.inputs, SeededEntropy(f"{coins}/simulator")
    host = runs.agreed_host(inputs, member, subject, own_coins)
    query = Channel(host, inputs.config, runs.query_of(inputs), random)
    with _as_far_as_it_goes():
        if isinstance(leakage, sealed_leakage.Leakage):
            query.take(runs.start_query(host, inputs))
            targets = inputs.question.targets if member == inputs.requester else ()
            sealed.simulate(query, leakage, targets, world.output(member))
            return host
        simulator = published.Simulator(leakage)
        set_up = Channel(host, inputs.config, SET_UP, random)
        set_up.take(runs.start_cabn(host))
        simulator.cabn(set_up)
        if EPOCH in host.prepared:
            query.take(runs.start_query(host, inputs))
            simulator.save(query)
    return host


@contextmanager
def _as_far_as_it_goes() -> Iterator[None]:
    """Roles that depart from the protocol cut the simulated view short, which the tests see."""
    with suppress(SilentMemberError, ProtocolError):
        yield
