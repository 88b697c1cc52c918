"""A discrete Bayesian network."""

import re

from attrs import field, frozen

from ccbnet_secure._core.model.factor import Factor, Floats

_STEP = re.compile(r"(.+) \(noisy-max step [0-9]+\)")


def step_name(variable: str, number: int) -> str:
    """A noisy-max with many parents is held as a chain of small tables, called its steps."""
    return f"{variable} (noisy-max step {number})"


def gate_of(name: str) -> str | None:
    """The noisy-max variable of which `name` is a step. None for a variable of the model's own."""
    return step[1] if name.endswith(")") and (step := _STEP.fullmatch(name)) else None


@frozen(eq=False)
class Table:
    """P(variable | parents). Axis 0 of `values` is the variable, then one axis for each parent."""

    parents: tuple[str, ...]
    values: Floats = field(repr=False)


@frozen(eq=False, repr=False)
class Network:
    """Each variable's states and table. The constructor checks nothing: see `make_network`.

    `levels` has, as text, the number of each state or the ends of the states' intervals. They
    serve only to read the owner's own evidence, and no message depends on them.
    """

    states: dict[str, tuple[str, ...]]
    tables: dict[str, Table]
    levels: dict[str, tuple[str, ...]] = field(factory=dict)

    def factor(self, variable: str) -> Factor:
        """The variable's table as logarithms, with its own axis first."""
        table = self.tables[variable]
        return Factor.of((variable, *table.parents), table.values)

    def __repr__(self) -> str:
        return f"Network({len(self.states)} variables)"
