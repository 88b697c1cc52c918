"""A discrete Bayesian network."""

from attrs import field, frozen

from ccbnet_secure._core.model.factor import Factor, Floats


@frozen(eq=False)
class Table:
    """P(variable | parents). Axis 0 of `values` is the variable, then one axis for each parent."""

    parents: tuple[str, ...]
    values: Floats = field(repr=False)


@frozen(eq=False, repr=False)
class Network:
    """Each variable's states and table. The constructor checks nothing: see `make_network`."""

    states: dict[str, tuple[str, ...]]
    tables: dict[str, Table]

    def factor(self, variable: str) -> Factor:
        """The variable's table as logarithms, with its own axis first."""
        table = self.tables[variable]
        return Factor.of((variable, *table.parents), table.values)

    def __repr__(self) -> str:
        return f"Network({len(self.states)} variables)"
