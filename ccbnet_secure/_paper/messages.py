"""The messages of CABN and SAVE."""

from math import prod
from typing import Literal

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.wire import Count, Handle, Label, Message, Record, Seed, Size


class Family(Record, frozen=True):
    """One owner's parents of a shared variable, and whether its table changed since last time."""

    variable: Handle
    parents: dict[Handle, Size]
    changed: bool


class Parents(Message, frozen=True):
    """The sender's parents of each variable that it has in common with the recipient."""

    families: tuple[Family, ...]


class Layout(Record, frozen=True):
    """A union table: the child first in `scope`, and each owner's parents."""

    scope: tuple[Handle, ...]
    shape: tuple[Size, ...]
    parents: tuple[tuple[Handle, ...], ...]


class Duty(Record, frozen=True):
    """A role to play for an overlap, which the recipient need not be part of."""

    role: Literal["combiner", "normaliser"]
    topic: Label
    owners: tuple[Label, ...]
    layouts: tuple[Layout, ...]


class Duties(Message, frozen=True):
    """The roles that the recipient plays for the overlaps whose first owner is the sender."""

    duties: tuple[Duty, ...]


class PublicKey(Message, frozen=True):
    """A fresh CKKS key under which the owners encrypt."""

    key: bytes


class EvaluationKey(Message, frozen=True):
    """The same key with its relinearisation keys, for the evaluator."""

    key: bytes


class EncryptedColumns(Message, frozen=True):
    """An owner's weighted table entries under CKKS, with columns in the slots."""

    ciphertexts: tuple[bytes, ...]


class EncryptedNormalisers(Message, frozen=True):
    """The sum over child states of the product of the owners' entries, re-randomised."""

    ciphertexts: tuple[bytes, ...]


class Normalisers(Message, frozen=True):
    """Z(u) in the clear, rounded: one array over the parents for each table of the overlap."""

    sums: tuple[Floats, ...]


class MaskSeed(Message, frozen=True):
    """Expands to the recipient's multiplicative shares of the sender's entries."""

    seed: Seed


class RealFactor(Record, frozen=True):
    """A leftover factor or a `real` share, as logarithms."""

    scope: tuple[Handle, ...]
    logs: Floats


class FieldShare(Record, frozen=True):
    """A share of the table of `variable`: big-endian field elements in row-major order."""

    variable: Handle
    scope: tuple[Handle, ...]
    shape: tuple[Size, ...]
    elements: bytes


class Handover(Message, frozen=True):
    """An owner's whole shares, for CCBNetJ's combiner."""

    factors: tuple[RealFactor, ...]
    shares: tuple[FieldShare, ...]


class Request(Message, frozen=True):
    """The whole query in handles, and the number of free values in its answer."""

    targets: tuple[Handle, ...]
    evidence: dict[Handle, Count]
    key: Label | None
    free_values: Count


class Reply(Message, frozen=True):
    """A party's leftover factors and its shares, with the evidence applied."""

    factors: tuple[RealFactor, ...]
    shares: tuple[FieldShare, ...]

    def count_values(self) -> int:
        return sum(f.logs.size for f in self.factors) + sum(prod(s.shape) for s in self.shares)
