"""What one answer would cost with a dealer and without one, from the plan alone."""

from contextlib import ExitStack
from uuid import uuid4

from attrs import frozen

from ccbnet_secure._common.phrasing import question_for
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.sealed.messages import Shapes
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure._simulation.federation import Federation

LINK = "100 Mbit/s with a round trip of 50 ms"
_LINK_BYTES_A_SECOND, _SECONDS_A_ROUND = 100e6 / 8, 0.025
_OTHER_ROUNDS = 5  # request, shapes, call, input share and answer share
# Processor time of all members together, as `benchmarks.transfer` measured it with the kernels.
_CIRCUIT_SECONDS, _SECONDS_A_CIRCUIT_BYTE = 0.01, 8e-9
_BASE_SECONDS, _SECONDS_A_TRANSFER_BYTE = 0.06, 3e-9


@frozen
class Estimate:
    """`seconds` is processor time, and `seconds_on_link` adds the time on a `LINK`."""

    bytes: int
    rounds: int
    seconds: float
    seconds_on_link: float
    refused: bool = False

    @classmethod
    def of(cls, size: int, rounds: int, seconds: float, refused: bool = False) -> "Estimate":
        waiting = size / _LINK_BYTES_A_SECOND + rounds * _SECONDS_A_ROUND
        return cls(size, rounds, seconds, seconds + waiting, refused)

    def __str__(self) -> str:
        traffic = f"{self.bytes / 1e6:,.{2 if self.bytes < 1e7 else 0}f} MB"
        if self.refused:
            return f"{traffic}, which passes the limit. Use a dealer for this question"
        return (
            f"{traffic} in {self.rounds} rounds, about {_rough(self.seconds)} s of computing, "
            f"and {_rough(self.seconds_on_link)} s over the link"
        )


def estimates(federation: Federation, approved: Approval) -> tuple[Estimate, Estimate]:
    """With a dealer, and without. Raises what the query would raise before any share is sent.

    An approved question has one plan for all evidence and keys, so any of them will do.
    """
    driver, key = federation._driver, "any" if approved.keyed else None
    with driver.pinned(approved.asker) as (_, prepared):
        question = question_for(prepared, approved.targets, {}, key)
        program = plan(_shapes(driver, approved.asker, question)).program
    size, rounds = program.schedule.traffic, program.result.round + _OTHER_ROUNDS
    seconds = _CIRCUIT_SECONDS + size * _SECONDS_A_CIRCUIT_BYTE
    transfers = exchange.traffic(program.schedule.gates)
    return Estimate.of(size, rounds, seconds), Estimate.of(
        transfers + sum([2 * gate.shown_bytes for gate in program.schedule.gates]),
        rounds + exchange.FEWEST_BEATS + transfers // (2 * exchange.PIECE_BYTES),
        seconds + _BASE_SECONDS + transfers * _SECONDS_A_TRANSFER_BYTE,
        transfers > exchange.MAX_TRANSFER_BYTES,
    )


def _shapes(driver: LocalDriver, party: str, question: Question) -> dict[str, Shapes]:
    """Deliver the requests, and nothing after them."""
    found, session = {}, wire.Session("query", f"estimate {uuid4().hex}", party, driver.epoch)
    with driver.lock, ExitStack() as closing:
        for host in driver.hosts.values():
            closing.callback(host.close, session)
        for request in driver.hosts[party].ask(session, question):
            host = driver.hosts[request.header.recipient]
            for packet in host.receive(party, request.data):
                if isinstance(message := wire.decode(packet.data)[1], Shapes):
                    found[host.name] = message
            if error := host.failure(session):
                raise error
        if error := driver.hosts[party].failure(session):
            raise error
    return found


def _rough(seconds: float) -> str:
    return f"{float(f'{seconds:.1g}'):,g}"
