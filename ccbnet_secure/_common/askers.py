"""What the code for marginals and batches needs to know of a party, and how it asks as one."""

from collections.abc import Callable, Mapping
from typing import Self

from attrs import field, frozen

from ccbnet_secure._common.chunks import Answers, Chunk
from ccbnet_secure._common.notices import ambiguous_names
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.policy import declared_by
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.states import cell_state, named_state
from ccbnet_secure.errors import InputError

Asking = Callable[..., Posterior]  # as `NodeClient.query`


@frozen(repr=False)
class OwnQuestion:
    """One of the party's approved questions, in its own names."""

    targets: tuple[str, ...]
    evidence: tuple[str, ...]
    keyed: bool
    precision: int
    digits: int | None


@frozen(repr=False)
class Names:
    """The variables that a party can name, with their states, in its own spelling."""

    states: dict[str, tuple[str, ...]]
    exact: bool
    ambiguous: dict[str, str] = field(factory=dict)  # by folded name, the error's text
    granted: tuple[str, ...] = ()  # those whose states only their owners decide
    levels: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = field(factory=dict)  # with states
    questions: tuple[OwnQuestion, ...] = ()
    has_batches: bool = False
    approved_only: bool = False

    @classmethod
    def of(cls, prepared: Prepared) -> Self:
        """Its own come first, in the order of its model."""
        directory, network = prepared.directory, prepared.own.network
        entries = [directory[handle] for _, handle in sorted(prepared.handles.items())]
        states = {entry.name: entry.listed for entry in entries if not gate_of(entry.name)}
        own = {name: states[name] for name in network.states if name in states}
        questions = [
            OwnQuestion(
                tuple(sorted(directory[handle].name for handle in declared.targets)),
                tuple(directory[handle].name for handle in declared.evidence),
                declared.keyed,
                declared.precision,
                declared.rounding.digits,
            )
            for declared in declared_by(prepared, prepared.name)
        ]
        return cls(
            own | states,
            prepared.config.exact_names,
            ambiguous_names(prepared),
            tuple(name for name in states if name not in own),
            {v: (network.states[v], levels) for v, levels in network.levels.items()},
            tuple(questions),
            prepared.config.profile == "sealed",
            prepared.config.defences.approved_only,
        )

    def find(self, name: str) -> str | None:
        if name in self.states:
            return name
        folded = fold(name, self.exact)
        if problem := self.ambiguous.get(folded):
            raise InputError(problem)
        return next((v for v in self.states if fold(v, self.exact) == folded), None)

    def variable(self, name: str) -> str:
        if (found := self.find(name)) is None:
            advice = "A party can name only variables that it owns or was granted."
            raise unknown("variable", name, self.states, advice)
        return found

    def state(self, variable: str, cell: str, where: str) -> str | None:
        """The state that a cell names, or None for a gap. Raises `UnknownNameError` for neither."""
        states, levels = self.levels.get(variable) or (self.states[variable], ())
        return self.named(variable, cell) or cell_state(cell, states, self.exact, where, levels)

    def named(self, variable: str, text: str) -> str | None:
        """The state that has this name or value, or whose level holds this number."""
        state = named_state(text, self.states[variable], self.exact)
        if state is None and variable in self.levels:
            states, levels = self.levels[variable]
            return named_state(text, states, self.exact, levels)
        return state

    def question_for(self, targets: tuple[str, ...]) -> OwnQuestion | None:
        """An asker has at most one approved question for a set of targets."""
        return next((q for q in self.questions if q.targets == tuple(sorted(targets))), None)

    def conceals(self, variable: str, targets: tuple[str, ...]) -> bool:
        """Whether a query must go out even with an unknown state of this variable.

        Its owner could otherwise drop a state, and see which queries never come.
        """
        question = self.question_for(targets)
        return variable in self.granted and question is not None and variable in question.evidence


@frozen(repr=False)
class Asker:
    """One party's ways to ask, in a simulation or through its node.

    `chunk` asks many rows in one session. `reachable` says whether all members answer now.
    `observations` has every party's rows, which only a simulation knows.
    """

    names: Callable[[], Names]
    query: Asking
    chunk: Callable[[Chunk], Answers] | None = None
    reachable: Callable[[], bool] = lambda: True
    observations: Mapping[str, RowsByKey] | None = None
