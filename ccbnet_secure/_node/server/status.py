"""What a node tells its operator about itself and its peers. None of it waits for a session."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime

import attrs

from ccbnet_secure._common.bounds import Bound, bounds, budget_left
from ccbnet_secure._common.notices import notices_of
from ccbnet_secure._common.observations import checked_observations
from ccbnet_secure._core.protocol.config import needs_committee
from ccbnet_secure._core.protocol.policy import budget_of, declared_by
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node.control import Allowance, Budget, Greeting, PeerStatus, Status
from ccbnet_secure._node.directory.node_file import digest
from ccbnet_secure._node.directory.observations import CheckedRows
from ccbnet_secure._node.net.identity import NOTICE, certificates_in, fingerprint, lapse, validity
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.worker import unavailable
from ccbnet_secure._node.settings import Peer
from ccbnet_secure._node.setup.coordinator import PASSING
from ccbnet_secure._node.setup.epochs import SET_UP_ACCOUNT, Epochs, check_same
from ccbnet_secure.errors import CCBNetError, UnavailableError, VersionError

_PATIENCE_SECONDS = 3.0  # with a peer that is frozen


async def status_of(
    sessions: Sessions, epochs: Epochs, operator: str, problem: CCBNetError | None
) -> Status:
    worker, pinned = sessions.worker, sessions.peers.pinned
    certificate, spent = sessions.peers.identity.certificate, []
    greetings, allowances, unwritable, about_files = await asyncio.gather(
        sessions.greet(pinned, _PATIENCE_SECONDS),
        _allowances(sessions, epochs.prepared),
        worker.probe(commit=True),
        asyncio.to_thread(_about_files, sessions, epochs),
    )
    answers = {name: g for name, g in greetings.items() if isinstance(g, Greeting)}
    with suppress(UnavailableError):  # which is then among the problems
        spent = await worker.run(worker.store.spent)
        await epochs.follow(answers.values())
    prepared = epochs.in_force
    config = prepared.config if prepared else epochs.membership.config
    notices = notices_of([prepared]) if prepared else ()
    warnings = [notice.text for notice in notices]
    warnings += [f"the last set-up failed: {epochs.failure}"] if epochs.failure else []
    warnings += expiring(sessions, operator) + _about_rotations(sessions, answers) + about_files
    problems = [unwritable or worker.storage_problem, lapse(certificate, sessions.name)]
    if prepared and prepared.withdrawn:
        problems.append("you have withdrawn a match, and answer nobody until a set-up succeeds")
    limits = {
        "rate": config.defences.rate_limit,
        SET_UP_ACCOUNT: sessions.limits.max_set_ups_per_hour,
    }

    def limit(requester: str, account: str) -> int | None:
        budget = budget_of(prepared, requester) if prepared else config.defences.answer_budget
        return limits.get(account, budget)

    def peer(name: str, greeting: Greeting | CCBNetError) -> PeerStatus:
        told = allowances.get(name, Allowance())
        found = _peer(sessions.name, epochs, name, pinned[name], greeting)
        return attrs.evolve(
            found, budget=told.budget, budget_left=told.left, approves=told.approves
        )

    committee = needs_committee(config.profile, config.normaliser)
    status = Status(
        sessions.name,
        fingerprint(certificate),
        epochs.version.epoch if epochs.version else None,
        config.profile,
        tuple(config.defences.written()),
        (*config.holders, config.dealer) if committee else (),
        _pending(problem) if epochs.stale else None,
        len(sessions.open),
        tuple(peer(name, greeting) for name, greeting in greetings.items()),
        tuple(Budget(*row, limit(*row[:2])) for row in spent),
        tuple(warnings),
        tuple(filter(None, problems)),
        _expiry(certificate),
        questions=await asyncio.to_thread(_bounds, sessions, prepared) if prepared else (),
    )
    first_end = min(validity(pin)[1] for pin, _, _ in _pins(sessions, operator))
    gauges = {
        "up": 1,
        "ready": int(status.ready),
        "set_up_version": status.version or 0,
        "open_sessions": status.open_sessions,
        "peers_with_problems": sum(bool(peer.problem) for peer in status.peers),
        "warnings": len(warnings),
        "certificate_expiry_seconds": (first_end - datetime.now(UTC)).total_seconds() // 1,
    }
    return attrs.evolve(status, metrics={**gauges, **sessions.metrics.samples()})


async def allowance_of(requester: str, sessions: Sessions, epochs: Epochs) -> Allowance:
    if (prepared := epochs.in_force) is None or requester not in prepared.links:
        return Allowance()
    spent = await sessions.worker.run(sessions.worker.store.spent)
    approves = tuple(declared.id for declared in declared_by(prepared, requester))
    return Allowance(
        budget_of(prepared, requester), budget_left(prepared, requester, spent), approves
    )


async def _allowances(sessions: Sessions, prepared: Prepared | None) -> dict[str, Allowance]:
    found = {}

    async def ask(party: str) -> None:
        with suppress(CCBNetError):  # which its greeting reports
            call = sessions.peers.call(party, "Allowance", b"", Allowance, _PATIENCE_SECONDS)
            found[party] = await call

    await asyncio.gather(*map(ask, prepared.links if prepared else ()))
    return found


def _bounds(sessions: Sessions, prepared: Prepared) -> tuple[Bound, ...]:
    if not prepared.questions:
        return ()
    try:
        columns = CheckedRows(sessions.observations, prepared).columns
    except CCBNetError:  # the worst case, until the file can be read
        columns = tuple(prepared.own.network.states)
    return bounds(prepared.name, prepared.own, columns, prepared.questions)


def expiring(sessions: Sessions, operator: str) -> list[str]:
    lapses = (lapse(*pin, ahead=NOTICE) for pin in _pins(sessions, operator))
    return list(filter(None, lapses))


def _pins(sessions: Sessions, operator: str) -> list[tuple[str, str, str]]:
    """Each certificate in use, whose it is, and the option of `rotate` that replaces it."""
    pins = [(sessions.peers.identity.certificate, sessions.name, "")]
    pins += [(operator, "the operator", " --operator")] if operator else []
    for name, peer in sessions.peers.pinned.items():  # the earlier of two may be the one in use
        pins += [(certificate, name, "") for certificate in certificates_in(peer.certificate)]
    return pins


def _pending(problem: CCBNetError | None) -> str:
    if problem is None or isinstance(problem, PASSING):
        return str(problem or "set-up has not ended yet")
    return f"{problem}. This is not tried again until you run ccbnet update"


def _about_rotations(sessions: Sessions, greetings: dict[str, Greeting]) -> list[str]:
    warnings, own = [], fingerprint(sessions.peers.identity.certificate)
    for name, greeting in greetings.items():
        peer = sessions.peers.pinned.get(name)
        if greeting.shows in map(
            fingerprint, certificates_in(peer.certificate if peer else "")[1:]
        ):
            warnings.append(
                f"{name} has switched to its new key, and the old one still works here; take up "
                "its certificate file again"
            )
        if own in greeting.accepts[1:]:
            warnings.append(f"{name} still accepts your old key; send it your certificate file")
    return warnings


def _about_files(sessions: Sessions, epochs: Epochs) -> list[str]:
    wanted = epochs.membership
    warnings = [
        f"{path} has changed since the last update; run ccbnet update to take it up"
        for path, known in wanted.sources.items()
        if digest(path) != known
    ]
    in_use = epochs.prepared or wanted
    try:
        rows = sessions.observations()
        checked_observations(sessions.name, in_use.own.network, rows, in_use.config.exact_names)
    except CCBNetError as error:
        warnings.append(f"every query with a key is refused: {error}")
    return [*wanted.notes, *warnings]


def _peer(
    own_name: str, epochs: Epochs, name: str, peer: Peer, greeting: Greeting | CCBNetError
) -> PeerStatus:
    pins = {fingerprint(pin): pin for pin in certificates_in(peer.certificate)}
    shows, version = next(iter(pins)), None
    accepts: tuple[str, ...] = ()
    try:
        if isinstance(greeting, CCBNetError):
            raise greeting
        shows = greeting.shows if greeting.shows in pins else shows
        version, accepts = greeting.current.epoch if greeting.current else None, greeting.accepts
        check_same(own_name, epochs.membership.config, name, greeting.config)
        if not greeting.can_store:
            raise unavailable(name)
        if epochs.version and version and not epochs.in_step(greeting):
            raise VersionError(
                f"{name} uses set-up version {version}, which is not {own_name}'s; if no set-up "
                "is under way, run ccbnet update"
            )
        problem = None
    except CCBNetError as error:
        problem = str(error)
    expires, other = _expiry(pins.pop(shows)), next(iter(pins), None)
    return PeerStatus(name, peer.address, shows, version, problem, expires, other, accepts)


def _expiry(certificate: str) -> str:
    return validity(certificate)[1].date().isoformat()
