"""What particular tools write, beyond a plain table under a plain name."""

from itertools import product
from math import prod

import numpy as np
import pytest

from ccbnet_secure._core.model.network import Table
from ccbnet_secure._files.builder import make_network
from ccbnet_secure._files.formats import netica, parse_model, read_network
from ccbnet_secure._files.pgmpy_io import to_pgmpy
from ccbnet_secure.errors import CCBNetWarning, ModelError

pytestmark = pytest.mark.filterwarnings("error::ccbnet_secure.errors.CCBNetWarning")


def parsed(text):
    return parse_model(text, "input")[1]


def rows_of(network, variable):
    values = network.tables[variable].values
    return values.reshape(len(values), -1).T.tolist()


def with_node(sample, fields):
    return parsed(sample("line.dne", ("node Gas", f"node X {{ {fields} }}; node Gas")))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ('statetitles = (, "b", "c"); functable = (#0, #1, #1);', [0, 1, 1]),
        ('statetitles = ("2", "0", "1"); levels = (0, 1, 2); functable = (0, 1.0, 2);', [0, 1, 2]),
        ("discrete = FALSE; levels = (-INFINITY, 0, 5, 9); functable = (-3, 0, 9);", [0, 1, 2]),
        ("discrete = FALSE; levels = (9, 5, 1, 0); functable = (5, 4.9, #2);", [0, 1, 2]),
        ("discrete = FALSE; levels = (0, 0, 1, 2); functable = (0, 0.5, 1);", [0, 1, 2]),
    ],
)
def test_netica_results(sample, fields, expected):
    network = with_node(sample, "parents = (Dose);" + fields)
    assert rows_of(network, "X") == np.eye(3)[expected].tolist()


@pytest.mark.parametrize(
    ("written", "title"),
    [
        (r"5 \B5g \96 \"dry\"", '5 µg \u2013 "dry"'),
        (r"two\nlines", "two lines"),
        (r"a\\n", r"a\n"),
        ('\\FF\\FEe\\" \\00\\\n\t\t5\\00\\n\\00\\B5\\00', "≥ 5 µ"),
    ],
)
def test_netica_escapes_in_titles(sample, written, title):
    network = with_node(sample, f'statetitles = ("{written}", "b"); probs = (1, 0);')
    assert network.states["X"] == (title, "b")


INHERITED = """bnet family {
    define node pair { kind = NATURE; states = (yes, no); probs = (0.5, 0.5); };
    define node rare (pair) { probs = (0.1, 0.9); };
    define node child (pair) { parents = (A); };
    define visual boxed { dispform = LABELBOX; };
    node A (rare) { visual V1 (boxed) { }; };
    node B (rare, child) { probs = ((0.2, 0.8), (0.3, 0.7)); };
};"""


def test_netica_classes(monkeypatch):
    network = parsed(INHERITED)
    assert network.states == {"A": ("yes", "no"), "B": ("yes", "no")}
    assert rows_of(network, "A") == [[0.1, 0.9]]
    assert rows_of(network, "B") == [[0.2, 0.8], [0.3, 0.7]]
    monkeypatch.setattr(netica, "MAX_FILE_BYTES", 60)
    with pytest.raises(ModelError, match="limit on its size"):
        parsed(INHERITED)


@pytest.mark.parametrize("finding", ["evidence = #1;", "likelihood = (0.2, 1);"])
def test_netica_findings_warn_that_they_are_not_applied(sample, finding):
    with pytest.warns(CCBNetWarning, match="'X': saved findings"):
        network = with_node(sample, "states = (a, b); probs = (0.25, 0.75);" + finding)
    assert rows_of(network, "X") == [[0.25, 0.75]]


def test_netica_result_outside_every_interval(sample):
    with pytest.raises(ModelError, match="none of its states"):
        with_node(sample, "discrete = FALSE; levels = (0, 1, 2); functable = (2.5);")


@pytest.mark.parametrize(
    ("table", "first", "warning"),
    [
        ("", [0.5, 0.5], "undefined"),
        ("probs = (0.2, 0.8, @undef, @undef);", [0.2, 0.8], "undefined"),
        ("probs = ((0.2, 0.8), (@imposs, @imposs));", [0.2, 0.8], "rows marked @imposs"),
        ("functable = (b, @undef);", [0, 1], "undefined"),
    ],
)
def test_netica_gaps_are_uniform_and_warn(sample, table, first, warning):
    with pytest.warns(CCBNetWarning, match=f"input, 'X': {warning}"):
        network = with_node(sample, "states = (a, b); parents = (Gas);" + table)
    assert rows_of(network, "X") == [first, [0.5, 0.5]]


@pytest.mark.parametrize(
    ("suffix", "before", "node"),
    [
        ("net", "node Etch", "utility U { } potential (U | Gas) { data = (-5 0); }"),
        ("dne", "node Etch", "node U { kind = UTILITY; parents = (Gas); functable = (-5, 0); };"),
        ("dsl", "node Etch", "node U { TYPE = TABLE; DEFINITION = { UTILITIES = (1); }; };"),
        ("xdsl", "</nodes>", '<utility id="U"><utilities>1</utilities></utility>'),
    ],
)
def test_a_utility_is_left_out_with_a_warning(sample, suffix, before, node):
    with pytest.warns(CCBNetWarning, match="'U': utility"):
        network = parsed(sample(f"line.{suffix}", (before, node + before)))
    assert list(network.states) == ["Dose", "Gas", "Etch"]


@pytest.mark.parametrize(
    ("counts", "first"), [("10 30", 0.25), ("1 1", 0.5), ("0.5 1.5", 0.25), ("1e308 1e308", 0.5)]
)
def test_hugin_counts(sample, counts, first):
    with pytest.warns(CCBNetWarning, match="input, 'Gas': tables hold counts"):
        network = parsed(sample("line.net", ("0.25 0.75", counts)))
    assert rows_of(network, "Gas")[0] == pytest.approx([first, 1 - first])


def test_fractions_are_weights_only_if_hugin_saved_them(sample):
    text = sample("line.net", ("0.25 0.75", "0.1 0.3"))
    with pytest.raises(ModelError, match="does not sum to 1"):
        parsed(text)
    with pytest.warns(CCBNetWarning, match="'Gas': tables hold counts or weights"):
        network = parsed(text.replace("HR_Desc", 'HR_Compile_Compress = "0"; HR_Desc'))
    assert rows_of(network, "Gas")[0] == pytest.approx([0.25, 0.75])


def test_genie_gates_are_the_same_in_both_formats(sample):
    network = parsed("""net gates {
        node A { DEFINITION = { NAMESTATES = (a0, a1, a2); PROBABILITIES = (1, 0, 0); }; };
        node B { TYPE = TRUTHTABLE; PARENTS = (A);
            DEFINITION = { NAMESTATES = (b0, b1); RESULTINGSTATES = (b1, b1, b0); }; };
        node C { TYPE = NOISY_MAX; PARENTS = (A, B); DEFINITION = { NAMESTATES = (c0, c1, c2);
            STRENGTHS = (1, 2, 0, 1, 0); PROBABILITIES = (0.7, 0.2, 0.1, 0.1, 0.5, 0.4, 0, 0, 1,
            0.3, 0.1, 0.6, 0, 0, 1, 0.01, 0.04, 0.95); }; }; };""")
    for variable in "BC":
        assert rows_of(network, variable) == rows_of(parsed(sample("gates.xdsl")), variable)


GATE = """
variable A { type discrete [3] { 0, 1, 2 }; } probability (A) { table 1, 0, 0; }
variable B { type discrete [2] { 0, 1 }; } probability (B) { table 1, 0; }
variable C { type discrete [3] { none, mild, bad }; }
probability (C | A, B) { property function max;
  (0, 1) 0.6, 0.1, 0.3; (2, 0) 0.1, 0.2, 0.7; (1, 0) 0.4, 0.5, 0.1; (0, 0) LEAK; }
"""


def gate_by_definition(leak):
    by_a, by_b = [(1, 0, 0), (0.4, 0.5, 0.1), (0.1, 0.2, 0.7)], [(1, 0, 0), (0.6, 0.1, 0.3)]
    expected = np.zeros((3, 3, 2))
    for a, b, effects in product(range(3), range(2), product(range(3), repeat=3)):
        causes = by_a[a], by_b[b], leak
        expected[max(effects), a, b] += prod(c[e] for c, e in zip(causes, effects, strict=True))
    return pytest.approx(expected, abs=1e-15)


def test_noisy_max_rows_match_the_definition():
    assert parsed(GATE.replace("LEAK", "1 0 0")).tables["C"].values == gate_by_definition((1, 0, 0))
    with pytest.warns(CCBNetWarning, match="'C': noisy-max.*leak"):
        leaky = parsed(GATE.replace("LEAK", "0.9 0.06 0.04"))
    assert leaky.tables["C"].values == gate_by_definition((0.9, 0.06, 0.04))


def test_rows_are_not_taken_for_a_noisy_max_unless_marked():
    with pytest.raises(ModelError, match="is missing"):
        parsed(GATE.replace("LEAK", "1 0 0").replace("function max", "note"))


AWKWARD = {
    "Oil level (mm)": ("(0, 4]", "(4, 9]"),
    "Shaft seal": ("1,000", "very worn", "[2, inf)"),
    "Wear rate": ("a", "b", "c", "d"),
}


@pytest.mark.parametrize("writer", ["BIF", "NET", "XDSL", "XBN", "XMLBIF", "UAI"])
def test_what_pgmpy_writes(tmp_path, writer):
    from pgmpy import readwrite

    oil, seal, wear = AWKWARD
    rng = np.random.default_rng(0)
    tables = {
        oil: Table((), np.array([0.25, 0.75])),
        seal: Table((), np.array([0.2, 0.3, 0.5])),
        wear: Table((seal, oil), rng.dirichlet(np.ones(4), (2, 3)).T),
    }
    written = make_network(AWKWARD, tables)
    getattr(readwrite, f"{writer}Writer")(to_pgmpy(written)).write(str(tmp_path / "model"))
    if writer == "UAI":
        with pytest.warns(CCBNetWarning, match="order that pgmpy writes"):
            read = read_network(tmp_path / "model")
        names = dict(zip(AWKWARD, read.states, strict=True))
    else:
        read, names = read_network(tmp_path / "model"), {name: name for name in AWKWARD}
        assert writer == "XMLBIF" or read.states == AWKWARD  # that writer renames such states
    for variable, table in tables.items():
        scope = [names[v] for v in (variable, *table.parents)]
        assert np.exp(read.factor(scope[0]).spread(scope)) == pytest.approx(table.values, abs=1e-7)


def test_a_uai_table_that_fits_both_orders_keeps_the_standard_one():
    text = "BAYES\n2\n3 3\n2\n1 0\n2 0 1\n\n3\n1 0 0\n9\n0 1 0 0 0 1 1 0 0"
    with pytest.warns(CCBNetWarning, match="If pgmpy wrote them"):
        assert rows_of(parsed(text), "var_1") == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


def test_names_with_spaces_that_read_two_ways_are_refused():
    nodes = "".join(f'node {name} {{ states = ("s"); }}' for name in ("A", "B", "A B", "C"))
    with pytest.raises(ModelError, match="two ways"):
        parsed(nodes + "potential (C | A B) { data = (1); }")
