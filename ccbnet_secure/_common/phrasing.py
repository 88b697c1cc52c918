"""From a query as its user states it to the question that a host asks, for every driver."""

from collections.abc import Mapping, Sequence

from ccbnet_secure._common.likelihood import with_likelihood
from ccbnet_secure._common.observations import own_spelling
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, phrase


def question_for(
    prepared: Prepared,
    targets: Sequence[str],
    evidence: Mapping[str, str],
    key: str | None = None,
    likelihood: object = None,
    precision: int = 0,
) -> Question:
    """Raises an `InputError` for a name, state or weight that this party cannot use."""
    question = phrase(prepared, targets, own_spelling(prepared, evidence), key, precision=precision)
    return with_likelihood(prepared, question, likelihood)
