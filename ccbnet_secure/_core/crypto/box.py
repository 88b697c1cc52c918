"""Authenticated encryption between two parties: X25519, HMAC-SHA-256 and ChaCha20-Poly1305."""

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.crypto.randomness import Randomness

_NONCE_BYTES = 12
_BLOCK = 256  # plaintexts are padded to a multiple of this


def public_key(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()


def agree(secret: bytes, peer_public: bytes) -> bytes:
    """The key that the two parties share. Raises ValueError on a low-order point."""
    peer = X25519PublicKey.from_public_bytes(peer_public)
    return keyed(X25519PrivateKey.from_private_bytes(secret).exchange(peer), "box")


def seal(key: bytes, sender: str, plaintext: bytes, randomness: Randomness) -> bytes:
    nonce = randomness.draw(_NONCE_BYTES)
    padded = plaintext + b"\x80" + bytes(-(len(plaintext) + 1) % _BLOCK)
    return nonce + ChaCha20Poly1305(key).encrypt(nonce, padded, sender.encode())


def unseal(key: bytes, sender: str, box: bytes) -> bytes:
    nonce, body = box[:_NONCE_BYTES], box[_NONCE_BYTES:]
    try:
        return ChaCha20Poly1305(key).decrypt(nonce, body, sender.encode()).rstrip(b"\0")[:-1]
    except InvalidTag:
        raise ValueError("the box does not open") from None
