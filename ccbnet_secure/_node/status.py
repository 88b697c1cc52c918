"""What a node tells its operator about itself and its peers."""

from ccbnet_secure._core.protocol.config import Config, needs_committee
from ccbnet_secure._driver.blueprint import checked_observations
from ccbnet_secure._driver.notices import exposure
from ccbnet_secure._node.control import Budget, Greeting, PeerStatus, Status
from ccbnet_secure._node.epochs import SET_UP_ACCOUNT, Epochs, check_same
from ccbnet_secure._node.identity import fingerprint
from ccbnet_secure._node.sessions import Sessions
from ccbnet_secure._node.settings import Peer
from ccbnet_secure.errors import CCBNetError


async def status_of(
    sessions: Sessions, epochs: Epochs, certificate: str, problem: CCBNetError | None
) -> Status:
    await epochs.catch_up()
    name, worker, pinned = sessions.name, sessions.worker, sessions.peers.pinned
    greetings = await sessions.greet(pinned)
    spent = await worker.run(worker.store.spent)
    prepared, wanted = epochs.prepared, epochs.membership
    config = prepared.config if prepared else wanted.config
    warnings = (
        [notice.text for notice in (*prepared.notices, *exposure([prepared]))] if prepared else []
    )
    warnings += [worker.storage_problem] if worker.storage_problem else []
    if epochs.failure:
        warnings.append(f"the last set-up failed: {epochs.failure}")
    try:
        network = (prepared or wanted).own.network
        await worker.run(
            lambda: checked_observations(name, network, sessions.observations(), config.exact_names)
        )
    except CCBNetError as error:
        warnings.append(f"queries with a key can be refused: {error}")
    limits = {
        "rate": config.defences.rate_limit,
        SET_UP_ACCOUNT: sessions.limits.max_set_ups_per_hour,
    }
    committee = needs_committee(config.profile, config.normaliser)
    return Status(
        name,
        fingerprint(certificate),
        epochs.version.epoch if epochs.version else None,
        config.profile,
        tuple(config.defences.written()),
        (*config.holders, config.dealer) if committee else (),
        str(problem or "set-up has not ended yet") if epochs.stale else None,
        len(sessions.open),
        tuple(_peer(name, wanted.config, n, pinned[n], g) for n, g in greetings.items()),
        tuple(Budget(*row, limits.get(row[1], config.defences.answer_budget)) for row in spent),
        tuple(warnings),
    )


def _peer(
    own_name: str, config: Config, name: str, peer: Peer, greeting: Greeting | CCBNetError
) -> PeerStatus:
    version = problem = None
    try:
        if isinstance(greeting, CCBNetError):
            raise greeting
        version = greeting.current.epoch if greeting.current else None
        check_same(own_name, config, name, greeting.config)
    except CCBNetError as error:
        problem = str(error)
    return PeerStatus(name, peer.address, fingerprint(peer.certificate), version, problem)
