"""What the views in a set of transcripts give away, under every set-up that they hold."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve
from msgspec.structs import replace

from attacks import Attack, Attacker
from attacks.joint_query import JointQuery
from attacks.observe import attackers_of, single_queries
from audits.common.truth import Truth
from audits.common.words import count
from audits.exposure.findings import of_answers, with_exposure
from audits.exposure.told import told_with
from audits.exposure.world import SetUpTables
from audits.results.run import EXPOSURE, Gap, Report, Result
from audits.run.runner import Attacks, audit_recorded, named, observations_in
from audits.transcripts.activity import Activities
from audits.transcripts.file import File, session_of
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question
from ccbnet_secure._core.protocol.view import (
    Asked,
    Closed,
    Event,
    Output,
    Received,
    Restored,
    Sent,
    View,
)
from ccbnet_secure._core.protocol.wire import Session, pack, peek, unpack
from ccbnet_secure.errors import TranscriptError

VIEWS = "views"  # in place of an attack, for a gap in what all the attacks could read
_WINDOW_BYTES = 2**22  # of messages that the attacks on `sealed` read at a time


def leaks(files: Sequence[File], activities: Activities, attacks: Attacks = None) -> Report | None:
    """None if no file holds a complete set-up."""
    if not any(file.prepared for file in files):
        return None
    if not any(file.replayed for file in files):  # of protocol 1, only the answers can be read
        attacks = [a for a in named(attacks) if a in (JointQuery.id, EXPOSURE)]
        if not attacks:
            return None
    own_attacks = any(isinstance(attack, Attack) for attack in named(attacks))
    members: dict[int, dict[str, Prepared]] = {}
    for file in files:
        for epoch, state in file.prepared.items():
            members.setdefault(epoch, {})[file.party] = state
    observations = _Observations(files)
    truths = {epoch: Truth(each, observations) for epoch, each in members.items()}
    attackers = (
        attacker
        for party in dict.fromkeys(file.party for file in files)
        for attacker in _attackers([file for file in files if file.party == party], own_attacks)
    )
    config = next(iter(members[max(members)].values())).config
    try:
        with np.errstate(all="ignore"):
            report = audit_recorded(attackers, lambda a: truths[a.epoch], config, attacks)
            if EXPOSURE in named(attacks):
                results, gaps = _determined(members, activities)
                report = with_exposure(report, results, "the recorded answers")
                report = evolve(report, left_out=tuple(gaps))
    except (ValueError, LookupError, ArithmeticError) as error:
        if own_attacks:
            raise  # its author needs the traceback
        # Replay never touches the parts of a restored set-up that no recorded query used.
        raise TranscriptError(
            f"the views replay, but the attacks cannot read them ({type(error).__name__}); a "
            "restored set-up may be forged. Check signatures with --federation and --no-attacks"
        ) from error
    return report


def missing_views(files: Sequence[File], agreed: Iterable[str]) -> Iterator[Gap]:
    """The members, of the `agreed` file or of a set-up, of which nothing could be checked."""
    members = {*agreed, *(file.party for file in files)}
    for file in files:
        used = file.queried | file.prepared.keys()
        members.update(*(each.config.members for each in file.settings if each.epoch in used))
    for name in sorted(members - {file.party for file in files if file.settings}):
        emptied = any(file.party == name for file in files)
        why = "holds no set-up; get the whole one" if emptied else "is not here; add it"
        yield Gap(VIEWS, f"{name}'s view", f"its transcript {why}", name)


def unread_views(files: Sequence[File]) -> Iterator[Gap]:
    """What no attack could read, whichever attacks were chosen."""
    forms: dict[tuple[str, int], set[bytes]] = {}
    for file in files:
        about = f"{file.party}'s messages"
        if file.reader.redacted:
            yield Gap(VIEWS, about, "its transcript is redacted; check the whole one", file.party)
        elif file.reader.protocol == 1:
            why = "no attack reads protocol 1, which leaks; use the release that wrote the file"
            yield Gap(VIEWS, about, why, file.party)
        for _, epoch, state in file.states:
            if epoch in file.queried:
                forms.setdefault((file.party, epoch), set()).add(_fingerprint(state))
    for (party, epoch), seen in forms.items():
        if len(seen) > 1:
            why = "it had different tables under that number; check the files of each run apart"
            yield Gap(VIEWS, f"{party}'s set-up {epoch}", why, party)


def _fingerprint(state: Prepared) -> bytes:
    tables = [(h, t.factor.scope, t.factor.logs, t.exponent) for h, t in state.tables.items()]
    return hashlib.sha256(pack(sorted(tables, key=lambda table: table[0]))).digest()


def _determined(
    members: Mapping[int, Mapping[str, Prepared]], activities: Activities
) -> tuple[list[Result], list[Gap]]:
    """What each asker's answers determine together, over all set-ups."""
    worlds = {
        epoch: SetUpTables.of(each, {})
        for epoch, each in members.items()
        if each.keys() >= set(next(iter(each.values())).config.parties)
    }
    results, left_out = [], dict(activities.unread)
    for asker, got in sorted(activities.got.items()):
        set_ups = [
            (world, [told_with(unpack(q, Question), seen) for e, q, seen in got if e == epoch])
            for epoch, world in sorted(worlds.items())
        ]
        if set_ups := [(world, told) for world, told in set_ups if told]:
            results += of_answers(asker, set_ups)
        if lost := sum(epoch not in worlds for epoch, *_ in got):
            left_out[asker] = left_out.get(asker, 0) + lost
    why = "{} could not be analysed, since that needs the whole transcripts of all the parties"
    gaps = [
        Gap(EXPOSURE, f"{asker}'s answers", why.format(count(number, "answer")))
        for asker, number in sorted(left_out.items())
    ]
    return results, gaps


def _attackers(files: Sequence[File], whole: bool) -> Iterator[Attacker]:
    """One member, with each part of its view in turn. A node's runs come in the order of names.

    The attacks on `sealed` read each session's messages alone, so they get a few at a time. Those
    on the published profiles put sessions together, and a user's own attack may too.
    """
    party, prepared = files[0].party, {e: p for file in files for e, p in file.prepared.items()}
    published = any(state.config.profile != "sealed" for state in prepared.values())
    answers: dict[int, dict[Hashable, list[Event]]] = {epoch: {} for epoch in prepared}
    for protocol in dict.fromkeys(file.reader.protocol for file in files):
        same = [file for file in files if file.reader.protocol == protocol]
        sessions = (each for file in same for each in _sessions(file, answers))
        if protocol == 1:
            for _ in sessions:  # for their answers alone
                pass
        elif whole or published:
            yield from _by_set_up(View(party, protocol=protocol), same, answers, whole)
        else:
            yield from _by_window(party, prepared, sessions)
    for epoch, kept in answers.items():
        view = View(party, [event for events in kept.values() for event in events])
        yield Attacker(view, prepared[epoch], epoch)


def _sessions(
    file: File, answers: Mapping[int, dict[Hashable, list[Event]]]
) -> Iterator[tuple[Session, list[Event]]]:
    """Each session once it is over. Each different answer without a key goes into `answers`."""
    running: dict[Session, list[Event]] = {}

    def over(session: Session) -> tuple[Session, list[Event]]:
        events = running.pop(session)
        asked = next((event for event in events if isinstance(event, Asked)), None)
        output = next((event for event in events if isinstance(event, Output)), None)
        if asked and output and (asker := file.prepared.get(session.epoch)):
            kept = answers[session.epoch]
            for single, answer in single_queries(asker, asked.question, output.probabilities):
                if single.key is None and answer is not None and pack(single) not in kept:
                    own = replace(session, id=f"row {len(kept)}")
                    kept[pack(single)] = [Asked(own, single), Output(own, answer.copy())]
        return session, events

    for event in file.events():
        if session := session_of(event):
            running.setdefault(session, []).append(event)
            if isinstance(event, Closed):
                yield over(session)
    yield from map(over, list(running))


def _by_window(
    party: str, prepared: Mapping[int, Prepared], sessions: Iterator[tuple[Session, list[Event]]]
) -> Iterator[Attacker]:
    window: list[Event] = []
    size = epoch = 0
    for session, events in sessions:
        if window and (session.epoch != epoch or size > _WINDOW_BYTES):
            yield Attacker(View(party, window), prepared[epoch], epoch)
            window, size = [], 0
        if (epoch := session.epoch) in prepared:
            window += events
            size += sum(len(event.data) for event in events if isinstance(event, Sent | Received))
    if window:
        yield Attacker(View(party, window), prepared[epoch], epoch)


def _by_set_up(
    view: View,
    files: Sequence[File],
    answers: Mapping[int, dict[Hashable, list[Event]]],
    whole: bool,
) -> Iterator[Attacker]:
    """Unless `whole`, a query is left out if it repeats an earlier one message for message."""
    wanted, known = set(), set()
    for file in files:
        for session, events in _sessions(file, answers):
            content = session.epoch, _content(events)
            if whole or session.purpose == "set-up" or content not in known:
                wanted.add(session)
                known.add(content)
    pairs = ((event, session_of(event)) for file in files for event in file.events())
    kept = [pair for pair in pairs if pair[1] is None or pair[1] in wanted]
    for epoch in sorted({epoch for file in files for epoch in file.prepared}):
        # An attack on a set-up's normalisers needs a view that ends under that set-up.
        events = [event for event, session in kept if _is_due(event, session, epoch, whole)]
        yield attackers_of(evolve(view, events=events))[epoch]


def _is_due(event: Event, session: Session | None, epoch: int, whole: bool) -> bool:
    if session is None:
        return isinstance(event, Restored) and event.epoch <= epoch
    return session.epoch == epoch or (
        session.epoch < epoch and (whole or session.purpose == "set-up")
    )


def _content(events: Sequence[Event]) -> bytes:
    digest = hashlib.sha256()
    for event in events:
        if isinstance(event, Sent | Received):
            header, start = peek(event.data), 6 + int.from_bytes(event.data[4:6])
            digest.update(pack([header.sender, header.recipient, header.kind, event.data[start:]]))
        elif isinstance(event, Asked):
            digest.update(pack(event.question))
    return digest.digest()


class _Observations(Mapping[str, RowsByKey]):
    """Read only if an attack claims an observation, since they grow with the keys."""

    def __init__(self, files: Sequence[File]) -> None:
        self._files = files

    @cached_property
    def _rows(self) -> dict[str, RowsByKey]:
        rows: dict[str, dict[str, Mapping[str, str]]] = {}
        for file in self._files:
            rows.setdefault(file.party, {}).update(observations_in(file.events()))
        return dict(rows)

    def __getitem__(self, party: str) -> RowsByKey:
        return self._rows[party]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
