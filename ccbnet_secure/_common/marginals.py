"""The distribution of each of many variables, by one query for each and with no joint table."""

from collections.abc import Mapping
from functools import partial

from ccbnet_secure._common.arguments import as_evidence, as_names
from ccbnet_secure._common.posterior import Posterior
from ccbnet_secure._common.series import Asking, Names, in_turn
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._files.sheet import named_state
from ccbnet_secure.errors import CCBNetError, ImpossibleEvidenceError, InputError

Marginals = dict[str, dict[str, float]]


def marginals(ask: Asking, names: Names, variables: object, evidence: object) -> Marginals:
    """Raises the first failure, with what was answered, and paid for, as its `marginals`."""
    found, failures = marginals_and_failures(ask, names, variables, evidence)
    for variable, error in failures.items():
        error.add_note(f"It came from {variable!r}. The error's `marginals` has the other answers.")
        error.marginals = found  # type: ignore[attr-defined]
        raise error
    return found


def marginals_and_failures(
    ask: Asking, names: Names, variables: object, evidence: object
) -> tuple[Marginals, dict[str, CCBNetError]]:
    """`variables` is None for all. Bad input and impossible evidence void all, so they raise."""
    listed = names.states if variables is None else as_names(variables, "a variable")
    wanted = list(dict.fromkeys(map(names.variable, listed)))
    if not wanted:
        raise InputError("name at least one variable")
    observed = _observed(names, as_evidence(evidence))
    # If all are observed, one is still asked for: only that shows whether the evidence is possible.
    asked = [variable for variable in wanted if variable not in observed] or wanted[:1]
    queries = [partial(ask, [v], {o: s for o, s in observed.items() if o != v}) for v in asked]
    outcomes = dict(zip(asked, in_turn(queries), strict=True))

    found, failures = Marginals(), dict[str, CCBNetError]()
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
        elif outcome and outcome.most_probable_only:
            failures[variable] = InputError(
                f"the question {outcome.question} gives only the most probable state of "
                f"{variable!r}; ask for it with a plain query"
            )
        elif outcome:
            found |= outcome.marginals()
    return found, failures


def _observed(names: Names, evidence: Mapping[str, str]) -> dict[str, str]:
    observed = {}
    for name, spelling in evidence.items():
        if (variable := names.variable(name)) in observed:
            raise InputError(f"the evidence names {name!r} twice; remove one")
        if (state := named_state(spelling, names.states[variable], names.exact)) is None:
            raise unknown(f"state of {variable!r}:", spelling, names.states[variable])
        observed[variable] = state
    return observed


def _check_possible(given_the_rest: Posterior, state: str) -> None:
    exact = given_the_rest.digits is None and not given_the_rest.most_probable_only
    if exact and not given_the_rest.to_dict()[state,]:
        raise ImpossibleEvidenceError(
            f"the observed state of {given_the_rest.targets[0]!r} has probability zero, or under "
            "1e-10, given the other evidence; check the observed states"
        )
