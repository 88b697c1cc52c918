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
from ccbnet_secure._core.protocol.meter import meter_of, too_wide
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import ambiguity, free_values
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure.errors import QuestionError


def declare(prepared: Prepared, history: Sequence[Prepared], local: Local) -> list[Standing]:
    """This party's own questions, each under its last stamp if that still has the same basis."""
    own, found = prepared.own, dict[tuple[str, ...], Standing]()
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
        model: tuple[object, ...] = (
            {"states": own.network.states, "tables": own.network.tables},  # levels change no query
            own.weight,
            own.table_weights,
            own.shareable,
            own.blur_secret,
        )
        model += (own.observation_epsilon,) if own.observation_epsilon else ()
        asked = sorted(copy.targets), sorted(copy.evidence), copy.keyed, copy.rounding, columns
        basis = keyed(pack((model, asked, copy.precision)), "basis")
        alike = [before for before in history if _same_targets(before, prepared, copy)]
        same = [before.accepted for before in _earlier(alike, copy) if before.basis == basis]
        stamp = _kept(same, local) or local.draw(SEED_BYTES)
        terms = copy.keyed, copy.rounding, variants, free_values(shape), copy.precision
        declared = Declared(copy.id, stamp, targets, evidence, *terms)
        found[targets] = Standing(copy, declared, stamp, basis)
    return list(found.values())


def as_seen_by(party: str, prepared: Prepared, asked: Sequence[Standing]) -> list[Declared]:
    def part(handles: Sequence[str]) -> tuple[str, ...]:
        return tuple([h for h in handles if party in prepared.directory[h].owners])

    return [
        replace(
            d, targets=part(d.targets), evidence=part(d.evidence), keyed=s.copy.keyed_for(party)
        )
        for s in asked
        if (d := s.declared)
    ]


def accept(
    prepared: Prepared,
    history: Sequence[Prepared],
    theirs: Mapping[str, Sequence[Declared]],
    local: Local,
) -> list[Standing]:
    """The others' questions. The first declaration is kept, also while the asker leaves it out."""
    found = []
    for copy in [copy for copy in prepared.own.questions if copy.asker != prepared.name]:
        declared = next((d for d in theirs.get(copy.asker, ()) if d.id == copy.id), None)
        _compare(prepared, copy, declared)
        before = _earlier(history[:1], copy)
        before = [each for each in before if each.copy.renewal >= copy.renewal]
        pin = _kept([each.pinned for each in before], local) or (declared.pin if declared else b"")
        found.append(Standing(copy, declared, pin, offset=_offset_of(before, local)))
    return found


def _compare(prepared: Prepared, copy: Approval, declared: Declared | None) -> None:
    targets, evidence = [
        tuple([h for h in handles if h in prepared.tables]) for handles in _handles(prepared, copy)
    ]
    if declared is None:
        return
    ours = {"targets": targets, "evidence": evidence, "precision": copy.precision}
    differing = [key for key, value in ours.items() if value != getattr(declared, key)]
    if copy.keyed_for(prepared.name) != declared.keyed:
        differing.append("keyed" if copy.key_to is None else "keyed or key_to")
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
    if too_wide(copy, declared):
        raise QuestionError(
            f"as {copy.asker} has it, each answer to the question {copy.id!r} has "
            f"{meter_of(declared).bits_per_answer} bits, and {prepared.name}'s max_bits_per_answer "
            f"is {copy.max_bits_per_answer}; ask for fewer targets or digits, or raise that"
        )


def _handles(prepared: Prepared, copy: Approval) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if copy.asker not in prepared.config.parties:
        raise unknown(f"asker of the question {copy.id!r}:", copy.asker, prepared.config.parties)
    for party in set(copy.key_to or ()) - set(prepared.config.parties):
        raise unknown(f"party in the key_to of {copy.id!r}:", party, prepared.config.parties)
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


def _same_targets(a: Prepared, b: Prepared, copy: Approval) -> bool:
    """Whether each target that has the same owners in both set-ups has the same handle.

    A target's handle orders its states, which settles ties. So an asker that had it drawn again, as
    by leaving and joining, would get another sample of each answer. No other name may count, or a
    member could grant a guessed name and see from the stamp whether the asker owns it.
    """
    names = {fold(target, b.config.exact_names) for target in copy.targets}
    old, new = [
        {(name, p.directory[h].owners): h for name in names if (h := p.handles.get(name))}
        for p in (a, b)
    ]
    alike = a.config.exact_names == b.config.exact_names
    return alike and all(old[each] == new[each] for each in old.keys() & new.keys())


def _earlier(history: Sequence[Prepared], copy: Approval) -> list[Standing]:
    standings = [standing for prepared in history for standing in prepared.questions]
    return [s for s in standings if (s.copy.asker, s.copy.id) == (copy.asker, copy.id)]


def _kept(stamps: Sequence[bytes], local: Local) -> bytes:
    """Recorded, since a view does not show which finished set-ups its driver kept."""
    return local.recorded("stamp", bytes, lambda: stamps[0] if stamps else b"")


def _offset_of(standings: Sequence[Standing], local: Local) -> float:
    """It lasts as long as the approval, since each new one would be another sample."""

    def kept_or_new() -> float:
        return (
            standings[0].offset if standings else int.from_bytes(local.randomness.draw(6)) / 2**48
        )

    return local.recorded("offset", float, kept_or_new)
