"""What each role may learn. Every kind of message that a member can receive is listed here."""

from collections.abc import Collection

from attrs import frozen

SEALED, PAPER, PAPER_J = ("sealed",), ("paper",), ("paper-j",)
PUBLISHED = PAPER + PAPER_J
ALL = SEALED + PUBLISHED


@frozen
class Leak:
    """`messages` carry it, and `attacks` make use of it. It needs the defence `only_with`."""

    profiles: tuple[str, ...]
    role: str
    what: str
    assets: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()
    attacks: tuple[str, ...] = ()
    only_with: str | None = None
    removed_by: str | None = None


LEAKS = (
    Leak(
        ALL,
        "member",
        "Each party's number of variables, up to a power of two, and which of the names that it "
        "enters itself each party has. If it enters a name and its states, it is a co-owner, and "
        "needs no grant to ask about that variable.",
        ("names", "structure"),
        ("PsiOffer", "PsiResponse"),
        ("name-probing",),
    ),
    Leak(
        ALL,
        "member",
        "For each variable that it owns: the other owners, their weights, their states as handles "
        "and whom they let name it. The names and states that it is granted.",
        ("names", "structure"),
        ("HandleKeys", "Terms", "Grants"),
    ),
    Leak(
        ALL,
        "member",
        "Who asks. If a set-up or its own query fails, the type of the error and who raised it.",
        ("queries", "structure"),
        ("Refusal",),
    ),
    Leak(
        ALL,
        "requester",
        "The answers and all that follows from them: a two-owner table or a granted private table "
        "whose family it can name, the aggregate of more owners' tables, and, by asking with and "
        "without a key, what the observations imply.",
        ("shared table", "private table", "observations", "structure"),
        attacks=("parent-fixing", "joint-query"),
    ),
    Leak(
        PUBLISHED,
        "member",
        "The other owners' parents of each variable that it owns, as handles with sizes, and "
        "whether their tables changed since the last set-up. The overlaps that it serves.",
        ("structure",),
        ("Parents", "Duties"),
    ),
    Leak(
        PUBLISHED,
        "owner",
        "Every normaliser Z(u) of its shared variables, and the seeds of its masks.",
        ("shared table",),
        ("PublicKey", "Normalisers", "NormaliserShare", "MaskSeed"),
        ("normaliser-inversion", "aggregate-splitting"),
    ),
    Leak(
        PUBLISHED,
        "key holder",
        "The normalisers before rounding, with the noise of CKKS on them.",
        ("shared table",),
        ("EncryptedNormalisers",),
    ),
    Leak(
        PUBLISHED,
        "evaluator",
        "Ciphertexts, whose number follows from the layouts.",
        messages=("EvaluationKey", "EncryptedColumns"),
    ),
    Leak(
        PUBLISHED,
        "normaliser's dealer",
        "With normalisers by secret sharing: each overlap's owners and layouts.",
        ("structure",),
    ),
    Leak(
        PUBLISHED,
        "normaliser's holder",
        "With normalisers by secret sharing: the same, and masked shares of the owners' entries.",
        ("structure",),
        ("NormaliserTriples", "NormaliserKey", "ColumnShare", "ColumnOpening"),
    ),
    Leak(
        PAPER_J,
        "combiner",
        "The combined tables and each owner's share, which tells what it tells a requester in "
        "paper. It can divide out its own table.",
        ("shared table", "structure"),
        ("Handover",),
        ("cabn-inversion", "aggregate-splitting"),
        removed_by="outsider-combiner",
    ),
    Leak(
        PAPER_J,
        "combiner",
        "The combined tables and each owner's share of them, for variables that it does not own.",
        ("shared table", "structure"),
        ("Handover",),
        ("cabn-inversion",),
        only_with="outsider-combiner",
    ),
    Leak(
        PUBLISHED,
        "responder",
        "The whole query in handles, with the observed states' indices and the key.",
        ("queries",),
        ("Request",),
    ),
    Leak(
        PUBLISHED,
        "requester",
        "Every combined table at the evidence, and so the probability of the evidence.",
        ("shared table", "structure"),
        ("Reply",),
        ("share-harvest", "parent-fixing", "aggregate-splitting"),
    ),
    Leak(
        PAPER,
        "requester",
        "Each owner's share. A zero shows whose it is. A co-owner can take off its own masks, so "
        "its own zeros hide nothing. A real share is the owner's entry under a mask of bounded "
        "spread. Field shares multiply to the unrounded integer product of the entries, so "
        "factoring it may give single entries, though not whose. No attack here tries that.",
        ("shared table",),
        ("Reply",),
        ("share-harvest",),
    ),
    Leak(
        PUBLISHED,
        "requester",
        "Each party's leftover factors, with their scopes and the keyed observations applied.",
        ("private table", "structure", "observations"),
        ("Reply",),
        ("leftover-reading",),
        removed_by="product",
    ),
    Leak(
        PUBLISHED,
        "requester",
        "The product of each party's leftover factors, with the keyed observations applied.",
        ("private table", "structure", "observations"),
        ("Reply",),
        ("leftover-reading",),
        only_with="product",
    ),
    Leak(
        SEALED,
        "requester",
        "The number of rounds, and so the depth of the plan and the outcome of each pass: a "
        "bracket on the probability of the evidence and on Z(u), and whether the former is 0. "
        "Many queries, steered to the bracket's edge, can measure either.",
        ("structure", "shared table", "private table"),
        ("AnswerShare",),
    ),
    Leak(
        SEALED,
        "contributor",
        "The key, and the targets and evidence on its own variables. Which of its factors are "
        "linked to a target, used or watched. If any are linked, the number of rounds and the "
        "outcome of each pass. If it is called on, the number format and the size of the answer.",
        ("queries", "structure"),
        ("SealedRequest", "Call"),
    ),
    Leak(
        SEALED,
        "holder",
        "Each pass's layout, level and outcome. The layout has the scopes and sizes of the used "
        "factors, whose they are, and which axes are observed children or targets. It has numbers "
        "for handles, but a holder can tell which are its own variables and those it can name. It "
        "knows the rounding offset behind each outcome, so near the edge of a range a few queries "
        "measure the value that falls short.",
        ("queries", "structure"),
        ("Plan", "KeyPart", "Corrections", "InputShare", "Opening", "Verdict"),
        ("parent-fixing", "joint-query"),
    ),
    Leak(
        SEALED,
        "dealer",
        "From every party: the handles of its targets, the unobserved parents of its shared "
        "variables, which of those variables are observed, and the scopes of its leftovers, which "
        "a keyed observation can change. The outcome of each pass.",
        ("queries", "structure"),
        ("Shapes", "ZeroTag"),
        ("leftover-reading",),
    ),
)


def leaks(profile: str, role: str | None = None, defences: Collection[str] = ()) -> list[Leak]:
    """What one role, or any, may learn. Under `blur`, read "table" as "blurred table"."""
    on = {defence.partition("=")[0] for defence in defences}
    return [
        leak
        for leak in LEAKS
        if profile in leak.profiles
        and role in (None, leak.role)
        and leak.removed_by not in on
        and (leak.only_with is None or leak.only_with in on)
    ]
