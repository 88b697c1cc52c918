"""What members that deviate from the protocol get, beside what metering promises."""

from attrs import frozen


@frozen
class Haul:
    """How many `answers` an honest holder sent, and how many `bits` of the secret they gave."""

    answers: int
    bits: float


@frozen
class CheatResult:
    """`bound` is in bits. The promise covers a `bounded` cheat. `unmetered` is the control."""

    cheat: str
    summary: str
    bounded: bool
    bound: int
    metered: Haul
    unmetered: Haul

    @property
    def beats_the_bound(self) -> bool:
        return self.bounded and self.metered.bits > self.bound

    @property
    def toothless(self) -> bool:
        """A cheat that stays under the bound without metering no longer tests anything."""
        return self.unmetered.bits <= self.bound
