"""The determined tables as results of an audit, where it knows which answers a party gets."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
from attrs import evolve

from audits.common.scoring import guess_error, under_rounding
from audits.common.truth import Truth
from audits.common.words import count
from audits.exposure.selection import select
from audits.exposure.tables import in_set_up, joined
from audits.exposure.told import Told, approved, distinct
from audits.exposure.world import SetUpTables, check_models
from audits.results.run import ANY, EXPOSURE, NEAR, Detail, Report, Result, Status
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.protocol.policy import declared_by
from ccbnet_secure.errors import PrecisionError, TooLargeError

_HOW_FAR = (
    "exposure takes each asker's model as given. It lists the entries that {} determine, for an "
    "asker who knows all structure and keyed observations. To see how closely the other entries "
    "are known, run ccbnet-audit exposure."
)


def with_exposure(report: Report, results: Sequence[Result], source: str) -> Report:
    """`source` says which answers the results are about."""
    notes = (*report.notes, _HOW_FAR.format(source)) if results else report.notes
    attacks = (*report.attacks, EXPOSURE) if results else report.attacks
    return evolve(report, attacks=attacks, results=(*report.results, *results), notes=notes)


def of_approved_questions(truth: Truth, limit: int) -> list[Result]:
    world = SetUpTables.of(truth.members, truth.observations)
    askers = [party for party, member in world.members.items() if declared_by(member, party)]
    return [
        r for party in askers for r in of_answers(party, [(world, approved(world, party, limit))])
    ]


def of_answers(
    requester: str, set_ups: Sequence[tuple[SetUpTables, Iterable[Told]]]
) -> list[Result]:
    """What the answers of all these set-ups determine together."""
    worlds = [world for world, _ in set_ups]
    others = dict.fromkeys(p for world in worlds for p in world.members if p != requester)
    found: dict[tuple[str, str], Result] = {}
    try:
        leeways, obstacle = _leeways(requester, set_ups)
    except (TooLargeError, PrecisionError) as error:
        leeways, obstacle = [], str(error)
    results = [r for pair in zip(worlds, leeways, strict=False) for r in _results(requester, *pair)]
    for result in sorted(results, key=lambda result: (not result.finding, result.error or 0)):
        found.setdefault((result.victim, result.variable), result)
    spared = [victim for victim in others if obstacle or victim not in {v for v, _ in found}]
    status = Status.INCONCLUSIVE if obstacle else Status.FAILED
    reason = obstacle or "no entry is determined"
    return [*found.values(), *(Result(EXPOSURE, requester, v, ANY, status, reason) for v in spared)]


def _leeways(
    requester: str, set_ups: Sequence[tuple[SetUpTables, Iterable[Told]]]
) -> tuple[list[Floats], str]:
    """Of each set-up's entries. Then why some answers are left out, if any are."""
    for world, _ in set_ups:  # the requester's own model, however large, adds no unknown
        check_models([m.own.network for party, m in world.members.items() if party != requester])
    names = [{part: w.name(part) for part in w.union.all_parts()} for w, _ in set_ups]
    tables, places = joined([world for world, _ in set_ups], names)
    told = distinct(
        one.renamed(partial(in_set_up, number))
        for number, (_, answers) in enumerate(set_ups)
        for one in answers
    )
    selection, obstacle = select(tables, requester, told), ""
    if left_out := selection.left_out:
        obstacle = f"{count(len(left_out), 'query')} had to be left out: {left_out[0]}"
    if (equations := selection.equations) is None:
        return [], obstacle
    leeway = np.minimum(equations.leeway(), equations.leeway_but_for_idle_parents())
    return [leeway[each] for each in places], obstacle


def _results(requester: str, world: SetUpTables, leeways: Floats) -> Iterator[Result]:
    truth, errors = Truth(world.members), leeways + world.blur_errors()
    blur = world.members[requester].config.defences.blur
    for part in [part for part in world.of_others(requester) if len(part.entries) > 1]:
        leeway = leeways[part.entries]
        found = Result(EXPOSURE, requester, part.owner, world.name(part), Status.PARTIAL, "")
        entries = f"of {leeway.size:,} entries are determined"
        if not blur and (known := leeway[leeway < NEAR]).size:
            reason = f"{known.size:,} {entries}" + f" to within {NEAR:g}" * bool(known.any())
            found = evolve(found, reason=reason, detail=Detail.DETERMINED)
            yield under_rounding(found, truth, part.scope[0])
        elif (bounded := errors[part.entries][leeway < 1]).size:
            worst = float(bounded.max())
            guess = guess_error(truth, requester, part.owner, part.scope[0]) or 0.0
            if worst <= guess / 2:  # as for an attack's estimate
                found = evolve(found, detail=Detail.APPROXIMATE, error=worst, guess_error=guess)
                reason = f"{bounded.size:,} {entries} but for {'blur' if blur else 'rounding'}"
                yield under_rounding(evolve(found, reason=reason), truth, part.scope[0])
