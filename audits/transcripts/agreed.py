"""Transcripts against the federation file that the members agreed on."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs

from audits.common.seating import seats
from audits.results.run import NOT_AS_AGREED, Departure
from audits.transcripts.file import File
from ccbnet_secure._core.model.coarsening import EVERY_TABLE
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import COUNTLESS, Approval
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.federation_file import FederationFile, PartyEntry
from ccbnet_secure.errors import ConfigError

_SETTINGS = "profile", "shares", "normaliser", "exact_names", "rate_window"
_OWN_TERMS = "max_values", "max_answers", "max_answers_per_day", "max_bits_per_answer"
_RENEWING = "each renewal starts the counts again; on a node, ccbnet approve adds one"

Difference = tuple[str, str, str]  # what it is about, what was found, and what was agreed


def check_usable(agreed: FederationFile, source: Path) -> None:
    """Before the files are read."""
    Defences.parse(agreed.defences)
    if not agreed.parties:
        raise ConfigError(f"{source} lists no party; give the federation file that was agreed")


def departures(files: Sequence[File], agreed: FederationFile, source: Path) -> list[Departure]:
    """Each once for each member, at the first line that shows it."""
    found: dict[tuple[str, str, str], Departure] = {}
    for file in files:
        for line, differences in _compared(file, agreed):
            for about, value, wanted in differences:
                text = f"{file.party} ran with {about}: {value}, but {source.name} has: {wanted}"
                departure = Departure(
                    NOT_AS_AGREED, file.party, about, value, text, file.path, line
                )
                found.setdefault((file.party, about, value), departure)
    return list(found.values())


def _compared(file: File, agreed: FederationFile) -> Iterator[tuple[int, Iterable[Difference]]]:
    entries = (agreed.parties | agreed.helpers).values()
    if file.from_node and not any(entry.certificate for entry in entries):
        yield 1, [("a certificate", "its own", "none pinned, so who signed was not checked")]
    for line, _, state in file.states:
        yield line, _of_config(state.config, agreed, file.from_node)
        if file.party in agreed.parties:
            yield line, _of_questions(state, agreed)
            yield line, _of_own_settings(state, agreed)
    # Without a replay, it does not show whether a set-up ended. Queries under it do.
    replayed = {epoch for _, epoch, _ in file.states}
    for each in file.settings:
        if each.epoch in file.queried - replayed:
            yield each.line, _of_config(each.config, agreed, file.from_node)


def _of_config(config: Config, agreed: FederationFile, from_node: bool) -> Iterator[Difference]:
    defaults = attrs.fields_dict(Config)
    found = {name: str(getattr(config, name)) for name in _SETTINGS}
    wanted = {name: str(_or(getattr(agreed, name), defaults[name].default)) for name in _SETTINGS}
    found["defences"] = _listed(config.defences.written())
    wanted["defences"] = _listed(Defences.parse(agreed.defences).written())
    found["parties"], wanted["parties"] = _listed(config.parties), _listed(agreed.parties)
    if agreed.helpers or from_node:  # a simulation adds the helpers that it needs
        found["helpers"] = _listed(config.helpers)
        wanted["helpers"] = _listed(agreed.helpers or _added_helpers(config))
    if seated := seats(config):
        # Where the file names none, nodes go by the members' names, and a simulation by the file.
        helpers = dict.fromkeys([*agreed.helpers, *_added_helpers(config)])
        by_name = [*sorted(agreed.parties), *sorted(helpers)]
        orders = [by_name] if from_node else [by_name, [*agreed.parties, *helpers]]
        options = [_seated(agreed.committee or order[:3]) for order in orders]
        found["the committee"] = _seated(seated)
        wanted["the committee"] = _seated(seated) if _seated(seated) in options else options[0]
    yield from ((name, found[name], wanted[name]) for name in found if found[name] != wanted[name])


def _added_helpers(config: Config) -> list[str]:
    return [name for name in config.helpers if name.rstrip("0123456789") == "helper"]


def _of_questions(member: Prepared, agreed: FederationFile) -> Iterator[Difference]:
    """A node's file lists only the variables that this node can name, and only its own limits."""
    has_models = {name for name, entry in agreed.parties.items() if entry.model}
    speaks_for_member = member.name in has_models or not has_models
    questions = {question.id: question for question in agreed.questions}
    copies = {standing.copy.id: standing.limits for standing in member.questions}
    for name in questions:
        if name not in copies and questions[name].asker == member.name:
            yield f"the question {name}", "none", "that question"
    for name, copy in copies.items():
        if (question := questions.get(name)) is None:
            yield f"the question {name}", f"asked by {copy.asker}", "no such question"
            continue
        found, wanted = _terms(copy, member.name), _terms(question, member.name)
        if speaks_for_member:
            found |= _own_terms(copy, member, copy)
            wanted |= _own_terms(question, member, copy)
            if copy.asker != member.name and copy.renewal > question.renewal:
                found["renewal"] = str(copy.renewal)
                wanted["renewal"] = f"{question.renewal} ({_RENEWING})"
        for term in [term for term in found if found[term] != wanted[term]]:
            yield f"{term} of the question {name}", found[term], wanted[term]


def _terms(question: Approval, member: str) -> dict[str, str]:
    rounding = question.rounding
    answer = "exact" if rounding.digits is None else f"{rounding.digits} digits"
    return {
        "the asker": question.asker,
        "the key": "yes" if question.keyed_for(member) else "no",
        "the answer": "most-probable" if rounding.most_probable else answer,
        "precision": str(question.precision),
    }


def _own_terms(question: Approval, member: Prepared, copy: Approval) -> dict[str, str]:
    exact = member.config.exact_names
    asks, terms = copy.asker == member.name, {}
    for part in "targets", "evidence":
        names, held = ({fold(v, exact) for v in getattr(q, part)} for q in (question, copy))
        # An owner's copy leaves out others' variables, and its own that the asker cannot name.
        tables = {name: member.tables.get(member.handles.get(name, "")) for name in names}
        nameable = {name for name, table in tables.items() if table and copy.asker in table.askers}
        terms[f"the {part}"] = _listed(names if asks else nameable | (names & held))
    if asks:
        terms["key_to"] = "all" if question.key_to is None else _listed(question.key_to)
    for limit in () if asks else _OWN_TERMS:
        value = getattr(question, limit)
        terms[limit] = "not set" if value in (None, COUNTLESS) else f"{value:,.12g}"
    return terms


def _of_own_settings(member: Prepared, agreed: FederationFile) -> Iterator[Difference]:
    """Only a file that has a party's model has that party's settings."""
    entry, own, exact = agreed.parties[member.name], member.own, member.config.exact_names
    if entry.model is None:
        return
    wanted = {"shareable": _pairs(entry.shareable, exact), "coarsen": _factors(entry, member)}
    found = {
        "shareable": _pairs(own.shareable, exact),
        "coarsen": _listed(f"{v} = {f:g}" for v in own.network.tables if (f := own.factor_of(v))),
    }
    wanted["observation_epsilon"] = str(entry.observation_epsilon or "not set")
    found["observation_epsilon"] = str(own.observation_epsilon or "not set")
    wanted["budgets"], found["budgets"] = (
        _listed(f"{asker} = {values}" for asker, values in each.budgets.items())
        for each in (entry, own)
    )
    if agreed.expose != "all":
        wanted["grants"], found["grants"] = _pairs(entry.grants, exact), _pairs(own.grants, exact)
    yield from ((name, found[name], wanted[name]) for name in found if found[name] != wanted[name])


def _factors(entry: PartyEntry, member: Prepared) -> str:
    given, exact = entry.coarsen or {}, member.config.exact_names
    given = given if isinstance(given, Mapping) else {EVERY_TABLE: given}
    folded = {fold(variable, exact): factor for variable, factor in given.items()}
    factors = {
        v: folded.get(fold(v, exact), given.get(EVERY_TABLE)) for v in member.own.network.tables
    }
    return _listed(f"{variable} = {factor:g}" for variable, factor in factors.items() if factor)


def _pairs(lists: Mapping[str, Sequence[str]] | None, exact: bool) -> str:
    if lists is None:
        return "not set"
    return _listed(f"{fold(v, exact)} to {peer}" for v, peers in lists.items() for peer in peers)


def _seated(members: Sequence[str]) -> str:
    dealer = f"the dealer {members[2]}" if len(members) > 2 else "no dealer"
    return f"the holders {' and '.join(sorted(members[:2]))}, and {dealer}"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(set(names))) or "none"


def _or(value: object, default: object) -> object:
    return default if value is None else value
