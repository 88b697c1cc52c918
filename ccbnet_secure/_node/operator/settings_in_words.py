"""The settings by which a node gives something away, one to a line, for its owner to check."""

from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._files.federation_file import FederationFile, PartyEntry


def settings_in_words(file: FederationFile, name: str) -> list[str]:
    """Each line stands alone, so the lines that two files do not share say how they differ."""
    lines = [
        f"the profile {file.profile or 'sealed'}, with the defences {_listed(file.defences)}",
        *(f"the party {party}" for party in sorted(file.parties)),
        *(f"the helper {helper}" for helper in sorted(file.helpers)),
        *([f"the committee {_listed(file.committee)}"] if file.committee else ()),
    ]
    if own := file.parties.get(name):
        lines += ["every variable granted to every party"] if file.expose else []
        lines += [*_own_settings(own), *map(_question, file.questions)]
    return lines


def _own_settings(own: PartyEntry) -> list[str]:
    rounding = ", ".join(f"{variable} by {factor:g}" for variable, factor in own.coarsen.items())
    budgets = ", ".join(f"{amount:,} for {asker}" for asker, amount in own.budgets.items())
    epsilon = own.observation_epsilon
    return [
        *(["every variable shareable with every party"] if own.shareable is None else ()),
        *(f"{v} shareable with {_listed(to)}" for v, to in (own.shareable or {}).items() if to),
        *(f"{variable} granted to {_listed(to)}" for variable, to in own.grants.items() if to),
        f"coarsen for {rounding}" if rounding else "exact tables, with no coarsen",
        f"observation_epsilon {epsilon:g}" if epsilon else "no observation_epsilon",
        f"its own budgets: {budgets}" if budgets else "no budgets of its own",
    ]


def _question(copy: Approval) -> str:
    rounding = copy.rounding
    answer = "exact answers" if rounding.digits is None else f"{rounding.digits} digits"
    terms = [
        f"targets {_listed(copy.targets)}",
        f"evidence {_listed(copy.evidence)}",
        "the likeliest state" if rounding.most_probable else answer,
        *(["keyed"] if copy.keyed else ()),
        *([f"the key goes to {_listed(copy.key_to)}"] if copy.key_to is not None else ()),
        f"answers: {_limit(copy.max_answers)} in all, {_limit(copy.max_answers_per_day)} a day",
        f"bits in each: {_limit(copy.max_bits_per_answer)}",
    ]
    return f"the approval of the question {copy.id!r} of {copy.asker}: {'; '.join(terms)}"


def _limit(most: int | None) -> str:
    return "unlimited" if most is None else f"at most {most:,}"


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(names) or "none"
