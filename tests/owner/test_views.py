"""What the report calls hidden changes no byte that the other members receive, all together."""

from contextlib import suppress

import numpy as np
import pytest
from attrs import evolve

from audits.owner.set_up import OwnSetUp
from ccbnet_secure._core.crypto.randomness import SeededEntropy
from ccbnet_secure._core.model.coarsening import rounded_columns
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.driver import LocalDriver
from ccbnet_secure.errors import CCBNetError
from tests.support import random_network

NAMES, FACTOR = list("ABCDEFG"), 2.0
SEEDS = range(12)


def some(rng, names, share):
    return [name for name in names if rng.random() < share]


def harsh(rng, table):
    """Zeros and tiny entries, which would show in an objection or an extent."""
    values = 1e-12 ** rng.random(table.values.shape)
    values *= (rng.random(values.shape) < 0.7) | (values == values.max(axis=0))
    return Table(table.parents, values / values.sum(axis=0))


def rounding_alike(rng, table):
    rounded = rounded_columns(table.values, FACTOR)
    values = rounded * FACTOR ** rng.uniform(-0.24, 0.24, rounded.shape)
    return Table(table.parents, values / values.sum(axis=0))


def federation(seed):
    """The fab has every name of the vendor's, so all that is shareable matches."""
    rng = np.random.default_rng(seed)
    vendor = random_network({v: some(rng, NAMES[:at], 0.3) for at, v in enumerate(NAMES)}, seed)
    shared = [NAMES[rng.integers(1, 4)]]
    granted = some(rng, [v for v in NAMES if v not in shared], 0.2)
    fab = random_network({v: () for v in NAMES if v not in granted} | {"Y": shared}, seed + 1)
    questions = (
        Approval("theirs", "fab", ("Y",), tuple(granted[:1]), keyed=bool(seed % 4)),
        Approval("own", "vendor", (NAMES[rng.integers(7)],)),
    )
    return Blueprint(
        {"fab": fab, "vendor": vendor},
        committee=("fab", "helper", "helper2"),
        defences=Defences(approved_only=seed % 2 == 0),
        expose={"vendor": dict.fromkeys(granted, ("fab",))},
        observations={"vendor": {"lot": dict.fromkeys(some(rng, NAMES, 0.15), "s1")}},
        questions=questions,
        shareable={"vendor": dict.fromkeys(shared, ("fab",))},
        coarsen={"vendor": dict.fromkeys(some(rng, NAMES, 0.5), FACTOR)},
    )


def received_by_others(blueprint):
    """The fab tries every name, as a target and as evidence, whether or not that is allowed."""
    driver = LocalDriver(SeededEntropy(0), record=True)
    members = {member.name: member for member in driver.set_up(blueprint)}
    _, own = blueprint.questions
    fab_can_name = [*blueprint.expose["vendor"], *blueprint.shareable["vendor"]]
    asked = [("vendor", own.targets, {}, None), ("fab", ["Y"], {}, None), ("fab", ["Y"], {}, "lot")]
    asked += [("fab", [v], {}, "lot") for v in fab_can_name]
    asked += [("fab", ["Y"], {v: "s0"}, None) for v in fab_can_name]
    for party, targets, evidence, key in asked:
        with suppress(CCBNetError):
            driver.ask(party, phrase(members[party], targets, evidence, key))
    views = [view for name, view in driver.views.items() if name != "vendor"]
    return [event.data for view in views for event in view.events if isinstance(event, Received)]


def with_vendor(blueprint, tables):
    vendor = blueprint.models["vendor"]
    changed = Network(vendor.states, vendor.tables | tables)
    return evolve(blueprint, models={**blueprint.models, "vendor": changed})


@pytest.mark.parametrize("seed", SEEDS)
def test_unused_tables_and_tables_that_round_alike_give_the_same_bytes(seed):
    blueprint, rng = federation(seed), np.random.default_rng(seed)
    tables, used = blueprint.models["vendor"].tables, OwnSetUp.of(blueprint, "vendor").used()
    hidden = {v: rounding_alike(rng, tables[v]) for v in blueprint.coarsen["vendor"]}
    hidden |= {v: harsh(rng, table) for v, table in tables.items() if v not in used}
    seen = received_by_others(blueprint)
    assert hidden
    assert received_by_others(with_vendor(blueprint, hidden)) == seen

    # The control: the same changes show in a table that is used, or that is not coarsened.
    (shared,) = blueprint.shareable["vendor"]
    change = harsh if shared in blueprint.coarsen["vendor"] else rounding_alike
    assert received_by_others(with_vendor(blueprint, {shared: change(rng, tables[shared])})) != seen
