"""A shared table that sums to 1 is left out of the plan, unless it may have a column of zeros."""

import numpy as np
import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.model.network import Network, Table
from tests.support import random_network, simulate


def test_a_table_that_may_have_a_column_of_zeros_is_charged():
    victim = random_network({"P": [], "X": ["P"]}, 1)
    victim.tables["X"] = Table(("P",), np.eye(2))
    prober = random_network({"P": [], "T": [], "X": ["T"]}, 2, {"X": ["s0"]})
    with pytest.warns(errors.StateUnionWarning):
        federation = simulate({"prober": prober, "victim": victim}, defences=["answer-budget=1"])
    federation.query("prober", "T", {"P": "s0"})
    for state in "s0", "s1":
        with pytest.raises(errors.BudgetError):
            federation.query("prober", "T", {"P": state})


def test_impossible_evidence_behind_a_left_out_table_is_reported():
    behind = random_network({"P": [], "E": ["P"], "C": ["P"]}, 1)
    never = Table(("P",), np.array([[1.0, 1.0], [0.0, 0.0]]))
    models = {
        "a": random_network({"T": [], "C": ["T"]}, 2),
        "b": Network(behind.states, {**behind.tables, "E": never}),
    }
    federation = simulate(models, expose="all")
    assert sum(federation.query("a", "T", {"E": "s0"}).to_dict().values()) == pytest.approx(1)
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query("a", "T", {"E": "s1"})
