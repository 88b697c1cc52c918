"""A query in handles, as the requester forms it from names, and the state in which it ends."""

from collections.abc import Mapping, Sequence
from math import prod
from numbers import Integral

from attrs import field, frozen

from ccbnet_secure._core.model.factor import Floats, check_size
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.model.network import gate_of
from ccbnet_secure._core.protocol.approval import Rounding as Rounding
from ccbnet_secure._core.protocol.batch import Batch
from ccbnet_secure._core.protocol.machine import State
from ccbnet_secure._core.protocol.prepared import Entry, Prepared
from ccbnet_secure.errors import (
    ImpossibleEvidenceError,
    InputError,
    NotQueryableError,
    UnknownNameError,
)

MAX_KEY_LENGTH = 256  # that of a `Label` on the wire
MAX_PRECISION = 30_000  # a product has twice as many bits, and must fit MAX_RING_BITS


@frozen(repr=False)
class Question:
    """Evidence maps a handle to a state's index, which is past the end if an owner lacks it.

    `key` selects each party's own observations. `likelihood` is evidence that stays with the
    requester: for a handle, a weight from 0 to 1 for each state. `precision` is a number of bits by
    which to widen the range. `misnamed` is the text of an error that waits for the query's end.
    A `batch` makes it many queries, whose answers lie along one more axis, the first.
    """

    targets: tuple[str, ...]
    evidence: dict[str, int] = field(factory=dict)
    key: str | None = None
    likelihood: dict[str, tuple[float, ...]] = field(factory=dict)
    precision: int = 0
    rounding: Rounding = field(factory=Rounding)
    misnamed: str = ""
    batch: Batch | None = None


@frozen(eq=False, repr=False)
class Answered(State):
    """The asker's last state in a query. It has the posterior, with one axis for each target."""

    role = "requester"
    probabilities: Floats


def answer_shape(prepared: Prepared, question: Question) -> tuple[int, ...]:
    try:
        shape = tuple(map(prepared.size, question.targets))
    except KeyError:
        raise NotQueryableError(f"{prepared.name} targets a handle it never learned") from None
    check_size(shape)
    return shape


def free_values(shape: Sequence[int]) -> int:
    """How many numbers an answer of this shape tells: its entries sum to 1."""
    return prod(shape) - 1


def checked_precision(precision: int) -> int:
    whole = isinstance(precision, Integral) and not isinstance(precision, bool)
    if not (whole and 0 <= precision <= MAX_PRECISION):
        raise InputError(
            f"precision must be a whole number of bits from 0 to {MAX_PRECISION:,}, such as 1000"
        )
    return int(precision)


def check_key_text(key: str | None, what: str) -> None:
    if key is not None and not (
        isinstance(key, str) and key.isprintable() and len(key) <= MAX_KEY_LENGTH
    ):
        raise InputError(f"{what} must be printable text of at most {MAX_KEY_LENGTH} characters")


def phrase(
    prepared: Prepared,
    targets: Sequence[str],
    evidence: Mapping[str, str],
    key: str | None = None,
    *,
    precision: int = 0,
) -> Question:
    """Return the query in handles. Its names never leave the requester.

    Raises `UnknownNameError` for a variable or state that the requester cannot name, and
    `ImpossibleEvidenceError` for a state that not all owners list.
    """
    if not targets:
        raise InputError("a query needs at least one target")
    check_key_text(key, "an evidence key")
    precision = checked_precision(precision)
    named = [*targets, *evidence]
    handles = [_handle(prepared, name) for name in named]
    if len(set(handles)) < len(handles):
        twice = next(name for at, name in enumerate(named) if handles[at] in handles[:at])
        raise InputError(f"the query names {twice!r} twice; make it one target or one observation")
    observed, misnamed = {}, ""
    for handle, state in zip(handles[len(targets) :], evidence.values(), strict=True):
        entry = prepared.directory[handle]
        try:
            index = state_index(entry, state, prepared.config.exact_names)
        except UnknownNameError as error:
            if not may_lack_states(prepared, handle):
                raise
            index, misnamed = None, str(error)
        observed[handle] = len(entry.states) if index is None else index
    if not prepared.questions:  # or else the requester decides, as it may conceal the evidence
        check_states(prepared, observed)
    # Sorted, so that the order in which the user typed the evidence stays with the user.
    return Question(
        tuple(handles[: len(targets)]),
        dict(sorted(observed.items())),
        key,
        precision=precision,
        misnamed=misnamed,
    )


def may_lack_states(prepared: Prepared, handle: str) -> bool:
    """Whether this is a granted variable on which one of the member's own questions has evidence.

    Its owner chooses which states the member can name. A query with an unknown state must still go
    out, or the owner could leave out a state and see for which keys no query comes.
    """
    own = [each.declared for each in prepared.questions if each.copy.asker == prepared.name]
    return handle not in prepared.tables and any(d and handle in d.evidence for d in own)


def check_states(prepared: Prepared, evidence: Mapping[str, int]) -> None:
    for handle, index in evidence.items():
        if index >= prepared.size(handle):
            raise ImpossibleEvidenceError(
                f"the observed state of {prepared.directory[handle].name!r} has probability zero, "
                "because not all its owners list that state; have them agree on its states"
            )


def state_index(entry: Entry, state: str, exact: bool) -> int | None:
    """The index of a state, or None for a known state that some owner does not list."""
    if state in entry.states:
        return entry.states.index(state)
    for spelling in entry.listed:
        if fold(spelling, exact) == fold(str(state), exact):
            return entry.states.index(spelling) if spelling in entry.states else None
    raise unknown(f"state of {entry.name!r}:", str(state), entry.listed)


def ambiguity(prepared: Prepared, name: str) -> str | None:
    """For a name with no handle: the error's text, if that is because it was granted twice."""
    exact = prepared.config.exact_names
    same = [e for e in prepared.directory.values() if fold(e.name, exact) == fold(name, exact)]
    if not same:
        return None
    return (
        f"{name!r} is ambiguous: {prepared.name} was granted different variables of that name, by "
        f"{' and by '.join(sorted(', '.join(entry.owners) for entry in same))}. Have all but one "
        "withdraw the grant or rename the variable, or have them share it (shareable)"
    )


def _handle(prepared: Prepared, name: str) -> str:
    handle = prepared.handles.get(fold(str(name), prepared.config.exact_names))
    if handle is None or gate_of(prepared.directory[handle].name):
        if not handle and (problem := ambiguity(prepared, str(name))):
            raise InputError(problem)
        raise unknown(
            "variable",
            str(name),
            [entry.name for entry in prepared.directory.values()],
            f"{prepared.name} can name only variables that it owns or that all their owners have "
            "granted it (`grants` in federation.toml, expose= in Python, or --expose-all).",
        )
    return handle
