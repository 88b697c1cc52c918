"""The messages by which members find their common variables and agree on them."""

from msgspec import UNSET, UnsetType

from ccbnet_secure._core.protocol.wire import Handle, Label, Message, Record, Seed


class PsiOffer(Message, frozen=True):
    """The sender's padded set of names under its two PSI keys, and its public key for grants.

    Both sets are empty if it has nothing shareable with the recipient.
    """

    server_set: bytes
    request: bytes
    public_key: Seed


class PsiResponse(Message, frozen=True):
    """The recipient's `request` under the sender's server key as well."""

    response: bytes


class HandleKeys(Message, frozen=True, omit_defaults=True):
    """The key of each common variable whose first owner is the sender, in order of name.

    `consents` has, for every common variable, the sender's `shareable` peers; None allows all.
    """

    keys: tuple[Seed, ...]
    consents: tuple[tuple[Label, ...], ...] | None = None


class Term(Record, frozen=True):
    """One owner's states of a variable, its weight, and who else may name the variable."""

    variable: Handle
    states: tuple[Handle, ...]
    weight: float
    granted: tuple[Label, ...]
    shown_as_parent: tuple[Label, ...]


class Terms(Message, frozen=True):
    """The sender's terms for each variable that it has in common with the recipient."""

    terms: tuple[Term, ...]


class Grants(Message, frozen=True, omit_defaults=True):
    """Names and states that all their owners disclose to the recipient, encrypted for it.

    If the sender `asks` approved questions, `Questions` follows.
    """

    box: bytes
    asks: bool = False


class Questions(Message, frozen=True):
    """The sender's approved questions, as far as the recipient owns their variables, encrypted."""

    box: bytes


class Grant(Record, frozen=True):
    """One entry inside a `Grants` box. Protocols before version 3 did not name the `owners`."""

    variable: Handle
    name: str
    states: tuple[str, ...]
    listed: tuple[str, ...]
    owners: tuple[Label, ...] | UnsetType = UNSET
