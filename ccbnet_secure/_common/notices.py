"""The warnings that a finished set-up gives its operator."""

import warnings
from collections.abc import Sequence

from ccbnet_secure import errors
from ccbnet_secure._core.model.names import fold, suggestion
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.policy import budget_of
from ccbnet_secure._core.protocol.prepared import Notice, Prepared
from ccbnet_secure._core.protocol.question import ambiguity


def warn_after_set_up(members: Sequence[Prepared], already: set[Notice]) -> None:
    """Give each warning of these members once, and remember it in `already`."""
    for notice in notices_of(members) + _idle_settings(members[0].config):
        if notice not in already or notice.category in ("BlurUpdateWarning", "ApprovalWarning"):
            already.add(notice)
            warnings.warn(notice.text, getattr(errors, notice.category), stacklevel=4)


def notices_of(members: Sequence[Prepared]) -> list[Notice]:
    each = [n for m in members for n in (*m.notices, *_approvals(m), *_homonyms(m), *_typos(m))]
    each += [notice for member in members for notice in _idle_limits(member)]
    return each + exposure(members) + _without_consent(members)


def _approvals(member: Prepared) -> list[Notice]:
    texts = [
        f"{member.name}'s approval of {s.copy.id!r} has lapsed, because {s.copy.asker} has changed "
        "its model, its settings or the question, or a variable of the question has other states. "
        "Renewing it gives as much again: run `ccbnet approve`, raise `renewal` in the question, "
        "or call Federation.approve"
        if s.declared
        else f"{member.name} has the question {s.copy.id!r}, which is not in force: "
        f"{s.copy.asker} has none with that id, or one of the two has changed it since set-up"
        for s in member.questions
        if not s.in_force
    ]
    return [Notice("ApprovalWarning", text) for text in texts]


def _idle_limits(member: Prepared) -> list[Notice]:
    texts = [
        f"{member.name} limits its answers to the question {copy.id!r}, but {copy.asker} can ask "
        "the same without naming the question, and is then not counted. Add the defence "
        "approved-only, or a budget"
        for copy in member.own.questions
        if (copy.max_answers, copy.max_answers_per_day) != (None, None)
        and copy.asker != member.name
        and not member.config.defences.approved_only
        and budget_of(member, copy.asker) is None
    ]
    return [Notice("ExposureWarning", text) for text in texts]


def _homonyms(member: Prepared) -> list[Notice]:
    """Variables that consent keeps apart can have one name, and both be granted."""
    exact = member.config.exact_names
    texts = [
        f"for {member.name}, {entry.name!r} means the variable of "
        f"{', '.join(member.directory[meant].owners)}. It was granted another of that name by "
        f"{', '.join(entry.owners)}, which it cannot name unless one is renamed or they are shared"
        for handle, entry in member.directory.items()
        if (meant := member.handles.get(fold(entry.name, exact), handle)) != handle
    ]
    return [Notice("CCBNetWarning", text) for text in (*texts, *ambiguous_names(member).values())]


def ambiguous_names(member: Prepared) -> dict[str, str]:
    """What to tell the member of each folded name that it was granted for several variables."""
    names = {fold(e.name, member.config.exact_names): e.name for e in member.directory.values()}
    return {
        folded: problem
        for folded, name in names.items()
        if folded not in member.handles and (problem := ambiguity(member, name))
    }


def _typos(member: Prepared) -> list[Notice]:
    """A budget for an absent party is no error: it must still be there if that party returns."""
    budgets = member.own.budgets
    without = [peer for peer in member.links if peer not in budgets]
    texts = [
        f"{member.name} has a budget for {name!r}, which holds only if it joins. {hint}"
        for name in budgets
        if name not in member.config.parties
        and (hint := suggestion(name, without)).startswith("Did")
    ]
    return [Notice("CCBNetWarning", text) for text in texts]


def _without_consent(members: Sequence[Prepared]) -> list[Notice]:
    names = [member.name for member in members if member.links and member.own.shareable is None]
    text = (
        f"no `shareable` is set for {', '.join(names[:8])}{', ...' * (len(names) > 8)}, so a party "
        "that guesses a variable's name and states becomes its co-owner"
    )
    return [Notice("ConsentWarning", text)] if names else []


def exposure(members: Sequence[Prepared]) -> list[Notice]:
    names = {
        handle: member.directory[handle].name
        for member in members
        for handle, table in member.tables.items()
        if len(table.owners) == 2
    }
    config = members[0].config
    if not names or config.profile != "sealed" or config.defences.approved_only:
        return []
    text = (
        f"these tables have two owners: {', '.join(sorted(names.values()))}. Exact answers let "
        "either owner work out the other's table, under any protocol. The defences approved-only, "
        "answer-budget and blur limit that"
    )
    return [Notice("ExposureWarning", text)]


def _idle_settings(config: Config) -> list[Notice]:
    sealed = config.profile == "sealed"
    idle = {
        "the defence product": sealed and config.defences.product,
        "the defence outsider-combiner": config.profile != "paper-j"
        and config.defences.outsider_combiner,
        "the choice of shares": sealed and config.shares != "field",
        "the choice of normaliser": sealed and config.normaliser != "ckks",
    }
    return [
        Notice("CCBNetWarning", f"{setting} has no effect in the {config.profile} profile")
        for setting, is_idle in idle.items()
        if is_idle
    ]
