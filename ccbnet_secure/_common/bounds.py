"""The most that an approved question can tell, counted from what one owner knows."""

from collections.abc import Callable, Collection, Iterable
from math import log2, prod

from attrs import frozen

from ccbnet_secure._core.protocol.approval import (
    COUNTLESS,
    DEFAULT_MAX_VALUES,
    Approval,
    Rounding,
    Standing,
)
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.local import UNLIMITED
from ccbnet_secure._core.protocol.meter import meter_of
from ccbnet_secure._core.protocol.policy import answer_counts, budget_of
from ccbnet_secure._core.protocol.prepared import Prepared

_FAILURES = 2  # "impossible" and "out of range" are outcomes too
IN_FORCE, LAPSED, UNDECLARED = "in force", "lapsed", "not set up"


@frozen
class Bound:
    """The most that one approved question can tell its asker about one owner.

    `bits_per_answer` and `answers_left` hold even if the asker cheats. `answers_left` and
    `answers_left_today` are None where the owner has set no limit. They bound what the asker gets
    only if `approved-only` or a budget stops its other queries.

    The rest assumes an asker that runs this library unchanged, and holds for one version of
    everybody's models. `numbers` and `bits` cover all variants, for one key or none. Exact answers
    have no limit in `bits`. The owner's own observations can make `rows` different rows, each with
    its own answers. `variants` is None until the asker declares it, and the bound then rests on
    `max_values` and `max_bits_per_answer`.
    """

    question: str
    asker: str
    standing: str
    variants: float | None
    numbers: float
    bits: float | None
    keyed: bool
    rows: float
    free_values: int  # in all the owner's tables
    bits_per_answer: int | None = None
    answers_left: int | None = None
    answers_left_today: int | None = None

    @property
    def bits_of_a_row(self) -> float:
        """What the answers for one key can tell of the owner's observations for it."""
        return log2(self.rows) if self.bits is None else min(self.bits, log2(self.rows))

    def lines(self) -> list[str]:
        def told(times: float) -> str:
            bits = "exact" if self.bits is None else f"{_count(self.bits * times)} bits"
            return f"at most {_count(self.numbers * times)} numbers ({bits})"

        source = "by max_values" if self.variants is None else f"{_count(self.variants)} variants"
        lines = [
            f"{self.question}, asked by {self.asker}: {self.standing}",
            f"  {source}: {told(1)}{' for each key' * self.keyed}",
        ]
        if self.keyed:
            lines += [
                f"  all keys: {told(self.rows + 1)}, for your {_count(self.rows)} possible rows "
                "and no key; a third party's rows multiply that",
                f"  of your observations for a key: at most {self.bits_of_a_row:.1f} of their "
                f"{log2(self.rows):.1f} bits",
            ]
        enough = self.numbers * (self.rows + self.keyed) >= self.free_values
        verdict = "; this count does not protect them" * enough
        lines.append(f"  your tables have {self.free_values:,} free values{verdict}")
        return [*lines, f"  against an asker that cheats: {self._metered()}"]

    def _metered(self) -> str:
        bits, left, today = self.bits_per_answer, self.answers_left, self.answers_left_today
        parts = [
            "the bits of an answer are unlimited"
            if bits is None
            else f"each answer has {bits} bits",
            "the number of answers is unlimited" if left is None else f"{left:,} answers are left",
        ]
        return "; ".join(parts if today is None else [*parts, f"{today:,} are left today"])


def bounds(
    name: str,
    own: PartyInput,
    columns: Collection[str],
    standings: Iterable[Standing] = (),
    balance: Callable[[str, str], int] = lambda requester, account: 0,
) -> tuple[Bound, ...]:
    """For each question in `own` that another party asks. `columns` are those it observes.

    `balance` is that of the party's ledger.
    """
    network, known = own.network, {c: s for s in standings for c in (s.copy, s.limits)}
    free = sum(table.values.size - table.values[0].size for table in network.tables.values())
    rows = min(prod([len(network.states[v]) + 1.0 for v in columns]), COUNTLESS)
    return tuple(
        _bound(copy, known.get(copy), rows if copy.keyed else 1.0, free, balance)
        for copy in own.questions
        if copy.asker != name
    )


def _bound(
    copy: Approval,
    standing: Standing | None,
    rows: float,
    free: int,
    balance: Callable[[str, str], int],
) -> Bound:
    width = copy.max_bits_per_answer
    if standing and (declared := standing.declared):
        width = meter_of(declared).bits_per_answer
        state = IN_FORCE if standing.in_force else LAPSED
        variants, numbers, each = declared.variants, declared.values, max(declared.free_values, 1)
    else:  # one value in each answer is the worst case, since each answer can also fail
        state, variants, numbers, each = UNDECLARED, None, copy.max_values or DEFAULT_MAX_VALUES, 1
    outcomes = outcome_bits(copy.rounding, each)
    bits = None if outcomes is None else numbers / each * outcomes
    left = [
        max(0, count.limit - balance(copy.asker, count.account))
        if count.limit < UNLIMITED
        else None
        for count in answer_counts(standing.limits if standing else copy, 0)
    ]
    honest = variants, float(numbers), bits, copy.keyed, rows, free
    return Bound(copy.id, copy.asker, state, *honest, width, *left)


def outcome_bits(rounding: Rounding, free_values: int) -> float | None:
    """The logarithm of how many outcomes one variant has. Repeating it gives the same one.

    Entries are rounded one by one, so the last is fixed by the others only up to N + 1 choices.
    """
    if rounding.most_probable:
        return log2(free_values + 1 + _FAILURES)
    if rounding.digits is None:
        return None
    steps = 10**rounding.digits + 1
    return free_values * log2(steps) + log2(free_values + 1 + _FAILURES / steps)


def budget_left(
    prepared: Prepared, requester: str, spent: Iterable[tuple[str, str, int]]
) -> int | None:
    """Of the table that has least, so that the requester learns of no table by itself."""
    if (budget := budget_of(prepared, requester)) is None:
        return None
    used = [n for who, account, n in spent if who == requester and account.startswith("table:")]
    return max(0, budget - max(used, default=0))


def _count(value: float) -> str:
    return f"{-(-value // 1):,.0f}" if value < 1e12 else f"{min(value, COUNTLESS):.2g}"
