"""Who attacks, what is at stake, and what the model leaves out."""

ADVERSARY = (
    "One member, with all the roles that it plays: a party with a model, or a helper without one.",
    "It is semi-honest. It follows the protocol, and keeps and studies all that it sees.",
    "It chooses its own model and its own queries, and may adapt each query to earlier answers.",
    "It knows the code and the public settings: members, profile, defences and committee.",
    "It cannot break the cryptography: P-256, X25519, AES, SHA-2, SHAKE and CKKS.",
)

ASSETS = {
    "shared table": "An owner's own table of a variable that others own too.",
    "private table": "The table of a variable with one owner.",
    "structure": "Which variables a party has, their sizes, and which depend on which.",
    "extent": "How small a table's values get, in the steps 24, 48, 96, ...: no entry lies between "
    "0 and 2^-depth, and no possible state is estimated to be rarer than 2^-rarity. Also whether "
    "it has zeros. Tables with depth and rarity 24 (6e-8) are alike but for that.",
    "names": "The names of a party's variables and states.",
    "observations": "What a party observed under an evidence key.",
    "queries": "What a requester asks, and the answer.",
}

OUT_OF_SCOPE = {
    "Collusion": "Two members who pool their views. Two of the committee learn every factor in "
    "every plan, with the observations in it, so assume that they learn all shared tables. All but "
    "one owner of a variable are "
    "as strong as the other owner of two. The key holder and the evaluator can decrypt every "
    "owner's table. Each requester has its own limits and budgets, so colluders add theirs up.",
    "Deviation": "A member that sends false messages. Messages are checked for form, not for "
    "truth: a holder can change an answer, a dealer can understate what an answer costs, and "
    "an asker that alters its own host or stored state can ask more than an approved question has.",
    "False input": "A party that skews the answers through its model or its weight, or uses its "
    "model to make the others' queries costly, too large or out of range.",
    "Side channels": "Timing, memory and traffic analysis. Only the compiled ring arithmetic is "
    "written to run in constant time.",
    "Compromised hosts": "Whoever reads a party's files, stored state, blur secret or transcripts.",
    "Availability": "Any party can refuse, or fall silent, and so stop a query.",
    "Training data": "What a table tells about the records that it was learned from.",
}
