"""From the views of an experiment to its results and findings."""

from collections.abc import Sequence

from attrs import evolve

from audits.results.verify import Failure, Verification, ViewResult
from audits.verify import distinguish, power, runs
from audits.verify.experiments import (
    Comparison,
    Experiment,
    Queries,
    Views,
)
from audits.verify.fields import REPEATS, TOKEN, Place
from audits.verify.worlds import World
from threat_model.simulators.ideal import Inputs
from threat_model.simulators.published_leakage import responders


def judge(experiment: Experiment, trials: Sequence[Views], report: Verification) -> list[Failure]:
    """Add each comparison's result to the report, and return the findings."""
    findings = []
    for comparison in experiment.comparisons:
        real, other = zip(*(trial.pairs[comparison] for trial in trials), strict=True)
        outcome = distinguish.compare(real, other)
        leaks = [trial for trial in outcome.trials if trial.p_value <= report.threshold]
        result = _result(experiment, comparison, outcome, bool(leaks), report.threshold)
        if leaks:
            first = min(leaks, key=lambda trial: trial.time)
            finding = _finding(experiment.world, comparison, first, outcome.held_out)
            simulated = report.profile == "sealed" and comparison.against == "simulator"
            if simulated and all(_is_plain(trial.place) for trial in leaks):
                finding = evolve(finding, unexplained=True)
                result = evolve(result, leak=False, unexplained=True)
            findings.append(finding)
        report.views.append(result)
    return sorted(findings, key=lambda finding: finding.time)


def _is_plain(place: Place) -> bool:
    """A number, label or length, which a simulator gets wrong if it merely does not know of it."""
    return place.group == TOKEN and place.field != REPEATS


def _result(
    experiment: Experiment,
    comparison: Comparison,
    outcome: distinguish.Outcome,
    leak: bool,
    threshold: float,
) -> ViewResult:
    member, inputs = comparison.member, experiment.ideal.inputs
    changes: tuple[str, ...] = ()
    if isinstance(experiment, Queries) and comparison.against == "paired world":
        _, changes = experiment.twins[member]
    # Rounded up to a power of two, so that the figure is worked out only a few times.
    features = 1 << outcome.features.bit_length()
    effect = power.smallest_effect(outcome.training, outcome.held_out, features, threshold)
    return ViewResult(
        experiment.world.name,
        member,
        ("member",) if comparison.stage == "set-up" else roles_of(inputs, member),
        comparison.stage,
        comparison.against,
        changes,
        outcome.training + outcome.held_out,
        outcome.held_out,
        outcome.features,
        effect if effect <= 1 else None,
        tuple(trial.p_value for trial in outcome.trials),
        leak,
    )


def _finding(world: World, comparison: Comparison, trial: distinguish.Trial, total: int) -> Failure:
    place, other = trial.place, "simulated" if comparison.against == "simulator" else "paired"
    detail = (
        f"{comparison.stage}, against the {comparison.against}: an event on {trial.feature} "
        f"holds in {trial.real} of {total} held-out real views and {trial.other} {other} ones "
        f"(p = {trial.p_value:.0e})"
    )
    sender = place.peer if place.direction == "received" else comparison.member
    where = place.kind, place.field, detail, place.sequence, sender, trial.time
    return Failure("views", world.name, comparison.member, *where)


def roles_of(inputs: Inputs, member: str) -> tuple[str, ...]:
    config, sealed = inputs.config, not runs.has_cabn(inputs)
    ckks, sharing = (not sealed and config.normaliser == way for way in ("ckks", "sharing"))
    overlaps = set(inputs.shared.values())
    plays = {
        "requester": member == inputs.requester,
        "contributor": sealed and member in config.parties,
        "responder": not sealed and member in responders(config),
        "holder": sealed and member in config.holders,
        "dealer": sealed and config.has_dealer and member == config.dealer,
        "normaliser's holder": sharing and member in config.holders,
        "normaliser's dealer": sharing and member == config.dealer,
        "owner": not sealed and any(member in owners for owners in overlaps),
        "key holder": ckks and any(member == owners[0] for owners in overlaps),
        "evaluator": ckks and any(member == owners[1] for owners in overlaps),
        "combiner": bool(inputs.members[member].combined),
    }
    return tuple(role for role, played in plays.items() if played)
