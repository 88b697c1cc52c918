"""Many rows of one query, which go through one circuit. Each row has its own evidence and key."""

from typing import Annotated

from msgspec import Meta

from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.wire import Handle, Label, Record
from ccbnet_secure.errors import (
    CCBNetError,
    ImpossibleEvidenceError,
    MalformedMessageError,
    PrecisionError,
)

MAX_ROWS = 2**16  # in one session: it bounds what a request can make a party allocate
GAP = -1  # in place of a state's index
Rows = Annotated[int, Meta(ge=0, le=MAX_ROWS)]

# A row with no answer has one of these in place of each probability.
IMPOSSIBLE, OUT_OF_RANGE, GARBLED = -1, -2, -3


class Batch(Record, frozen=True):
    """`keys` is empty, or has one for each row. `evidence` has a state's index for each row.

    An index past the end is a state that an owner lacks. The evidence stays with the requester.
    So do `marginals`: if it has them, each row's target is that variable of the requester's own.
    """

    rows: Rows
    keys: tuple[Label | None, ...] = ()
    evidence: dict[Handle, tuple[Annotated[int, Meta(ge=GAP, le=2**20)], ...]] = {}  # noqa: RUF012
    marginals: tuple[Handle, ...] = ()

    @property
    def well_formed(self) -> bool:
        lengths = {len(self.keys) or self.rows, len(self.marginals) or self.rows}
        lengths.update(map(len, self.evidence.values()))
        return 0 < self.rows <= MAX_ROWS and lengths == {self.rows}


def row_failures(probabilities: Floats, approved: str | None) -> list[CCBNetError | None]:
    """For each row of a batch's answer, why it has none. `approved` is the question's id."""
    errors = {float(code): failure(code, approved) for code in (IMPOSSIBLE, OUT_OF_RANGE, GARBLED)}
    return list(map(errors.get, probabilities.reshape(len(probabilities), -1)[:, 0].tolist()))


def failure(code: int, approved: str | None, holders: str = "a holder") -> CCBNetError:
    if code == GARBLED:
        return MalformedMessageError(f"{holders} sent a share that does not add up to an answer")
    if code == IMPOSSIBLE:
        return ImpossibleEvidenceError(
            "the evidence has probability zero in the combined model; "
            "check the observed states, or drop the observations that contradict each other"
        )
    if approved:
        return PrecisionError(
            "the evidence is possible, but too unlikely for the range of the question "
            f"{approved!r}. Have every party add bits to `precision` in its copy, such as 1000, "
            "and renew. It then holds for all variants and keys"
        )
    return PrecisionError(
        "the evidence is possible, but too unlikely for this query's range of numbers. Ask with "
        "more bits, such as precision=1000 (--precision 1000). Other members see a second try, so "
        "use that precision from the start for every such query and key"
    )
