"""What each role may learn from a sealed query, worked out from the true inputs."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from attrs import evolve, frozen
from ccbnet_secure._core.sealed.pruning import Selection, Survey

from ccbnet_secure._core.crypto.randomness import Randomness
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import free_values
from ccbnet_secure._core.sealed.holdings import Holdings
from ccbnet_secure._core.sealed.messages import Call, Layout, SealedRequest, Shapes
from ccbnet_secure._core.sealed.program import LEVELS, program_for
from ccbnet_secure.errors import TooLargeError
from threat_model.simulators.ideal import Inputs, random_handle


@frozen
class Course:
    """The one bit of each pass: how many passes ran, and the error, if the query ended in one."""

    passes: int = 1
    error: str | None = None


@frozen
class Contributor:
    """The query on its own variables, and which of its factors each pass needs, in what format."""

    request: SealedRequest
    calls: tuple[Call, ...]
    released: bool


@frozen
class Dealer:
    """Every party's shapes, and the bit of each pass."""

    shapes: dict[str, Shapes]
    zeros: tuple[bool, ...]


@frozen
class Holder:
    """The layout and level of each pass, and whether the last gave an answer."""

    passes: tuple[tuple[Layout, int | None], ...]
    released: bool


@frozen
class Requester:
    """Beside its output, the type of error in its place."""

    error: str | None


@frozen
class Leakage:
    """One entry for each role that the member plays."""

    contributor: Contributor | None
    dealer: Dealer | None
    holder: Holder | None
    requester: Requester | None


def certain_course(inputs: Inputs) -> Course | None:
    """One pass, if no entry is small enough to allow a second; else the inputs must be run.

    Z is at least the table's least entry, and the total at least the product of the least entries
    of all observed and shared tables.
    """
    least: dict[str, float] = {}
    observed = {*inputs.question.evidence}
    observed.update(f.scope[0] for party in inputs.config.parties for f in inputs.keyed(party))
    for member in inputs.members.values():
        for handle, table in member.tables.items():
            if table.shared or handle in observed:
                least[handle] = min(least.get(handle, 0.0), table.factor.logs.min() / np.log(2))
    level = LEVELS[0]
    in_range = min(least.values(), default=0.0) > -min(level.normaliser, level.floor)
    simple = in_range and sum(least.values()) > -level.total
    return Course() if simple else None


def leakage(
    inputs: Inputs, member: str, course: Course, new_handles: Randomness | None = None
) -> Leakage:
    """With `new_handles`, each handle that the member does not know is drawn afresh from it."""
    config, question = inputs.config, inputs.question
    known = inputs.members[member].directory
    names = {
        handle: random_handle(new_handles) if new_handles and handle not in known else handle
        for handle in sorted({h for prepared in inputs.members.values() for h in prepared.tables})
    }
    shapes = {party: _shapes(inputs, party, names) for party in config.parties}
    survey = Survey.of(shapes)
    passes = list(_passes(survey, course.passes))
    answered = course.error is None

    contributor = dealer = holder = requester = None
    if member in config.parties:
        own = inputs.members[member].tables
        request = SealedRequest(
            tuple(sorted(handle for handle in question.targets if handle in own)),
            {handle: state for handle, state in question.evidence.items() if handle in own},
            question.key,
        )
        calls = [
            _call(chosen, level, member) for chosen, level in passes if member in chosen.choices
        ]
        contributor = Contributor(request, tuple(calls), answered or member not in survey.parties)
    if member == config.dealer:
        zero_at_last = course.error in (None, "ImpossibleEvidenceError")
        dealer = Dealer(shapes, (*[False] * (course.passes - 1), zero_at_last))
    if member in config.holders:
        holder = Holder(tuple((chosen.layout, level) for chosen, level in passes), answered)
    if member == inputs.requester:
        requester = Requester(course.error)
    return Leakage(contributor, dealer, holder, requester)


def _shapes(inputs: Inputs, party: str, names: dict[str, str]) -> Shapes:
    """The party's own grouping code, run on tables and observations with all values erased."""

    def erased(factor: Factor) -> Factor:
        sizes = dict(zip([names[h] for h in factor.scope], factor.logs.shape, strict=True))
        child, *parents = sizes
        scope = (child, *sorted(parents))
        return Factor(scope, np.zeros([sizes[handle] for handle in scope]))

    true, question = inputs.members[party], inputs.question
    tables = {names[h]: evolve(t, factor=erased(t.factor)) for h, t in true.tables.items()}
    blank = Prepared(party, true.config, true.own, {}, {}, {}, dict(sorted(tables.items())))
    targets = sorted(names[handle] for handle in question.targets if handle in true.tables)
    evidence = sorted(names[handle] for handle in question.evidence if handle in true.tables)
    keyed = [erased(factor) for factor in inputs.keyed(party)]
    return Holdings.of(blank, tuple(targets), dict.fromkeys(evidence, 0), keyed).shapes()


def _passes(survey: Survey, count: int) -> Iterator[tuple[Selection, int | None]]:
    """Level 0 on the pruned factors, then the support pass and wider levels on all that fit."""
    chosen = survey.pruned()
    for level in [0, None, *range(1, len(LEVELS))][:count]:
        if level is None:
            with suppress(TooLargeError):
                program_for(survey.full().layout, 1)
                chosen = survey.full()
        yield chosen, level


def _call(chosen: Selection, level: int | None, party: str) -> Call:
    layout = chosen.layout
    program = program_for(layout, level)
    return Call(
        chosen.choices[party],
        program.ring.bits,
        program.fraction,
        0 if level is None else LEVELS[level].floor,
        free_values([layout.sizes[axis] for axis in layout.targets]),
    )
