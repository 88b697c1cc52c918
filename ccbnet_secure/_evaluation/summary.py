"""Gather scores over seeds, and count how often each of the paper's claims holds in them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import fmean

from msgspec.structs import replace

from ccbnet_secure._evaluation.presets import experiment
from ccbnet_secure._evaluation.results import PROFILES, Score
from ccbnet_secure._evaluation.scenario import Setting

_TIE = 0.0005  # the paper gives Brier scores to three decimals


def samples(scores: Iterable[Score], method: str, measure: str) -> dict[Setting, list[float]]:
    """For each setting, whatever its seed and number of queries, the values measured."""
    found = defaultdict(list)
    for score in scores:
        if score.method == method and (value := getattr(score, measure)) is not None:
            found[replace(score.setting, seed=0, queries=1)].append(value)
    return dict(found)


def union_briers(scores: Sequence[Score]) -> dict[Setting, list[float]]:
    """CCBNet's Brier scores. They are CU's, which is cheap enough to run on every seed."""
    return samples(scores, "paper", "brier") | samples(scores, "cu", "brier")


def claims(ours: Sequence[Score], published: Sequence[Score]) -> str:
    """A Markdown table with a row for each claim that the scores bear on."""
    columns = {"Measured": _findings(ours)}
    if published:
        columns["In the authors' results"] = _findings(published)
    rows = [["Claim", *columns], ["---"] * (len(columns) + 1)]
    rows += [
        [claim, *(found.get(claim, "") for found in columns.values())]
        for claim in columns["Measured"]
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _findings(scores: Sequence[Score]) -> dict[str, str]:
    found = {f"`{profile}` scores as CU does": _agreement(scores, profile) for profile in PROFILES}
    brier = _means(union_briers(scores))
    for name in ("related", "random", "large"):
        for rival in ("cc", "dom"):
            theirs = _means(samples(scores, rival, "brier"))
            pairs = [(brier[s], theirs[s]) for s in brier if s in theirs and experiment(s) == name]
            found[f"Brier score below {rival.upper()}'s, {name}"] = _tally(pairs)
    found["Weights lower the Brier score"] = _tally(
        (brier[s], brier[twin])
        for s in brier
        if s.imbalance == "weighted" and (twin := replace(s, imbalance="unweighted")) in brier
    )
    found["Fewer parties lower the Brier score"] = _tally(_steps(brier, "parties"))
    found["More overlap lowers the Brier score"] = _tally(_falls(brier, "overlap"))
    time, values = (_means(samples(scores, "paper", measure)) for measure in ("time", "values"))
    found["More parties lower `paper`'s time"] = _tally(_falls(time, "parties"))
    found["Less overlap lowers `paper`'s time"] = _tally(_steps(time, "overlap"))
    found["Fewer parties lower `paper`'s values"] = _tally(_steps(values, "parties"))
    found["Less overlap lowers `paper`'s values"] = _tally(_steps(values, "overlap"))
    for measure, ccbnet in (("time", time), ("values", values)):
        joint = _means(samples(scores, "paper-j", measure))
        found[f"`paper-j`'s {measure} below `paper`'s"] = _tally(
            (joint[s], ccbnet[s]) for s in joint if s in ccbnet and s.imbalance == "none"
        )
    large = {s: ratio for s, ratio in time.items() if experiment(s) == "large"}
    original = _means(samples(scores, "original", "time"))
    found["`paper`'s relative time below 1, large"] = _tally((r, 1.0) for r in large.values())
    found["`paper`'s time below `original`'s, large"] = _tally(
        (large[s], original[s]) for s in large if s in original
    )
    return {claim: finding for claim, finding in found.items() if finding}


def _agreement(scores: Sequence[Score], profile: str) -> str:
    union = {s.setting: s.brier for s in scores if s.method == "cu" and s.brier is not None}
    runs = [s for s in scores if s.method == profile and s.setting in union]
    gaps = [abs(s.brier - union[s.setting]) for s in runs if s.brier is not None]
    if not gaps:
        return ""
    return f"within {max(gaps):.1g} in {len(gaps)} runs; {len(runs) - len(gaps)} with refusals"


def _means(found: dict[Setting, list[float]]) -> dict[Setting, float]:
    return {setting: fmean(values) for setting, values in found.items()}


def _steps(means: dict[Setting, float], field: str) -> list[tuple[float, float]]:
    """The values at each two neighbouring sizes of one field, the smaller size first."""
    lines = defaultdict(list)
    for setting, value in means.items():
        if experiment(setting) in ("related", "random"):
            rest = replace(setting, **{field: {"parties": 2, "overlap": 1.0}[field]})
            lines[rest].append((getattr(setting, field), value))
    return [(a, b) for line in lines.values() for (_, a), (_, b) in pairwise(sorted(line))]


def _falls(means: dict[Setting, float], field: str) -> list[tuple[float, float]]:
    return [(larger, smaller) for smaller, larger in _steps(means, field)]


def _tally(pairs: Iterable[tuple[float, float]]) -> str:
    """How often the first of a pair is the lower, as claimed."""
    gaps = [other - claimed for claimed, other in pairs]
    wins, losses = sum(gap > _TIE for gap in gaps), sum(gap < -_TIE for gap in gaps)
    return f"{wins} yes, {len(gaps) - wins - losses} tied, {losses} no" if gaps else ""
