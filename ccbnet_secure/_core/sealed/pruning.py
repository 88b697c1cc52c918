"""The dealer's choice, from shapes alone, of the factors that can affect the answer."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from attrs import frozen

from ccbnet_secure._core.model.elimination import connected
from ccbnet_secure._core.protocol.machine import require
from ccbnet_secure._core.sealed.messages import Choice, Layout, Part, Shapes, Slice


@frozen(eq=False)
class Node:
    """A leftover, or the combined table of `child`. `sources` are (party, position in its part)."""

    scope: tuple[str, ...]
    sources: tuple[tuple[str, int], ...]
    child: str | None = None


@frozen(eq=False, repr=False)
class Selection:
    """What each party is called on for, and the same as the holders get to see it."""

    choices: dict[str, Choice]
    layout: Layout


@frozen(eq=False, repr=False)
class Survey:
    """`nodes` are the factors that a chain of unobserved variables links to a target."""

    shapes: Mapping[str, Shapes]
    targets: tuple[str, ...]
    nodes: list[Node]

    @classmethod
    def of(cls, shapes: Mapping[str, Shapes]) -> "Survey":
        targets = tuple(sorted({handle for s in shapes.values() for handle in s.targets}))
        nodes = _nodes({party: s.part for party, s in shapes.items()})
        return cls(shapes, targets, _linked(nodes, targets))

    @property
    def parties(self) -> list[str]:
        return list({party: None for node in self.nodes for party, _ in node.sources})

    def full(self) -> Selection:
        return self._select(self.nodes, [])

    def pruned(self) -> Selection:
        """Without the combined tables that sum to 1, as they do unless a column has Z = 0."""
        uses = Counter(handle for node in self.nodes for handle in node.scope)
        uses.update(self.targets)
        tables = {node.child: node for node in self.nodes if node.child in node.scope}
        barren = [node for child, node in tables.items() if child and uses[child] == 1]
        for node in barren:  # grows
            for handle in node.scope:
                uses[handle] -= 1
                if uses[handle] == 1 and handle != node.child and handle in tables:
                    barren.append(tables[handle])
        dropped = set(barren)
        kept = _linked([node for node in self.nodes if node not in dropped], self.targets)
        return self._select(kept, barren)

    def _select(self, kept: list[Node], watched: list[Node]) -> Selection:
        positions: dict[str, tuple[list[int], ...]] = defaultdict(lambda: ([], [], []))
        for node in kept:
            for party, at in node.sources:
                positions[party][node.child is not None].append(at)
        for node in watched:
            for party, at in node.sources:
                positions[party][2].append(at)
        choices = {party: Choice(*map(tuple, lists)) for party, lists in positions.items()}
        return Selection(choices, self._layout(choices))

    def _layout(self, choices: Mapping[str, Choice]) -> Layout:
        numbers: dict[str, str] = {}
        sizes: dict[str, int] = {}

        def renamed(party: str, scope: Iterable[str]) -> tuple[str, ...]:
            axes = []
            for handle in scope:
                size = self.shapes[party].sizes[handle]
                axes.append(numbers.setdefault(handle, str(len(numbers))))
                require(sizes.setdefault(axes[-1], size) == size, party, "a size not agreed on")
            return tuple(axes)

        parts = {}
        for party, choice in choices.items():
            part = self.shapes[party].part
            parts[party] = Part(
                tuple([renamed(party, part.leftovers[at]) for at in choice.leftovers]),
                tuple(
                    Slice(renamed(party, [s.child])[0], s.observed, renamed(party, s.parents))
                    for s in [part.slices[at] for at in choice.slices]
                ),
            )
        return Layout(parts, tuple([numbers[handle] for handle in self.targets]), sizes)


def _nodes(parts: Mapping[str, Part]) -> list[Node]:
    nodes = []
    sources = defaultdict(list)
    scopes: dict[str, dict[str, None]] = defaultdict(dict)
    for party, part in parts.items():
        nodes += [Node(scope, ((party, at),)) for at, scope in enumerate(part.leftovers)]
        for at, table in enumerate(part.slices):
            sources[table.child].append((party, at))
            scope = table.parents if table.observed else (table.child, *table.parents)
            scopes[table.child].update(dict.fromkeys(scope))
    return nodes + [Node(tuple(scopes[child]), tuple(sources[child]), child) for child in sources]


def _linked(nodes: list[Node], targets: Iterable[str]) -> list[Node]:
    return [nodes[at] for at in connected([node.scope for node in nodes], targets)]
