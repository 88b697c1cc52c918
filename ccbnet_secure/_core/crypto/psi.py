"""Private set intersection (ECDH, through openmined.psi) on padded sets.

Each side is client and server at once, so both learn the intersection. The library's messages are
rebuilt here from bare curve points: its other set encodings are inexact, and can abort the process.
"""

from collections.abc import Sequence

import private_set_intersection.python as openmined
from attrs import frozen

from ccbnet_secure._core.crypto.randomness import Randomness

MIN_SET_SIZE = 16
POINT_BYTES = 33
_P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


def padded_size(size: int, cap: int) -> int:
    """The next power of two, so that a peer learns only the magnitude of a set."""
    return min(cap, max(MIN_SET_SIZE, 1 << (size - 1).bit_length()))


@frozen(repr=False)
class Intersector:
    """One party's keys and padded set for one run. Methods raise ValueError on a bad point."""

    items: tuple[str, ...]
    padded: tuple[str, ...]
    client_key: bytes
    server_key: bytes

    @classmethod
    def new(
        cls, items: Sequence[str], cap: int, randomness: Randomness, held_back: int = 0
    ) -> "Intersector":
        """Filler also takes the place of the names that are `held_back`."""
        filler = randomness.draw(32).hex()
        # The prefixes keep items apart from filler. Hex keeps NULs away from the C++ library.
        padded = [f"item:{item.encode(errors='surrogatepass').hex()}" for item in items]
        size = padded_size(len(items) + held_back, cap)
        padded += [f"pad:{filler}:{n}" for n in range(len(items), size)]
        return cls(tuple(items), tuple(padded), _scalar(randomness), _scalar(randomness))

    def offer(self) -> tuple[bytes, bytes]:
        """The set under the server key (sorted), and under the client key."""
        server = openmined.server.CreateFromKey(self.server_key, True)
        client = openmined.client.CreateFromKey(self.client_key, True)
        items = list(self.padded)
        setup = server.CreateSetupMessage(0.0, len(items), items, openmined.DataStructure.RAW)
        request = client.CreateRequest(items)
        return b"".join(setup.raw.encrypted_elements), b"".join(request.encrypted_elements)

    def respond(self, requests: Sequence[bytes]) -> list[bytes]:
        """Each peer's blinded set under our server key as well."""
        server = openmined.server.CreateFromKey(self.server_key, True)
        try:
            responses = [
                server.ProcessRequest(
                    openmined.Request(reveal_intersection=True, encrypted_elements=_points(request))
                )
                for request in requests
            ]
        except RuntimeError:
            raise ValueError("not a point of the curve") from None
        return [b"".join(response.encrypted_elements) for response in responses]

    def intersect(self, their_set: bytes, response: bytes) -> tuple[str, ...]:
        """The common items, sorted."""
        if len(response) != len(self.padded) * POINT_BYTES:
            raise ValueError("a short response would silently lose matches")
        setup = openmined.ServerSetup()
        setup.raw.encrypted_elements.extend(sorted(_points(their_set)))
        client = openmined.client.CreateFromKey(self.client_key, True)
        try:
            found = client.GetIntersection(
                setup, openmined.Response(encrypted_elements=_points(response))
            )
        except RuntimeError:
            raise ValueError("not a point of the curve") from None
        return tuple(sorted({self.items[index] for index in found if index < len(self.items)}))


def _scalar(randomness: Randomness) -> bytes:
    return (int.from_bytes(randomness.draw(48)) % (_P256_ORDER - 1) + 1).to_bytes(32)


def _points(data: bytes) -> list[bytes]:
    if not data or len(data) % POINT_BYTES:
        raise ValueError("not a whole number of curve points")
    return [data[start : start + POINT_BYTES] for start in range(0, len(data), POINT_BYTES)]
