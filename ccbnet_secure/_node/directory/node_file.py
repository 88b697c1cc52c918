"""A node's directory: `node.toml`, the federation file beside it, and what the two name."""

import hashlib
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import attrs

from ccbnet_secure._common.observations import checked_observations
from ccbnet_secure._common.party import party_input, with_questions
from ccbnet_secure._core.model.changes import count_changes
from ccbnet_secure._core.model.names import suggestion, unknown
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._files.federation_file import (
    MAX_FEDERATION_BYTES,
    FederationFile,
    PartyEntry,
    Section,
    load_toml,
    read_federation,
)
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure._files.private_file import stored_secret
from ccbnet_secure._node.directory.extras import check_installed
from ccbnet_secure._node.directory.observations import ObservationFile, Rows
from ccbnet_secure._node.net.identity import Identity, certificates_in, read_certificate
from ccbnet_secure._node.settings import (
    CEILINGS,
    LOOPBACK,
    Limits,
    Membership,
    Peer,
    split_address,
)
from ccbnet_secure.errors import ConfigError, UnknownNameError

VERSION = 1
NODE_FILE, FEDERATION_FILE, STATE_FILE = "node.toml", "federation.toml", "state.sqlite"
NODE_KEY, OPERATOR_KEY, OPERATOR_CERTIFICATE = "node.key", "operator.key", "operator.crt"
NEXT_KEY = "next.key"  # between the two steps of a rotation
_ANY_ADDRESS = {"0.0.0.0": LOOPBACK, "[::]": "[::1]"}


@attrs.frozen
class NodeFile:
    directory: Path
    name: str
    listen: str | None
    update_threshold: int
    limits: Limits

    @classmethod
    def read(cls, directory: str | os.PathLike[str]) -> "NodeFile":
        path = Path(directory)
        path = path if path.name == NODE_FILE else path / NODE_FILE
        if not path.exists():
            raise ConfigError(f"{path} does not exist; give the directory that ccbnet init made")
        top = Section(load_toml(read_text(path, ConfigError, MAX_FEDERATION_BYTES), path), path, "")
        if top.get("version", int, "a whole number") != VERSION:
            raise top.error("version", f"is missing or unknown; this release reads {VERSION}")
        _allow(top, ["version", "name", "listen", "update_threshold", "limits"])
        if not (name := top.get("name", str, "a string in quotes")):
            raise top.error("name", "is missing; give this member's name in the federation file")
        if (listen := top.get("listen", str, 'a string, such as "0.0.0.0:7001"')) is not None:
            split_address(listen, f"{path}: 'listen'")
        if (threshold := top.get("update_threshold", int, "a whole number") or 0) < 0:
            raise top.error("update_threshold", "must be 0 or more")
        return cls(path.parent.absolute(), name, listen, threshold, _limits(top.section("limits")))

    def listen_address(self) -> str:
        """Loopback unless `listen` says otherwise, on the port at which the others call."""
        return self.listen or f"{LOOPBACK}:{split_address(self._own().address, 'address')[1]}"

    def identity(self) -> Identity:
        return Identity.read(self.directory / NODE_KEY, self.certificate_path())

    def certificate_path(self) -> Path:
        return self._required(self.name, self._entries(self._federation())[self.name])[1]

    def operator_certificate(self) -> str:
        """Nothing if its file is unusable, so that removing it locks the operator's key out."""
        path = self.directory / OPERATOR_CERTIFICATE
        try:
            return _certificate_as_of(path, digest(path))
        except ConfigError:
            return ""

    def operator(self) -> tuple[Identity, Peer]:
        """The operator's credential, and its node."""
        host, port = split_address(self.listen_address(), "listen")
        node = Peer(f"{_ANY_ADDRESS.get(host, host)}:{port}", self._own().certificate)
        return Identity.read(*self.operator_files()), node

    def operator_files(self) -> tuple[Path, Path]:
        return self.directory / OPERATOR_KEY, self.directory / OPERATOR_CERTIFICATE

    def load(
        self, blur_secret: bytes, in_use: Prepared | None, threshold: int | None
    ) -> tuple[Membership, Rows]:
        """The model in use stays while the file's differs in at most `threshold` variables."""
        file = self._federation()
        config, entry = public_config(file), self._entries(file)[self.name]
        check_installed(config.profile, config.normaliser)
        # Before they are read, so that a change made meanwhile is not taken for read.
        pins = [other.certificate for n, other in self._entries(file).items() if n != self.name]
        sources = {path: digest(path) for path in (self._path, entry.model, *pins) if path}
        peers = self._peers(file)
        if self.name in config.helpers:
            return Membership(config, PartyInput(), peers, sources), dict
        if entry.model is None:
            raise ConfigError(f'{self._path}: [parties.{self.name}] needs model = "FILE"')
        rows: Rows = (
            ObservationFile(entry.observations, entry.encoding) if entry.observations else dict
        )
        if entry.blur_secret and config.defences.blur:
            blur_secret = stored_secret(entry.blur_secret)

        def observed(network: Network) -> int:
            return len(checked_observations(self.name, network, rows(), config.exact_names).columns)

        def membership(network: Network, *notes: str) -> Membership:
            grants, secret = file.expose or entry.grants, blur_secret * bool(config.defences.blur)
            weights, allowed = (entry.weight or 1.0, entry.table_weights), entry.shareable
            own = party_input(
                self.name, network, config, *weights, grants, secret, allowed, entry.budgets
            )
            own = with_questions(self.name, own, config, file.questions, rows())
            return Membership(config, own, peers, sources, notes)

        network = read_network(entry.model, encoding=entry.encoding)
        wanted, columns = membership(network), observed(network)
        threshold = self.update_threshold if threshold is None else threshold
        if in_use and (changes := count_changes(in_use.own.network, network)) <= threshold:
            note = (
                f"{entry.model} differs from the model in use in {changes} of its variables, which "
                "is within the threshold; ccbnet update --threshold 0 takes it up"
            )
            with suppress(UnknownNameError):  # unless the other settings need the new model
                if observed(in_use.own.network) >= columns:
                    wanted = membership(in_use.own.network, *[note] * bool(changes))
        return wanted, rows

    @property
    def _path(self) -> Path:
        return self.directory / FEDERATION_FILE

    def _federation(self) -> FederationFile:
        return read_federation(self._path)

    def _entries(self, file: FederationFile) -> dict[str, PartyEntry]:
        entries = file.parties | file.helpers
        if self.name not in entries:
            raise unknown(f"member in {self._path}:", self.name, entries)
        return entries

    def _own(self) -> Peer:
        return self._peer(self.name, self._entries(self._federation())[self.name])

    def _required(self, name: str, entry: PartyEntry) -> tuple[str, Path]:
        if entry.address is None or entry.certificate is None:
            raise ConfigError(f"{self._path}: {name} needs an address and a certificate")
        split_address(entry.address, f"{self._path}: the address of {name}")
        if not entry.certificate.exists():
            raise ConfigError(f"{entry.certificate} is missing; copy {name}'s certificate there")
        return entry.address, entry.certificate

    def _peer(self, name: str, entry: PartyEntry) -> Peer:
        address, certificate = self._required(name, entry)
        return Peer(address, read_certificate(certificate))

    def _peers(self, file: FederationFile) -> dict[str, Peer]:
        peers = {}
        operator = read_certificate(self.directory / OPERATOR_CERTIFICATE)
        holders = dict.fromkeys(certificates_in(operator), "the operator")
        for name, entry in sorted(self._entries(file).items()):
            peer = self._peer(name, entry)
            for certificate in certificates_in(peer.certificate):
                if (other := holders.setdefault(certificate, name)) != name:
                    raise ConfigError(f"{self._path}: {name} has the certificate of {other}")
            if name != self.name:
                peers[name] = peer
                if entry != PartyEntry(address=entry.address, certificate=entry.certificate):
                    raise ConfigError(
                        f"{self._path}: give only the address and certificate of {name}; its "
                        "model, weights, grants and other settings belong in its own node's file"
                    )
        return peers


def digest(path: Path) -> bytes:
    """Nothing for a file that cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError:
        return b""


@lru_cache(1)
def _certificate_as_of(path: Path, _digest: bytes) -> str:
    return read_certificate(path)


def public_config(file: FederationFile) -> Config:
    """Members are sorted, so that their order in each operator's file does not matter."""
    keys = "profile", "shares", "normaliser", "rate_window", "exact_names"
    return Config(
        tuple(sorted(file.parties)),
        tuple(sorted(file.helpers)),
        defences=Defences.parse(file.defences),
        committee=file.committee,
        **{key: value for key in keys if (value := getattr(file, key)) is not None},
    )


def _allow(section: Section, keys: list[str]) -> None:
    for key in section.values.keys() - keys:
        advice = suggestion(key[:80], keys)
        if key in attrs.fields_dict(FederationFile) | attrs.fields_dict(PartyEntry):
            advice = f"It belongs in {FEDERATION_FILE}."
        elif key in attrs.fields_dict(Limits):
            advice = "It belongs under [limits]."
        elif key in attrs.fields_dict(NodeFile):
            advice = "Move it above [limits]."
        raise section.error(key, f"is an unknown key. {advice}")


def _limits(section: Section) -> Limits:
    ceilings = attrs.asdict(CEILINGS)
    _allow(section, list(ceilings))
    for key in section.values:
        if isinstance(ceilings[key], int):
            section.get(key, int, "a whole number")
        if section.required_positive(key, ConfigError) > ceilings[key]:
            raise section.error(key, f"must be at most {ceilings[key]:.0f}")
    return Limits(**section.values)
