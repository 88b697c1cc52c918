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
    """Something that a member learns through one `role`, in the sentences of `what`.

    `messages` carry it, and `attacks` make use of it. It arises only with the defence `only_with`,
    and the defence `removed_by` ends it. `case` is "batch" or "no dealer" if it arises only there.
    """

    profiles: tuple[str, ...]
    role: RoleName
    what: str
    assets: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()
    attacks: tuple[str, ...] = ()
    only_with: str | None = None
    removed_by: str | None = None
    case: str = ""


_EVERYWHERE = (
    Leak(
        ALL,
        "member",
        "It learns which of its own variable names another party has too, as far as that party's "
        "`shareable` allows a match. Without `shareable`, it can test any name. If it lists a "
        "matching name and its states, it becomes a co-owner, and needs no grant to ask about that "
        "variable. It also learns whether a party lets it match any name at all. If so, it learns "
        "that party's whole number of variables, rounded up to a power of two.",
        ("names", "structure"),
        ("PsiOffer", "PsiResponse"),
        ("name-probing",),
    ),
    Leak(
        ALL,
        "member",
        "For each variable that it owns, it learns who the other owners are, their weights, the "
        "handles of their states, and whom they allow to name or share the variable. It learns the "
        "names, states and owners of what it is granted. If set-up fails for lack of consent, "
        "it learns that a third party has one of its co-owner's variables.",
        ("names", "structure"),
        ("HandleKeys", "Terms", "Grants"),
    ),
    Leak(
        ALL,
        "member",
        "It sees who asks a query and when, and so who asks again. If a set-up or its own query "
        "fails, it learns who refused, and the type of the error.",
        ("queries", "structure"),
        ("Refusal",),
    ),
    Leak(
        ALL,
        "requester",
        "It learns the answers, and all that follows from them. If it can name a variable and all "
        "its parents, it can work out a granted private table, or the other owner's table of a "
        "variable that has two owners. With more owners, it gets the aggregate of their tables. By "
        "asking with and without a key, it learns whether a party has observations for that key, "
        "and often what they are.",
        ("shared table", "private table", "observations", "structure"),
        attacks=(
            *("parent-fixing", "joint-query", "table-fitting"),
            *("model-steering", "row-reading", "key-existence"),
        ),
    ),
    Leak(
        ALL,
        "requester",
        "It can ask each party how much budget it has left there, on the table that it has used "
        "most. That can show whether a query depended on that table.",
        ("structure",),
    ),
)

_SEALED = (
    Leak(
        SEALED,
        "member",
        "Every party is told of each approved question, whether or not it approves. It learns the "
        "id, its own variables in the question, whether it will receive a key, the rounding, the "
        "precision, the number of possible choices of evidence, and the size of an answer. At each "
        "set-up it learns whether the asker's model, settings or question have changed, or the "
        "handle of a target, but not how. If it grants the asker a name that the question already "
        "takes from another party, set-up fails, and so it learns that.",
        ("queries", "structure"),
        ("Questions",),
    ),
    Leak(
        SEALED,
        "requester",
        'It alone is told "impossible" or "out of range" in place of an answer. "Out of range" '
        "means that the evidence which bears on the targets, with the keyed observations, has a "
        "probability under 2^-range. The asker can move that edge with its own model, evidence "
        "and precision, so over many queries it can measure that probability. If the combined "
        "model has a cycle or an empty column, it measures the total before normalising instead. "
        'Under an approved question, or where no budget applies, "impossible" can also come from a '
        "party whose own model rules out evidence that does not bear on the targets.",
        ("shared table", "private table", "observations"),
        ("AnswerShare",),
    ),
    Leak(
        SEALED,
        "requester",
        "It learns the number of rounds, and whether the plan was too large. Both follow from the "
        "shapes, and give a rough measure of the other parties' models.",
        ("structure", "extent"),
        ("AnswerShare",),
    ),
    Leak(
        SEALED,
        "contributor",
        "It learns how the answer is rounded, and which of its variables are targets. It learns "
        "the key, unless a question's `key_to` leaves it out. Under an approved question it learns "
        "which question is asked, and nothing of the evidence. In any other single query it learns "
        "the states that the asker gives for its variables. It learns only which of its variables "
        "are named, and not the values, if the evidence is a likelihood or a column of a batch, or "
        "if `approved-only` refuses the query.",
        ("queries",),
        ("SealedRequest",),
        ("bystander", "key-existence"),
    ),
    Leak(
        SEALED,
        "contributor",
        "It learns whether the plan needs it, and which of its factors. That can show that another "
        "party has evidence or an observation column near them, or that a co-owner's table has "
        "zeros. If it is needed, it learns the size of the answer and the widths of the numbers. "
        "Those widths follow from the size of the plan, the extents of its tables and the "
        "precision. By varying its own model or queries, it can single out one of those.",
        ("queries", "structure", "extent"),
        ("Call",),
    ),
    Leak(
        SEALED,
        "holder",
        "It learns the shape of each factor in the plan, whose it is, and which variables are "
        "targets or observed shared variables. It learns which other parties take part because "
        "they have evidence, the order of the products and the rounding. The variables are "
        "numbered afresh for each query, but a holder can tell which are its own, and which it "
        "can name. It sees which party refuses to share, because that share never comes.",
        ("queries", "structure"),
        ("Plan", "KeyPart", "Corrections", "InputShare", "Opening"),
        ("parent-fixing", "joint-query"),
    ),
    Leak(
        SEALED,
        "holder",
        "It learns the greatest depth among the shared tables in the plan, and a bound that can "
        "show whether one of them has zeros. If those tables have 512 or more columns in all, it "
        "learns both for each shared variable: the greatest depth among its owners' tables, and "
        "whether one has zeros. It also learns the range, which adds up what the parties and the "
        "precision ask for.",
        ("extent",),
        ("Plan",),
    ),
    Leak(
        SEALED,
        "dealer",
        "In this role it sees shapes and coarse sizes, and no name, probability, key, observed "
        "state or answer. It learns the shapes of every party's factors, whether the plan needs "
        "them or not. They show, by handle, the targets, which shared variables are observed, "
        "their unobserved parents, and the variables of each leftover. They show whether the party "
        "has any evidence, and which leftovers that evidence went into. Under a key, every column "
        "of a party's observation file counts as evidence, so treat the columns as known to the "
        "dealer, but not the rows. It learns the precision, and how the answer is rounded.",
        ("queries", "structure"),
        ("Shapes",),
        ("leftover-reading",),
    ),
    Leak(
        SEALED,
        "dealer",
        "It learns each shared table's depth, and whether the table has zeros. If so, it learns "
        "whether set-up dropped one of the variable's states because a co-owner lacks it. It "
        "learns the table's rarity, if that is above 24 or the variable is observed. For each "
        "leftover it learns a coarse sum of rarities: those of the observed variables whose tables "
        "went into the leftover, and that of its rarest other table if that is above 24. So it can "
        "roughly count those variables, and tell whether a private table is extreme.",
        ("extent", "structure"),
        ("Shapes",),
    ),
    Leak(
        SEALED,
        "dealer",
        "It sees which party refuses a request. It can see that a holder has refused to share its "
        "own factors, and in a long query that some party has.",
        ("queries",),
        ("Nonce", "Taken"),
    ),
    Leak(
        SEALED,
        "contributor",
        "It learns the number of rows in each chunk and, if it receives keys, each row's key in "
        "order. It learns which of its granted variables are columns of the batch, but nothing of "
        "any row's evidence. Under an approved question all the question's variables count as "
        "columns. If the plan needs it, it learns whether the batch is computed by combination, "
        "which means that all parties' columns together have fewer combinations than there are "
        "rows. By varying the rows of its own batches, a party can measure that number.",
        ("queries", "structure"),
        ("SealedRequest", "Call"),
        case="batch",
    ),
    Leak(
        SEALED,
        "dealer",
        "It learns the number of rows, which leftovers differ from row to row, and whether a batch "
        "that is not approved has columns of evidence. For each party "
        "it learns how many combinations of values that party's columns can have, rounded up to a "
        "power of two and cut off at the number of rows. It does not learn which of them occur.",
        ("queries", "structure"),
        ("Shapes",),
        case="batch",
    ),
    Leak(
        SEALED,
        "holder",
        "It learns the number of rows, and which leftovers in the plan differ from row to row. If "
        "the batch is computed by combination, it learns each party's rounded number of "
        "combinations too. It does not learn which rows are equal.",
        ("queries", "structure"),
        ("Plan",),
        case="batch",
    ),
    Leak(
        SEALED,
        "requester",
        'It learns an answer, "impossible" or "out of range" for each row. A batch that is not '
        "approved tells it what single queries would, if they gave the same evidence as "
        "likelihoods. Those last two verdicts can differ from the ones for stated evidence. If a "
        "chunk is refused as too large, it learns a rough measure of the plan.",
        ("shared table", "private table", "observations", "structure"),
        ("AnswerShare",),
        case="batch",
    ),
    Leak(
        SEALED,
        "holder",
        "Each holder plans the query, so each learns all that is listed for the dealer as well. "
        "It sees handles, which last from query to query, and so can tell that two queries have "
        "the same private target. The lengths of the transfers follow from the plan.",
        ("queries", "structure", "extent"),
        ("Shapes", "Transfer"),
        ("leftover-reading",),
        case="no dealer",
    ),
)

_PUBLISHED = (
    Leak(
        PUBLISHED,
        "member",
        "For each variable that it owns, it learns the handles and sizes of the other owners' "
        "parents, and whether their tables have changed since the last set-up. It learns for which "
        "groups of owners it has to compute.",
        ("structure",),
        ("Parents", "Duties"),
    ),
    Leak(
        PUBLISHED,
        "owner",
        "It learns every normaliser of its shared variables, and the seeds of its masks.",
        ("shared table",),
        ("PublicKey", "Normalisers", "NormaliserShare", "MaskSeed"),
        ("normaliser-inversion", "aggregate-splitting"),
    ),
    Leak(
        PUBLISHED,
        "key holder",
        "It learns the normalisers before they are rounded, with the noise of CKKS on them.",
        ("shared table",),
        ("EncryptedNormalisers",),
    ),
    Leak(
        PUBLISHED,
        "evaluator",
        "It receives ciphertexts, whose number follows from the shapes of the tables.",
        messages=("EvaluationKey", "EncryptedColumns"),
    ),
    Leak(
        PUBLISHED,
        "normaliser's dealer",
        "If normalisers are computed on shares, it learns each shared table's owners and shape.",
        ("structure",),
    ),
    Leak(
        PUBLISHED,
        "normaliser's holder",
        "It learns the same, and receives masked shares of the owners' entries.",
        ("structure",),
        ("NormaliserTriples", "NormaliserKey", "ColumnShare", "ColumnOpening"),
    ),
    Leak(
        PAPER_J,
        "combiner",
        "It learns the combined tables, from which it can divide out its own. It also learns each "
        "owner's share, and so all that those shares tell an asker in `paper`.",
        ("shared table", "structure"),
        ("Handover",),
        ("cabn-inversion", "aggregate-splitting"),
        removed_by="outsider-combiner",
    ),
    Leak(
        PAPER_J,
        "combiner",
        "It learns the combined tables of variables that it does not own, and each owner's share.",
        ("shared table", "structure"),
        ("Handover",),
        ("cabn-inversion",),
        only_with="outsider-combiner",
    ),
    Leak(
        PUBLISHED,
        "responder",
        "It learns the whole query in handles, with the observed states and the key.",
        ("queries",),
        ("Request",),
    ),
    Leak(
        PUBLISHED,
        "requester",
        "It learns every combined table at the evidence, and so the probability of the evidence.",
        ("shared table", "structure"),
        ("Reply",),
        ("share-harvest", "parent-fixing", "aggregate-splitting"),
    ),
    Leak(
        PAPER,
        "requester",
        "It learns each owner's share. A share of zero shows whose zero it is. A co-owner can take "
        "off its own masks, so its own zeros hide nothing from it. A real share is the owner's "
        "entry under a mask of limited spread. Field shares multiply to the exact integer product "
        "of the entries, so factoring that product may give single entries, though not their "
        "owners. No attack here tries that.",
        ("shared table",),
        ("Reply",),
        ("share-harvest",),
    ),
    Leak(
        PUBLISHED,
        "requester",
        "It learns each party's leftovers, with that party's keyed observations applied.",
        ("private table", "structure", "observations"),
        ("Reply",),
        ("leftover-reading", "key-existence"),
        removed_by="product",
    ),
    Leak(
        PUBLISHED,
        "requester",
        "It learns the product of each party's leftovers, with the keyed observations applied.",
        ("private table", "structure", "observations"),
        ("Reply",),
        ("leftover-reading", "key-existence"),
        only_with="product",
    ),
)

LEAKS = (*_EVERYWHERE, *_SEALED, *_PUBLISHED)
"""Every declared `Leak`, in all profiles."""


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
