"""Every cell of attack x profile x defence, measured, the cells where a defence fails included."""

import itertools
from collections import Counter
from functools import cache

import pytest

from attacks import ATTACKS
from audits.results.run import Detail, Status
from ccbnet_secure._core.protocol.config import PROFILES
from tests.attacks.support import IN_EXAMPLE, approvals, example_report, rows, run
from tests.support import example_models
from threat_model import DEFENCES, leaks
from threat_model.matrix import COLUMNS, GRANTS, MATRIX, NONE, OBSERVATIONS, ON_KEYS, columns

ASSET = {Detail.NAME: "names", Detail.STRUCTURE: "structure", Detail.OBSERVATION: "observations"}


@cache
def keyed_report(profile, *defences):
    options = {"expose": GRANTS, "observations": OBSERVATIONS, **approvals(defences)}
    return run(example_models(), ON_KEYS, profile, defences, **options)


def test_the_matrix_is_complete():
    cells = set(itertools.product(PROFILES, [*IN_EXAMPLE, *ON_KEYS], COLUMNS))
    assert set(MATRIX) == {
        cell for cell in cells if cell[0] == "sealed" or "approved-only" not in cell
    }
    assert {defence.example for defence in DEFENCES.values()} <= set(COLUMNS)


@pytest.mark.parametrize(("profile", "attack", "defence"), MATRIX)
def test_cell(profile, attack, defence):
    defences = [] if defence == NONE else [defence]
    report = (keyed_report if attack in ON_KEYS else example_report)(profile, *defences)
    results = rows(report, attack=attack) or [r for r in report.results if r.attack == attack]
    if attack in ON_KEYS:
        assert all((r.attacker, r.victim) == ("fab", "vendor") for r in report.findings)
        results = [r for r in results if (r.attacker, r.victim) == ("fab", "vendor")]
    assert Counter(str(r.detail or r.status) for r in results) == MATRIX[profile, attack, defence]

    declared = [leak for leak in leaks(profile, None, defences) if attack in leak.attacks]
    assets = {asset for leak in declared for asset in leak.assets}
    for result in results:
        if result.recovered:
            assert result.error <= 1e-6 < 1e-2 < result.guess_error
        if result.detail is Detail.APPROXIMATE and attack != "model-steering":
            assert result.error > 1e-3
        if result.status is Status.BLOCKED or result.detail is Detail.PART:
            assert result.refusal == defence.partition("=")[0]
        if result.recovered or result.status is Status.PARTIAL:
            assert assets & {"shared table", "private table"}
        if result.status is Status.DISCLOSED:
            assert ASSET[result.detail] in assets


@pytest.mark.parametrize("profile", PROFILES)
def test_a_defence_changes_nothing_outside_its_profiles(profile):
    for defence in DEFENCES.values():
        if profile not in defence.profiles and defence.example in columns(profile):
            for attack in *ATTACKS, *ON_KEYS:
                assert MATRIX[profile, attack, defence.example] == MATRIX[profile, attack, NONE]


def test_the_paper_s_defences_together_do_not_stop_the_harvest():
    report = example_report(
        "paper-j", "outsider-combiner", "rate-limit=0", "product", "min-owners=3"
    )
    harvested = rows(report, attack="share-harvest")
    assert [(r.recovered, r.queries) for r in harvested] == [(True, 1)] * 4


def test_sealed_with_strong_defences_has_declared_leaks_and_no_finding():
    report = example_report("sealed", "answer-budget=1", "blur=0.5")
    assert not report.findings
    assert {r.detail for r in report.results if r.declared} >= {Detail.NAME, Detail.STRUCTURE}
    assert example_report("sealed").findings
