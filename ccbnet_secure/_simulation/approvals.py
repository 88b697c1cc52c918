"""Questions as a simulation has them: whole, to be dealt out as each party's own copy."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import attrs

from ccbnet_secure._common.arguments import as_dict, as_names
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import COUNTLESS, Approval
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._files.federation_file import Section, parse_questions
from ccbnet_secure.errors import ConfigError


def as_questions(value: object) -> tuple[Approval, ...]:
    """From mappings with the keys of a `[[questions]]` table."""

    def plain(key: str, entry: Any) -> Any:
        if key in ("targets", "evidence", "key_to") and not isinstance(entry, Mapping):
            return list(as_names(entry, f"a name in a question's {key}"))
        return int(entry) if isinstance(entry, Integral) and not isinstance(entry, bool) else entry

    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise ConfigError("questions must be a list, with one mapping for each question")
    given = [as_dict(question, "a question") for question in value]
    tables = [{key: plain(key, v) for key, v in each.items() if v is not None} for each in given]
    return parse_questions(Section({"questions": tables}, Path("Federation.simulate"), ""))


def copy_for(
    party: str, own: PartyInput, question: Approval, asker: PartyInput, exact: bool
) -> Approval:
    """With the variables that the party owns, and that the asker means by those names.

    Whoever wrote the whole question has seen its size, so there is no default `max_values`.
    """
    mine, theirs = own.entered(exact), asker.entered(exact)
    granted = {fold(variable, exact) for variable, to in own.grants.items() if question.asker in to}

    def listed(variable: str) -> bool:
        name = fold(variable, exact)
        if name not in mine or name not in theirs:
            return name in granted
        pairs = (question.asker, mine[name]), (party, theirs[name])
        return all(allowed is None or peer in allowed for peer, allowed in pairs)

    if party == question.asker:
        return question
    return attrs.evolve(
        question,
        targets=tuple(filter(listed, question.targets)),
        evidence=tuple(filter(listed, question.evidence)),
        max_values=question.max_values or COUNTLESS,
    )
