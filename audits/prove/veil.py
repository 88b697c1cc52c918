"""Turn a member's own secrets into symbols: its set-up and its query."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import attrs
import numpy as np
from msgspec.structs import replace

from audits.prove.symbols import Trace, is_symbol, shadow
from ccbnet_secure._core.protocol.prepared import OwnTable, Prepared
from ccbnet_secure._core.protocol.question import Question

EVIDENCE = "the asker's evidence"
# The fields with numbers or bytes that the specification may use. Any other is taken for a secret.
_DECLARED = {"config", "budgets", "withdrawn", "outdated", "shape", "depth", "rarity", "zeros"}
_DECLARED |= {"copy", "declared", "accepted", "later"}  # of an approved question


def table_label(party: str, name: str) -> str:
    return f"{party}'s table of {name}"


def own_labels(party: str) -> dict[str, str]:
    """By field, for the secrets other than tables that go into a party's shares."""
    kinds = {"exponent": "weights", "offset": "rounding offsets", "rows": "observations"}
    return {field: f"{party}'s {kind}" for field, kind in kinds.items()}


def rebuilt(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested containers and attrs objects, with all else changed. No constructor runs."""
    if is_symbol(value):
        return change(value)
    if type(value) is dict:
        return {key: rebuilt(each, change) for key, each in value.items()}
    if type(value) in (tuple, list):
        return type(value)([rebuilt(each, change) for each in value])
    if not attrs.has(type(value)):
        return change(value)
    return _with(value, {n: rebuilt(getattr(value, n), change) for n in _fields(value)})


def _fields(value: Any) -> list[str]:
    return [field.name for field in attrs.fields(type(value))]


def _with(value: Any, changes: Mapping[str, Any]) -> Any:
    value = copy.copy(value)
    for name, each in changes.items():
        object.__setattr__(value, name, each)
    return value


def veiled_set_up(trace: Trace, prepared: Prepared) -> Prepared:
    """A copy in which every number and key is a symbol."""
    party = prepared.name

    def veiled(value: Any, label: str) -> Any:
        numeric = isinstance(value, np.ndarray | np.generic | float | int)
        if numeric or (type(value) is bytes and value):
            return trace.secret(label, value)
        if isinstance(value, dict):
            return {key: veiled(each, label) for key, each in value.items()}
        if type(value) in (tuple, list):
            return type(value)([veiled(each, label) for each in value])
        if not attrs.has(type(value)):
            return value
        labels = own_labels(party) | {"network": f"{party}'s model"}
        if isinstance(value, OwnTable):
            labels["factor"] = table_label(party, prepared.directory[value.factor.scope[0]].name)
        names = [name for name in _fields(value) if name not in _DECLARED]
        return _with(value, {n: veiled(getattr(value, n), labels.get(n, label)) for n in names})

    return cast(Prepared, veiled(prepared, f"{party}'s keys and settings"))


def veiled_question(trace: Trace, question: Question, sizes: Mapping[str, int]) -> Question:
    evidence = {h: trace.secret(EVIDENCE, at, sizes[h]) for h, at in question.evidence.items()}
    likelihood = rebuilt(question.likelihood, partial(trace.secret, EVIDENCE))
    batch = question.batch and replace(
        question.batch, evidence=rebuilt(question.batch.evidence, partial(trace.secret, EVIDENCE))
    )
    return attrs.evolve(question, evidence=evidence, likelihood=likelihood, batch=batch)


def with_draws(prepared: Prepared) -> Prepared:
    """With the terms of randomised response in the clear, for the code that may read rows."""
    names = "observation_epsilon", "observation_secret"
    own = _with(prepared.own, {name: shadow(getattr(prepared.own, name)) for name in names})
    return cast(Prepared, _with(prepared, {"own": own}))
