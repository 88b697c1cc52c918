"""On a node's directory, the report covers what the node serves and what it has released."""

import re

import pytest

from audits import audit_owner
from audits.cli import main
from audits.common.deployed import read_nodes
from audits.owner.position import position_of
from benchmarks.nodes import Deployment
from ccbnet_secure.errors import InputError
from tests.network.helpers import MANY_SET_UPS, with_table
from tests.support import random_network

MODELS = {
    "fab": random_network({"B": []}, 1),
    "vendor": random_network({"C": [], "B": ["C"], "D": ["B"]}, 2),
}


def settle(directory, settings):
    """Replace the vendor's own settings, and what grants everything."""
    path = directory / "federation.toml"
    text = re.sub(
        r"(?m)^(expose|shareable|grants|coarsen|observations) =.*\n", "", path.read_text()
    )
    own = f'[parties.vendor]\nshareable = {{ B = ["fab"] }}\n{settings}\n'
    path.write_text(text.replace("[parties.vendor]\n", own))


def problems(directory, variable, **options):
    found = audit_owner(directory, protect=variable, **options)
    return " ".join(failure.text for failure in found.failures)


def test_a_node_s_whole_history_counts(tmp_path):
    with Deployment(tmp_path, MODELS, ["helper"], limits=MANY_SET_UPS) as nodes:
        vendor, path = tmp_path / "vendor", tmp_path / "vendor/federation.toml"
        settle(vendor, "coarsen = { B = 2 }")
        before = sorted(vendor.rglob("*"))
        assert not problems(vendor, ["B", "D"])  # it has never run
        assert sorted(vendor.rglob("*")) == before
        nodes.start().ready()
        assert not problems(path, ["B", "D"])

        # The files now round C too, but the node serves the set-up in which it is exact.
        settle(vendor, "coarsen = 2")
        assert "C is exposed, and is not coarsened" in problems(vendor, "C")
        assert any("allows more than its files" in note for note in audit_owner(vendor).notes)
        assert nodes.clients["vendor"].update()
        nodes.restart("vendor")
        nodes.ready()
        assert "released the table of C exactly" in problems(vendor, "C")
        assert not problems(vendor, "C", accept_release={"C": 2})
        assert not problems(vendor, ["B", "D"])

        def releases():
            """The audit of all nodes counts them as the owner's report does."""
            both = position_of(read_nodes([tmp_path]), "vendor"), audit_owner(vendor).position
            of_all, own = ({f for f in each if f.kind in ("versions", "draws")} for each in both)
            assert of_all == own
            return {(fact.kind, *fact.about) for fact in own}

        assert releases() == {("versions", "C")}

        # A model that is learned again is a second release, already before the update.
        nodes.write_model("vendor", with_table(MODELS["vendor"], "B", 5))
        assert "--accept-release B=2" in problems(vendor, "B")
        assert ("versions", "B") in releases()
        accepting = {"accept_release": {"B": 2}, "margin": 1e-6}
        assert "serves a rounding of another table" in problems(vendor, "B", **accepting)
        assert nodes.clients["vendor"].update()
        assert not problems(vendor, "B", accept_release={"B": 2})
        settle(vendor, "coarsen = 3")
        assert "under another rounding" in problems(vendor, "B", accept_release={"B": 2})

        # Under another way of matching names, it is still one table.
        settle(vendor, "")
        path.write_text(f"exact_names = true\n{path.read_text()}")
        assert "B is exposed, and is not coarsened" in problems(vendor, "*")
        path.write_text(path.read_text().removeprefix("exact_names = true\n"))

        # A running node uses its rows until an update tells it that they are gone.
        (vendor / "rows.csv").write_text("key,D\nlot,s0\n")
        settle(vendor, 'coarsen = 2\nobservations = "rows.csv"')
        nodes.clients["vendor"].update()
        nodes.clients["fab"].query("B", key="lot")
        settle(vendor, 'coarsen = 2\nobservations = "rows.csv"\nobservation_epsilon = 1.0')
        assert ("draws", "D") in releases()
        assert "observation_epsilon" in read_nodes([tmp_path]).gaps[0].why
        settle(vendor, "coarsen = 2")
        assert [column.variable for column in audit_owner(vendor).columns] == ["D"]
        nodes.clients["vendor"].update()
        nodes.clients["vendor"].status()
        assert audit_owner(vendor).columns == ()

        state = (vendor / "state.sqlite").read_bytes()[:16]
        assert main(["owner", str(vendor), "-o", str(vendor / "state.sqlite")]) == 2
        assert (vendor / "state.sqlite").read_bytes()[:16] == state
        with pytest.raises(InputError, match="is the node of vendor"):
            audit_owner(vendor, "fab")
        with pytest.raises(InputError, match="is a helper"):
            audit_owner(tmp_path / "helper")
