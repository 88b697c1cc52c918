"""A node's directory: `node.toml`, the federation file beside it, and what the two name."""

import hashlib
import os
from functools import lru_cache
from pathlib import Path

import attrs

from ccbnet_secure._core.model.names import suggestion, unknown
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._files.federation_file import (
    MAX_FEDERATION_BYTES,
    FederationFile,
    PartyEntry,
    Section,
    load_toml,
    read_federation,
)
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure._node.net.identity import Identity, certificates_in, read_certificate
from ccbnet_secure._node.settings import (
    CEILINGS,
    LOOPBACK,
    Limits,
    Peer,
    split_address,
)
from ccbnet_secure.errors import ConfigError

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
        return self._required(self.name, self.entries(self.federation())[self.name])[1]

    def encoding(self) -> str | None:
        return self.entries(self.federation())[self.name].encoding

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

    @property
    def federation_path(self) -> Path:
        return self.directory / FEDERATION_FILE

    def federation(self) -> FederationFile:
        return read_federation(self.federation_path)

    def entries(self, file: FederationFile) -> dict[str, PartyEntry]:
        entries = file.parties | file.helpers
        if self.name not in entries:
            raise unknown(f"member in {self.federation_path}:", self.name, entries)
        return entries

    def _own(self) -> Peer:
        return self._peer(self.name, self.entries(self.federation())[self.name])

    def _required(self, name: str, entry: PartyEntry) -> tuple[str, Path]:
        if entry.address is None or entry.certificate is None:
            raise ConfigError(f"{self.federation_path}: {name} needs an address and a certificate")
        split_address(entry.address, f"{self.federation_path}: the address of {name}")
        if not entry.certificate.exists():
            raise ConfigError(f"{entry.certificate} is missing; copy {name}'s certificate there")
        return entry.address, entry.certificate

    def _peer(self, name: str, entry: PartyEntry) -> Peer:
        address, certificate = self._required(name, entry)
        return Peer(address, read_certificate(certificate))

    def peers(self, file: FederationFile) -> dict[str, Peer]:
        peers = {}
        operator = read_certificate(self.directory / OPERATOR_CERTIFICATE)
        holders = dict.fromkeys(certificates_in(operator), "the operator")
        for name, entry in sorted(self.entries(file).items()):
            peer = self._peer(name, entry)
            for certificate in certificates_in(peer.certificate):
                if (other := holders.setdefault(certificate, name)) != name:
                    raise ConfigError(
                        f"{self.federation_path}: {name} has the certificate of {other}"
                    )
            if name != self.name:
                peers[name] = peer
                if entry != PartyEntry(address=entry.address, certificate=entry.certificate):
                    raise ConfigError(
                        f"{self.federation_path}: give only the address and certificate of "
                        f"{name}; its model, weights, grants and other settings belong in its own "
                        "node's file"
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
