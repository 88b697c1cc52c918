"""The rank modulo a prime, against a Jacobian that is written out in floating point."""

import numpy as np
import pytest

from audits.common.models import model
from audits.owner import determined
from audits.owner.determined import determined_entries
from ccbnet_secure._core.model.network import Table


def by_jacobian(tables, axes):
    numbers = {v: n for n, v in enumerate(tables, 1)}
    scopes = {v: [numbers[u] for u in (v, *table.parents)] for v, table in tables.items()}
    out, blocks = [n for v, n in numbers.items() if v in axes], []
    for v, table in tables.items():
        size = table.values.size
        rest = [x for u in tables if u != v for x in (tables[u].values, scopes[u])]
        units = np.eye(size).reshape(size, *table.values.shape)
        blocks.append(np.einsum(*rest, units, [0, *scopes[v]], [*out, 0]).reshape(-1, size))
    flat = np.concatenate([table.values.ravel() for table in tables.values()])
    column = np.concatenate(
        [
            1000 * at + np.arange(table.values.size) % table.values[0].size
            for at, table in enumerate(tables.values())
        ]
    )
    rows = np.vstack([np.hstack(blocks), np.unique(column)[:, None] == column])[:, flat > 0]
    _, singular, right = np.linalg.svd(rows, full_matrices=False)
    flags = np.zeros(len(flat), bool)
    flags[flat > 0] = (right[singular > 1e-11] ** 2).sum(axis=0) > 1 - 1e-11
    return flags


def random_case(seed):
    rng, tables, sizes = np.random.default_rng(seed), {}, {}
    for variable in "ABCDE"[: rng.integers(2, 6)]:
        parents = tuple(v for v in sizes if rng.random() < 0.5)
        sizes[variable] = rng.integers(2, 4)
        values = rng.uniform(0.2, 1, [sizes[v] for v in (variable, *parents)]) ** 2
        if seed % 2:
            values *= (rng.random(values.shape) < 0.7) | (values == values.max(axis=0))
        tables[variable] = Table(parents, values / values.sum(axis=0))
    leaves = tables.keys() - {parent for table in tables.values() for parent in table.parents}
    return tables, leaves | {v for v in tables if rng.random() < 0.3}


def test_it_agrees_with_the_written_out_jacobian():
    outcomes = set()
    for seed in range(120):
        tables, axes = random_case(seed)
        found = np.concatenate([f.ravel() for f in determined_entries(tables, axes).values()])
        assert found.tolist() == by_jacobian(tables, axes).tolist(), seed
        outcomes.add((found.any(), found.all()))
    assert len(outcomes) == 3


@pytest.mark.parametrize(("children", "expected"), [("AB", False), ("ABC", True)])
def test_three_children_give_away_a_hidden_parent_and_two_do_not(children, expected):
    tables = model("H " + " ".join(f"{child}|H" for child in children)).tables
    flags = determined_entries(tables, set(children))
    assert [bool(f.any()) for f in flags.values()] == [expected] * len(tables)


def test_the_sum_need_not_fit_in_memory(monkeypatch):
    names = [a + b for a in "ABCDEFG" for b in "abcdefg"]  # 2^49 cells
    tables = model("H " + " ".join(f"{name}|H" for name in names)).tables
    monkeypatch.setattr(determined, "_MAX_CELLS", 2**13)  # so that the rows come in batches
    assert all(f.all() for f in determined_entries(tables, set(names)).values())
    monkeypatch.setattr(determined, "MAX_WORK", 1000)
    assert determined_entries(tables, set(names)) is None
