"""What each defence guarantees, where it ends, and what stops each attack."""

from attrs import frozen

NOTHING_REFUSED = "Nothing is refused."


@frozen
class Defence:
    """`example` is as `--defence` takes it. `profiles` are those in which it has an effect."""

    example: str
    profiles: tuple[str, ...]
    guarantee: str
    limit: str
    refusal: str = NOTHING_REFUSED


_ALL = ("sealed", "paper", "paper-j")

DEFENCES = {
    "outsider-combiner": Defence(
        "outsider-combiner",
        ("paper-j",),
        "No owner of a variable is handed its combined table during set-up.",
        "The outsider sends that table to whoever asks one query.",
    ),
    "rate-limit": Defence(
        "rate-limit=0",
        _ALL,
        "A party answers another at most N queries a window that target one of its variables with "
        "all that variable's parents in the evidence.",
        "Other phrasings ask for the same numbers and are not counted, and the window reopens.",
        "RateLimitError: the refusing party has a targeted variable whose parents are all in the "
        "evidence. That tests guesses at its structure.",
    ),
    "product": Defence(
        "product",
        ("paper", "paper-j"),
        "A reply has one real-valued factor in place of several.",
        "The product of conditional tables gives them back as its conditionals, and field shares "
        "travel beside it.",
        "TooLargeError: the refusing party's product has too many cells.",
    ),
    "min-owners": Defence(
        "min-owners=3",
        _ALL,
        "A party answers no query by another that names a whole family of a table with fewer than "
        "K owners and targets a member of it.",
        "A requester can target its own private child of the variable instead.",
        "MinOwnersError: the query names a whole family of one of the refusing party's tables "
        "with fewer than K owners. That tests guesses at its structure.",
    ),
    "answer-budget": Defence(
        "answer-budget=0",
        _ALL,
        "The answers to one requester that a table goes into have at most N free values in all, "
        "however the queries are phrased.",
        "N values can be N exact entries, or more if the entries are round numbers. In the "
        "published profiles one reply holds far more than its answer.",
        "BudgetError: a table of the refusing party has too little budget left. In sealed, that "
        "table bears on the query. Parties that did not refuse keep their charge.",
    ),
    "approved-only": Defence(
        "approved-only",
        ("sealed",),
        "A party answers another only variants of questions that it approves. With digits or "
        "most-probable, all answers together tell at most the bits that `ccbnet status` shows, for "
        "one version of the models.",
        "The asker chooses its model before it is approved, and can aim those bits at any entries "
        "that bear on the targets. A keyed question tells about every key's observations. The "
        "asker's own host enforces the part that an owner cannot see.",
        "NotApprovedError: the refusing party has no such approval in force. It follows from the "
        "request and that party's file, and from no table or observation.",
    ),
    "blur": Defence(
        "blur=0.5",
        _ALL,
        "Two models with the same structure and zeros, whose log-probabilities differ by d in "
        "all, make any view at most exp(d / SCALE) times as likely as each other, after any "
        "number of queries.",
        "It does not protect observations at all. The blurred table is not hidden, nor are zeros, "
        "structure or names. Every answer is less accurate.",
    ),
}
