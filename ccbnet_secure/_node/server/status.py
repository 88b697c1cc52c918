"""What a node tells its operator about itself and its peers. None of it waits for a session."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime

import attrs

from ccbnet_secure._common.bounds import Bound, bounds
from ccbnet_secure._common.notices import notices_of
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.local import UNLIMITED
from ccbnet_secure._core.protocol.meter import meter_of
from ccbnet_secure._core.protocol.policy import answer_counts, budget_of, declared_by
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._node.agreement import check_same, check_same_seats, required_seats
from ccbnet_secure._node.control import (
    Allowance,
    Budget,
    Greeting,
    PeerStatus,
    Status,
    as_text,
    hindered,
)
from ccbnet_secure._node.net.identity import certificates_in, fingerprint, lapse, validity
from ccbnet_secure._node.server import warnings
from ccbnet_secure._node.server.allowances import PATIENCE_SECONDS, about_lapses, ask_allowances
from ccbnet_secure._node.sessions.sessions import Sessions
from ccbnet_secure._node.sessions.worker import Worker
from ccbnet_secure._node.settings import Limits, Peer, seats_of
from ccbnet_secure._node.setup.coordinator import PASSING
from ccbnet_secure._node.setup.epochs import Epochs
from ccbnet_secure._node.setup.participant import SET_UP_ACCOUNT
from ccbnet_secure._node.state.ledger import Spent
from ccbnet_secure.errors import CCBNetError, UnavailableError, VersionError


async def status_of(
    sessions: Sessions,
    epochs: Epochs,
    operator: str,
    unsettled: CCBNetError | None,
    failure: CCBNetError | None,
) -> Status:
    """`unsettled` is why the last call for a set-up failed, and `failure` why its roles did."""
    name, worker, peers = sessions.name, sessions.worker, sessions.peers
    pinned, certificate = peers.pinned, peers.identity.certificate
    greetings, allowances, unwritable, (spent, own_warnings) = await asyncio.gather(
        peers.greet(pinned, PATIENCE_SECONDS),
        ask_allowances(peers, epochs.prepared),
        worker.probe(commit=True),
        _from_disk(worker, epochs),
    )
    answers = {member: g for member, g in greetings.items() if isinstance(g, Greeting)}
    with suppress(UnavailableError):  # which is then among the problems
        await epochs.follow(answers.values())
    prepared = epochs.in_force
    config = prepared.config if prepared else epochs.membership.config
    texts = [
        *(_about_set_up(prepared, allowances) if prepared else ()),
        *([f"the last set-up failed: {failure}"] if failure else ()),
        *warnings.expiring(peers, name, operator),
        *warnings.about_rotations(peers, answers),
        *own_warnings,
    ]
    problems = [unwritable, lapse(certificate, name), *_refusing(worker, prepared)]
    status = Status(
        name=name,
        fingerprint=fingerprint(certificate),
        version=epochs.version.epoch if epochs.version else None,
        profile=config.profile,
        defences=tuple(config.defences.written()),
        committee=seats_of(config),
        pending=as_text(_pending(unsettled)) if epochs.stale else None,
        open_sessions=len(sessions.open),
        peers=tuple(
            _peer(name, epochs, member, pinned[member], greeting, allowances.get(member))
            for member, greeting in greetings.items()
        ),
        budgets=tuple(_budgets(spent, prepared, sessions.limits)),
        warnings=tuple(map(as_text, texts)),
        problems=tuple(as_text(problem) for problem in problems if problem),
        expires=_expiry(certificate),
        questions=_bounds(worker, prepared, spent) if prepared else (),
    )
    first_end = min(validity(pin)[1] for pin, _, _ in warnings.pins_in_use(peers, name, operator))
    gauges = {
        "up": 1,
        "ready": int(status.ready),
        "set_up_version": status.version or 0,
        "open_sessions": status.open_sessions,
        "peers_with_problems": sum(bool(peer.problem) for peer in status.peers),
        "warnings": len(texts),
        "certificate_expiry_seconds": (first_end - datetime.now(UTC)).total_seconds() // 1,
    }
    return attrs.evolve(status, metrics={**gauges, **sessions.metrics.samples()})


async def _from_disk(worker: Worker, epochs: Epochs) -> tuple[Spent, list[str]]:
    """What is spent, and the warnings about the node's own files and history."""
    spent: Spent = []
    texts: list[str] = []

    def read() -> None:
        spent.extend(worker.store.ledger.balances())
        texts.extend(warnings.about_files(epochs.membership))
        texts.extend(worker.observations.warnings())
        history, columns = worker.store.releases.history(), worker.observations.columns
        texts.extend(warnings.about_releases(history, epochs.wished.own, columns))

    with suppress(UnavailableError):  # which is then among the problems
        await worker.run(read)
    return spent, texts


def _about_set_up(prepared: Prepared, allowances: dict[str, Allowance]) -> list[str]:
    texts = [notice.text for notice in notices_of([prepared])]
    for declared in declared_by(prepared, prepared.name):
        texts += about_lapses(declared.id, prepared, allowances)
    return texts


def _refusing(worker: Worker, prepared: Prepared | None) -> list[str | None]:
    """This node's own reasons to refuse queries."""
    problems = [worker.storage_problem]
    if worker.store.approvals.unconfirmed:
        problems.append(
            "this node was restored from a backup, and answers nobody until you confirm its "
            "settings: check its federation.toml and its model, then run ccbnet approve DIR"
        )
    if prepared and prepared.withdrawn:
        problems.append("you have withdrawn a match, and answer nobody until a set-up succeeds")
    if prepared and prepared.outdated:
        problems.append("you have changed coarsen, and answer nobody until a set-up succeeds")
    if worker.observations.problem:
        problems.append(f"every query with a key is refused: {worker.observations.problem}")
    elif prepared and (other := _other_columns(prepared, worker.observations.columns)):
        problems.append(
            "your own approved questions fail with a key, since your observations have gained or "
            f"lost columns: {', '.join(other)}. Run ccbnet update, and have the owners run ccbnet "
            "approve"
        )
    return problems


def _other_columns(prepared: Prepared, columns: tuple[str, ...]) -> list[str]:
    """An asker's columns are part of its declaration of a question with a key."""
    if not any(declared.keyed for declared in declared_by(prepared, prepared.name)):
        return []
    return sorted(set(map(fold, columns)) ^ set(map(fold, prepared.own.columns)))


def _budgets(spent: Spent, prepared: Prepared | None, limits: Limits) -> Iterator[Budget]:
    """Without the counts of answers that a renewal or a withdrawal has closed."""
    counts = {
        (standing.copy.asker, count.account): count.limit if count.limit < UNLIMITED else None
        for standing in (prepared.questions if prepared else ())
        for count in answer_counts(standing.limits, 0)
    }
    for requester, account, amount in spent:
        if account == SET_UP_ACCOUNT:
            yield Budget(requester, account, amount, limits.max_set_ups_per_hour)
        elif account == "rate":
            rate = prepared.config.defences.rate_limit if prepared else None
            yield Budget(requester, account, amount, rate)
        elif account.startswith("table:"):
            budget = budget_of(prepared, requester) if prepared else None
            yield Budget(requester, account, amount, budget)
        elif (requester, account) in counts:
            yield Budget(requester, account, amount, counts[requester, account])


def _bounds(worker: Worker, prepared: Prepared, spent: Spent) -> tuple[Bound, ...]:
    states, observations = prepared.own.network.states, worker.observations
    # The worst case, until the file can be read.
    columns = [v for v in states if v in observations.columns or observations.problem]
    balances = {(requester, account): amount for requester, account, amount in spent}
    found = bounds(
        *(prepared.name, prepared.own, columns, prepared.questions),
        balance=lambda requester, account: balances.get((requester, account), 0),
    )

    def widest(bound: Bound) -> Bound:
        """The asker can choose among all the set-ups that this node still serves."""
        served = (d for each in worker.prepared.values() for d in declared_by(each, bound.asker))
        widths = [meter_of(d).bits_per_answer for d in served if d.id == bound.question]
        if not widths:
            return bound
        return attrs.evolve(bound, bits_per_answer=max(*widths, bound.bits_per_answer or 0))

    return tuple(map(widest, found))


def _pending(problem: CCBNetError | None) -> str:
    if problem is None or isinstance(problem, PASSING):
        return str(problem or "set-up has not ended yet")
    return f"{problem}. This is not tried again until you run ccbnet update"


def _peer(
    own_name: str,
    epochs: Epochs,
    name: str,
    peer: Peer,
    greeting: Greeting | CCBNetError,
    told: Allowance | None,
) -> PeerStatus:
    """Whatever the peer wrote goes through `as_text`."""
    pins = {fingerprint(pin): pin for pin in certificates_in(peer.certificate)}
    shows, version, told = next(iter(pins)), None, told or Allowance()
    accepts: tuple[str, ...] = ()
    try:
        if isinstance(greeting, CCBNetError):
            raise greeting
        shows = greeting.shows if greeting.shows in pins else shows
        version, accepts = greeting.current.epoch if greeting.current else None, greeting.accepts
        _check_peer(own_name, epochs, name, greeting)
        problem = None
    except CCBNetError as error:
        problem = as_text(str(error))
    return PeerStatus(
        *(name, peer.address, shows, version, problem),
        expires=_expiry(pins.pop(shows)),
        also_pinned=next(iter(pins), None),
        accepts=tuple(map(as_text, accepts)),
        budget=told.budget,
        budget_left=told.left,
        approves=tuple(map(as_text, told.approves)),
        answers_left={as_text(question): left for question, left in told.answers_left.items()},
    )


def _check_peer(own_name: str, epochs: Epochs, name: str, greeting: Greeting) -> None:
    check_same(own_name, epochs.membership.config, name, greeting.config)
    check_same_seats(own_name, epochs.seats, name, required_seats(greeting.config, greeting.pinned))
    if greeting.hindrance:
        raise hindered(name, greeting.hindrance)
    if epochs.version and greeting.current and not epochs.in_step(greeting):
        raise VersionError(
            f"{name} uses set-up version {greeting.current.epoch}, which is not {own_name}'s; if "
            "no set-up is under way, run ccbnet update"
        )


def _expiry(certificate: str) -> str:
    return validity(certificate)[1].date().isoformat()
