"""The three promises, who attacks, what is at stake, and what the model leaves out."""

from attrs import frozen


@frozen
class Promise:
    """What holds `against` whom, what it `assumes`, and the `limits` that it does not cover."""

    name: str
    says: str
    against: str
    assumes: str
    checked_by: str
    limits: tuple[str, ...]


PROMISES = (
    Promise(
        "contribution",
        "Nobody learns more of an owner's values than its *contribution*, which is all that its "
        "node would ever put into a query",
        "Anybody, even if all others cheat together and ask without end",
        "The owner runs its own node, and lists in `shareable` the variables that may be matched",
        "`ccbnet-audit owner`",
        (
            "It does not hide the contribution itself. Assume that the others can learn all of it.",
            "Without `shareable`, every table is in the contribution, since a peer can add any "
            "name later.",
            'Shapes, extents and the verdict "impossible" leave by other ways. The owner\'s report '
            "lists them.",
            "The owner's own queries put its factors in too. Only `approved-only` keeps those to "
            "the approved questions.",
            "`coarsen` hides neither zeros nor structure, and entries near 0 or 1 stay within a "
            "narrow range. Each new rounding of a table, as after an update, can narrow that "
            "range.",
            "`observation_epsilon` holds for one cell, and adds up over the cells of a row. It is "
            "spent again when a cell's value, epsilon, the secret or the list of states changes. "
            "It does not hide which cells are filled, or which keys have a row.",
        ),
    ),
    Promise(
        "metering",
        "The asker gets at most the approved number of bits in each answer, for at most the "
        "approved number of answers. Other members get no bit of them",
        "One member that cheats in any way, unless it is the dealer",
        "If there is a dealer, it is honest and no two members collude. With no dealer, one honest "
        "holder is enough. The owner has set limits, and stops other queries with `approved-only` "
        "or a budget",
        "`ccbnet-audit cheats` and `ccbnet-audit prove`",
        (
            "A cheat chooses what its bits say. They can be about anything that the owner puts "
            "into that query, and all the answers of a batch can be about one key.",
            "Enough bits hold any model. A limit that is not set is unlimited, and `max_answers` "
            "does not count queries that are not approved.",
            "The bound comes on top of the shapes, the extents and the rounded numbers of "
            "combinations. Assume that a cheat in any seat can learn those.",
            "A cheat can make an answer wrong, and can make a query fail after it was charged.",
            "A party that reports false shapes can make an honest asker's query depend on more "
            "tables, and so drain that asker's budgets.",
            "A cheating holder can make an honest asker's query fail depending on a secret. If the "
            "asker then complains or asks again, the cheat learns that bit.",
            "A cheating dealer can show everything that was shared to either holder. If you cannot "
            "trust a dealer, take one of [two seats](two-companies.md) yourself.",
            "It holds against a group only if there is no dealer and one holder is honest. Even "
            "then each asker has its own limits, so askers that collude add theirs up.",
            "The counts are in the owner's own state. A disk snapshot that is put back gives "
            "answers back, as do `ccbnet restore --accept-refund` and `ccbnet serve --new-state`.",
        ),
    ),
    Promise(
        "privacy",
        "A member learns only its own answers and the facts that this page lists",
        "One member that follows the protocol, and studies all that it sees",
        "No two members pool what they see",
        "`ccbnet-audit prove` and `ccbnet-audit verify`, or both as `ccbnet-audit release`",
        (
            "The answers themselves can give away whole tables and rows. Only the first two "
            "promises limit that.",
            "If the two holders pool what they see, or the dealer and either holder do, they learn "
            "all that goes into each query, and its evidence and answer. The tables go in rounded "
            "and the rows randomised only if their owners have set that.",
            "If all other owners of a variable collude, they can recover the remaining owner's "
            "table from their answers, just as the second of two owners can.",
            "It says nothing about a member that changes its copy of the code.",
        ),
    ),
)
"""Each `Promise` that `sealed` makes to an owner."""

ADVERSARY = (
    "The adversary is one member, with all the roles that it plays. It may be a party or a helper.",
    "It is *semi-honest*: it follows the protocol, and keeps and studies all that it sees.",
    "It chooses its own model, observations and queries, and may adapt them to earlier answers.",
    "It knows the code and the public settings, such as the members, defences and committee.",
    "It cannot break the cryptography: P-256, Curve25519, AES, ChaCha20, SHA-2, SHAKE and CKKS.",
)
"""Sentences that describe the adversary of the third promise."""

ASSETS = {
    "shared table": "An owner's own table of a variable that other parties have too.",
    "private table": "The table of a variable that only one party has.",
    "structure": "Which variables a party has, their numbers of states, and their parents.",
    "extent": "A coarse measure of how small a table's values get. Its *depth* is the first of 24, "
    "48, 96 and so on for which no entry lies between 0 and 2^-depth. Its *rarity* is the same for "
    "the estimated probability of its rarest state. The extent also says whether the table has "
    "zeros. Most tables have a depth and a rarity of 24, and so differ only in that.",
    "names": "The names of a party's variables and states.",
    "observations": "What a party has observed under a *key*, such as the number of a lot.",
    "queries": "What an asker asks, and the answer.",
}
"""What a party may want to keep secret, each with its definition."""

OUT_OF_SCOPE = {
    "Collusion": "Only the first promise holds against any group of members. The second holds "
    "against a group only if there is no dealer and one holder is honest.",
    "Deviation": "Messages are checked for their form, and not for their truth. No promise says "
    "that an answer is right when a member cheats.",
    "False input": "A party can skew the answers through its model or its weight. It can also make "
    "the others' queries costly, too large or out of range.",
    "Side channels": "No promise covers timing, memory or the analysis of traffic. Only the "
    "compiled kernels are written to run in constant time.",
    "Compromised hosts": "Whoever can read a party's files, stored state, secrets or full "
    "transcripts has that party's secrets.",
    "Availability": "Any party can stop a query by refusing or by falling silent.",
    "Training data": "No promise limits what a table tells about the records behind it.",
}
"""What no promise covers, each with its explanation."""
