"""Seeds and keys that two runs with independent coins have in common: short or stuck ones.

Such a fault may touch too few views for a comparison to see it, but it need only recur once.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from attrs import define, field

from audits.results.verify import Failure
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.protocol.wire import Header, Message


class SentSeed(NamedTuple):
    seed: bytes
    header: Header
    field: str


def seeds_in(header: Header, message: Message) -> Iterator[SentSeed]:
    for name in message.__struct_fields__:
        if name in ("approval", "plan") or (name == "data" and message.count_values()):
            continue  # a question's lasting stamp, a plan's digest, or ring elements
        value = getattr(message, name)
        for item in value if isinstance(value, tuple) else [value]:
            if isinstance(item, bytes) and len(item) == SEED_BYTES:
                yield SentSeed(item, header, name)


@define(eq=False, repr=False)
class Repeats:
    """Within one session a key may go to several members. In no other may it come again."""

    first_seen: dict[bytes, tuple[str, str]] = field(factory=dict, init=False)

    def add(self, world: str, run: str, seeds: Iterable[SentSeed]) -> Iterator[Failure]:
        for seed, header, name in seeds:
            session = run, header.session.id
            if self.first_seen.setdefault(seed, session) != session:
                detail = f"the same {SEED_BYTES} bytes were sent in another, independent session"
                where = header.recipient, header.kind, name, detail, header.sequence, header.sender
                yield Failure("views", world, *where)
