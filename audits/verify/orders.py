"""Model checking of set-up and of a query, for each world that is small enough."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import attrs

from audits.results.verify import Failure, OrderResult, Verification
from audits.verify import runs
from audits.verify.explorer import Exploration, Explorer, ViolationError
from audits.verify.runs import EPOCH, SET_UP, Subject
from audits.verify.views import Ideal
from audits.verify.worlds import World
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.committee import Opened
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.protocol.local import DRAW, Local
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure._host import Host
from threat_model.simulators.ideal import Inputs

MAX_STATES, MAX_DEEP_STATES = 100_000, 500_000
SMALL_PIECE = 2**15


def check(
    ready: Sequence[tuple[World, Ideal]], subject: Subject, deep: bool, report: Verification
) -> Iterator[None]:
    """By default: the first world whole, the second's query in pieces, and one with no dealer."""
    unhelped = [world for world, ideal in ready if not _has_dealer(ideal)][:1]
    for number, (world, ideal) in enumerate(ready):
        if number > 1 and not deep and world not in unhelped:
            continue
        phases = {"query": explore_query}
        if number == 1 and not runs.has_cabn(ideal.inputs):
            phases = {"query in pieces": explore_in_pieces}
        if deep or number == 0:
            phases["set-up"] = explore_set_up
        for phase, explore in phases.items():
            try:
                result = explore(ideal.inputs, subject, MAX_DEEP_STATES if deep else MAX_STATES)
            except ViolationError as found:
                detail = f"{phase}: {found}"
                report.findings.append(
                    Failure("orders", world.name, found.member, found.kind, "", detail)
                )
            else:
                members = len(ideal.inputs.members)
                report.orders.append(
                    OrderResult(world.name, phase, members, *attrs.astuple(result))
                )
                if not result.complete:
                    report.not_covered.append(
                        f"{world.name}: the {phase} has too many orders of delivery to search. "
                        + ("Try fewer members" if deep else "Try --deep")
                        + ", or leave this check out with --only"
                    )
            yield


def _has_dealer(ideal: Ideal) -> bool:
    return runs.has_cabn(ideal.inputs) or ideal.inputs.config.has_dealer


@attrs.frozen(eq=False, repr=False)
class _OneBeat:
    """Stands in for the transfers, whose state cannot be copied. It sends its masks in the clear.

    The real transfers go in lockstep, so further beats would add no new kind of order.
    """

    gates: Sequence[Opened]
    masks: Sequence[Vector]
    first: bool

    @classmethod
    def of(cls, *given: Any) -> "_OneBeat":
        return cls(*given[:3])

    def __next__(self) -> exchange.Transfer:
        return exchange.Transfer(differences=tuple([mask.data for mask in self.masks]))

    def send(self, theirs: exchange.Transfer) -> None:
        shares = []
        for each, own, other in zip(self.gates, self.masks, theirs.differences, strict=True):
            dealt = each.gate.deal(own - Vector(own.ring, other))
            shares.append(dealt if self.first else dealt - dealt)
        raise StopIteration(shares)


def explore_query(inputs: Inputs, subject: Subject, limit: int) -> Exploration:
    hosts = _hosts(inputs, subject)
    for name, host in hosts.items():
        host.restore(EPOCH, inputs.members[name])
    with runs.traced_streams(), patch.object(exchange, "correlate", _OneBeat.of):
        return Explorer(limit).explore(hosts, runs.start_query(hosts[inputs.requester], inputs))


def explore_in_pieces(inputs: Inputs, subject: Subject, limit: int) -> Exploration:
    """A small query in as many batches as a large one, so that the dealer waits for room."""
    with patch.multiple(committee, PIECE_BYTES=SMALL_PIECE, PIECES_AHEAD=2):
        return explore_query(inputs, subject, limit)


def explore_set_up(inputs: Inputs, subject: Subject, limit: int) -> Exploration:
    hosts = _hosts(inputs, subject)
    with _repeatable_ckks(), runs.traced_streams():
        packets = [
            packet
            for name, host in hosts.items()
            for packet in host.set_up(SET_UP, inputs.config, inputs.members[name].own)
        ]
        return Explorer(limit).explore(hosts, packets)


def _hosts(inputs: Inputs, subject: Subject) -> dict[str, Host]:
    return {
        name: Host(
            name,
            SeededEntropy(f"orders/{name}"),
            observations=inputs.observations.get(name, {}),
            overrides=subject.overrides,
        )
        for name in inputs.members
    }


@contextmanager
def _repeatable_ckks() -> Iterator[None]:
    """TenSEAL draws its own coins. Give a role the same result each time that it is run again."""
    results: dict[tuple[str, str], Any] = {}
    recorded = Local.recorded

    def repeated(local: Local, label: str, kind: type, compute: Callable[[], Any]) -> Any:
        if label == DRAW:
            return recorded(local, label, kind, compute)
        key = repr(vars(local.randomness)), label
        if key not in results:
            results[key] = compute()
        return results[key]

    with patch.object(Local, "recorded", repeated):
        yield
