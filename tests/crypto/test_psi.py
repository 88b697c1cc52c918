import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.crypto.psi import POINT_BYTES, Intersector
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.setup.member import Joining
from ccbnet_secure._core.setup.setup_messages import PsiOffer
from tests.support import random_network


def party(items, seed):
    return Intersector.new(items, 2048, SeededEntropy(seed))


def test_finds_exactly_the_common_items():
    ours, theirs = party(["z", "é", "a\0b", "a", "only"], 1), party(["a\0c", "z", "é", "a"], 2)
    (response,) = theirs.respond([ours.offer()[1]])
    assert ours.intersect(theirs.offer()[0], response) == ("a", "z", "é")


def test_a_message_shows_only_the_magnitude_of_the_set():
    def points(size):
        return {
            len(part) // POINT_BYTES for part in party([str(n) for n in range(size)], 1).offer()
        }

    assert [points(size) for size in (0, 1, 16, 17, 32)] == [{16}, {16}, {16}, {32}, {32}]


@pytest.mark.parametrize("spoil", [lambda d: b"", lambda d: d[:-33], lambda d: b"\xff" * len(d)])
def test_a_bad_response_raises(spoil):
    ours, theirs = party(["a"], 1), party(["a"], 2)
    (response,) = theirs.respond([ours.offer()[1]])
    with pytest.raises(ValueError, match=r"response|curve"):
        ours.intersect(theirs.offer()[0], spoil(response))


@pytest.mark.parametrize("data", [b"", b"\x02", b"\xff" * 33])
def test_a_bad_request_raises(data):
    with pytest.raises(ValueError, match="curve"):
        party(["a"], 1).respond([data])


def test_the_size_cap_binds_both_sides():
    config = Config(("a", "b"), profile="paper", max_variables=16)
    large = PartyInput(random_network({f"V{n}": [] for n in range(17)}, 1))
    with pytest.raises(errors.TooLargeError, match="17 variables"):
        Joining("a", config, large).offer(Local())
    waiting = Joining("a", config, PartyInput()).offer(Local()).state
    offer = PsiOffer(*party(list(large.network.states), 2).offer(), bytes(range(32)))
    with pytest.raises(errors.MalformedMessageError, match="b sent a set over the size cap"):
        waiting.on_offers({"b": offer}, Local())
