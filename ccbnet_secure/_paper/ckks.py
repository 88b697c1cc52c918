"""Sums of slot-wise products under CKKS (TenSEAL), for vectors and results within [0, 1].

TenSEAL draws its own randomness, and trusts what it loads: a truncated ciphertext can crash the
process. Everything received is checked here first, and a bad input raises ValueError.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Term = tuple[int, ...]  # for each party, the position of one of its ciphertexts

_SCALE_BITS = 58
# Decryptions are rounded to this grid, some 50 times the noise, before anyone else sees them:
# exact ones would give away the secret key (Li and Micciancio).
GRID = 2.0**-44


@frozen
class Keys:
    secret: bytes
    public: bytes
    evaluation: bytes

    def __repr__(self) -> str:
        return "Keys(...)"


@frozen
class Scheme:
    """Parameters for multiplying one ciphertext from each of `parties`, at 128-bit security."""

    parties: int

    @property
    def depth(self) -> int:
        return (self.parties - 1).bit_length()

    @property
    def slots(self) -> int:
        return 4096 if self.depth <= 1 else 8192 if self.depth <= 4 else 16384

    @property
    def ciphertext_bytes(self) -> int:
        return 32 * self.slots * (self.depth + 2)

    @property
    def _gain(self) -> float:
        """Lifts inputs above the noise. The 40-bit prime makes room for the gains' product."""
        return float(2 ** min(12, 36 // self.parties))

    def generate(self) -> Keys:
        import tenseal

        context = tenseal.context(
            tenseal.SCHEME_TYPE.CKKS,
            2 * self.slots,
            coeff_mod_bit_sizes=[60, 40, *[_SCALE_BITS] * self.depth, 60],
            n_threads=1,
        )
        context.global_scale = 2**_SCALE_BITS
        return Keys(
            context.serialize(save_public_key=False, save_secret_key=True, save_relin_keys=False),
            context.serialize(save_relin_keys=False),
            context.serialize(),
        )

    def encrypt(self, public_key: bytes, vectors: Sequence[Vector]) -> tuple[bytes, ...]:
        with _library() as tenseal:
            context = self._context(tenseal, public_key)
            return tuple(
                tenseal.ckks_vector(context, (vector * self._gain).tolist()).serialize()
                for vector in vectors
            )

    def sum_products(
        self, key: bytes, inputs: Sequence[Sequence[bytes]], sums: Sequence[Sequence[Term]]
    ) -> tuple[bytes, ...]:
        """One re-randomised ciphertext for each list of terms."""
        with _library() as tenseal:
            context = self._context(tenseal, key)
            if not context.has_relin_keys():
                raise ValueError("not an evaluation key")
            # Parties with few ciphertexts go side by side, so that their products are reused.
            order = sorted(range(self.parties), key=lambda party: len(inputs[party]))

            @lru_cache(maxsize=128)
            def product(factors: tuple[tuple[int, int], ...]) -> Any:
                if len(factors) == 1:
                    ((party, position),) = factors
                    return self._load(tenseal, context, inputs[party][position], self.depth + 2)
                half = (len(factors) + 1) // 2
                deep, shallow = product(factors[:half]), product(factors[half:])
                # TenSEAL lowers the right operand's level in place. A cached one only ever meets
                # partners of this same level again, so that is harmless.
                return deep * shallow

            return tuple(
                _fresh_sum(
                    [product(tuple((party, term[party]) for party in order)) for term in terms],
                    lambda: tenseal.ckks_vector(context, [0.0] * self.slots),
                )
                for terms in sums
            )

    def decrypt(self, secret_key: bytes, ciphertexts: Sequence[bytes]) -> Vector:
        """One row for each ciphertext, rounded to `GRID`."""
        with _library() as tenseal:
            context = tenseal.context_from(secret_key, n_threads=1)
            rows = [np.array(self._load(tenseal, context, c, 2).decrypt()) for c in ciphertexts]
        values: Vector = np.round(np.array(rows) / (self._gain**self.parties * GRID)) * GRID + 0.0
        if not ((values >= 0) & (values <= 1.001)).all():
            raise ValueError("a ciphertext decrypts to nonsense")
        return values

    def _context(self, tenseal: Any, key: bytes) -> Any:
        if len(key) < self.ciphertext_bytes // 4:
            raise ValueError("a truncated key")
        context = tenseal.context_from(key, n_threads=1)
        first = context.seal_context().data.first_context_data()
        if not (
            context.has_public_key()
            and first.parms().poly_modulus_degree() == 2 * self.slots
            and first.chain_index() == self.depth + 1
            and context.global_scale == 2**_SCALE_BITS
            and context.auto_relin
            and context.auto_rescale
            and context.auto_mod_switch
        ):
            raise ValueError("a key for other parameters")
        return context

    def _load(self, tenseal: Any, context: Any, data: bytes, primes: int) -> Any:
        vector = tenseal.ckks_vector_from(context, data)
        parts = vector.ciphertext()
        if len(parts) != 1 or vector.size() != self.slots:
            raise ValueError("a truncated ciphertext")
        (part,) = parts
        if (part.size(), part.coeff_modulus_size(), part.scale) != (2, primes, 2**_SCALE_BITS):
            raise ValueError("a ciphertext of the wrong level")
        return vector


def _fresh_sum(terms: Sequence[Any], zero: Callable[[], Any]) -> bytes:
    total = terms[0] + zero()
    for term in terms[1:]:
        total += term
    return bytes(total.serialize())


@contextmanager
def _library() -> Iterator[Any]:
    import tenseal
    import tenseal.sealapi  # registers the types that the checks above look at

    try:
        yield tenseal
    except (RuntimeError, TypeError, MemoryError) as error:
        raise ValueError("TenSEAL rejects the data") from error
