"""The whole verification: which checks run, in what order, and how their verdicts add up."""

import gc
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from attrs import field, frozen
from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

from audits.results.verify import Failure, Verification
from audits.verify import distinguish, exact, kernel, orders, paired, runs
from audits.verify.experiments import (
    Experiment,
    Queries,
    SetUps,
    Twins,
    Views,
    paired_world,
)
from audits.verify.repeats import Repeats
from audits.verify.runs import Subject
from audits.verify.verdicts import judge
from audits.verify.views import Claim, Ideal
from audits.verify.worlds import World
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.protocol.batch import IMPOSSIBLE
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import (
    ConfigError,
    ImpossibleEvidenceError,
    PrecisionError,
    RefusedError,
    TooLargeError,
)
from threat_model.simulators import sealed_leakage
from threat_model.simulators.assumptions import assumptions
from threat_model.simulators.ideal import Inputs

FALSE_ALARM_RATE = 0.001
MIN_TRIALS = 48  # 24 held-out pairs give p-values down to 6e-8
ON_WORLDS = ("queries", "set-up", "exact", "orders")
PAIRED = ("pairs", "nodes")  # these have a federation of their own, which is sealed
CHECKS = (*ON_WORLDS, *PAIRED, "kernel")
_ONE_AT_A_TIME = threading.Lock()  # trials patch the library, and a cluster's workers have threads


@frozen
class Options:
    """`trials` is for the long experiments. The others get a sixth of it, and `MIN_TRIALS`.

    `start_with` names a kind of check, or a world whose queries go first. It changes no result.
    """

    seed: int = 0
    claim: Claim = "declared"
    trials: int = 256
    jobs: int = 1
    checks: Sequence[str] = ON_WORLDS
    deep: bool = False
    stop_at_first: bool = False
    start_with: str = ""
    subject: Subject = field(factory=Subject)


def due(profile: str) -> Sequence[str]:
    return CHECKS if profile == "sealed" else ON_WORLDS


def verify(worlds: Sequence[World], settings: Options) -> Verification:
    config = worlds[0].blueprint.config()
    report = Verification(config.profile, settings.claim, settings.seed, FALSE_ALARM_RATE)
    report.assumptions = assumptions(config)
    report.not_run = [check for check in due(config.profile) if check not in settings.checks]
    if settings.checks and not {"queries", "set-up", "orders"}.intersection(settings.checks):
        worlds = ()
    with runs.watching(settings.subject):
        ready = [(w, ideal) for w in worlds if (ideal := prepare(w, settings, report))]
        planned = list(_plan(ready, settings)) if ready else []
    if worlds and all(_refusal(ideal) for _, ideal in ready) and not report.findings:
        reasons = "; ".join([*report.notes, *report.not_covered])
        raise ConfigError(f"nothing is left to verify: {reasons}")
    tests = distinguish.TESTS * sum(len(experiment.comparisons) for experiment in planned)
    report.threshold = FALSE_ALARM_RATE / max(tests, 1)  # Bonferroni
    for _ in _steps(ready, planned, settings, report):
        if report.findings and settings.stop_at_first:
            break
    return report


def _steps(
    ready: Sequence[tuple[World, Ideal]],
    planned: list[Experiment],
    settings: Options,
    report: Verification,
) -> Iterator[None]:
    """Runs one more check at each step."""
    steps: list[tuple[str, int]] = [
        ("set-up" if isinstance(experiment, SetUps) else experiment.world.name, number)
        for number, experiment in enumerate(planned)
    ]
    steps += [(check, -1) for check in CHECKS[2:] if check in settings.checks]
    total, repeats = sum(experiment.trials for experiment in planned), Repeats()
    with tqdm(total=total, desc="verify", unit="trial", delay=2, leave=False, disable=None) as bar:
        for name, number in sorted(steps, key=lambda step: step[0] != settings.start_with):
            yield
            if number >= 0:
                _run(planned[number], f"{settings.seed}/{number}", settings, report, repeats)
                bar.update(planned[number].trials)
                continue
            with settings.subject.context(), _rare_collections():
                if name == "orders":
                    yield from orders.check(ready, settings.subject, settings.deep, report)
                elif name == "pairs":
                    paired.in_one_process(settings.subject.overrides, report)
                elif name == "nodes":
                    paired.on_nodes(settings.subject.overrides, settings.deep, report)
                else:
                    (exact if name == "exact" else kernel).check(report)


def _short(settings: Options) -> int:
    return max(MIN_TRIALS, settings.trials // 6)


def prepare(world: World, settings: Options, report: Verification) -> Ideal | None:
    """Set a world up, and see that its query ends as it should."""
    subject, seed = settings.subject, f"{settings.seed}/{world.name}"
    driver = LocalDriver(SeededEntropy(seed), overrides=subject.overrides)
    members = {member.name: member for member in driver.set_up(world.blueprint)}
    observations = {name: host.observations for name, host in driver.hosts.items()}
    question = world.question(members[world.requester])
    inputs = Inputs(
        members, world.requester, question, observations, world.times, subject.overrides
    )
    host = runs.run_query(inputs, subject, dict.fromkeys(members, seed))[world.requester]
    answer, error = host.answer(runs.query_of(inputs)), host.failure(runs.query_of(inputs))
    ideal = Ideal(inputs, settings.claim, in_range=not isinstance(error, PrecisionError))
    if isinstance(error, RefusedError) and _refusal(ideal):  # the views show if it is another
        report.notes.append(f"{world.name}: only a refusal is tested ({type(error).__name__})")
        return ideal
    # Sealed's leakage foresees every refusal but that of a party's own sums, so another is a fault.
    unmodelled = (RefusedError, PrecisionError) if runs.has_cabn(inputs) else (TooLargeError,)
    try:
        if isinstance(error, unmodelled):
            raise error
        expected = ideal.answer
    except unmodelled as refusal:
        report.not_covered.append(f"{world.name}: the query is refused ({refusal})")
        return None
    if expected is None and (answer is not None or not ideal.in_range):
        report.not_covered.append(f"{world.name}: its evidence is impossible")
        return None
    if not ideal.in_range or (expected is None and isinstance(error, ImpossibleEvidenceError)):
        return ideal
    rounding = inputs.as_seen.rounding
    tolerance = 1e-6 if rounding.digits is None else 0.51 * 10.0**-rounding.digits
    if expected is not None and rounding.most_probable:
        expected = 1.0 * (expected == expected.max())
    if answer is not None and expected is not None:
        answer = np.where(answer == IMPOSSIBLE, 0.0, answer)  # as a row of a batch may be
        if abs(answer - expected).max() < tolerance:
            return ideal
    ending = f"fails ({error})" if error else "stalls" if answer is None else "is answered wrongly"
    detail = f"with messages delivered in order, the query {ending}"
    report.findings.append(Failure("orders", world.name, world.requester, "", "", detail))
    return None


def _refusal(ideal: Ideal) -> str | None:
    """The error with which a sealed query should be refused when it is first asked."""
    if runs.has_cabn(ideal.inputs):
        return None
    first, *_ = sealed_leakage.leakage(ideal.inputs, ideal.inputs.requester)
    return next(iter(first.refusals.values()), None)


def _plan(ready: Sequence[tuple[World, Ideal]], settings: Options) -> Iterator[Experiment]:
    """The first world gets the most attention."""
    for number, (world, ideal) in enumerate(ready):
        if "queries" in settings.checks:
            yield from _queries(world, ideal, settings, first=number == 0)
        declares = ideal.inputs.approved and world.times == 1 and not world.rows
        if "set-up" in settings.checks and (number == 0 or settings.deep or declares):
            config = ideal.inputs.config
            # The second party has a first owner before it, and may be one for those after it.
            few = world.watched and not settings.deep
            members = config.parties[1:2] if few else config.members
            yield SetUps(world, ideal, _short(settings), members, number == 0 or settings.deep)


def _queries(world: World, ideal: Ideal, settings: Options, first: bool) -> Iterator[Queries]:
    inputs, seed, deep = ideal.inputs, f"{settings.seed}/{world.name}", settings.deep
    short, everyone = _short(settings), list(inputs.members)
    watched = everyone if deep else world.watched or everyone
    if runs.has_cabn(inputs):  # CKKS makes every trial as dear as a set-up
        twins: Twins = {}
        for member in everyone if deep else [inputs.requester] if first else []:
            twins |= paired_world(ideal, member, settings.subject, seed)
        yield Queries(world, ideal, short, "CABN and query", watched, twins=twins)
        return
    yield Queries(world, ideal, short, "query", watched)
    if _refusal(ideal):
        return
    for member in everyone if deep else [inputs.requester] * first:
        twins = paired_world(ideal, member, settings.subject, seed)
        yield Queries(world, ideal, short, "query, own coins fixed", [member], seed, twins)
    # The second holder receives every kind of vector that the generator and the kernel make.
    second = inputs.config.holders[1]
    if settings.trials > short and (first or deep):
        yield Queries(world, ideal, settings.trials, "query", everyone if deep else [second])


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Views are many small objects that stay, which the collector would search again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _trials(experiment: Experiment, subject: Subject, seeds: Sequence[str]) -> list[Views]:
    with _ONE_AT_A_TIME, runs.watching(subject), _rare_collections():
        return list(experiment.run(subject, seeds))


def _run(
    experiment: Experiment, seed: str, settings: Options, report: Verification, repeats: Repeats
) -> None:
    seeds = [f"{seed}/{trial}" for trial in range(experiment.trials)]
    size = math.ceil(len(seeds) / effective_n_jobs(settings.jobs))
    chunks = Parallel(n_jobs=settings.jobs)(
        delayed(_trials)(experiment, settings.subject, seeds[start : start + size])
        for start in range(0, len(seeds), size)
    )
    trials = [trial for chunk in chunks for trial in chunk]
    again = [
        finding
        for run, trial in zip(seeds, trials, strict=True)
        for finding in repeats.add(experiment.world.name, run, trial.seeds)
    ]
    report.findings += judge(experiment, trials, report) + again[:1]
    report.seeds = len(repeats.first_seen)
