"""Every error and warning that the library raises on purpose.

A message names the cause and the fix. It never holds a table entry, a share or a key.
"""


class CCBNetError(Exception):
    """Base of all named errors. Commands exit with 1, or with 2 for an `InputError`."""

    _charged = False  # a node ended the query so late that owners may have charged for it


class InputError(CCBNetError):
    """The caller's own input is unusable."""


class ModelError(InputError):
    """A model or model file is unreadable or is not a discrete Bayesian network."""


class ConfigError(InputError):
    """A setting is unknown, missing or out of range."""


class WeightError(ConfigError):
    """A weight is not a positive, finite number."""


class QuestionError(ConfigError):
    """An approved question is ambiguous, or the parties' copies of it differ."""


class ConsentError(ConfigError):
    """A variable would have two owners that have not both made it shareable with the other."""


class UnknownNameError(InputError):
    """A party, variable, state or evidence key is not one that the caller can name."""


class StateMismatchError(InputError):
    """The owners of a variable have no state in common."""


class StorageError(InputError):
    """A stored file (transcript, node state, baseline) is unreadable or of an unknown version."""


class StateReusedError(InputError):
    """A role's state was advanced a second time."""


class UnfinishedQueryError(InputError):
    """A query has no answer yet, or has failed."""


class TranscriptError(CCBNetError):
    """A transcript was edited, cut short or reordered, or does not replay."""


class ImpossibleEvidenceError(CCBNetError):
    """The evidence has probability zero in the combined model."""


class PrecisionError(CCBNetError):
    """The arithmetic cannot guarantee the answer, so none is given."""


class RefusedError(CCBNetError):
    """A party declined to go on."""


class NotQueryableError(RefusedError):
    """The query names a variable that the requester neither owns nor was granted."""


class TooLargeError(RefusedError):
    """A table, plan or message would pass a stated size limit."""


class RateLimitError(RefusedError):
    """Refused by the `rate-limit` defence."""


class MinOwnersError(RefusedError):
    """Refused by the `min-owners` defence."""


class BudgetError(RefusedError):
    """Refused by the `answer-budget` defence, or by an owner's limit on approved answers."""


class NotApprovedError(RefusedError):
    """Refused by the `approved-only` defence."""


class BatchRefusedError(RefusedError):
    """A party answers these rows only as single queries. The library then asks them so."""


class WithdrawnError(RefusedError):
    """A party has withdrawn its consent to a match, and answers nothing until the next set-up."""


class BusyError(RefusedError):
    """A node is at its limit of open queries or requests."""


class UnavailableError(RefusedError):
    """A node cannot do its part for now, as when its disk is full."""


class ProtocolError(CCBNetError):
    """A peer sent something that the protocol does not allow."""


class MalformedMessageError(ProtocolError):
    """A message does not decode, or its contents do not fit the protocol."""


class RepeatedMessageError(ProtocolError):
    """A message arrived for the second time."""


class UnexpectedMessageError(ProtocolError):
    """A message came out of order, or from a party that has no such message to send."""


class VersionError(ProtocolError):
    """A peer runs another protocol version, or another version of the set-up."""


class PeerError(CCBNetError):
    """A peer is absent, late or not who it claims to be."""


class CCBNetWarning(UserWarning):
    """Base of all warnings."""


class StateUnionWarning(CCBNetWarning):
    """The owners of a variable list different states."""


class PrecisionWarning(CCBNetWarning):
    """A published profile holds a table less exactly than it promises."""


class ExposureWarning(CCBNetWarning):
    """Exact answers can expose a table that has two owners."""


class ConsentWarning(ExposureWarning):
    """A party has no `shareable`, so whoever guesses one of its names becomes a co-owner."""


class RepeatWarning(CCBNetWarning):
    """Rows were asked again after a lost connection, so owners may have charged for them twice."""


class ApprovalWarning(CCBNetWarning):
    """A question in a party's file is not in force."""


class BlurUpdateWarning(CCBNetWarning):
    """A blurred table has changed, and its two versions together tell more than either."""
