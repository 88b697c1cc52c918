"""One round of the soak, and controls for what it checks."""

import pytest

from benchmarks import soak
from benchmarks.nodes import Deployment
from tests.network.helpers import ON_LINUX
from tests.support import brute_force


@ON_LINUX
def test_a_short_soak(tmp_path):
    run = soak.soak(tmp_path, seed=1, seconds=0, profile="sealed", pause=0.3)
    assert run.faults == []
    assert all(run.counts[name] for name in (*soak.MISHAPS, "answered", "transcripts replayed"))


def test_its_truth_is_the_union():
    models = {"fab": soak.model("fab", 1), "vendor": soak.model("vendor", 2)}
    wanted = brute_force(models, ["C"], {"A": "s1", "D": "s0"})[("s0",)]
    got = soak.truth({"fab": 1, "vendor": 2}, "C", {"A": "s1", "D": "s0"})
    assert got == pytest.approx(wanted, abs=1e-12)


def test_it_notices_a_wrong_answer_and_a_lost_charge(tmp_path):
    models = {party: soak.model(party, 0) for party in soak.PARENTS}
    with Deployment(tmp_path, models, ["helper"]) as nodes:
        run = soak.Soak(nodes.start().ready(), 0, 1e-9)
        run.play("freeze")
        run.play("freeze")
        assert run.faults == []

        def forget(_):
            nodes.kill("vendor")
            (tmp_path / "vendor" / "state.sqlite").unlink()
            nodes.start("vendor", flags=["--new-state"])
            run.history.append({"fab": 0, "vendor": 1})

        run.forget = forget
        run.play("forget")
    assert {fault.split()[0] for fault in run.faults} == {"wrong", "vendor"}
