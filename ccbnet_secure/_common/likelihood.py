"""Soft evidence: weights on the states of the requester's own variables, which stay with it."""

import sys
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from numbers import Real

import attrs

from ccbnet_secure._common.arguments import as_dict
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.prepared import Entry, Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._files.states import named_state
from ccbnet_secure.errors import InputError, PrecisionError, UnknownNameError

Likelihood = Mapping[str, Mapping[str, float]]


def as_likelihood(value: object) -> dict[str, dict[str, float]]:
    """Weights may be numbers, or text as a file or the command line spells them."""
    return {
        variable: {
            state: _weight(weight, f"the weight of {state!r} in the likelihood of {variable!r}")
            for state, weight in as_dict(weights, f"the likelihood of {variable!r}").items()
        }
        for variable, weights in as_dict(value, "likelihood").items()
    }


def with_likelihood(prepared: Prepared, question: Question, likelihood: object) -> Question:
    exact, weights = prepared.config.exact_names, {}
    for name, by_state in as_likelihood(likelihood).items():
        handle = prepared.handles.get(fold(name, exact), "")
        if handle not in prepared.tables:
            own = [prepared.directory[each].name for each in prepared.tables]
            advice = f"A likelihood can be only on a variable that {prepared.name} owns."
            if handle:
                raise UnknownNameError(f"{name!r} was only granted. {advice}")
            raise unknown("own variable", name, own, advice)
        if handle in weights or handle in question.evidence:
            raise InputError(f"{name!r} has a likelihood and other evidence too; keep one")
        weights[handle] = _scaled(prepared.directory[handle], by_state, exact)
    return attrs.evolve(question, likelihood=dict(sorted(weights.items())))


def _weight(value: object, what: str) -> float:
    problem = InputError(f"{what} must be a finite number, 0 or more, such as 0.25")
    if not isinstance(value, str | Real | Decimal):
        raise problem
    try:
        exact = Decimal(value) if isinstance(value, str) else value
        weight = float(exact)
    except (InvalidOperation, OverflowError, ValueError):
        raise problem from None
    if not 0 <= weight <= sys.float_info.max or exact < 0:
        raise problem
    if exact and weight < sys.float_info.min:
        raise PrecisionError(f"{what} is too small to hold; scale the weights up, or write 0")
    return weight


def _scaled(entry: Entry, given: Mapping[str, float], exact: bool) -> tuple[float, ...]:
    """In the order of the variable's axis, with a largest weight of 1, which spares range."""
    what, by_state = f"the likelihood of {entry.name!r}", {}
    for spelling, weight in given.items():
        if (state := named_state(spelling, entry.listed, exact)) is None:
            raise unknown(f"state in {what}:", spelling, entry.listed)
        if state in by_state:
            raise InputError(f"{what} has {state!r} twice; remove one")
        by_state[state] = weight
    if missing := [s for s in entry.listed if s in entry.states and s not in by_state]:
        raise InputError(f"{what} lacks {missing[0]!r}; give every state a weight, if need be 0")
    if not any(by_state.values()):
        raise InputError(f"{what} is 0 for every state; make one weight positive")
    weights = [by_state[state] for state in entry.states]
    # All are 0 if a co-owner lacks the other states. It must not see that the query never comes.
    largest = max(weights) or 1.0
    if any(weight and weight / largest < sys.float_info.min for weight in weights):
        raise PrecisionError(f"{what} has weights over 1e307 times apart; write 0 for the least")
    return tuple([weight / largest for weight in weights])
