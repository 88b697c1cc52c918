"""Oblivious transfer as an ideal box, for two holders with no dealer.

The box takes each holder's masks. It gives the first holder fresh random bytes, and the second
those bytes less what a dealer would deal. The prover checks how the holders use the box. It does
not see how the real one works inside, or the messages that the real one sends.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest.mock import patch

from audits.checker import BOX
from audits.prove.symbols import Bytes, Trace
from ccbnet_secure._core.crypto.committee import Opened
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.transfer import exchange, roles

__all__ = ["BOX", "IdealTransfer", "roles"]  # loaded here, so that the prover watches them


class Use(NamedTuple):
    gates: Sequence[Opened]
    masks: Sequence[Vector]
    first: bool
    context: Any
    seed: Any


class IdealTransfer:
    """Of one query. `given` has the shares for each gate, of the first holder and of the second."""

    def __init__(self, draw: Callable[[int], Any]) -> None:
        self._draw, self.uses = draw, list[Use]()
        self.given: tuple[list[Vector], list[Vector]] = [], []

    def in_place(self) -> AbstractContextManager[object]:
        def correlate(*arguments: Any) -> exchange.Exchange:
            self.uses.append(use := Use(*arguments))
            yield exchange.Transfer()  # once the other's has come, the box has its masks too
            return self._shares(use.gates)[not use.first]

        return patch.object(exchange, "correlate", correlate)

    def in_order(self) -> list[Use]:
        return sorted(self.uses, key=lambda use: not use.first)

    def _shares(self, gates: Sequence[Opened]) -> tuple[list[Vector], list[Vector]]:
        first, second = self.in_order()
        for each, a, b in zip(gates, first.masks, second.masks, strict=True):
            if len(self.given[0]) < len(gates):
                share = Vector(each.result.ring, self._draw(each.dealt_bytes))
                self.given[0].append(share)
                self.given[1].append(share - each.gate.deal(a - b))
        return self.given

    def misuses(
        self, trace: Trace, holders: Sequence[str], since: int, sent: set[int]
    ) -> Iterator[tuple[str, str]]:
        """A holder, and what it gives the box that the real one could not take safely.

        The query's terms begin at `since`, and `sent` are those in its messages.
        """

        def drawers(data: Any) -> set[str]:
            found = trace.ancestors(data.term) if type(data) is Bytes else ()
            draws = [trace.terms[at] for at in found if at >= since]
            return {term.parameters[0] for term in draws if term.op == "random"}

        used = sent.union(*[term.inputs for term in trace.terms[since:]])
        for holder, use in zip(holders, self.in_order(), strict=False):
            seed, context = use.seed, use.context
            drawn = drawers(seed) == {holder} and trace.terms[seed.term].op == "random"
            if not drawn or len(seed) < SEED_BYTES or seed.term in used:
                yield holder, "the seed of its transfers is not a fresh draw that has no other use"
            alike = len({trace.of(each.context) for each in self.uses}) == 1
            if not alike or drawers(context) != {*holders}:
                yield holder, "the context of its transfers is not made of both holders' draws"
            if trace.secrets_in(*[trace.of(mask.data) for mask in use.masks]):
                yield holder, "a secret goes into its transfers, which may take only masks"
