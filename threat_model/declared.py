"""What each role may learn. Every kind of message that a member can receive is listed here."""

from collections.abc import Collection
from typing import Literal

from attrs import frozen

from ccbnet_secure._core.protocol.config import ProfileName

RoleName = Literal[
    "member",
    "owner",
    "requester",
    "responder",
    "contributor",
    "holder",
    "dealer",
    "combiner",
    "evaluator",
    "key holder",
    "normaliser's dealer",
    "normaliser's holder",
]
SEALED, PAPER, PAPER_J = ("sealed",), ("paper",), ("paper-j",)
PUBLISHED = PAPER + PAPER_J
ALL = SEALED + PUBLISHED


@frozen
class Leak:
    """`messages` carry it, and `attacks` make use of it. It needs the defence `only_with`."""

    profiles: tuple[str, ...]
    role: RoleName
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
        "Whether a party has anything shareable with it, and if so that party's number of "
        "variables, shareable or not, up to a power of two. Which of the names that it enters "
        "itself are shareable with it; without `shareable` all are. If it enters such a name and "
        "its states, it is a co-owner, and needs no grant to ask about that variable.",
        ("names", "structure"),
        ("PsiOffer", "PsiResponse"),
        ("name-probing",),
    ),
    Leak(
        ALL,
        "member",
        "For each variable that it owns: the other owners, their weights, their states as handles "
        "and whom they let name or share it. The names and states that it is granted. If set-up "
        "fails for lack of consent, that a third party has a variable of one of its co-owners.",
        ("names", "structure"),
        ("HandleKeys", "Terms", "Grants"),
    ),
    Leak(
        SEALED,
        "member",
        "Each approved question of each party, whether or not it approves: the id, its own "
        "variables in it, whether it is keyed, the rounding, the precision, and the numbers of "
        "variants and of free values. Whether the asker's model, settings, handles or question "
        "changed since the last set-up, and nothing of how. By granting a name, whether a question "
        "has another's granted variable of that name, since set-up then fails.",
        ("queries", "structure"),
        ("Questions",),
    ),
    Leak(
        ALL,
        "member",
        "Who asks, and when, and so who asks again. If a set-up or its own query fails, the type "
        "of the error and who raised it.",
        ("queries", "structure"),
        ("Refusal",),
    ),
    Leak(
        ALL,
        "requester",
        "The answers and all that follows from them: a two-owner table or a granted private table "
        "whose family it can name, the aggregate of more owners' tables, and, by asking with and "
        "without a key, whether there are observations and what they imply.",
        ("shared table", "private table", "observations", "structure"),
        attacks=(
            *("parent-fixing", "joint-query", "table-fitting"),
            *("model-steering", "row-reading", "key-existence"),
        ),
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
        ("leftover-reading", "key-existence"),
        removed_by="product",
    ),
    Leak(
        PUBLISHED,
        "requester",
        "The product of each party's leftover factors, with the keyed observations applied.",
        ("private table", "structure", "observations"),
        ("Reply",),
        ("leftover-reading", "key-existence"),
        only_with="product",
    ),
    Leak(
        SEALED,
        "requester",
        'It alone is told "impossible" or "out of range" in place of an answer. The second means '
        "that the probability of the evidence that is linked to the targets, keyed observations "
        "included, is under 2^-range. It can steer that edge through its own model, evidence and "
        "precision, so over many queries it measures that probability. With cycles or a Z(u) of 0, "
        'what it measures is the unnormalised total. Without answer-budget, "impossible" may also '
        "come from a party whose own evidence is not linked to the targets.",
        ("shared table", "private table", "observations"),
        ("AnswerShare",),
    ),
    Leak(
        ALL,
        "requester",
        "On request, from each party: its budget there, and how much the most charged table has "
        "left. That can show whether a query bore on that table.",
        ("structure",),
    ),
    Leak(
        SEALED,
        "requester",
        "The number of rounds, from the hop count, and whether the plan is too large. Both follow "
        "from what the dealer learns, and give a rough measure of the plan and its range.",
        ("structure", "extent"),
        ("AnswerShare",),
    ),
    Leak(
        SEALED,
        "contributor",
        "The key and the rounding. The targets and evidence on its own variables, and on which of "
        "them the requester may hold evidence back. Whether it is called, and for which factors. "
        "That can show that another party has evidence or a column linked to them, or that a "
        "co-owner's table has zeros. If it is called: the size of the answer, and the number "
        "formats, which follow from the plan's size, the extents of its tables and the precision. "
        "By varying its own model or queries it can single out one of those. Under an approved "
        "question: which question it is and the key, and nothing that depends on the variant.",
        ("queries", "structure", "extent"),
        ("SealedRequest", "Call"),
        ("bystander", "key-existence"),
    ),
    Leak(
        SEALED,
        "holder",
        "The layout: the scopes and sizes of the used factors, whose they are, which axes are "
        "observed children or targets, and which other parties are called because they have "
        "evidence. It has numbers for handles, but a holder can tell which are its own variables "
        "and those it can name. The order of products and the rounding. The bounds: the greatest "
        "depth of a used shared table, a bound on Z(u) that shows whether one has zeros, and the "
        "range, which adds up what the parties and the precision ask for. Which called party "
        "refuses, since its share never comes.",
        ("queries", "structure", "extent"),
        ("Plan", "KeyPart", "Corrections", "InputShare", "Opening"),
        ("parent-fixing", "joint-query"),
    ),
    Leak(
        SEALED,
        "dealer",
        "From every party, used or not: the handles of its targets, the unobserved parents of its "
        "shared variables, which of those variables are observed, and the scopes of its leftovers, "
        "with their heads. Whether it has any evidence, and behind which leftovers. Under a key "
        "every column of its observation file counts as evidence, so treat the columns as known, "
        "though not the rows. The precision and the rounding. Which party refuses a request, and "
        "in a long query that some party refused its call.",
        ("queries", "structure"),
        ("Shapes", "Nonce", "Taken"),
        ("leftover-reading",),
    ),
    Leak(
        SEALED,
        "dealer",
        "Each shared table's depth, whether it has zeros, and if so whether it lost a state that a "
        "co-owner lacks. Its rarity, if that is above 24 or the variable is observed. The range "
        "asked for each leftover: the sum of the rarities of the observed variables behind it, and "
        "of its rarest other table if that is above 24, rounded up to a step. That gives a coarse "
        "count of those variables, and the coarse rarity of private tables.",
        ("extent", "structure"),
        ("Shapes",),
    ),
)


def leaks(
    profile: ProfileName, role: RoleName | None = None, defences: Collection[str] = ()
) -> list[Leak]:
    """Return what one role, or any, may learn. Under `blur`, read "table" as "blurred table"."""
    on = {defence.partition("=")[0] for defence in defences}
    return [
        leak
        for leak in LEAKS
        if profile in leak.profiles
        and role in (None, leak.role)
        and leak.removed_by not in on
        and (leak.only_with is None or leak.only_with in on)
    ]
