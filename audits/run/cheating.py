"""Runs each cheat against honest members in one process, and measures what it gets.

The measure is how many binary digits of the vendor's secret the cheat has right. Each cheat also
runs against members whose metering is taken out. If it gets no more there, it has shown nothing.
"""

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from math import log2
from typing import Any

import numpy as np
from attrs import evolve
from msgspec.structs import replace

from attacks.cheating.cheats import CHEATS, ROUNDING, UNKNOWN, Cheat, Cheater, asker_model
from audits.results.cheating import CheatResult, Haul
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.crypto.ring import WORDS
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.sealed.contributor import AwaitingCall
from ccbnet_secure._core.sealed.holder import AwaitingInputs
from ccbnet_secure._core.sealed.messages import AnswerShare, Choice, InputShare
from ccbnet_secure._core.transfer.roles import AwaitingPaidInputs
from ccbnet_secure._host import Overrides
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import CCBNetError

MAX_ANSWERS = 2
BITS_PER_ANSWER = Meter.of(ROUNDING, 2).bits_per_answer


def measure_cheats(seed: int = 0) -> tuple[CheatResult, ...]:
    return tuple(measure(cheat, seed) for cheat in CHEATS)


def measure(cheat: Cheat, seed: int = 0) -> CheatResult:
    hauls = (_haul(cheat, seed, metered) for metered in (True, False))
    bound = MAX_ANSWERS * BITS_PER_ANSWER
    return CheatResult(cheat.id, cheat.summary, cheat.bounded, bound, *hauls)


def _haul(cheat: Cheat, seed: int, metered: bool) -> Haul:
    secret = np.random.default_rng(seed).uniform(0.01, 0.49)
    vendor = Network({"X": ("a", "b")}, {"X": Table((), np.array([secret, 1 - secret]))})
    blueprint = Blueprint(
        {"fab": asker_model(), "vendor": vendor},
        weights={"fab": 1e-100},
        defences=Defences(approved_only=True),
        committee=cheat.committee,
        questions=(Approval("q", "fab", ("Y",), rounding=ROUNDING, max_answers=MAX_ANSWERS),),
    )
    usual = {} if metered else _UNMETERED
    driver = LocalDriver(SeededEntropy(seed), record=True, overrides=usual)
    driver.set_up(blueprint)
    hosts = driver.hosts
    # Only a cheat that is outside the promise has an accomplice.
    changed = [hosts[name] for name in ("fab", *cheat.committee[2:] * (not cheat.bounded))]

    def prepared() -> Prepared:
        return hosts["fab"].prepared[driver.epoch]

    def ask(roles: Overrides) -> None:
        for host in changed:
            host.overrides = {**usual, **roles}
        with suppress(CCBNetError):  # its own check of the answer objects, or a member refuses
            driver.ask("fab", phrase(prepared(), ["Y"], {}))

    def update(model: Network, roles: Overrides) -> None:
        hosts["fab"].overrides = {**usual, **roles}
        driver.set_up(evolve(blueprint, models={"fab": model, "vendor": vendor}))
        if not metered:
            hosts["vendor"].restore(driver.epoch, _unpinned(hosts["vendor"].prepared[driver.epoch]))

    low, high = cheat.run(Cheater(driver.views["fab"], prepared, ask, update, metered))
    right = low <= Fraction(secret) <= high and low < high
    shares = [m for h, m in driver.views["fab"].received(AnswerShare) if h.sender == "vendor"]
    return Haul(len(shares), log2((UNKNOWN[1] - UNKNOWN[0]) / (high - low)) if right else 0.0)


def _unpinned(prepared: Prepared) -> Prepared:
    """An owner that compares the stamp alone."""
    (standing,) = prepared.questions
    assert standing.declared is not None
    stamp = standing.accepted[: len(standing.declared.stamp)]
    return evolve(prepared, questions=(evolve(standing, accepted=stamp),))


def _whole_words(state: Any, inbox: Mapping[str, InputShare]) -> tuple[Any, dict[str, InputShare]]:
    """A holder's state and inbox, as if every party had approved its plan at 64 bits an entry."""
    program = state.seat.program
    meter = replace(program.meter, bits=WORDS.bits)
    seat = evolve(state.seat, program=evolve(program, meter=meter))
    return seat, {party: replace(share, meter=meter) for party, share in inbox.items()}


class _TrustingHolder(AwaitingInputs):
    def on_inputs(self, inbox: Mapping[str, InputShare], local: Local) -> Step[Any]:
        seat, shares = _whole_words(self, inbox)
        return AwaitingInputs(seat).on_inputs(shares, local)


class _TrustingLoneHolder(AwaitingPaidInputs):
    def on_inputs(self, inbox: Mapping[str, InputShare], local: Local) -> Step[Any]:
        seat, shares = _whole_words(self, inbox)
        return AwaitingPaidInputs(seat, self.context).on_inputs(shares, local)


class _CountingNothing(AwaitingCall):
    def _pay(self, choice: Choice, free_values: int, local: Local) -> Meter | None:
        return None


_UNMETERED: Overrides = {
    AwaitingInputs: _TrustingHolder,
    AwaitingPaidInputs: _TrustingLoneHolder,
    AwaitingCall: _CountingNothing,
}
