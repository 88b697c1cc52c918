"""CABN's third step: the owners of an overlap learn each column's normaliser Z(u) under CKKS.

The first owner holds the key and the second evaluates, so nobody has both key and ciphertexts.
"""

from collections.abc import Collection, Mapping

from attrs import frozen

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.wire import MAX_MESSAGE_BYTES
from ccbnet_secure._paper.cabn import AwaitingSeeds, normalised
from ccbnet_secure._paper.ckks import GRID, Keys, Scheme
from ccbnet_secure._paper.messages import (
    EncryptedColumns,
    EncryptedNormalisers,
    EvaluationKey,
    Normalisers,
    PublicKey,
)
from ccbnet_secure._paper.overlap import Contribution, Overlap
from ccbnet_secure._paper.tiling import Tiling
from ccbnet_secure.errors import TooLargeError

SMALLEST_EXACT_Z = GRID * 2**22  # rounding then costs 1.2e-7 of it at most


def roles(contribution: Contribution) -> list[State]:
    """The roles that one owner plays for an overlap."""
    overlap = contribution.overlap
    scheme, tiling = _plan(overlap)
    ciphertexts = max(len(tiling.inputs(owner)) for owner in range(scheme.parties))
    results = len(tiling.tiles) * 64 * scheme.slots
    if max(ciphertexts * scheme.ciphertext_bytes, results) > MAX_MESSAGE_BYTES:
        raise TooLargeError(
            f"the tables of {', '.join(map(repr, contribution.names))} need more than "
            f"{MAX_MESSAGE_BYTES:,} bytes of ciphertexts in one message. Use the sealed profile"
        )
    states: list[State] = [AwaitingPublicKey(contribution)]
    if contribution.owner == overlap.key_holder:
        states.append(GeneratingKeys(overlap))
    if contribution.owner == overlap.evaluator:
        states.append(AwaitingEvaluationKey(overlap))
    return states


def _plan(overlap: Overlap) -> tuple[Scheme, Tiling]:
    scheme = Scheme(len(overlap.owners))
    return scheme, Tiling(overlap.layouts, scheme.slots)


@frozen(eq=False, repr=False)
class GeneratingKeys(State):
    """Makes keys that serve this one overlap in this one set-up."""

    role = "key holder"
    overlap: Overlap

    @transition
    def generate(self, local: Local) -> "Step[AwaitingEncryptedNormalisers]":
        overlap = self.overlap
        keys = local.recorded("ckks keys", Keys, Scheme(len(overlap.owners)).generate)
        public = PublicKey(keys.public)
        return Step(
            AwaitingEncryptedNormalisers(overlap, keys.secret),
            [(overlap.evaluator, EvaluationKey(keys.evaluation))]
            + [(owner, public) for owner in overlap.owners],
        )


@frozen(eq=False, repr=False)
class AwaitingEncryptedNormalisers(State):
    """Has the secret key, and never sees an owner's ciphertext."""

    role = "key holder"
    overlap: Overlap
    secret_key: bytes

    def senders(self) -> Collection[str]:
        return (self.overlap.evaluator,)

    @transition
    def on_sums(self, inbox: Mapping[str, EncryptedNormalisers], local: Local) -> "Step[Decrypted]":
        scheme, tiling = _plan(self.overlap)
        (message,) = inbox.values()
        sums = tiling.unpack(scheme.decrypt(self.secret_key, message.ciphertexts))
        announcement = Normalisers(sums)
        return Step(Decrypted(), [(owner, announcement) for owner in self.overlap.owners])


@frozen(eq=False, repr=False)
class Decrypted(State):
    """Has announced the normalisers and dropped the key."""

    role = "key holder"


@frozen(eq=False, repr=False)
class AwaitingEvaluationKey(State):
    """Knows the layouts of the union tables."""

    role = "evaluator"
    overlap: Overlap

    def senders(self) -> Collection[str]:
        return (self.overlap.key_holder,)

    @transition
    def on_evaluation_key(
        self, inbox: Mapping[str, EvaluationKey], local: Local
    ) -> "Step[AwaitingColumns]":
        return Step(AwaitingColumns(self.overlap, inbox[self.overlap.key_holder].key))


@frozen(eq=False, repr=False)
class AwaitingColumns(State):
    """Can multiply ciphertexts, but not decrypt them."""

    role = "evaluator"
    overlap: Overlap
    key: bytes

    def senders(self) -> Collection[str]:
        return self.overlap.owners

    @transition
    def on_columns(self, inbox: Mapping[str, EncryptedColumns], local: Local) -> "Step[Evaluated]":
        scheme, tiling = _plan(self.overlap)
        inputs = [message.ciphertexts for message in inbox.values()]
        for position, owner in enumerate(inbox):
            complete = len(inputs[position]) == len(tiling.inputs(position))
            require(complete, owner, "the wrong number of ciphertexts")
        sums = local.recorded(
            "ckks sums",
            tuple[bytes, ...],
            lambda: scheme.sum_products(self.key, inputs, tiling.sums()),
        )
        return Step(Evaluated(), [(self.overlap.key_holder, EncryptedNormalisers(sums))])


@frozen(eq=False, repr=False)
class Evaluated(State):
    """Has sent the encrypted normalisers."""

    role = "evaluator"


@frozen(eq=False, repr=False)
class AwaitingPublicKey(State):
    """Has its weighted tables, aligned to the union of parents."""

    role = "owner"
    contribution: Contribution

    def senders(self) -> Collection[str]:
        return (self.contribution.overlap.key_holder,)

    @transition
    def on_public_key(
        self, inbox: Mapping[str, PublicKey], local: Local
    ) -> "Step[AwaitingNormalisers]":
        mine, overlap = self.contribution, self.contribution.overlap
        scheme, tiling = _plan(overlap)
        vectors = tiling.vectors(overlap.owners.index(mine.owner), mine.factors)
        key = inbox[overlap.key_holder].key
        columns = local.recorded(
            "ckks columns", tuple[bytes, ...], lambda: scheme.encrypt(key, vectors)
        )
        return Step(AwaitingNormalisers(mine), [(overlap.evaluator, EncryptedColumns(columns))])


@frozen(eq=False, repr=False)
class AwaitingNormalisers(State):
    """Has sent its encrypted columns."""

    role = "owner"
    contribution: Contribution

    def senders(self) -> Collection[str]:
        return (self.contribution.overlap.key_holder,)

    @transition
    def on_normalisers(self, inbox: Mapping[str, Normalisers], local: Local) -> Step[AwaitingSeeds]:
        ((sender, message),) = inbox.items()
        sums: tuple[Floats, ...] = message.sums
        shapes = [layout.shape[1:] for layout in self.contribution.overlap.layouts]
        fits = [z.shape for z in sums] == shapes and all((z >= 0).all() for z in sums)
        require(fits, sender, "normalisers that do not fit the tables")
        return normalised(self.contribution, sums, SMALLEST_EXACT_Z, local)


FIRST_STATES = (AwaitingPublicKey, GeneratingKeys, AwaitingEvaluationKey)
