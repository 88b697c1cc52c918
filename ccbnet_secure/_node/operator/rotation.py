"""Replacing a node's key in two steps, between which its peers accept both; or the operator's."""

import os
from contextlib import suppress

from ccbnet_secure._node.directory import node_file as files
from ccbnet_secure._node.directory.node_file import NodeFile
from ccbnet_secure._node.net.identity import (
    Identity,
    certificates_in,
    fingerprint,
    read_certificate,
)
from ccbnet_secure._node.operator.client import NodeClient
from ccbnet_secure._node.operator.replacing import replace_file
from ccbnet_secure.errors import ConfigError, PeerError


def prepare_key(file: NodeFile) -> str:
    """Put a new certificate after the one in use, unless it is there. Returns it."""
    current, path = file.identity(), file.certificate_path()
    with suppress(ConfigError):
        return Identity.read(file.directory / files.NEXT_KEY, path).certificate
    new = Identity.generate()
    replace_file(file.directory / files.NEXT_KEY, new.key.encode())
    replace_file(path, (current.certificate + new.certificate).encode(), 0o644)
    return new.certificate


def switch_key(file: NodeFile, force: bool) -> tuple[str, bool]:
    """Returns the certificate now in use, and whether the running node has taken it up."""
    path, key = file.certificate_path(), file.directory / files.NEXT_KEY
    if not key.exists():
        key = file.directory / files.NODE_KEY  # a switch was cut short, or none was prepared
    new = Identity.read(key, path)
    if new.certificate not in certificates_in(read_certificate(path))[1:]:
        raise ConfigError(f"there is no new key to switch to; run ccbnet rotate {file.directory}")
    with NodeClient(file.directory) as client:
        if not force:
            _check_accepted(client, fingerprint(new.certificate))
        os.replace(key, file.directory / files.NODE_KEY)
        taken_up = False
        try:
            client._rekey()
            taken_up = True
        except PeerError:
            if not force:
                raise
    # Only now, since the operator's programs pin their node through this file too.
    replace_file(path, new.certificate.encode(), 0o644)
    return new.certificate, taken_up


def replace_operator_key(file: NodeFile) -> str:
    """The node reads the certificate at each call, so the old key stops working at once."""
    new = Identity.generate()
    replace_file(file.directory / files.OPERATOR_CERTIFICATE, new.certificate.encode())
    replace_file(file.directory / files.OPERATOR_KEY, new.key.encode())
    return new.certificate


def _check_accepted(client: NodeClient, new: str) -> None:
    advice = "--force switches all the same, and queries fail until every peer has it"
    try:
        peers = client.status().peers
    except PeerError as error:
        raise PeerError(
            f"cannot ask the peers about the new certificate: {error}. {advice}"
        ) from None
    if waiting := [peer.name for peer in peers if new not in peer.accepts]:
        raise PeerError(
            f"not known to accept the new certificate yet: {', '.join(waiting)}. Each must be "
            f"running, have the file, and have run ccbnet update. {advice}"
        )
