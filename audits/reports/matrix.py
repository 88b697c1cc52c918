"""The attack-by-defence matrix, measured by auditing the same models under each defence."""

from collections.abc import Callable

import attrs
from tqdm import tqdm

from audits.results.run import Report
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import CCBNetError
from threat_model import DEFENCES


@attrs.frozen
class MatrixColumn:
    """`report` is None if the federation cannot run this way, and `error` then says why."""

    title: str
    report: Report | None
    error: str = ""


def measure(
    blueprint: Blueprint, report: Report, audit: Callable[[Blueprint], Report] | None
) -> list[MatrixColumn]:
    """The audit in hand, then one with each other defence added, then one under `sealed`."""
    columns = [MatrixColumn("as configured", report)]
    if audit is None:
        return columns
    written = blueprint.defences.written()
    variants = {
        f"+ {defence.example}": attrs.evolve(
            blueprint, defences=Defences.parse([*written, defence.example])
        )
        for name, defence in DEFENCES.items()
        if name not in {text.partition("=")[0] for text in written}
        and (name != "approved-only" or blueprint.profile == "sealed")
    }
    if blueprint.profile != "sealed":
        variants["profile sealed"] = attrs.evolve(blueprint, profile="sealed")
    for title, variant in tqdm(variants.items(), "defences", delay=1, leave=False, disable=None):
        try:
            columns.append(MatrixColumn(title, audit(variant).at_margin(report.margin)))
        except CCBNetError as error:
            columns.append(MatrixColumn(title, None, f"{type(error).__name__}: {error}"))
    return columns
