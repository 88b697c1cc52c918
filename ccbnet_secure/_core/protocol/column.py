"""A variable that a party observes under keys, and the likelihood that each observation gives."""

from typing import Self

import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.response import reported


@frozen(eq=False, repr=False)
class Column:
    """`options` has a row of logarithms for a gap, and then one for each of the party's `states`.

    Those are the states of its own model. A co-owner can drop a state from the variable's axis,
    but that must change no draw, and under epsilon must make no observation impossible.
    """

    prepared: Prepared
    handle: str
    states: tuple[str, ...]
    options: Floats

    @classmethod
    def of(cls, prepared: Prepared, folded: str) -> Self:
        if (handle := prepared.handles.get(folded, "")) not in prepared.tables:
            raise unknown("own variable in the observations:", folded, prepared.own.network.states)
        entry, epsilon = prepared.directory[handle], prepared.own.observation_epsilon
        states, unlike = prepared.own.network.states[entry.name], -(epsilon or np.inf)
        rows = [[0.0 if state == seen else unlike for state in entry.states] for seen in states]
        return cls(prepared, handle, states, np.array([[0.0] * len(entry.states), *rows]))

    def pick(self, key: str, state: str | None) -> int:
        """The row of `options` for one cell, randomised if the party has set an epsilon."""
        if state is None:
            return 0
        own, name = self.prepared.own, self.prepared.directory[self.handle].name
        at = self.states.index(state) if state in self.states else self._respelled(name, state)
        if epsilon := own.observation_epsilon:
            at = reported(own.observation_secret, epsilon, key, name, self.states, at)
        return 1 + at

    def _respelled(self, name: str, state: str) -> int:
        exact = self.prepared.config.exact_names
        for at, spelling in enumerate(self.states):
            if fold(spelling, exact) == fold(str(state), exact):
                return at
        raise unknown(f"state of {name!r}:", str(state), self.states)
