"""The distribution of each of many variables, with no joint table."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from attrs import frozen

from ccbnet_secure._common.arguments import as_evidence, as_key, as_names
from ccbnet_secure._common.askers import Asker, Names
from ccbnet_secure._common.chunks import Chunk
from ccbnet_secure._common.likelihood import as_likelihood
from ccbnet_secure._common.posterior import Cost, Posterior
from ccbnet_secure._common.series import Series
from ccbnet_secure._core.protocol.question import checked_precision
from ccbnet_secure._files.states import unknown_state
from ccbnet_secure.errors import CCBNetError, ImpossibleEvidenceError, InputError

# In one session. It keeps the tables of all its variables' ancestors, so more become slower.
LEAST_TOGETHER, MOST_TOGETHER = 3, 16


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


@frozen(repr=False)
class Given:
    """What all of the marginals are conditioned on, as the user passed it."""

    evidence: object
    key: object = None
    likelihood: object = None
    precision: int = 0


def marginals(asker: Asker, variables: object, evidence: object, **options: Any) -> Marginals:
    """Raises the first failure, with what was answered, and paid for, as its `marginals`."""
    found, failures = marginals_and_failures(asker, variables, Given(evidence, **options))
    for variable, error in failures.items():
        error.add_note(f"It came from {variable!r}. The error's `marginals` has the other answers.")
        error.marginals = found  # type: ignore[attr-defined]
        raise error
    return found


def marginals_and_failures(
    asker: Asker, variables: object, given: Given
) -> tuple[Marginals, dict[str, CCBNetError]]:
    """`variables` is None for all. Bad input and impossible evidence void all, so they raise."""
    names = asker.names()
    listed = names.states if variables is None else as_names(variables, "a variable")
    wanted = list(dict.fromkeys(map(names.variable, listed)))
    if not wanted:
        raise InputError("name at least one variable")
    observed = _observed(names, as_evidence(given.evidence))
    # If all are observed, one is still asked for: only that shows whether the evidence is possible.
    asked = [variable for variable in wanted if variable not in observed] or wanted[:1]
    with Series(asker, names, len(asked), "queries") as series:
        outcomes = dict(_together(series, _groups(asker, names, asked), observed, given))
        ask = partial(asker.query, key=given.key, likelihood=given.likelihood)
        for variable in [variable for variable in asked if variable not in outcomes]:
            others = {name: state for name, state in observed.items() if name != variable}
            query = partial(ask, [variable], others, precision=given.precision)
            outcomes[variable] = series.one(query)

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


def _groups(asker: Asker, names: Names, asked: list[str]) -> list[list[str]]:
    """The variables that can share a session: the party's own, unless a question covers them."""
    if not (names.has_batches and asker.chunk) or names.approved_only:
        return []
    own = [v for v in asked if v not in names.granted and not names.question_for((v,))]
    count = -(-len(own) // MOST_TOGETHER) if len(own) >= LEAST_TOGETHER else 0
    return [own[len(own) * at // count : len(own) * (at + 1) // count] for at in range(count)]


def _together(
    series: Series, groups: list[list[str]], observed: dict[str, str], given: Given
) -> Iterator[tuple[str, Posterior | CCBNetError]]:
    columns: dict[str, tuple[str, ...]] = {name: (state,) for name, state in observed.items()}
    options = checked_precision(given.precision), True, as_likelihood(given.likelihood)
    for group in groups:
        chunk = Chunk(tuple(group), columns, b"", (as_key(given.key),) * len(group), *options)
        chunk = chunk.with_codes(np.zeros((len(group), len(columns)), np.int32))
        if answers := series.marginals(chunk):
            yield from zip(group, map(answers.outcome, range(len(group))), strict=True)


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
