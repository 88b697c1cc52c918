"""Keyed stand-ins for names. Without a variable's key, a guessed name matches nothing."""

from Crypto.Hash import HMAC, SHA256

HANDLE_BYTES = 12


def keyed(key: bytes, *parts: str) -> bytes:
    """HMAC-SHA-256 over an unambiguous encoding of the parts."""
    encoded = (part.encode(errors="surrogatepass") for part in parts)
    return HMAC.new(key, b"".join(len(e).to_bytes(4) + e for e in encoded), SHA256).digest()


def variable_handle(key: bytes, name: str) -> str:
    return keyed(key, "variable", name)[:HANDLE_BYTES].hex()


def state_handle(key: bytes, name: str) -> str:
    return keyed(key, "state", name)[:HANDLE_BYTES].hex()
