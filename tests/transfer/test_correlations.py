"""The exchange as a whole gives what a dealer would have dealt."""

import pytest

from ccbnet_secure._core.crypto.circuit import Wire, join
from ccbnet_secure._core.crypto.committee import Schedule
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import BYTES, WORDS, Products, Ring
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._core.transfer import exchange


def circuit():
    """Each way in which tensors meet, a fan too wide for one job, and both kinds of table."""
    shapes = (
        Products()
        .add(0, 6, [(2, 3, 0), (4, 0, 1)], [(3, 1, 4)])  # a matrix times a matrix
        .add(0, 0, [(5, 1, 1)])  # squares
        .add(3, 2, [], [(4, 1, 2)])
        .add(7, 7, [(2, 0, 0)])
    )
    wide = Products().add(2, 0, [(2, 0, 1), (300, 1, 0)])
    wires = [Wire(Ring(bits), 18).multiply(shapes) for bits in (64, 192, 192, 640)]
    wires += [Wire(WORDS, 302).multiply(wide)]
    wires += [Wire(BYTES, 70).look_up(lambda t: t * t, BYTES)]
    wires += [Wire(BYTES, count).look_up(lambda t: t > 9, WORDS) for count in (1, 9)]
    return Schedule.of(join([wire.shift(0, WORDS) for wire in wires])).gates


GATES = circuit()


def masks_from(seed):
    stream = Stream(seed, "masks")
    return [gate.operand.ring.draw(stream, gate.operand.size) for gate in GATES]


def run(masks):
    """Both holders' shares, and the length of each message."""
    ends = [exchange.correlate(GATES, masks[at], not at, bytes(32), bytes([at])) for at in (0, 1)]
    sent, shares, lengths = [next(end) for end in ends], [], []
    while not shares:
        lengths += [len(pack(message)) for message in sent]
        for at, message in enumerate(sent[::-1]):
            try:
                sent[at] = ends[at].send(message)
            except StopIteration as done:
                shares.append(done.value)
    return shares, lengths


@pytest.mark.parametrize("piece_bytes", [exchange.PIECE_BYTES, 2**16])
def test_the_shares_differ_by_what_a_dealer_deals(piece_bytes, monkeypatch):
    monkeypatch.setattr(exchange, "PIECE_BYTES", piece_bytes)
    masks = masks_from(b"first"), masks_from(b"second")
    shares, lengths = run(masks)
    for gate, a, b, x, y in zip(GATES, *masks, *shares, strict=True):
        assert (x - y).data == gate.gate.deal(a - b).data
    assert len(lengths) == 2 * 8 or piece_bytes == 2**16
    assert 1 < sum(lengths) / exchange.traffic(GATES) < 1.1


def test_one_gates_mask_changes_no_other_gates_share_and_no_length():
    masks = masks_from(b"first"), masks_from(b"second")
    before, lengths = run(masks)
    changed = [1, 5]
    for at in changed:
        for own, seed in zip(masks, (b"a", b"b"), strict=True):
            own[at] = masks_from(seed)[at]
    after, same = run(masks)
    assert lengths == same
    for old, new in zip(before, after, strict=True):
        assert [at for at in range(len(GATES)) if old[at].data != new[at].data] == changed
