"""Base transfers, the extension and its check, each against an end that deviates."""

import random

import numpy as np
import pytest
from nacl import bindings as sodium

from benchmarks.fuzz_kernel import differences
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.transfer import extension, reference
from ccbnet_secure._core.transfer.base import BaseChooser, BaseSender, _to_point
from ccbnet_secure._core.transfer.extension import Chooser, Sender

CONTEXT = bytes(32)
KEY = Stream(b"", "key").read(16)
NEUTRAL = (1).to_bytes(32, "little")
ORDER_TWO = (2**255 - 20).to_bytes(32, "little")
OFF_CURVE = (2).to_bytes(32, "little")


def bits(data):
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def chosen(both, key):
    return b"".join(both[bit][16 * at : 16 * at + 16] for at, bit in enumerate(bits(key)))


def distinct(*strings):
    return set(cut(b"".join(strings), 16))


@pytest.fixture(scope="module")
def base():
    return BaseSender(CONTEXT, Stream(b"", "a")), BaseChooser(CONTEXT, Stream(b"", "b"), KEY)


def test_the_chooser_gets_the_key_that_it_chose_and_all_keys_differ(base):
    sender, chooser = base
    both = sender.keys(chooser.message)
    assert chooser.keys(sender.message) == chosen(both, KEY)
    assert len(distinct(*both)) == 256


def test_neither_group_nor_sign_tells_which_point_of_a_pair_was_chosen(base):
    points = cut(base[1].message, 32)
    assert all(map(sodium.crypto_core_ed25519_is_valid_point, points))
    for side in 0, 1:
        signs = [
            points[2 * at + (bit == side)][-1] >> 7 for at, bit in enumerate(bits(KEY).tolist())
        ]
        assert 40 < sum(signs) < 88


@pytest.mark.parametrize(
    "forge",
    [
        lambda pair: pair * 128,  # the attack on batches that leave out the transfer's number
        lambda pair: pair[:32] * 256,
        lambda pair: ORDER_TWO * 256,
    ],
    ids=["one pair", "one point", "small order"],
)
def test_repeated_points_give_no_equal_keys(base, forge):
    sender, chooser = base
    assert len(distinct(*sender.keys(forge(chooser.message[:64])))) == 256


def test_a_message_from_another_query_gives_other_keys(base):
    sender, chooser = base
    other = BaseSender(b"\1" * 32, Stream(b"", "a"))
    assert other.message == sender.message
    assert not distinct(*other.keys(chooser.message)) & distinct(chooser.keys(sender.message))


def test_bad_points_are_refused(base):
    sender, chooser = base
    mixed = sodium.crypto_core_ed25519_add(sender.message, ORDER_TWO)
    for point in NEUTRAL, ORDER_TWO, OFF_CURVE, mixed, b"", sender.message + b"\0":
        with pytest.raises(ValueError, match="point"):
            chooser.keys(point)
    cancelling = sodium.crypto_core_ed25519_sub(
        NEUTRAL, _to_point(CONTEXT + bytes(2), chooser.message[32:64])
    )
    rest = chooser.message[32:]
    for message in OFF_CURVE + rest, cancelling + rest, chooser.message[:-64]:
        with pytest.raises(ValueError, match="point"):
            sender.keys(message)


def ends(key=KEY, seed=b""):
    seeds = cut(Stream(seed, "seeds").read(4096), 2048)
    return (
        Chooser(CONTEXT, Stream(seed, "chooser"), seeds),
        Sender(CONTEXT, Stream(seed, "sender"), key, chosen(seeds, key)),
    )


def piece(chooser, sender, choices, flipped=()):
    """A chooser that puts another first choice into the `flipped` columns."""
    matrix = np.frombuffer(chooser.matrix(choices), np.uint8).reshape(128, -1).copy()
    matrix[list(flipped), 0] ^= 1
    reply, own = chooser.reply(sender.challenge(matrix.tobytes(), 8 * len(choices)))
    return own, sender.check(reply)


def test_extended_transfers_give_the_chosen_pad_and_no_block_twice():
    chooser, sender = ends()
    blocks = []
    for choices in b"\x35" * 9, b"\x35" * 9, bytes(40):
        own, both = piece(chooser, sender, choices)
        for part in np.split(bits(choices), [8]):
            (got,), pads = own.take(len(part), 40), both.take(len(part), 40)
            assert cut(got, 48) == [cut(pads[bit], 48)[at] for at, bit in enumerate(part)]
            blocks += cut(b"".join(pads), 16)
    assert len(set(blocks)) == len(blocks) == 2 * 3 * 8 * 58


def test_equal_rows_give_no_equal_pads():
    """A cheating chooser picks its own rows."""
    rows = np.zeros((128, 32), np.uint8)
    pads = [extension.Pads(name, rows, KEY).take(128, 32) for name in (b"one", b"two")]
    assert len(set(cut(b"".join(pads[0] + pads[1]), 16))) == 2 * 2 * 2 * 128


def test_two_matrices_for_the_same_choices_have_nothing_in_common():
    chooser, _ = ends()
    first, second = (bits(chooser.matrix(bytes(64))) for _ in range(2))
    assert 0.48 < (first == second).mean() < 0.52


def test_a_cheat_passes_only_where_it_has_guessed_the_keys_bit():
    def passes(columns):
        try:
            piece(*ends(), bytes(8), columns)
        except ValueError:
            return False
        return True

    assert [not passes([at]) for at in range(0, 128, 8)] == list(bits(KEY)[::8])
    assert not passes(range(64))


def test_without_the_check_the_pads_give_away_the_whole_key(monkeypatch):
    """The control: column i differs in row i, and so the pad of row i matches if D[i] is 0."""
    monkeypatch.setattr(extension.hmac, "compare_digest", lambda a, b: True)
    chooser, sender = ends()
    matrix = np.frombuffer(chooser.matrix(bytes(16)), np.uint8).reshape(128, -1).copy()
    matrix[:, :16] ^= np.packbits(np.eye(128, dtype=np.uint8), 1, bitorder="little")
    reply, own = chooser.reply(sender.challenge(matrix.tobytes(), 128))
    (got,), (zeros, _) = own.take(128, 16), sender.check(reply).take(128, 16)
    assert [a != b for a, b in zip(cut(got, 16), cut(zeros, 16), strict=True)] == list(bits(KEY))


def test_a_failed_check_ends_the_key_before_the_next_piece_is_decided():
    chooser, sender = ends()
    replies = [chooser.reply(sender.challenge(chooser.matrix(bytes(8)), 64))[0] for _ in range(2)]
    with pytest.raises(ValueError, match="consistency"):
        sender.check(replies[0][:-1])
    assert not vars(sender)
    with pytest.raises(AttributeError):
        sender.check(replies[1])


@pytest.mark.parametrize("challenge", [bytes(16), b"\xff" * 16])
def test_the_filler_enters_the_reply_unchanged_under_any_challenge(challenge):
    columns = np.frombuffer(Stream(b"", "x").read(2 * 56), np.uint8).reshape(2, 56).copy()
    columns[1, :-16] = columns[0, :-16]
    hashed = extension._linear_hash(challenge, columns)
    assert (hashed[0] ^ hashed[1] == columns[0, -16:] ^ columns[1, -16:]).all()


def test_each_reply_has_a_filler_of_its_own_and_no_matrix_gets_two():
    chooser, _ = ends()
    for _ in range(2):
        chooser.matrix(bytes(8))
    first, second = (chooser.reply(bytes(16))[0][:16] for _ in range(2))
    assert len({first, second, bytes(16)}) == 3
    with pytest.raises(IndexError):
        chooser.reply(bytes(16))


@pytest.mark.skipif(extension.loops is reference, reason="the kernel is not in use")
def test_the_kernel_gives_the_bytes_of_the_reference():
    for seed in range(60):
        assert differences(extension.loops, random.Random(seed), "transfer") == []
