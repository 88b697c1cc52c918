"""What a node's files ask for, read into the member's input to the next set-up."""

from contextlib import suppress

import attrs

from ccbnet_secure._common.party import party_input, with_questions
from ccbnet_secure._core.model.changes import count_changes
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.federation_file import FederationFile, PartyEntry
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.observation_file import KeyedRows
from ccbnet_secure._files.private_file import stored_secret
from ccbnet_secure._node.directory.extras import check_installed
from ccbnet_secure._node.directory.node_file import NodeFile, digest, public_config
from ccbnet_secure._node.observations.observations import columns_among
from ccbnet_secure._node.observations.row_file import open_rows
from ccbnet_secure._node.observations.rules import observable
from ccbnet_secure._node.settings import Membership, RowSource
from ccbnet_secure._node.state.store import Store
from ccbnet_secure.errors import ConfigError, InputError, UnknownNameError


def load_membership(
    node: NodeFile, store: Store, in_use: Prepared | None, threshold: int | None
) -> Membership:
    """For a running node, which also needs its peers, and makes a secret that its file names."""
    file = node.federation()
    config, entries = public_config(file), node.entries(file)
    check_installed(config.profile, config.normaliser)
    # Before they are read, so that a change made meanwhile is not taken for read.
    pins = [other.certificate for name, other in entries.items() if name != node.name]
    paths = node.federation_path, entries[node.name].model, *pins
    sources = {path: digest(path) for path in paths if path}
    peers = node.peers(file)
    if (secret := entries[node.name].blur_secret) and config.defences.blur:
        stored_secret(secret)
    wished = read_wishes(node, file, store, in_use, threshold)
    with suppress(InputError):  # a full disk must stop no withdrawal
        store.approvals.remember(file.questions)
    return attrs.evolve(wished, peers=peers, sources=sources)


def read_wishes(
    node: NodeFile,
    file: FederationFile,
    store: Store,
    in_use: Prepared | None,
    threshold: int | None = None,
) -> Membership:
    """It changes nothing, and opens no other member's file.

    The model in use stays while the file's, once rounded, differs in at most `threshold` variables.
    """
    name, config, entry = node.name, public_config(file), node.entries(file)[node.name]
    if name in config.helpers:
        return Membership(config, PartyInput(), {})
    if entry.model is None:
        raise ConfigError(f'{node.federation_path}: [parties.{name}] needs model = "FILE"')
    own = _own_input(name, read_network(entry.model, encoding=entry.encoding), file, config, store)
    filed = _filed_columns(entry, own, config, in_use)

    def columns(own: PartyInput) -> tuple[str, ...]:
        names = [*filed, *store.rows.observed_columns()]
        return columns_among(observable(own, config, False), names)

    notes: tuple[str, ...] = ()
    threshold = node.update_threshold if threshold is None else threshold
    # Under other factors, the model in use would be a rounding of a rounding.
    if in_use and in_use.own.coarsen == own.coarsen:
        changes = count_changes(in_use.own.network, own.network)
        with suppress(UnknownNameError):  # unless the other settings need the new model
            if changes <= threshold and len(columns(in_use.own)) >= len(columns(own)):
                own = _own_input(name, in_use.own.network, file, config, store)
                note = (
                    f"{entry.model} differs from the model in use in {changes} of its variables, "
                    "which is within the threshold; ccbnet update --threshold 0 takes it up"
                )
                notes = (note,) if changes else ()
    own = with_questions(name, own, config, file.questions, KeyedRows({}, columns(own), True))
    rows = RowSource(entry.observations, entry.encoding, entry.exact_keys, filed)
    return Membership(config, store.approvals.with_renewals(own), {}, rows, notes=notes)


def _own_input(
    name: str, network: Network, file: FederationFile, config: Config, store: Store
) -> PartyInput:
    entry = file.parties[name]
    # The state's secrets serve unless the directory has files with others.
    blur, draws = store.blur_secret, store.observation_secret
    if config.defences.blur and entry.blur_secret and entry.blur_secret.exists():
        blur = stored_secret(entry.blur_secret)
    if entry.observation_epsilon and entry.observation_secret and entry.observation_secret.exists():
        draws = stored_secret(entry.observation_secret)
    return party_input(
        *(name, network, config, entry.weight or 1.0, entry.table_weights),
        *(file.expose or entry.grants, blur * bool(config.defences.blur)),
        *(entry.shareable, entry.budgets),
        coarsen=entry.coarsen,
        observation_epsilon=entry.observation_epsilon,
        observation_secret=draws,
    )


def _filed_columns(
    entry: PartyEntry, own: PartyInput, config: Config, in_use: Prepared | None
) -> tuple[str, ...]:
    """An unusable file stops no withdrawal and no restart, and ends no approval."""
    if entry.observations is None:
        return ()
    try:
        with open_rows(entry.observations, entry.encoding, observable(own, config, False)) as rows:
            return tuple(rows.reader.variables.values())
    except (InputError, OSError):
        return in_use.own.columns if in_use else ()
