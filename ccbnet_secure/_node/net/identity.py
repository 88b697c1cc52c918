"""Keys and self-signed certificates. A member is whoever holds the key of its pinned one."""

import secrets
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

from attrs import field, frozen
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import ConfigError

TLS_NAME = "node.ccbnet.invalid"  # the same for all: the pin identifies a node, and no name does
LIFETIME = timedelta(days=3650)
NOTICE = timedelta(days=60)  # time for every operator to take up a new certificate
_MAX_PEM_BYTES = 2**16
_PEM = serialization.Encoding.PEM
_ECDSA = ec.ECDSA(hashes.SHA256())
# gRPC ignores a trust root's CA flag, and heeds only that its key may not sign certificates.
_SIGNS_ONLY = x509.KeyUsage(True, False, False, False, False, False, False, False, False)
_CONTEXT = b"ccbnet-transcript-1\0"  # so that no such signature is also one in a TLS handshake


@frozen
class Identity:
    """A P-256 key and its certificate, both in PEM."""

    key: str = field(repr=False)
    certificate: str

    @classmethod
    def generate(cls, lifetime: timedelta = LIFETIME) -> "Identity":
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        # A handshake shows subjects to whoever connects, so they name nobody.
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, secrets.token_hex(16))])
        certificate = (
            x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))
            .not_valid_after(now + lifetime)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_SIGNS_ONLY, critical=True)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(TLS_NAME)]), critical=False)
            .sign(key, hashes.SHA256())
        )
        private = key.private_bytes(
            _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return cls(private.decode(), certificate.public_bytes(_PEM).decode())

    @classmethod
    def read(cls, key_path: Path, certificate_path: Path) -> "Identity":
        text = read_text(key_path, ConfigError, _MAX_PEM_BYTES)
        if key_path.stat().st_mode & 0o077:
            raise ConfigError(f"others can access the key {key_path}; run chmod 600 on it")
        for certificate in certificates_in(read_certificate(certificate_path)):
            identity = cls(text, certificate)
            try:
                if verify_signature(certificate, b"", identity.sign(b"")):
                    return identity
            except (ValueError, TypeError, UnsupportedAlgorithm):
                raise ConfigError(f"{key_path} is not a key that ccbnet init wrote") from None
        raise ConfigError(
            f"{key_path} is not the key of {certificate_path}; restore the pair from a backup"
        )

    def sign(self, data: bytes) -> bytes:
        key = serialization.load_pem_private_key(self.key.encode(), None)
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise TypeError("not an elliptic-curve key")
        return key.sign(_CONTEXT + data, _ECDSA)


def verify_signature(certificate_pem: str, data: bytes, signature: bytes) -> bool:
    """Whether the certificate's key signed `data`. An unreadable certificate signed nothing."""
    try:
        key = x509.load_pem_x509_certificate(certificate_pem.encode()).public_key()
        if not isinstance(key, ec.EllipticCurvePublicKey):
            return False
        key.verify(signature, _CONTEXT + data, _ECDSA)
    except (ValueError, InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion):
        return False
    return True


def fingerprint(certificate_pem: str) -> str:
    """The SHA-256 of the certificate, for people to compare over another channel."""
    certificate = x509.load_pem_x509_certificate(certificate_pem.encode())
    return certificate.fingerprint(hashes.SHA256()).hex()


def certificates_in(pin: str) -> list[str]:
    """Each certificate of a text that `read_certificate` gave."""
    end = "-----END CERTIFICATE-----\n"
    return [body + end for body in pin.split(end)[:-1]]


@lru_cache(1024)
def validity(pin: str) -> tuple[datetime, datetime]:
    """From when and until when one of the certificates is valid."""
    certificates = x509.load_pem_x509_certificates(pin.encode())
    starts = (certificate.not_valid_before_utc for certificate in certificates)
    return min(starts), max(certificate.not_valid_after_utc for certificate in certificates)


def lapse(pin: str, whose: str, flag: str = "", ahead: timedelta = timedelta()) -> str | None:
    """What to tell an operator if the pin is not valid now, or will not be `ahead` of now."""
    (start, end), now = validity(pin), datetime.now(UTC)
    if now < start:
        return f"the certificate of {whose} is not valid before {start:%Y-%m-%d}; check the clocks"
    if now + ahead <= end:
        return None
    return (
        f"the certificate of {whose} {'expired' if now > end else 'expires'} on {end:%Y-%m-%d}; "
        f"its owner replaces it with ccbnet rotate DIR{flag}"
    )


def read_certificate(path: Path) -> str:
    """One certificate, or two during a rotation, in the PEM form that TLS reports.

    Its dates are not checked: one peer's lapse must not stop a node, or an audit of old files.
    """
    text = read_text(path, ConfigError, _MAX_PEM_BYTES)
    advice = "ask its owner for the .crt file that ccbnet init or rotate wrote"
    try:
        certificates = x509.load_pem_x509_certificates(text.encode())
        if len(certificates) > 2:
            raise ValueError
        authority = any(map(_may_vouch, certificates))
    except (
        ValueError,
        TypeError,
        InvalidSignature,
        UnsupportedAlgorithm,
        x509.DuplicateExtension,
        x509.ExtensionNotFound,
        x509.InvalidVersion,
    ):
        raise ConfigError(
            f"{path} is not one self-signed node certificate, or two; {advice}"
        ) from None
    if authority:
        raise ConfigError(f"{path} is a CA certificate, which could vouch for others; {advice}")
    return "".join(dict.fromkeys(c.public_bytes(_PEM).decode() for c in certificates))


def _may_vouch(certificate: x509.Certificate) -> bool:
    """Raises unless it is a self-signed node certificate."""
    certificate.verify_directly_issued_by(certificate)
    constraints = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value
    usage = certificate.extensions.get_extension_for_class(x509.KeyUsage).value
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    if TLS_NAME not in names.get_values_for_type(x509.DNSName):
        raise ValueError
    return constraints.ca or usage.key_cert_sign
