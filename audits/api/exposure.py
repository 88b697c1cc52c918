"""The exposure calculation as a function."""

import itertools
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import attrs
import numpy as np

from audits.api.run import Models, described
from audits.common.words import count, printable
from audits.exposure.analysis import Analysis
from audits.exposure.outcome import exposure_of
from audits.exposure.set_up import set_up
from audits.exposure.told import (
    EXACT,
    MAX_PROBABILITIES,
    Told,
    approved,
    as_answered,
    distinct,
    told_by,
)
from audits.exposure.world import SetUpTables
from audits.results.exposure import Exposure
from audits.transcripts.check import inspect, transcript_paths
from audits.transcripts.recorded import Recorded, recorded_answers
from ccbnet_secure._common.arguments import as_path
from ccbnet_secure._common.observations import check_key, own_spelling
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.names import fold, unknown
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, phrase
from ccbnet_secure._files.query_file import QueryLine, parse_queries, read_queries
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.federation import PathLike
from ccbnet_secure._simulation.settings import Settings
from ccbnet_secure.errors import (
    ExposureWarning,
    ImpossibleEvidenceError,
    InputError,
    TranscriptError,
)

Queries = PathLike | Iterable[Mapping[str, Any]]
_CKKS_ERROR = 1e-5  # the least exact profile is well within this


def measure_exposure(
    models: Models,
    requester: str,
    queries: Queries | None = None,
    *,
    transcript: PathLike | None = None,
    max_probabilities: int = MAX_PROBABILITIES,
    **settings: Unpack[Settings],
) -> Exposure:
    """Return the `Exposure`: what answers tell `requester` of the other parties' tables.

    It takes the requester's model as given, so it is no promise against one that picks its model.
    The answers are those to `queries` (a file, or its lines as dicts), those in the requester's
    `transcript`, or else all that its approved questions allow, which may hold `max_probabilities`
    each. `models` and `settings` are as for `audit`.

    Raises `InputError` for unusable arguments, and `TooLargeError` or `PrecisionError` for answers
    that it cannot analyse. Warns with `ExposureWarning` if unapproved queries are allowed too.
    """
    if type(max_probabilities) is not int or max_probabilities < 1:
        raise InputError("max_probabilities must be a whole number of at least 1")
    return calculate(described(models, settings), requester, queries, transcript, max_probabilities)


def calculate(
    blueprint: Blueprint,
    requester: str,
    queries: Queries | None,
    transcript: PathLike | None,
    limit: int = MAX_PROBABILITIES,
) -> Exposure:
    if requester not in blueprint.models:
        raise unknown("party", str(requester), blueprint.models)
    if len(blueprint.models) == 1:
        raise InputError("one model has no other party's tables to expose; give them all")
    if queries is not None and transcript is not None:
        raise InputError("give either queries or a transcript, not both")
    world, notes = set_up(blueprint), []
    if transcript is not None:
        records = _records(as_path(transcript, "the transcript"), requester)
        questions = [_translated(record, world, requester) for record in records]
        told = [told_by(world, question, world.members[requester]) for question in questions]
        source, keyed = "the transcript", any(q.key is not None for q in questions)
        if len({record.epoch for record in records}) > 1:
            notes.append("Answers from earlier set-ups count as if these models had given them.")
    elif queries is not None:
        questions = list(_phrased(queries, world, requester))
        told = [told_by(world, question, world.members[requester]) for question in questions]
        source, keyed = "the queries", any(q.key is not None for q in questions)
    else:
        told, source = list(approved(world, requester, limit)), "the approved questions"
        keyed = any(q.keyed for q in blueprint.questions if q.asker == requester)
        if not told:
            raise InputError(
                f"no approved question has {requester} as its asker; add one under [[questions]], "
                "or give --queries FILE or --transcript FILE"
            )
        if not blueprint.defences.approved_only:
            source += " alone, though without approved-only it can ask for more"
    if transcript is None and not blueprint.defences.approved_only:
        notes.append(
            f"Unapproved queries are allowed too, so {requester} can learn more than this shows. "
            "Set the defence approved-only to stop them."
        )
        warnings.warn(printable(notes[-1]), ExposureWarning, stacklevel=3)
    analysis = Analysis.of(world, requester, different := distinct(told))
    if transcript is not None:
        _check_answers(analysis, records, told)
    analysis.search()
    if impossible := sum(analysis.answers[one.identity] is None for one in different):
        notes.append(
            f'The answer "impossible" counts too: {count(impossible, "query")} got it. Sealed may '
            "answer such a query from the evidence linked to its targets, so that answer counts as "
            "well, and the asker may know less than is shown."
        )
    notes = [*_notes(blueprint, analysis, requester, keyed, queries is not None), *notes]
    return exposure_of(analysis, requester, source, len(different), notes)


def _phrased(queries: Queries, world: SetUpTables, requester: str) -> Iterator[Question]:
    lines, source = _lines(queries)
    found = False
    for line in lines:
        try:
            if line.key is not None:
                check_key(line.key, world.observations)
            member = world.members[requester]
            evidence = own_spelling(member, line.evidence)
            yield as_answered(member, phrase(member, line.targets, evidence, line.key))
            found = True
        except ImpossibleEvidenceError:  # a state that an owner lacks, which the asker knows
            continue
        except InputError as error:
            raise type(error)(f"{source}, line {line.line}: {error}") from None
    if not found:
        raise InputError(f"{source}: every query names a state that not all its owners list")


def _lines(queries: Queries) -> tuple[list[QueryLine], str]:
    if isinstance(queries, str | os.PathLike):
        return read_queries(queries), str(queries)
    try:
        text = "\n".join(map(json.dumps, [queries] if isinstance(queries, Mapping) else queries))
    except (TypeError, ValueError):
        raise InputError(
            'queries must be a path, or dicts such as {"targets": ["Yield"], "evidence": {}}'
        ) from None
    return parse_queries(text, "queries"), "queries"


def _records(place: Path, requester: str) -> list[Recorded]:
    inspection = inspect(transcript_paths([place]))
    for problem in inspection.problems:
        raise TranscriptError(
            f"{problem.path}, line {problem.line}: {problem.text}; see ccbnet-audit transcript"
        )
    records = list(recorded_answers(f for f in inspection.files if f.party == requester))
    if not records:
        raise InputError(f"{place} holds no answer to {requester}; give that party's own file")
    return records


def _translated(record: Recorded, world: SetUpTables, requester: str) -> Question:
    """Handles differ from one set-up to the next, so go through the names."""
    directory, question, member = (
        record.prepared.directory,
        record.question,
        world.members[requester],
    )
    if not directory.keys() >= {*question.targets, *question.evidence, *question.likelihood}:
        raise InputError("a recorded query has a variable that its asker knew by handle alone")
    evidence = {directory[h].name: directory[h].states[s] for h, s in question.evidence.items()}
    targets = [directory[handle].name for handle in question.targets]
    likelihood = {}
    for then, weights in question.likelihood.items():
        (now,) = phrase(member, [directory[then].name], {}).targets
        by_state = _labelled(np.array(weights), record.prepared, [then])
        likelihood[now] = tuple(by_state.get((fold(s),), 0.0) for s in member.directory[now].states)
    translated = phrase(member, targets, evidence, question.key)
    return attrs.evolve(translated, likelihood=likelihood, rounding=question.rounding)


def _check_answers(analysis: Analysis, records: Sequence[Recorded], told: Sequence[Told]) -> None:
    """With other models, weights or observations the report would be about something else."""
    last = max(record.epoch for record in records)
    for record, one in zip(records, told, strict=True):
        if record.epoch < last or record.prepared.config.defences.blur or one.rounding != EXACT:
            continue
        member = analysis.world.members[record.prepared.name]
        then = _labelled(record.answer, record.prepared, record.question.targets)
        answer = analysis.answers[one.identity]
        if answer is None and record.answer is not None:
            answer = analysis.answers[one.apart().identity]
        now = _labelled(answer, member, one.query.targets)
        if then.keys() != now.keys() or any(abs(then[k] - now[k]) > _CKKS_ERROR for k in now):
            raise InputError(
                "these models do not give the transcript's answers; pass the models, weights, "
                "observations and observation secrets with which it was recorded"
            )


def _labelled(
    answer: Floats | None, asker: Prepared, targets: Sequence[str]
) -> dict[tuple[str, ...], float]:
    states = itertools.product(*(map(fold, asker.directory[t].states) for t in targets))
    return {} if answer is None else dict(zip(states, answer.ravel().tolist(), strict=True))


def _notes(
    blueprint: Blueprint, analysis: Analysis, requester: str, keyed: bool, listed: bool
) -> Iterator[str]:
    yield (
        f"This takes {requester}'s model as given. An asker that makes a model for the purpose can "
        "learn far more from the same questions. For a promise that holds against any asker, run "
        "ccbnet-audit owner."
    )
    yield (
        "The asker is taken to know all structure and weights, and no value of another "
        "party's tables."
    )
    world = analysis.world
    if rounding := [party for party, member in world.members.items() if member.own.coarsen]:
        yield f"The tables of {', '.join(rounding)} count as they go in, after coarsen."
    if guessed := [f"{part.owner}'s {world.name(part)}" for part in analysis.guessed]:
        yield (
            "The asker is also taken to guess which parents have no effect on a table. That "
            f"gives away entries of {', '.join(guessed)}."
        )
    if keyed:
        yield (
            "It is also taken to know what the parties observed for each key. What answers tell "
            "of those observations is not calculated."
        )
    if blueprint.profile != "sealed":
        yield (
            f"This counts answers only. Under {blueprint.profile} the messages give away far "
            "more; see ccbnet-audit run."
        )
    if left_out := [d for d in blueprint.defences.written() if d != "approved-only" or listed]:
        yield f"Every query counts as answered from the true tables, despite {', '.join(left_out)}."
    if analysis.cut_short:
        yield "The search used up its budget, so the ranges may be much wider than shown."
