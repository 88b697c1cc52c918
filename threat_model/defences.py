"""What each defence guarantees, where it ends, and what stops each attack."""

from attrs import frozen

NOTHING_REFUSED = "Nothing is refused."


@frozen
class Defence:
    """What one defence guarantees, and where it falls short.

    `example` is written as `--defence` takes it. `profiles` are those in which it has an effect.
    """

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
        "In each window of time, a party answers at most N queries from one asker that target "
        "one of its variables and have all that variable's parents in the evidence.",
        "An asker can ask for the same numbers in other ways, which are not counted. It can "
        "also wait for the next window.",
        "A RateLimitError shows that the evidence fixes all parents of one of the refusing party's "
        "targeted variables. So the asker can test guesses at that party's structure.",
    ),
    "product": Defence(
        "product",
        ("paper", "paper-j"),
        "A party replies with one real-valued factor in place of several.",
        "An asker can recover the tables from their product, as its conditionals. The field "
        "shares are still sent beside it.",
        "A TooLargeError shows that the refusing party's product has too many entries.",
    ),
    "min-owners": Defence(
        "min-owners=3",
        _ALL,
        "If a table has fewer than K owners, its owners refuse another party's query that names "
        "the variable and all its parents, and targets one of them.",
        "An asker can add a private child of the variable to its model, and target that.",
        "A MinOwnersError shows that the query names a variable and all its parents, and that the "
        "variable has fewer than K owners. So the asker can test guesses at the structure.",
    ),
    "answer-budget": Defence(
        "answer-budget=0",
        _ALL,
        "For each table, the answers to one asker that depend on it hold at most N independent "
        "numbers in all, however the queries are phrased.",
        "N numbers can be N exact entries, or more if the entries are round numbers. A cheat can "
        "pack about 36 bits of its choice into each entry of an answer. In the published profiles, "
        "one reply holds far more than its answer.",
        "A BudgetError shows that one of the refusing party's tables has too little budget left. "
        "In sealed, it also shows that the query depends on that table. Parties that did not "
        "refuse keep their charge.",
    ),
    "approved-only": Defence(
        "approved-only",
        ("sealed",),
        "A party takes part only in questions that it approves, and that holds for its own queries "
        "too. Each answer has at most the bits that `ccbnet status` shows. With `max_answers`, the "
        "number of answers is limited too.",
        "The asker chooses its own model, and can aim those bits at any entry that bears on the "
        "targets. A keyed question tells it about each key's observations. An asker that cheats "
        "is not held to the question's evidence or to the model that was approved.",
        "A NotApprovedError shows that the refusing party has no such approval in force. That "
        "follows from the request and from that party's settings, and not from any table or row.",
    ),
    "blur": Defence(
        "blur=0.5",
        _ALL,
        "Take two models with the same structure and zeros, whose log-probabilities differ by d in "
        "all. After any number of queries, any view is at most exp(d / SCALE) times as likely "
        "under one of them as under the other.",
        "It does not protect observations. It does not hide the blurred table, the zeros, the "
        "structure or the names. It makes every answer less accurate.",
    ),
}
"""Each `Defence`, by its name."""
