"""How the columns of an overlap's union tables are packed into CKKS slots.

A table too large for one ciphertext is cut along some parents. An owner's entries do not depend on
other owners' parents, so most of its pieces are alike, and it encrypts each distinct one once.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.factor import Factor, Floats
from ccbnet_secure._paper.messages import Layout


@frozen
class Piece:
    """The columns of table number `table` in which some parents have fixed states."""

    table: int
    fixed: tuple[tuple[str, int], ...]
    columns: int


Tile = tuple[Piece, ...]  # the pieces that fill one ciphertext


class Tiling:
    """Derived from the layouts alone, so all owners get the same."""

    def __init__(self, layouts: Sequence[Layout], slots: int) -> None:
        self._layouts, self._slots = layouts, slots
        tiles: list[list[Piece]] = []
        room = 0
        for table, layout in enumerate(layouts):
            for piece in _cut(table, layout, slots):
                if piece.columns > room:
                    tiles.append([])
                    room = slots
                tiles[-1].append(piece)
                room -= piece.columns
        self.tiles: list[Tile] = [tuple(tile) for tile in tiles]

    def inputs(self, owner: int) -> dict[tuple[Tile, int], int]:
        """The position of each distinct (tile, child state) that an owner encrypts."""
        keys = (key for tile in self.tiles for key in self._keys(owner, tile))
        return {key: position for position, key in enumerate(dict.fromkeys(keys))}

    def vectors(self, owner: int, factors: Sequence[Factor]) -> list[Floats]:
        vectors = []
        for tile, state in self.inputs(owner):
            parts = [self._entries(piece, state, factors[piece.table]) for piece in tile]
            padding = np.zeros(self._slots - sum(piece.columns for piece in tile))
            vectors.append(np.concatenate([*parts, padding]))
        return vectors

    def sums(self) -> list[list[tuple[int, ...]]]:
        """For each tile and child state, the position of each owner's ciphertext."""
        owners = range(len(self._layouts[0].parents))
        inputs = [self.inputs(owner) for owner in owners]
        return [
            list(zip(*([inputs[o][k] for k in self._keys(o, tile)] for o in owners), strict=True))
            for tile in self.tiles
        ]

    def unpack(self, rows: Floats) -> tuple[Floats, ...]:
        """From one row of slots for each tile to one array over the parents for each table."""
        arrays = tuple(np.empty(layout.shape[1:]) for layout in self._layouts)
        for tile, row in zip(self.tiles, rows, strict=True):
            start = 0
            for piece in tile:
                parents = self._layouts[piece.table].scope[1:]
                window = Factor(parents, arrays[piece.table]).reduce(dict(piece.fixed)).logs
                window[...] = row[start : start + piece.columns].reshape(window.shape)
                start += piece.columns
        return arrays

    def _keys(self, owner: int, tile: Tile) -> list[tuple[Tile, int]]:
        """The tile with the states of other owners' parents blanked, for each child state."""
        seen = []
        for piece in tile:
            own = self._layouts[piece.table].parents[owner]
            fixed = tuple((parent, state if parent in own else 0) for parent, state in piece.fixed)
            seen.append(Piece(piece.table, fixed, piece.columns))
        states = max(self._layouts[piece.table].shape[0] for piece in tile)
        return [(tuple(seen), state) for state in range(states)]

    def _entries(self, piece: Piece, state: int, factor: Factor) -> Floats:
        layout = self._layouts[piece.table]
        if state >= layout.shape[0]:
            return np.zeros(piece.columns)
        union = Factor(layout.scope, np.broadcast_to(factor.spread(layout.scope), layout.shape))
        return np.exp(union.reduce({layout.scope[0]: state, **dict(piece.fixed)}).logs).ravel()


def _cut(table: int, layout: Layout, slots: int) -> list[Piece]:
    sizes = dict(zip(layout.scope[1:], layout.shape[1:], strict=True))
    # Of the sets of parents that fit in the slots, the one that fills most of them.
    fitting: dict[int, tuple[str, ...]] = {1: ()}
    for parent in dict.fromkeys(parent for parents in layout.parents for parent in parents):
        for columns, chosen in list(fitting.items()):
            if columns * sizes[parent] <= slots:
                fitting.setdefault(columns * sizes[parent], (*chosen, parent))
    inner = fitting[max(fitting)]
    outer = [parent for parent in sizes if parent not in inner]
    columns = prod(sizes[parent] for parent in inner)
    return [
        Piece(table, tuple(zip(outer, states, strict=True)), columns)
        for states in np.ndindex(*(sizes[parent] for parent in outer))
    ]
