"""The distribution of each of many variables, by one query for each and with no joint table."""

from collections.abc import Mapping
from functools import partial

from ccbnet_secure._common.arguments import as_evidence, as_names
from ccbnet_secure._common.askers import Asker, Asking, Names
from ccbnet_secure._common.posterior import Cost, Posterior
from ccbnet_secure._common.series import Series
from ccbnet_secure._files.states import unknown_state
from ccbnet_secure.errors import CCBNetError, ImpossibleEvidenceError, InputError


class Marginals(dict[str, dict[str, float]]):
    """A dict of `{variable: {state: probability}}`, which also says how exact each entry is.

    `digits` has the variables that an approved question has rounded, each with its digits.
    `error_bounds` has, for each variable, the most by which a probability can be off. `cost` is
    that of all the queries.
    """

    def __init__(self) -> None:
        self.digits: dict[str, int] = {}
        self.error_bounds: dict[str, float] = {}
        self.cost = Cost(0, 0, 0, 0)


def marginals(asker: Asker, variables: object, evidence: object, **options: object) -> Marginals:
    """Raises the first failure, with what was answered, and paid for, as its `marginals`."""
    ask = partial(asker.query, **options)
    found, failures = marginals_and_failures(asker, ask, variables, evidence)
    for variable, error in failures.items():
        error.add_note(f"It came from {variable!r}. The error's `marginals` has the other answers.")
        error.marginals = found  # type: ignore[attr-defined]
        raise error
    return found


def marginals_and_failures(
    asker: Asker, ask: Asking, variables: object, evidence: object
) -> tuple[Marginals, dict[str, CCBNetError]]:
    """`variables` is None for all. Bad input and impossible evidence void all, so they raise."""
    names = asker.names()
    listed = names.states if variables is None else as_names(variables, "a variable")
    wanted = list(dict.fromkeys(map(names.variable, listed)))
    if not wanted:
        raise InputError("name at least one variable")
    observed = _observed(names, as_evidence(evidence))
    # If all are observed, one is still asked for: only that shows whether the evidence is possible.
    asked = [variable for variable in wanted if variable not in observed] or wanted[:1]
    with Series(asker, names, len(asked), "queries") as series:
        outcomes = {
            v: series.one(partial(ask, [v], {o: s for o, s in observed.items() if o != v}))
            for v in asked
        }

    found, failures = Marginals(), dict[str, CCBNetError]()
    found.cost = series.cost
    for variable, state in observed.items():
        if state not in names.states[variable]:
            raise unknown_state(repr(variable), state, names.states[variable])
    for variable in wanted:
        outcome = outcomes.get(variable)
        if isinstance(outcome, InputError | ImpossibleEvidenceError):
            raise outcome
        if isinstance(outcome, CCBNetError):
            failures[variable] = outcome
        elif variable in observed:
            if outcome:
                _check_possible(outcome, observed[variable])
            found[variable] = {s: float(s == observed[variable]) for s in names.states[variable]}
            found.error_bounds[variable] = 0.0
        elif outcome and outcome.most_probable_only:
            failures[variable] = InputError(
                f"the question {outcome.question} gives only the most probable state of "
                f"{variable!r}; ask for it with a plain query"
            )
        elif outcome:
            found.update(outcome.marginals())
            found.error_bounds[variable] = outcome.error_bound or 0.0
            if outcome.digits is not None:
                found.digits[variable] = outcome.digits
    return found, failures


def _observed(names: Names, evidence: Mapping[str, str]) -> dict[str, str]:
    """An unknown state of a granted variable stays, since an approved query must still go out."""
    observed = {}
    for name, text in evidence.items():
        if (variable := names.variable(name)) in observed:
            raise InputError(f"the evidence names {name!r} twice; remove one")
        state = names.named(variable, text)
        if state is None and variable not in names.granted:
            listed = names.levels.get(variable) or (names.states[variable], ())
            raise unknown_state(repr(variable), text, *listed)
        observed[variable] = state or text
    return observed


def _check_possible(given_the_rest: Posterior, state: str) -> None:
    exact = given_the_rest.digits is None and not given_the_rest.most_probable_only
    if exact and not given_the_rest.to_dict()[state,]:
        raise ImpossibleEvidenceError(
            f"the observed state of {given_the_rest.targets[0]!r} has probability zero, or under "
            "1e-10, given the other evidence; check the observed states"
        )
