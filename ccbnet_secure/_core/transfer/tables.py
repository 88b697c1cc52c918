"""What is dealt for a `LookUp`: shares of f(e + a) for all 256 e, where a = a0 - a1.

The first holder tabulates f(e + a0). It remains to rotate that table by a1, which only the second
holder knows. One transfer rotates by 2^i or not at all, as bit i of a1 says, and shares the table
afresh. With shares T and C, whose difference is the table, and pads as long as a table:

    first holder     T' = T + zero,   and it sends   d = T' - rotated(T) - one
    second holder    C' = C + zero if its bit is 0,   and   C' = rotated(C) + one + d if it is 1

So T' - C' is T - C or its rotation. The pad that the second holder lacks hides d. This step is as
private as the transfers are, against either holder. A cheat can make the table wrong.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from attrs import define

from ccbnet_secure._core.crypto.circuit import LookUp
from ccbnet_secure._core.crypto.reference import Numbers
from ccbnet_secure._core.crypto.ring import Ring, Vector
from ccbnet_secure._core.transfer.extension import BLOCK
from ccbnet_secure._core.transfer.job import JOB_BYTES


@define(eq=False, repr=False)
class _Rotation:
    """Some tables, and this holder's byte of each one's mask. It changes `shares` in place."""

    shares: Numbers
    amounts: bytes

    @property
    def transfers(self) -> int:
        return 8 * len(self.shares)

    @property
    def pad_bytes(self) -> int:
        return 256 * self.shares.itemsize

    @property
    def sent_bytes(self) -> int:
        return self.transfers * self.pad_bytes

    def choices(self) -> bytes:
        return self.amounts

    def offer(self, zeros: bytes, ones: bytes) -> bytes:
        zero, differences = self._by_bit(zeros), -self._by_bit(ones)
        for bit in range(8):
            differences[:, bit] -= _rotated(self.shares, bit)
            self.shares += zero[:, bit]
            differences[:, bit] += self.shares
        return differences.tobytes()

    def accept(self, pads: bytes, differences: bytes) -> None:
        pad, difference, shares = self._by_bit(pads), self._by_bit(differences), self.shares
        amounts = np.frombuffer(self.amounts, np.uint8).astype(shares.dtype)[:, None]
        for bit in range(8):
            chosen = -(amounts >> bit & 1)  # a mask, in place of a branch
            shares += (_rotated(shares, bit) - shares + difference[:, bit] & chosen) + pad[:, bit]

    def _by_bit(self, data: bytes) -> Numbers:
        return np.frombuffer(data, self.shares.dtype).reshape(-1, 8, 256)


class Rotations:
    """All look-ups of a circuit, by their place among its gates. The second holder chooses."""

    def __init__(self, gates: Mapping[int, tuple[LookUp, Vector]], first: bool) -> None:
        by_ring = defaultdict(list)
        for at, (gate, mask) in gates.items():
            by_ring[gate.ring].append((at, gate, mask))
        self.jobs: list[_Rotation] = []
        self._found: dict[int, tuple[Ring, Numbers]] = {}
        for ring, group in by_ring.items():
            amounts = b"".join([mask.data for _, _, mask in group])
            shares, start = np.zeros((len(amounts), 256), f"<u{ring.width}"), 0
            for at, gate, mask in group:
                own, start = shares[start : start + len(mask)], start + len(mask)
                if first:
                    own[:] = np.frombuffer(gate.deal(mask).data, own.dtype).reshape(own.shape)
                self._found[at] = ring, own
            step = JOB_BYTES // (8 * 256 * ring.width)
            for start in range(0, len(amounts), step):
                part = slice(start, start + step)
                self.jobs.append(_Rotation(shares[part], amounts[part]))

    def dealt(self) -> dict[int, Vector]:
        """This holder's shares, once all jobs are done."""
        return {at: Vector(ring, own.tobytes()) for at, (ring, own) in self._found.items()}


def table_traffic(gate: LookUp) -> int:
    """The bytes of matrices and differences."""
    return gate.dealt // 256 * 8 * (BLOCK + 256 * gate.ring.width)


def _rotated(tables: Numbers, bit: int) -> Numbers:
    return np.concatenate([tables[:, -(1 << bit) :], tables[:, : -(1 << bit)]], 1)
