"""Every check of the protocol that a release needs, summed up by how much each one shows."""

import json
from collections.abc import Callable

from audits import checker
from audits.api.prove import proof_of
from audits.api.verify import verification_of
from audits.checker.terms import Rejected
from audits.reports import cheating
from audits.reports import prove as proofs
from audits.reports.verify import where
from audits.results.release import Release
from audits.results.verify import Verification
from audits.run.cheating import measure_cheats
from audits.verify import suite
from ccbnet_secure._host import Overrides
from ccbnet_secure._simulation.blueprint import Blueprint

_OUTSIDE = (
    "Models, queries and settings other than the built-in ones. Run prove and verify on yours.",
    "What the answers themselves tell. Run ccbnet-audit owner and ccbnet-audit run for that.",
    "The inside of oblivious transfer, and the promise on an owner's contribution. The test suite "
    "has tests of both.",
    "Nodes with no dealer, which verify --deep runs, and backups, restores and changes of members.",
    "The strength of the ciphers, hashes and curves, of TLS and of the system's generator.",
    "Timing outside the kernels, and the progress that nodes report in a query of over a second.",
    "The profiles paper and paper-j, which leak by design.",
)


def check_release(roles: Overrides, say: Callable[[str], None]) -> Release:
    """`say` is told each check as it begins."""
    release = Release()
    say("prove")
    _prove(roles, release)
    for checks, claim in _TESTS.items():
        say(f"verify {' '.join(f'--only {check}' for check in checks)}")
        report = verification_of(Blueprint({}, roles=roles), suite.Options(), checks)
        release.failed += [f"{f.world}: {where(f)}: {f.detail}" for f in report.findings]
        release.failed += [f"could not check {gap}" for gap in report.not_covered]
        if report.passed:
            release.tested.append(claim(report))
        else:
            release.not_covered.append(
                f"All that verify's {' and '.join(checks)} check would show."
            )
            release.not_covered += report.not_covered
    say("cheats")
    _cheats(roles, release)
    release.not_covered += _OUTSIDE
    return release


def _prove(roles: Overrides, release: Release) -> None:
    proof = proof_of(Blueprint({}), None, roles)
    if not proof.proved:
        lines = [line.strip() for line in proofs.as_text(proof).splitlines()]
        said = [line for line in lines if any(w in line for w in ("LEAK", "NOT PROVED", "DRIFT"))]
        release.failed += [f"prove: {line}" for line in dict.fromkeys(said or lines)]
    else:
        try:
            views = checker.check(json.loads(json.dumps(proof.certificate)))
        except Rejected as error:
            release.failed.append(f"the checker refuses the proof's certificate: {error}")
        else:
            size = f"The checker accepts the certificate: {views} views of {proof.queries} queries."
            release.proved += [*proofs.PROVED, size]
            release.tested += proofs.TESTED
            return
    release.not_covered.append("All that prove would show.")


def _cheats(roles: Overrides, release: Release) -> None:
    if roles:
        release.not_covered.append("Members that cheat against your roles.")
    elif cheating.passed(results := measure_cheats(0)):
        release.tested.append(
            f"Of {len(results)} cheating members, none that the promise covers got more than the "
            "metered bits."
        )
    else:
        release.failed.append(cheating.headline(results))
        release.not_covered.append("All that cheats would show.")


def _views(report: Verification) -> str:
    gaps = [view.smallest_effect or 1.0 for view in report.views]
    return (
        f"No leak was detected in {len(report.views)} comparisons of real views with simulated or "
        f"paired ones. They find a difference in probability of {max(gaps):.2f}, and at best of "
        f"{min(gaps):.2f}, 9 times in 10."
    )


def _pairs(report: Verification) -> str:
    worlds = "; ".join(f"{each.world}: {each.secrets} secrets" for each in report.pairs)
    return f"Outside masked values, no byte that a member receives moved with a secret ({worlds})."


def _orders(report: Verification) -> str:
    phases = "; ".join(f"{each.phase}, {each.members} members" for each in report.orders)
    return f"No order of delivery stalls a run or changes a message ({phases})."


def _kernels(report: Verification) -> str:
    names = "; ".join(dict.fromkeys(each.name for each in report.exact))
    return f"The generator and the kernels pass on this machine's build ({names})."


_TESTS: dict[tuple[str, ...], Callable[[Verification], str]] = {
    ("exact", "kernel"): _kernels,
    ("pairs",): _pairs,
    ("nodes",): _pairs,
    ("queries", "set-up"): _views,
    ("orders",): _orders,
}
