"""Set-up of approved questions: the asker declares each, and every party compares its own copy."""

from collections.abc import Mapping, Sequence
from math import prod

from msgspec.structs import replace

from ccbnet_secure._core.crypto.handles import keyed
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.factor import check_size
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.approval import (
    COUNTLESS,
    DEFAULT_MAX_VALUES,
    Approval,
    Declared,
    Standing,
)
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import ambiguity, free_values
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure.errors import QuestionError


def declare(prepared: Prepared, history: Sequence[Prepared], local: Local) -> list[Standing]:
    """This party's own questions, each under its last stamp if that still has the same basis."""
    own, found = prepared.own, dict[tuple[str, ...], Standing]()
    # Handles order the states, which settles ties. So an asker that has them drawn again for the
    # same owners, as by leaving and joining, would get another sample of each answer.
    history = [before for before in history if _same_handles(before, prepared)]
    for copy in [copy for copy in own.questions if copy.asker == prepared.name]:
        targets, evidence = _handles(prepared, copy)
        if not targets:
            raise QuestionError(f"the question {copy.id!r} needs a target in its asker's copy")
        if targets in found:  # which of the two a query went under would tell of its evidence
            raise QuestionError(
                f"the questions {found[targets].copy.id!r} and {copy.id!r} have the same asker and "
                "targets, so a query that fits both is ambiguous; make them one question"
            )
        check_size(shape := [prepared.size(handle) for handle in targets])
        columns = own.columns if copy.keyed else ()
        free = {*evidence, *[_handle(prepared, copy, name) for name in columns]}
        variants = min(prod([prepared.size(h) + 1.0 for h in sorted(free)]), COUNTLESS)
        model = own.network, own.weight, own.table_weights, own.shareable, own.blur_secret
        asked = sorted(copy.targets), sorted(copy.evidence), copy.keyed, copy.rounding, columns
        basis = keyed(pack((model, asked, copy.precision)), "basis")
        same = [before for before in _earlier(history, copy) if before.basis == basis]
        stamp = _stamp_of(same, local) or local.draw(SEED_BYTES)
        terms = copy.keyed, copy.rounding, variants, free_values(shape), copy.precision
        declared = Declared(copy.id, stamp, targets, evidence, *terms)
        found[targets] = Standing(copy, declared, stamp, basis)
    return list(found.values())


def as_seen_by(party: str, prepared: Prepared, asked: Sequence[Standing]) -> list[Declared]:
    def part(handles: Sequence[str]) -> tuple[str, ...]:
        return tuple([h for h in handles if party in prepared.directory[h].owners])

    whole = [standing.declared for standing in asked if standing.declared]
    return [replace(d, targets=part(d.targets), evidence=part(d.evidence)) for d in whole]


def accept(
    prepared: Prepared,
    history: Sequence[Prepared],
    theirs: Mapping[str, Sequence[Declared]],
    local: Local,
) -> list[Standing]:
    """The others' questions. The first stamp is kept, also while the asker leaves one out."""
    found = []
    for copy in [copy for copy in prepared.own.questions if copy.asker != prepared.name]:
        declared = next((d for d in theirs.get(copy.asker, ()) if d.id == copy.id), None)
        _compare(prepared, copy, declared)
        before = _earlier(history[:1], copy)
        before = [each for each in before if each.copy.renewal >= copy.renewal]
        stamp = _stamp_of(before, local) or (declared.stamp if declared else b"")
        found.append(Standing(copy, declared, stamp, offset=_offset_of(before, local)))
    return found


def _compare(prepared: Prepared, copy: Approval, declared: Declared | None) -> None:
    targets, evidence = [
        tuple([h for h in handles if h in prepared.tables]) for handles in _handles(prepared, copy)
    ]
    if declared is None:
        return
    ours = {"targets": targets, "evidence": evidence, "keyed": copy.keyed}
    ours["precision"] = copy.precision
    differing = [key for key, value in ours.items() if value != getattr(declared, key)]
    if differing := differing + ["digits or answer"] * (copy.rounding != declared.rounding):
        raise QuestionError(
            f"{prepared.name}'s copy of the question {copy.id!r} differs from {copy.asker}'s in: "
            f"{', '.join(differing)}. Make them agree; each lists all of the question's variables "
            "that it owns"
        )
    if not declared.values <= (limit := copy.max_values or DEFAULT_MAX_VALUES):
        raise QuestionError(
            f"as {copy.asker} has it, the question {copy.id!r} gives {declared.values:.12g} "
            f"numbers, and {prepared.name}'s max_values is {limit:.12g}; narrow it, or raise that"
        )


def _handles(prepared: Prepared, copy: Approval) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if copy.asker not in prepared.config.parties:
        raise unknown(f"asker of the question {copy.id!r}:", copy.asker, prepared.config.parties)
    targets, evidence = [
        tuple(sorted([_handle(prepared, copy, name) for name in names]))
        for names in (copy.targets, copy.evidence)
    ]
    if len({*targets, *evidence}) < len(targets) + len(evidence):
        raise QuestionError(f"the question {copy.id!r} names a variable twice; remove one")
    return targets, evidence


def _handle(prepared: Prepared, copy: Approval, name: str) -> str:
    if handle := prepared.handles.get(fold(name, prepared.config.exact_names)):
        return handle
    if problem := ambiguity(prepared, name):
        raise QuestionError(f"in the question {copy.id!r}, {problem}")
    known = [entry.name for entry in prepared.directory.values()]
    advice = f"{prepared.name} can list only variables that it owns or was granted."
    raise unknown(f"variable in the question {copy.id!r}:", name, known, advice)


def _same_handles(a: Prepared, b: Prepared) -> bool:
    """For each name that has the same owners in both, and for its states."""
    old, new = [{(n, p.directory[h].owners): h for n, h in p.handles.items()} for p in (a, b)]
    alike = a.config.exact_names == b.config.exact_names
    return alike and all(old[each] == new[each] for each in old.keys() & new.keys())


def _earlier(history: Sequence[Prepared], copy: Approval) -> list[Standing]:
    standings = [standing for prepared in history for standing in prepared.questions]
    return [s for s in standings if (s.copy.asker, s.copy.id) == (copy.asker, copy.id)]


def _stamp_of(standings: Sequence[Standing], local: Local) -> bytes:
    """Recorded, since a view does not show which finished set-ups its driver kept."""
    return local.recorded("stamp", bytes, lambda: standings[0].accepted if standings else b"")


def _offset_of(standings: Sequence[Standing], local: Local) -> float:
    """It lasts as long as the approval, since each new one would be another sample."""

    def kept_or_new() -> float:
        return (
            standings[0].offset if standings else int.from_bytes(local.randomness.draw(6)) / 2**48
        )

    return local.recorded("offset", float, kept_or_new)
