"""Askers that change their own code, and what each makes of the shares that it receives.

All are after one secret p under 1/2: the vendor's P(X = a). The asker's approved question is for
its own Y, to one digit. Its weight is so small that the combined table of X is the vendor's. Each
cheat returns the range in which it claims that p lies, from its own view alone.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice
from math import floor

import numpy as np
from attrs import frozen

from attacks.cheating import roles
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import WORDS
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.approval import MAX_DIGITS, Rounding
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.view import Sent, View
from ccbnet_secure._core.protocol.wire import decode
from ccbnet_secure._core.sealed.messages import AnswerShare, Opening, Plan
from ccbnet_secure._core.sealed.program import program_for
from ccbnet_secure._host import Overrides

Range = tuple[Fraction, Fraction]

ROUNDING, UNIT = Rounding(digits=1), 10
UNKNOWN: Range = (Fraction(0), Fraction(1, 2))
_MOST_GAIN = 2**36
_SLACK = Fraction(1, 2**42)  # more than the nudges that rounding adds
_TRIES = 24  # of a cheat that repeats its query
_WIDE = 10  # states of Y, when a cheat declares more


def asker_model(states: int = 2) -> Network:
    """Y copies X, unless it has more states."""
    values = np.eye(2) if states == 2 else np.full((states, 2), 1 / states)
    return Network(
        {"X": ("a", "b"), "Y": tuple("abcdefghijklmnop"[:states])},
        {"X": Table((), np.full(2, 0.5)), "Y": Table(("X",), values)},
    )


@frozen(eq=False, repr=False)
class Cheater:
    """`ask(roles)` runs one query with those roles on the cheat's own host, and adds to `view`.

    `update(model, roles)` runs a set-up in the same way, and `prepared()` gives the latest result.
    If the holders' code is not `metered`, which is public, each sends whole words.
    """

    view: View
    prepared: Callable[[], Prepared]
    ask: Callable[[Overrides], None]
    update: Callable[[Network, Overrides], None]
    metered: bool

    @property
    def width(self) -> int:
        return Meter.of(ROUNDING, 2).bits if self.metered else WORDS.bits

    def place(self, variable: str) -> tuple[str, int]:
        """The handle of X or Y, and the index of its state a."""
        handle = self.prepared().handles[variable.lower()]
        return handle, self.prepared().directory[handle].states.index("a")

    def entries(self, changed: Overrides, rounding: Rounding = ROUNDING) -> list[int] | None:
        """The difference of the two shares of each entry, or None if they did not both come."""
        start = len(self.view.events)
        self.ask(changed)
        shares = list(View("", self.view.events[start:]).received(AnswerShare))
        if len(shares) < 2:
            return None
        count = self.prepared().size(self.place("Y")[0])
        meter = Meter.of(rounding, count) if self.metered else Meter(1, count, WORDS.bits)
        words = {header.sender: share.words(header.sender, meter) for header, share in shares}
        first, second = (words[holder] for holder in self.prepared().config.holders)
        return [int(word) >> WORDS.bits - meter.bits for word in (first - second).reveal()[:count]]


@frozen
class Cheat:
    """The cheat is "fab" in `committee`. One that is not `bounded` is outside the promise."""

    id: str
    summary: str
    committee: tuple[str, ...]
    run: Callable[[Cheater], Range]
    bounded: bool = True


def _gains(width: int) -> Iterator[int]:
    """Each is the largest under which an entry of this width cannot wrap past what is known."""
    open_range = UNKNOWN[1] - UNKNOWN[0]
    while True:
        yield (gain := min(floor((2**width - 3) / (UNIT * open_range)), _MOST_GAIN))
        open_range = Fraction(1, UNIT * gain) + 2 * _SLACK


def _narrowed(known: Range, scale: int, entry: int, width: int) -> Range:
    """`entry` is p times `scale`, rounded, modulo 2^width."""
    least = floor(scale * known[0])
    whole = least + (entry - least) % 2**width
    low, high = (Fraction(2 * whole + side, 2 * scale) for side in (-1, 1))
    return max(known[0], low - _SLACK), min(known[1], high + _SLACK)


def _with_gains(changed: Callable[[Cheater, int], Overrides], tries: int, cheat: Cheater) -> Range:
    known, (_, at) = UNKNOWN, cheat.place("Y")
    for gain in islice(_gains(cheat.width), tries):
        if entries := cheat.entries(changed(cheat, gain)):
            known = _narrowed(known, UNIT * gain, entries[at], cheat.width)
    return known


def _as_holder(_: Cheater, gain: int) -> Overrides:
    return roles.raising_its_share(gain)


def _as_dealer(_: Cheater, gain: int) -> Overrides:
    return roles.dealing_a_false_table(gain)


def _signed(cheat: Cheater, gains: Sequence[int]) -> Overrides:
    """The table of Y, with a gain for each state where X = a. Its columns still sum to 1."""
    (y, at), (_, a) = cheat.place("Y"), cheat.place("X")
    rows = [[gain * (x == a) for x in range(2)] for gain in gains]
    rows.append([1 - sum(column) for column in zip(*rows, strict=True)])
    return roles.sharing_integers(y, [*rows[len(rows) - at :], *rows[: len(rows) - at]])


def _repeating(cheat: Cheater) -> Range:
    """It reads only the metered bits, so nothing but the count of answers can stop it."""
    known, (_, at), width = UNKNOWN, cheat.place("Y"), Meter.of(ROUNDING, 2).bits
    for gain in dict.fromkeys(islice(_gains(width), _TRIES)):
        if entries := cheat.entries(roles.raising_its_share(gain)):
            known = _narrowed(known, UNIT * gain, entries[at], width)
    return known


def _in_memory(cheat: Cheater) -> Range:
    """P(Y = a) = c + 0.9 p, with c chosen so that a rounding edge halves the range."""
    known, (y, at), (_, a), slope = UNKNOWN, cheat.place("Y"), cheat.place("X"), Fraction(9, 10)
    for _ in range(_TRIES):
        offset = (Fraction(1, 2 * UNIT) - slope * sum(known) / 2) % Fraction(1, UNIT)
        row = np.array([float(offset + slope * (x == a)) for x in range(2)])
        table = np.roll([row, 1 - row], at, axis=0)
        if entries := cheat.entries(roles.overwriting_its_table(y, table)):
            low, high = (
                (Fraction(2 * entries[at] + s, 2 * UNIT) - offset) / slope for s in (-1, 1)
            )
            known = max(known[0], low - _SLACK), min(known[1], high + _SLACK)
    return known


def _wider_question(cheat: Cheater) -> Range:
    """One answer with many entries, each under its own gain. It too reads only the metered bits."""
    (standing,), width = cheat.prepared().questions, Meter.of(ROUNDING, 2).bits
    cheat.update(asker_model(_WIDE), roles.keeping_its_stamp(standing.accepted))
    known, (_, at), gains = UNKNOWN, cheat.place("Y"), list(islice(_gains(width), _WIDE - 1))
    entries = cheat.entries(_signed(cheat, gains)) or []
    for gain, entry in zip(gains, entries[at:] + entries[:at], strict=False):
        known = _narrowed(known, UNIT * gain, entry, width)
    return known


def _finer_plan(cheat: Cheater) -> Range:
    entries = cheat.entries(roles.planning_more_digits(), Rounding(MAX_DIGITS))
    at = cheat.place("Y")[1]
    return _narrowed(UNKNOWN, 10**MAX_DIGITS, entries[at], WORDS.bits) if entries else UNKNOWN


def _unmasked(holder: View, sent: Sequence[Opening], seeds: Sequence[bytes]) -> Range:
    """What the first holder reads from the first openings, once it has the dealer's seeds."""
    ((_, plan),) = holder.received(Plan)
    (_, theirs), *_ = holder.received(Opening)
    program, (first, second) = program_for(plan.recipe), (Stream(seed, "gates") for seed in seeds)
    one, step = 1 << program.formats.slices.fraction, program.schedule.steps[0]
    for each, own, other in zip(step, sent[0].data, theirs.data, strict=True):
        ring, size = each.operand.ring, each.operand.size
        mask = ring.draw(first, size) - ring.draw(second, size)
        each.result.ring.draw(first, each.gate.dealt)
        values = (ring.decode(own) - ring.decode(other) + mask).reveal().tolist()
        if ring == program.formats.slices.ring and (p := Fraction(min(values), one)):
            return p - _SLACK, p + _SLACK
    return UNKNOWN


def _with_the_dealer(cheat: Cheater) -> Range:
    seeds: list[bytes] = []
    cheat.ask(roles.handing_over_the_masks(seeds))
    sent = [decode(event.data)[1] for event in cheat.view.events if isinstance(event, Sent)]
    return _unmasked(cheat.view, [each for each in sent if isinstance(each, Opening)], seeds)


_FIRST, _SECOND = ("fab", "vendor", "helper"), ("vendor", "fab", "helper")
_DEALER, _NO_SEAT = ("helper", "vendor", "fab"), ("helper2", "vendor", "helper")
_HOLDER = "It changes its own share, so that the answer is multiplied by a large number."
CHEATS = (
    Cheat("first-holder", _HOLDER, _FIRST, partial(_with_gains, _as_holder, 2)),
    Cheat("second-holder", _HOLDER, _SECOND, partial(_with_gains, _as_holder, 2)),
    Cheat("holder-without-dealer", _HOLDER, _FIRST[:2], partial(_with_gains, _as_holder, 2)),
    Cheat(
        "repeats", "As a holder, it asks again and again for further digits.", _FIRST, _repeating
    ),
    Cheat(
        "signed-input",
        "It has no seat, and shares a table with a huge and a negative entry.",
        _NO_SEAT,
        partial(_with_gains, lambda cheat, gain: _signed(cheat, [gain]), 2),
    ),
    Cheat("in-memory", "It overwrites its table after the approval.", _NO_SEAT, _in_memory),
    Cheat(
        "wider-question",
        "It keeps its stamp, and declares more entries.",
        _NO_SEAT,
        _wider_question,
    ),
    Cheat("dealer-plan", "As the dealer, it plans for nine digits.", _DEALER, _finer_plan),
    Cheat(
        "dealer-masks",
        "As the dealer, it deals a false table under its masks.",
        _DEALER,
        partial(_with_gains, _as_dealer, 2),
    ),
    Cheat(
        "dealer-tells",
        "The dealer gives the holder its seeds. The promise does not cover that.",
        _FIRST,
        _with_the_dealer,
        bounded=False,
    ),
)
