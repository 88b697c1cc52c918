"""Paired worlds on the real drivers: in one process, and on nodes."""

from collections.abc import Callable
from itertools import islice

from audits.common.pairs import in_process
from audits.common.pairs.comparison import Pairs
from audits.common.pairs.scene import SECRETS, WITH_DEALER, Scene
from audits.common.pairs.traffic import Traffic
from audits.results.verify import Failure, PairedResult, Verification
from ccbnet_secure._host import Overrides

COMMITTEES = WITH_DEALER, WITH_DEALER[:2]
_REPEATS_ON_NODES = 6


def in_one_process(roles: Overrides, report: Verification) -> None:
    """After a finding with a dealer, the slower runs without one are left out."""
    for committee in COMMITTEES:
        _compare("one process", in_process.play, committee, roles, report)
        if report.pairs[-1].leak:
            return


def on_nodes(roles: Overrides, deep: bool, report: Verification) -> None:
    """A node does the same with either committee, so only a deep run takes both."""
    from audits.verify.on_nodes import nodes

    for committee in COMMITTEES if deep else COMMITTEES[:1]:
        with nodes("buyer", *committee) as running:
            _compare("nodes", running.play, committee, roles, report)


def _compare(
    driver: str,
    play: Callable[[Scene], Traffic],
    committee: tuple[str, ...],
    roles: Overrides,
    report: Verification,
) -> None:
    world = f"{driver}, {'with a' if len(committee) == 3 else 'no'} dealer"
    racing = driver == "nodes"
    pairs = Pairs(play, committee, roles, _REPEATS_ON_NODES if racing else 2, str(report.seed))
    members, outcomes = {"buyer", *committee}, pairs.first.outcomes
    secrets = [secret for secret in SECRETS if members.intersection(secret.viewers)]
    # To confirm a difference on nodes takes half a minute, so the first has to do.
    found = list(islice(pairs.differences(secrets), 1 if racing else None))
    for each in found:
        detail = f"{each.viewer} can tell {each.secret}"
        where = each.viewer, each.message, each.field, detail
        report.findings.append(
            Failure("pairs", world, *where, sender=each.sender, secret=each.secret)
        )
    report.not_covered += [f"paired worlds on {world}: {gap}" for gap in pairs.gaps()]
    compared = len(pairs.first.facts.keys() - pairs.racing)
    counts = len(secrets), len(outcomes), pairs.runs, compared, len(pairs.racing)
    report.pairs.append(PairedResult(world, *counts, leak=bool(found)))
