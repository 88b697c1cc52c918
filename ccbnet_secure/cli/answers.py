"""How `ccbnet query` prints an answer, as text and as JSON."""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ccbnet_secure.cli.console import printable

if TYPE_CHECKING:
    from ccbnet_secure._common.marginals import Marginals
    from ccbnet_secure._common.posterior import Posterior
    from ccbnet_secure._files.query_file import QueryLine

_BAR_WIDTH = 30


def as_json(posterior: "Posterior", together: int = 1) -> str:
    """The cost is that of the session, which answered `together` queries."""
    import attrs

    rows: list[dict[str, object]]
    rows = [{"states": states, "p": p} for states, p in posterior.to_dict().items()]
    about: dict[str, object] = {"question": posterior.question, "digits": posterior.digits}
    if posterior.most_probable_only:
        rows = [{"states": list(posterior.most_probable().values()), "p": None}]
        about["answer"] = "most-probable"
    about |= attrs.asdict(posterior.cost)
    about |= {"error_bound": posterior.error_bound, "together": together if together > 1 else None}
    about = {key: value for key, value in about.items() if value is not None}
    return json.dumps({"targets": posterior.targets, "posterior": rows, **about})


def as_text(query: "QueryLine", posterior: "Posterior", together: int = 1) -> str:
    lines = [_title(posterior.targets, query)]
    if not posterior.most_probable_only:
        lines += _probabilities(posterior)
    if posterior.most_probable_only or len(posterior.targets) > 1:
        among = "" if posterior.digits is None else ", as rounded"
        lines.append(f"  most probable{among}: {', '.join(posterior.most_probable().values())}")
    if posterior.question:
        rounded = "" if posterior.digits is None else f", rounded to {posterior.digits} digits"
        lines.append(f"  under the question {posterior.question}{rounded}")
    if posterior.digits is None:
        lines += _small_risks(posterior.probabilities.min(), posterior.error_bound)
    cost, shared = posterior.cost, f", for {together:,} queries together" * (together > 1)
    lines.append(
        f"  ({cost.messages} messages, {cost.rounds} rounds, {cost.bytes:,} bytes{shared})"
    )
    return "\n".join(map(printable, lines))


def _small_risks(least: float, error_bound: float | None) -> list[str]:
    if not error_bound or least > 1000 * error_bound:
        return []
    return [f"  each probability is within {error_bound:g}, so 0 need not mean impossible"]


def _probabilities(posterior: "Posterior") -> list[str]:
    rows = {", ".join(states): p for states, p in posterior.to_dict().items()}
    width, digits = max(map(len, rows)), posterior.digits
    style = ".6g" if digits is None else f".{digits}f"
    lines = [
        f"  {label:<{width}}  {p:<11{style}} {'#' * round(p * _BAR_WIDTH)}".rstrip()
        for label, p in rows.items()
    ]
    for target, marginal in posterior.marginals().items() if len(posterior.targets) > 1 else ():
        error = 0 if digits is None else len(rows) / len(marginal) / 2 / 10**digits
        listed = ", ".join(f"{state} {p:{style}}" for state, p in marginal.items())
        lines.append(f"  {target}: {listed}{f' (each within {error:g})' if error else ''}")
    return lines


def marginals_as_text(query: "QueryLine", marginals: "Marginals") -> str:
    width, lines = max(map(len, marginals), default=0), [_title(["each variable"], query)]
    for variable, marginal in marginals.items():
        digits = marginals.digits.get(variable)
        style = ".6g" if digits is None else f".{digits}f"
        listed = ", ".join(f"{state} {p:{style}}" for state, p in marginal.items())
        rounded = "" if digits is None else f" (rounded to {digits} digits)"
        lines.append(f"  {variable + ':':<{width + 1}} {listed}{rounded}")
    exact = [
        v for v, bound in marginals.error_bounds.items() if bound and v not in marginals.digits
    ]
    if exact:
        least = min(p for variable in exact for p in marginals[variable].values())
        lines += _small_risks(least, marginals.error_bounds[exact[0]])
    return "\n".join(map(printable, lines))


def _title(targets: Iterable[str], query: "QueryLine") -> str:
    given = [f"{variable}={state}" for variable, state in query.evidence.items()]
    given += [f"likelihood of {variable}" for variable in query.likelihood]
    if len(given) > 6:
        given = [f"{len(given)} observations"]
    given += [f"key {query.key}"] if query.key is not None else []
    return f"P({', '.join(targets)}{' | ' if given else ''}{', '.join(given)})"
