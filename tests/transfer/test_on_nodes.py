"""Two nodes and nobody else, as `ccbnet init` makes them."""

import pandas as pd
import pytest

from benchmarks.nodes import command
from benchmarks.transfer import two_nodes
from tests.approvals.common import ROWS
from tests.support import brute_force, example_models


def test_two_nodes_answer_queries_and_batches_also_after_a_restart(tmp_path):
    truth = brute_force(example_models(), ["Overlay"], {"Etch": "deep"} | ROWS["lot-17"])
    with two_nodes(tmp_path) as nodes:
        assert "no dealer" in command("status", tmp_path / "vendor")
        answer = nodes.clients["fab"].query("Overlay", {"Etch": "deep"}, key="lot-17")
        assert answer.to_dict() == pytest.approx(truth, abs=0.01)
        nodes.restart("vendor")
        lots = pd.DataFrame({"Etch": ["deep"] * 3, "lot": "lot-17"})
        frame = nodes.ready().clients["fab"].query_frame("Overlay", lots, key_column="lot")
        rows = frame.select_dtypes("number").to_numpy().tolist()
        assert rows == [pytest.approx(list(truth.values()), abs=0.01)] * 3
