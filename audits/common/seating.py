"""Who sits on the committee, as nodes would decide it."""

from attrs import evolve

from ccbnet_secure._core.protocol.config import Config, needs_committee
from ccbnet_secure._simulation.blueprint import Blueprint

UNNAMED = (
    "No committee is named, so the audit seated the members in the order of their names, as new "
    "nodes do. It cannot know whether running nodes have another from an earlier set-up. Name the "
    "committee, or audit the nodes' directories."
)


def seats(config: Config) -> tuple[str, ...]:
    """The holders and then the dealer. A published profile may have no committee."""
    needed = needs_committee(config.profile, config.normaliser)
    return config.seats if needed else ()


def as_nodes_seat(blueprint: Blueprint) -> Blueprint:
    """Nodes sort the members by name, so the order in a file decides nothing."""
    models = dict(sorted(blueprint.models.items(), key=lambda item: str(item[0])))
    return evolve(blueprint, models=models, helpers=tuple(sorted(blueprint.helpers)))
