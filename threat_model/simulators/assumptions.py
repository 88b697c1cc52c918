"""The fields that hide a secret only from a bounded adversary, which no test here can check."""

from ccbnet_secure._core.protocol.config import Config

_DDH = "decisional Diffie-Hellman on P-256, with the hash to the curve as a random oracle"
_PRF = "HMAC-SHA-256 is a pseudorandom function"
_PRG = "SHAKE-256 and AES-CTR stretch a seed pseudorandomly"
_OT = (
    "oblivious transfer hides the masks (Diffie-Hellman on Curve25519, and AES as an ideal cipher)"
)
_CKKS = "ring learning with errors (CKKS)"

_SET_UP = {
    "PsiOffer.server_set": _DDH,
    "PsiOffer.request": _DDH,
    "PsiResponse.response": _DDH,
    "Term.variable": _PRF,
    "Term.states": _PRF,
    "Grants.box": "X25519 and ChaCha20-Poly1305, against all but the recipient",
}
_SEALED = {
    "Questions.box": "X25519 and ChaCha20-Poly1305, against all but the recipient",
    "Shapes.part": _PRF,
    "Transfer.base": _OT,
    "Transfer.matrix": _OT,
    "Transfer.differences": _OT,
    "InputShare.data": _PRG,
    "Corrections.data": _PRG,
    "Opening.data": _PRG,
    "AnswerShare.data": _PRG,
}
_SHARING = dict.fromkeys(
    ["NormaliserTriples.data", "ColumnShare.data", "ColumnOpening.data", "NormaliserShare.data"],
    _PRG,
)
_ENCRYPTED = {
    "PublicKey.key": _CKKS,
    "EvaluationKey.key": f"{_CKKS}, and circular security",
    "EncryptedColumns.ciphertexts": _CKKS,
    "EncryptedNormalisers.ciphertexts": "the key holder learns nothing from the noise; SEAL "
    "gives no circuit privacy, so nothing backs this",
}


def assumptions(config: Config) -> dict[str, str]:
    """By `Message.field`."""
    if config.profile == "sealed":
        return _SET_UP | _SEALED
    shares = "FieldShare.elements" if config.shares == "field" else "RealFactor.logs"
    return _SET_UP | (_ENCRYPTED if config.normaliser == "ckks" else _SHARING) | {shares: _PRG}
