"""How one member tells another that it will not go on: by the type of the error alone."""

from ccbnet_secure import errors
from ccbnet_secure._core.protocol.wire import Label, Message
from ccbnet_secure.errors import CCBNetError

_REASONS: dict[type[CCBNetError], str] = {
    errors.NotQueryableError: "the query names a variable that it has not granted; ask for a grant",
    errors.RateLimitError: "too many queries fix all parents of a target (rate-limit); wait for "
    "the window to pass, or leave a parent unobserved",
    errors.MinOwnersError: "the query isolates a table that has too few owners (min-owners); "
    "leave one of the table's variables out",
    errors.BudgetError: "the answer would pass the budget of one of its tables (answer-budget), or "
    "the answers that it allows to the question (max_answers, max_answers_per_day). Ask that party "
    "to raise your budget in its `budgets`, or to renew with `ccbnet approve`",
    errors.NotApprovedError: "the query matches no question that it approves (approved-only). Keep "
    "to a question's targets and evidence, with no likelihood or other precision. If your model "
    "has changed since it approved, ask it to renew",
    errors.WithdrawnError: "it has withdrawn its consent to a match, rounds its tables in another "
    "way, or changed its settings during the query. Ask again, or else run set-up again",
    errors.ConsentError: "a variable would have owners that have not all consented to each other "
    "(shareable); see that party's log",
    errors.QuestionError: "an approved question is ambiguous, or its copy differs from the "
    "asker's; see that party's log",
    errors.TooLargeError: "the plan, a factor or a table would pass its size limit. For a query, "
    "observe more parents of shared variables or drop targets, or use a dealer if the committee "
    "has none; for a set-up, see that party's log",
    errors.BatchRefusedError: "it has a budget, a rate limit or min-owners for these queries, and "
    "so takes them only one at a time",
    errors.BusyError: "it is at its limit of open queries or requests; try again shortly",
    errors.ImpossibleEvidenceError: "the evidence has probability zero in the combined model; "
    "check the observed states",
    errors.PrecisionError: "its arithmetic cannot guarantee this answer; drop the least likely "
    "observations",
    errors.StateMismatchError: "the owners of one of its variables have no state in common; "
    "have them agree on its states",
    errors.VersionError: "it runs another version of the protocol or of the set-up",
    errors.ProtocolError: "a message it received broke the protocol; see that party's log",
    errors.RefusedError: "it could not do its part; see that party's log",
}


class Refusal(Message, frozen=True):
    """The sender has ended the session. `error` is the name of a class in `errors`."""

    error: Label

    @classmethod
    def of(cls, error: CCBNetError) -> "Refusal":
        known = (kind for kind in _REASONS if isinstance(error, kind))
        return cls(next(known, errors.RefusedError).__name__)

    def as_error(self, sender: str) -> CCBNetError:
        known = (kind for kind in _REASONS if kind.__name__ == self.error)
        return refusal(next(known, errors.RefusedError), sender)


def refusal(kind: type[CCBNetError], member: str) -> CCBNetError:
    return kind(f"{member} refused: {_REASONS[kind]}")
