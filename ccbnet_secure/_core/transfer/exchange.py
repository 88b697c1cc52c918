"""From each holder's own masks to its shares of what a dealer would have dealt for them.

The holders go in step: in each *beat* both send one `Transfer`, whose lengths follow from the
circuit alone. Beat 1 makes the base transfers, with which the first holder can choose. In beats 2
to 4 it chooses 128 times, by the bits of its own key. Those pads are the seeds for the other
direction, which saves a second set of base transfers. From then on a new piece starts in each
direction with each beat, and takes four: matrix, challenge, reply and differences.

The one verdict here is the extension's check, which depends on no mask. Products and tables are
not checked, on purpose. A cheat can spoil one so that the error depends on a bit of the other's
mask, and an abort would give that bit away. A wrong share only reaches the metered output.

That needs one more rule. Against a cheat, a holder's share for a gate is some function of its mask
for that gate. It must not depend on a later gate's mask, which has yet to hide an opening. So two
gates may share a piece or a job, but never a transfer or an element of a pad.
"""

from collections.abc import Generator, Sequence

from ccbnet_secure._core.crypto.circuit import LookUp, Multiply
from ccbnet_secure._core.crypto.committee import Opened
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.crypto.ring import Vector
from ccbnet_secure._core.protocol.wire import Message
from ccbnet_secure._core.transfer.base import COUNT, BaseChooser, BaseSender
from ccbnet_secure._core.transfer.extension import BLOCK, Chooser, Sender
from ccbnet_secure._core.transfer.job import Job
from ccbnet_secure._core.transfer.products import CrossTerms, product_traffic
from ccbnet_secure._core.transfer.tables import Rotations, table_traffic

MAX_TRANSFER_BYTES = 2**32  # in one query: 13 s of computing, and 6 minutes at 100 Mbit/s
FEWEST_BEATS = 8
PIECE_BYTES = 2**21  # of matrix and differences; at most four pieces each way are under way


class Transfer(Message, frozen=True):
    """One beat from one holder to the other. The last four fields are for four different pieces."""

    base: bytes = b""
    matrix: bytes = b""
    challenge: bytes = b""
    reply: bytes = b""
    differences: tuple[bytes, ...] = ()


# It yields what to send, is sent what has arrived, and returns a share for each gate.
Exchange = Generator[Transfer, Transfer, list[Vector]]


def correlate(
    gates: Sequence[Opened], masks: Sequence[Vector], first: bool, context: bytes, seed: bytes
) -> Exchange:
    """The two holders' results differ by `gate.deal(first's mask - second's mask)` for each gate.

    `context` is 32 bytes that both have and that no other query has. `seed` is this holder's own.
    It raises ValueError, which names what the other has sent, and cannot be resumed after that.
    """
    stream = Stream(seed, "transfer")
    chooser, sender = yield from (_start_first if first else _start_second)(context, stream)
    both = list(enumerate(zip([each.gate for each in gates], masks, strict=True)))
    products = CrossTerms({at: (g, m) for at, (g, m) in both if isinstance(g, Multiply)}, first)
    tables = Rotations({at: (g, m) for at, (g, m) in both if isinstance(g, LookUp)}, first)
    by_first, by_second = _pieces(products.jobs), _pieces([*products.jobs, *tables.jobs])
    own, theirs = (by_first, by_second) if first else (by_second, by_first)
    yield from _pipeline(chooser, sender, own, theirs)
    dealt = products.dealt() | tables.dealt()
    return [dealt[at] for at in range(len(gates))]


def traffic(gates: Sequence[Opened]) -> int:
    """The bytes of all matrices and differences. Base transfers and checks add about 0.4%."""
    total = 0
    for each in gates:
        if isinstance(each.gate, Multiply):
            total += product_traffic(each.gate, each.operand.ring)
        else:
            assert isinstance(each.gate, LookUp)
            total += table_traffic(each.gate)
    return total


_Start = Generator[Transfer, Transfer, tuple[Chooser, Sender]]


def _start_first(context: bytes, stream: Stream) -> _Start:
    base, key = BaseSender(context, stream), stream.read(BLOCK)
    got = yield Transfer(base=base.message)
    chooser = Chooser(context + b"first chooses", stream, base.keys(got.base))
    yield Transfer(matrix=chooser.matrix(key))
    got = yield Transfer()
    reply, pads = chooser.reply(got.challenge)
    yield Transfer(reply=reply)
    (seeds,) = pads.take(COUNT, BLOCK)
    return chooser, Sender(context + b"second chooses", stream, key, seeds)


def _start_second(context: bytes, stream: Stream) -> _Start:
    key = stream.read(BLOCK)
    base = BaseChooser(context, stream, key)
    got = yield Transfer(base=base.message)
    sender = Sender(context + b"first chooses", stream, key, base.keys(got.base))
    got = yield Transfer()
    yield Transfer(challenge=sender.challenge(got.matrix, COUNT))
    got = yield Transfer()
    seeds = sender.check(got.reply).take(COUNT, BLOCK)
    return Chooser(context + b"second chooses", stream, seeds), sender


def _pipeline(
    chooser: Chooser, sender: Sender, own: list[list[Job]], theirs: list[list[Job]]
) -> Generator[Transfer, Transfer, None]:
    """This holder chooses in its `own` pieces and sends in `theirs`."""

    def due(pieces: list[list[Job]], at: int) -> list[Job]:
        return pieces[at] if 0 <= at < len(pieces) else []

    got, chosen = Transfer(), []
    for beat in range(max(len(own), len(theirs)) + 3):
        matrix, challenge, reply, differences = b"", b"", b"", []
        if jobs := due(theirs, beat - 3):  # first, so that nothing leaves after a failed check
            pads = sender.check(got.reply)
            differences = [job.offer(*pads.take(job.transfers, job.pad_bytes)) for job in jobs]
        if due(own, beat - 2):
            reply, pads = chooser.reply(got.challenge)
            chosen.append(pads)
        if jobs := due(theirs, beat - 1):
            challenge = sender.challenge(got.matrix, sum([job.transfers for job in jobs]))
        if jobs := due(own, beat):
            matrix = chooser.matrix(b"".join([job.choices() for job in jobs]))
        got = yield Transfer(b"", matrix, challenge, reply, tuple(differences))
        if jobs := due(own, beat - 3):
            if list(map(len, got.differences)) != [job.sent_bytes for job in jobs]:
                raise ValueError("differences of another length")
            pads = chosen.pop(0)
            for job, sent in zip(jobs, got.differences, strict=True):
                (own_pads,) = pads.take(job.transfers, job.pad_bytes)
                job.accept(own_pads, sent)


def _pieces(jobs: Sequence[Job]) -> list[list[Job]]:
    pieces: list[list[Job]] = []
    room = 0
    for job in jobs:
        if room <= 0:
            pieces.append([])
            room = PIECE_BYTES
        pieces[-1].append(job)
        room -= job.transfers * BLOCK + job.sent_bytes
    return pieces
