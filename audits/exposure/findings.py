"""The determined tables as results of an audit, where it knows which answers a party gets."""

from collections.abc import Iterable, Mapping, Sequence

from attrs import evolve

from audits.common.scoring import guess_error
from audits.common.transcript_file import File
from audits.common.truth import Truth
from audits.exposure.analysis import Analysis
from audits.exposure.recorded import Recorded
from audits.exposure.told import Told, approved, distinct, told_by
from audits.exposure.world import World, check_models
from audits.results.run import ANY, EXPOSURE, NEAR, Detail, Report, Result, Status
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.policy import declared_by
from ccbnet_secure.errors import PrecisionError, TooLargeError

_HOW_FAR = (
    "exposure lists the entries that {} determine locally, for a requester who knows all structure "
    "and keyed observations. For how close the others can be known, run ccbnet-audit exposure."
)


def with_exposure(report: Report, results: Sequence[Result], note: str) -> Report:
    attacks = (*report.attacks, EXPOSURE) if results else report.attacks
    notes = (*report.notes, note)
    return evolve(report, attacks=attacks, results=(*report.results, *results), notes=notes)


def of_approved_questions(truth: Truth) -> tuple[list[Result], str]:
    """The results, and a note on them."""
    what, world = "the approved questions", World.of(truth.members, truth.observations)
    askers = [party for party, member in world.members.items() if declared_by(member, party)]
    results = [r for party in askers for r in _results(world, party, approved(world, party))]
    return results, _HOW_FAR.format(what)


def of_recorded(
    files: Sequence[File], recorded: Sequence[Recorded], observations: Mapping[str, RowsByKey]
) -> tuple[list[Result], str]:
    """For the answers of the last set-up that has any."""
    what, epoch = "the recorded answers", max(record.epoch for record in recorded)
    last = [record for record in recorded if record.epoch == epoch]
    members = {file.party: file.prepared[epoch] for file in files if epoch in file.prepared}
    if not members.keys() >= set(last[0].prepared.config.parties):
        return [], (
            f"What {what} determine together was not calculated: that needs every party's file. "
            "joint-query has read only those that cover a shared variable and its parents."
        )
    world, results = World.of(members, observations), []
    for party in dict.fromkeys(record.prepared.name for record in last):
        told = (told_by(world, r.question) for r in last if r.prepared.name == party)
        results += _results(world, party, told)
    earlier = " Answers of earlier set-ups were left out." * (len(last) < len(recorded))
    return results, _HOW_FAR.format(what) + earlier


def _results(world: World, requester: str, told: Iterable[Told]) -> list[Result]:
    def about(victim: str, status: Status, reason: str) -> Result:
        return Result(EXPOSURE, requester, victim, ANY, status, reason)

    others = [party for party in world.members if party != requester]
    try:
        check_models([member.own.network for member in world.members.values()])
        analysis = Analysis.of(world, requester, distinct(told))
    except (TooLargeError, PrecisionError) as error:
        return [about(victim, Status.INCONCLUSIVE, str(error)) for victim in others]
    results, truth = [], Truth(world.members)
    errors = analysis.joint.leeway + world.blur_errors()
    blur = world.members[requester].config.defences.blur
    for part in [part for part in analysis.parts if len(part.entries) > 1]:
        leeway = analysis.joint.leeway[part.entries]
        found = evolve(about(part.owner, Status.PARTIAL, ""), variable=world.name(part))
        entries = f"of {leeway.size:,} entries are determined"
        if not blur and (known := leeway[leeway < NEAR]).size:
            reason = f"{known.size:,} {entries}" + f" to within {NEAR:g}" * bool(known.any())
            results.append(evolve(found, reason=reason, detail=Detail.DETERMINED))
        elif (bounded := errors[part.entries][leeway < 1]).size:
            worst = float(bounded.max())
            guess = guess_error(truth, requester, part.owner, part.scope[0]) or 0.0
            if worst <= guess / 2:  # as for an attack's estimate
                found = evolve(found, detail=Detail.APPROXIMATE, error=worst, guess_error=guess)
                reason = f"{bounded.size:,} {entries} but for {'blur' if blur else 'rounding'}"
                results.append(evolve(found, reason=reason))
    spared = [victim for victim in others if victim not in {result.victim for result in results}]
    return results + [about(victim, Status.FAILED, "no entry is determined") for victim in spared]
