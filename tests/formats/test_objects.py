"""Networks made in code, and pgmpy objects in and out."""

import numpy as np
import pytest
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork
from pgmpy.readwrite import BIFWriter, NETWriter, XDSLWriter, XMLBIFWriter

from benchmarks.model_files import difference as difference_between
from benchmarks.readers import difference, read_with_pgmpy
from ccbnet_secure._core.model.network import Table
from ccbnet_secure._files.builder import make_network
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.pgmpy_io import (
    bundled_network_names,
    bundled_network_path,
    from_pgmpy,
    to_pgmpy,
    to_pgmpy_factor,
)
from ccbnet_secure.errors import ModelError, UnknownNameError


@pytest.mark.parametrize(
    ("states", "values", "expected"),
    [
        (["a", "b"], [[0.5, 0.5]], "shape"),
        (["a", "b"], ["x", "y"], "not an array of numbers"),
        (["a", "b"], [np.nan, 1], "not a finite number"),
        (["a", " "], [0.5, 0.5], "blank"),
        ([0, 1], [0.5, 0.5], "string"),
        ("ab", [0.5, 0.5], "list"),
        ([], [], "no states"),
    ],
)
def test_make_network_checks(states, values, expected):
    with pytest.raises(ModelError, match=f"^fab, variable 'X': .*{expected}"):
        make_network({"X": states}, {"X": Table((), values)}, "fab")


def test_make_network_copies():
    values = np.array([0.25, 0.75])
    network = make_network({"X": ["a", "b"]}, {"X": Table((), values)})
    values[0] = 9
    assert network.tables["X"].values.tolist() == [0.25, 0.75]


def test_every_bundled_network_loads():
    sizes = {n: len(read_network(bundled_network_path(n)).states) for n in bundled_network_names()}
    assert (len(sizes), sizes["alarm"], sizes["munin2"]) == (24, 37, 1003)
    with pytest.raises(UnknownNameError, match="Did you mean 'alarm'"):
        bundled_network_path("alarn")


def test_agrees_with_pgmpys_reader():
    network, model = read_network(bundled_network_path("child")), read_with_pgmpy("child")[0]
    assert difference(network, model) < 1e-15
    assert difference(from_pgmpy(model), to_pgmpy(network)) < 1e-15
    assert to_pgmpy(network).check_model()


@pytest.mark.parametrize("writer", [BIFWriter, NETWriter, XDSLWriter, XMLBIFWriter])
def test_reads_what_pgmpy_writes(tmp_path, writer):
    network = read_network(bundled_network_path("survey"))
    writer(to_pgmpy(network)).write(str(tmp_path / "model"))
    assert difference_between(read_network(tmp_path / "model"), network) < 1e-15


def pair(parent_states=(0, 1), as_child_lists_them=(0, 1), arcs=((1, "Y"),)):
    model = DiscreteBayesianNetwork(list(arcs))
    model.add_nodes_from([1, "Y"])
    names = {"Y": [False, True], 1: list(as_child_lists_them)}
    model.add_cpds(
        TabularCPD(1, 2, [[0.25], [0.75]], state_names={1: list(parent_states)}),
        TabularCPD("Y", 2, [[0.1, 0.3], [0.9, 0.7]], [1], [2], names),
    )
    return model


def test_names_become_strings_and_labels_decide_the_order():
    network = from_pgmpy(pair(as_child_lists_them=(1, 0)))
    assert network.states == {"1": ("0", "1"), "Y": ("False", "True")}
    assert network.tables["Y"].values.tolist() == [[0.3, 0.1], [0.7, 0.9]]


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: pair(parent_states=(0, "0")), "listed twice"),
        (lambda: pair(as_child_lists_them=(0, 2)), "different states"),
        (lambda: pair(arcs=()), "disagree on its parents"),
        (lambda: DiscreteBayesianNetwork([("A", "B")]), "no table"),
        (DiscreteBayesianNetwork, "no variables"),
        (dict, "not an object of type dict"),
    ],
)
def test_from_pgmpy_checks(make, expected):
    with pytest.raises(ModelError, match=f"^fab.*{expected}"):
        from_pgmpy(make(), "fab")


def test_factor_keeps_its_axes():
    states = {"B": ("x", "y", "z"), "A": ("no", "yes")}
    factor = to_pgmpy_factor(["A", "B"], states, np.arange(6.0).reshape(2, 3))
    assert factor.get_value(A="yes", B="x") == 3
