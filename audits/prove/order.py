"""The order in which a member sends several messages at once.

Any order will do that is the same each time, since a fixed order tells nothing. Only the messages
to one recipient count: no member sees when the others get theirs.
"""

from collections.abc import Iterator, Sequence

from ccbnet_secure._core.protocol.wire import Header


class Orders:
    def __init__(self) -> None:
        self._seen: dict[frozenset[str], bool] = {}  # whether two kinds come as declared
        self.departures: list[str] = []

    def unsteady(self, sent: Sequence[Header], declared: Sequence[Header]) -> Iterator[Header]:
        """Each message whose place departs from the specification only some of the time."""
        places = {_name(header): at for at, header in enumerate(declared)}
        for at, later in enumerate(sent):
            for earlier in [each for each in sent[:at] if each.recipient == later.recipient]:
                as_declared = places[_name(earlier)] < places[_name(later)]
                kinds = frozenset([earlier.kind, later.kind])
                if kinds not in self._seen and not as_declared:
                    self.departures.append(f"{earlier.kind} is sent before {later.kind}")
                if self._seen.setdefault(kinds, as_declared) != as_declared:
                    yield later


def _name(header: Header) -> tuple[str, str, int]:
    return header.recipient, header.kind, header.sequence
