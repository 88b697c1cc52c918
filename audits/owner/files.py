"""Reading one owner's own files. Nothing here opens another party's file, or writes anything."""

from pathlib import Path

from attrs import evolve, frozen

from audits.common.seating import as_nodes_seat
from audits.owner.set_up import OwnSetUp
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.approval import COUNTLESS
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.setup.blur import blurred
from ccbnet_secure._files.federation_file import FederationFile, read_federation
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.private_file import stored_secret
from ccbnet_secure._node.directory.inspection import columns_last_read, inspect_node
from ccbnet_secure._node.directory.node_file import FEDERATION_FILE, NODE_FILE, NodeFile, digest
from ccbnet_secure._node.state.releases import ReleaseHistory
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError, InputError


@frozen(eq=False, repr=False)
class OwnerFiles:
    """`wished` is what the files say now. Only a node `serves` set-ups, and has a `history`.

    `exact` is the model as its file has it, before any rounding.
    """

    federation: Path
    model: Path
    read: tuple[Path, ...]
    exact: Network
    wished: OwnSetUp
    serves: tuple[OwnSetUp, ...] = ()
    history: ReleaseHistory | None = None
    blur_secret: Path | bytes | None = None

    def hashes(self) -> dict[str, str]:
        folder = self.federation.parent
        return {
            str(path.relative_to(folder) if path.is_relative_to(folder) else path.name): found.hex()
            for path in self.read
            if (found := digest(path))
        }

    def as_it_goes_in(self) -> Network:
        network, scale = self.wished.own.network, self.wished.config.defences.blur
        if not scale:
            return network
        secret = self.blur_secret
        if isinstance(secret, Path):
            secret = stored_secret(secret) if secret.exists() else None
        if not secret:
            raise ConfigError(
                "under blur, the model that goes in depends on a secret that has not been drawn "
                "yet; set blur_secret and run a query first, or use coarsen in place of blur"
            )
        return blurred(network, scale, secret)


def read_owner(path: Path, party: str | None) -> OwnerFiles:
    """A node's federation file stands for its node, whose served set-ups must not be left out."""
    path = path.absolute()
    directory = path.parent if path.name in (NODE_FILE, FEDERATION_FILE) else path
    if (directory / NODE_FILE).is_file():
        name = NodeFile.read(directory).name
        if party not in (None, name):
            raise InputError(f"{directory} is the node of {name}, not of {party}; leave out --as")
        return _of_node(directory, name)
    if path.is_dir():
        raise InputError(f"{path} has no {NODE_FILE}; give a node's directory or a federation file")
    return _of_file(path, party)


def _of_file(path: Path, party: str | None) -> OwnerFiles:
    file = read_federation(path)
    name, model = _owner(file, path, party)
    entry = file.parties[name]
    # Without the paths of its secrets, which would be drawn and written if they did not exist.
    alone = {name: evolve(entry, blur_secret=None, observation_secret=None)}
    blueprint = Blueprint.from_file(evolve(file, parties=alone, questions=()))
    models = dict.fromkeys(file.parties, Network({}, {})) | {name: blueprint.models[name]}
    set_up = OwnSetUp.of(as_nodes_seat(evolve(blueprint, models=models)), name)
    for copy in file.questions:
        if copy.asker not in file.parties:
            raise unknown(f"asker of the question {copy.id!r}:", copy.asker, file.parties)
        for recipient in sorted(set(copy.key_to or ()) - file.parties.keys()):
            raise unknown(f"party in the key_to of {copy.id!r}:", recipient, file.parties)
    # In one process, `max_values` has no default.
    copies = tuple(evolve(q, max_values=q.max_values or COUNTLESS) for q in file.questions)
    wished = evolve(set_up, own=evolve(set_up.own, questions=copies))
    paths = tuple(filter(None, (path, model, entry.observations)))
    return OwnerFiles(path, model, paths, models[name], wished, blur_secret=entry.blur_secret)


def _of_node(directory: Path, name: str) -> OwnerFiles:
    """Set-ups count as they were agreed, since a running node may not have read its files again."""
    path, facts = directory / FEDERATION_FILE, inspect_node(directory)
    (_, model), entry = _owner(facts.file, path, name), facts.file.parties[name]

    in_use = {fold(column) for column in (*facts.columns, *columns_last_read(directory))}

    def served(prepared: Prepared) -> OwnSetUp:
        copies = tuple(standing.limits for standing in prepared.questions if standing.declared)
        own = evolve(prepared.own, questions=copies)
        columns = tuple(variable for variable in own.network.states if fold(variable) in in_use)
        return OwnSetUp(name, own, prepared.config, columns, facts.exact_keys)

    return OwnerFiles(
        path,
        model,
        tuple(filter(None, (directory / NODE_FILE, path, model, entry.observations))),
        read_network(model, encoding=entry.encoding),
        OwnSetUp(name, facts.wished, facts.config, facts.columns, facts.exact_keys),
        tuple(map(served, facts.as_agreed)),
        facts.history,
        facts.wished.blur_secret if facts.as_agreed else entry.blur_secret,
    )


def _owner(file: FederationFile, path: Path, party: str | None) -> tuple[str, Path]:
    models = {name: entry.model for name, entry in file.parties.items() if entry.model}
    if party is None and len(models) != 1:
        raise InputError(
            f"{path} names {len(models)} models; say whose report you want with --as PARTY"
        )
    name = next(iter(models)) if party is None else party
    if name in file.helpers:
        raise InputError(f"{name} is a helper, which has no model and so contributes nothing")
    if name not in file.parties:
        raise unknown("party", name, file.parties)
    if name not in models:
        raise ConfigError(f'{path}: [parties.{name}] needs model = "FILE" for its own report')
    return name, models[name]
