"""Put one scenario's queries to each method, and score the answers."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import cycle
from math import prod
from multiprocessing import parent_process
from statistics import fmean
from time import process_time
from typing import cast

from attrs import frozen
from msgspec.structs import replace
from tqdm import tqdm

from ccbnet_secure._core.protocol.config import ProfileName, SharesName
from ccbnet_secure._evaluation.baselines import Answer, Combination, OutputMean, Union
from ccbnet_secure._evaluation.results import BASELINES, Score
from ccbnet_secure._evaluation.scenario import Query, Scenario, Setting, build
from ccbnet_secure._files.pgmpy_io import to_pgmpy
from ccbnet_secure._simulation.federation import Federation
from ccbnet_secure.errors import ExposureWarning, PrecisionError, TooLargeError


@frozen
class _Reply:
    answer: Answer
    values: int = 0
    bytes: int | None = None
    rounds: int | None = None


@frozen
class _Outcome:
    """For each query in turn, the reply (None if refused) and its process time."""

    replies: list[_Reply | None]
    seconds: list[float]
    setup_seconds: float | None
    note: str


_Ask = Callable[[Query], _Reply]


def measure(setting: Setting, methods: Sequence[str], max_cells: int | None) -> Iterator[Score]:
    """One score for each method. A refusal is a score too, with its reason."""
    scenario = build(setting)
    original = _run(scenario, "original", max_cells)
    truths = [reply.answer for reply in original.replies if reply]
    if len(truths) < setting.queries:
        raise TooLargeError(
            f"{setting.network} is too dense for exact inference, so there is no truth to score "
            "against; choose a sparser network"
        )
    done = {"original": original, "cu": _run(scenario, "cu", max_cells)}
    reference = _pgmpy_seconds(scenario)
    for method in methods:
        outcome = done.get(method) or _run(scenario, method, max_cells)
        blank = Score(setting, method, len(scenario.shared))
        yield _score(blank, outcome, truths, done["cu"].replies, reference)


def brier(answer: Answer, truth: Answer) -> float:
    return sum((answer[states] - p) ** 2 for states, p in truth.items())


def _score(
    blank: Score,
    outcome: _Outcome,
    truths: list[Answer],
    unions: list[_Reply | None],
    reference: list[float],
) -> Score:
    replies = {number: reply for number, reply in enumerate(outcome.replies) if reply}
    score = replace(blank, refused=len(truths) - len(replies), note=outcome.note)
    if not replies:
        return score
    seconds = fmean(outcome.seconds[number] for number in replies)
    reference_seconds = fmean(reference[number] for number in replies)
    errors = [
        abs(reply.answer[states] - p)
        for number, reply in replies.items()
        if (union := unions[number])
        for states, p in union.answer.items()
    ]
    briers = [brier(reply.answer, truths[number]) for number, reply in replies.items()]
    return replace(
        score,
        brier=None if score.refused else fmean(briers),
        cu_error=max(errors, default=None),
        time=seconds / reference_seconds if reference_seconds else None,
        ms=1000 * seconds,
        values=_mean(reply.values for reply in replies.values()),
        bytes=_mean(reply.bytes for reply in replies.values()),
        rounds=_mean(reply.rounds for reply in replies.values()),
        setup_seconds=outcome.setup_seconds,
    )


def _mean(values: Iterable[int | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _run(scenario: Scenario, method: str, max_cells: int | None, shares: str = "field") -> _Outcome:
    published = method in ("paper", "paper-j")
    if published and max_cells is not None and (cells := _union_cells(scenario)) > max_cells:
        return _Outcome([], [], None, f"{cells:,} union cells; --max-cells is {max_cells:,}")
    start = process_time()
    try:
        if method in BASELINES:
            ask = _baseline(scenario, method)
        else:
            ask = _profile(scenario, method, shares)
    except (TooLargeError, PrecisionError) as refusal:
        if published and shares == "field":
            return _run(scenario, method, max_cells, "real")
        return _Outcome([], [], None, f"no set-up: {refusal}")
    note = "real shares" if shares == "real" else ""
    setup_seconds = process_time() - start
    replies: list[_Reply | None] = []
    seconds = []
    reason = ""
    for query in _progress(scenario.queries, method):
        start = process_time()
        try:
            replies.append(ask(query))
        except (TooLargeError, PrecisionError) as refusal:
            replies.append(None)
            reason = reason or f"first refusal: {refusal}"
        seconds.append(process_time() - start)
    return _Outcome(replies, seconds, setup_seconds, "; ".join(filter(None, [note, reason])))


def _baseline(scenario: Scenario, method: str) -> _Ask:
    if method == "dom":
        mean = OutputMean(scenario.models)
        return lambda q: _Reply(mean.posterior(q.targets, q.evidence), mean.values_sent(q.targets))
    models = {"original": scenario.original} if method == "original" else scenario.models
    central = (Combination if method == "cc" else Union)(models, scenario.weights)
    return lambda q: _Reply(central.posterior(q.targets, q.evidence))


def _profile(scenario: Scenario, profile: str, shares: str) -> _Ask:
    """A simulated federation whose parties take turns to ask."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExposureWarning)  # these models are nobody's secret
        federation = Federation.simulate(
            scenario.models,
            profile=cast(ProfileName, profile),
            weights=scenario.weights,
            expose="all",
            shares=cast(SharesName, shares),
            exact_names=True,  # as in the baselines
        )
    requesters = cycle(scenario.models)

    def ask(query: Query) -> _Reply:
        posterior = federation.query(next(requesters), query.targets, query.evidence)
        cost = posterior.cost
        return _Reply(posterior.to_dict(), cost.values, cost.bytes, cost.rounds)

    return ask


def _union_cells(scenario: Scenario) -> int:
    """The cells in the shared variables' combined tables, which CABN's set-up has to build."""
    total = 0
    for variable in scenario.shared:
        tables = [m.tables[variable] for m in scenario.models.values() if variable in m.tables]
        scope = {variable}.union(*(table.parents for table in tables))
        total += prod(len(scenario.original.states[member]) for member in scope)
    return total


def _pgmpy_seconds(scenario: Scenario) -> list[float]:
    """What each query costs pgmpy's VariableElimination on the original network."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pgmpy imports its own deprecated modules
        from pgmpy.inference import VariableElimination

    engine = VariableElimination(to_pgmpy(scenario.original))
    seconds = []
    for query in _progress([scenario.queries[0], *scenario.queries], "pgmpy"):
        start = process_time()
        engine.query(query.targets, query.evidence, show_progress=False)
        seconds.append(process_time() - start)
    return seconds[1:]  # the first call loads modules


def _progress(queries: list[Query], label: str) -> Iterator[Query]:
    """A bar on a terminal. Workers draw none, since theirs would overwrite each other."""
    disable = True if parent_process() else None
    yield from tqdm(queries, label, unit="query", leave=False, delay=1, disable=disable)
