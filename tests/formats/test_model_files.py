"""Ordinary forms of each format give the same network."""

import codecs
import gzip
from itertools import product
from math import prod

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure._core.model.network import Table
from ccbnet_secure._files.builder import make_network
from ccbnet_secure._files.formats import parse_model, read_network
from ccbnet_secure._files.formats.bif_writer import to_bif
from ccbnet_secure.errors import CCBNetWarning

STATES = {"Dose": ("low", "mid", "high"), "Gas": ("argon", "néon"), "Etch": ("deep", "flat")}
ETCH = [[[0.1, 0.2], [0.3, 0.4], [0.55, 1.0]], [[0.9, 0.8], [0.7, 0.6], [0.45, 0.0]]]
FORMATS = {
    "bif": "BIF",
    "net": "Hugin NET",
    "dne": "Netica DNE",
    "xdsl": "XDSL",
    "xml": "XMLBIF",
    "uai": "UAI",
    "dsl": "GeNIe DSL",
    "dsc": "DSC",
    "xbn": "XBN",
}


def assert_is_line(network, states=STATES):
    if "var_0" in network.states:
        states = {"var_0": ("0", "1", "2"), "var_1": ("0", "1"), "var_2": ("0", "1")}
    assert list(network.states.items()) == list(states.items())
    dose, gas, etch = network.tables.values()
    assert (dose.values.tolist(), gas.values.tolist()) == ([0.2, 0.3, 0.5], [0.25, 0.75])
    assert (etch.parents, etch.values.tolist()) == (tuple(states)[:2], ETCH)


def parsed(text):
    return parse_model(text, "input")[1]


SAVED_AS = {
    "utf-8": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text.rstrip().encode(),
    "blank first lines": lambda text: b"\n \n" + text.encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "exponents": lambda text: text.replace("0.25", "2.5E-01").replace("0.75", "+.75e0").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("suffix", FORMATS)
def test_however_it_was_saved(sample, saved, suffix, form):
    assert_is_line(read_network(saved(SAVED_AS[form](sample(f"line.{suffix}")))))


@pytest.mark.parametrize("suffix", FORMATS)
def test_format_is_named(sample, suffix):
    assert parse_model(sample(f"line.{suffix}"), "misleading.bif")[0] == FORMATS[suffix]


@pytest.mark.parametrize("suffix", FORMATS)
def test_unmarked_code_page_is_read_with_a_warning(sample, saved, suffix):
    with pytest.warns(CCBNetWarning, match="Windows-1252"):
        assert_is_line(read_network(saved(sample(f"line.{suffix}").encode("cp1252"))))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("declared", "actual", "state"),
    [
        ("windows-1251", "cp1251", "неон"),
        ("Shift_JIS", "shift_jis", "ネオン"),
        ("ISO-8859-1", "cp1252", "5€"),
        ("ISO-8859-1", "utf-8", "néon"),
    ],
)
def test_declared_encoding(sample, saved, declared, actual, state):
    text = sample("line.xdsl", ("UTF-8", declared), ("néon", state))
    assert_is_line(read_network(saved(text.encode(actual))), STATES | {"Gas": ("argon", state)})


FIRST_ROW, LAST_ROW = "  (low, argon) 0.1, 0.9;\n", "  (high, néon) 1.0, 0.0;\n"
SAME = {
    "rows in any order": ("bif", (FIRST_ROW, ""), (LAST_ROW, LAST_ROW + FIRST_ROW)),
    "default first": ("bif", (LAST_ROW, ""), (FIRST_ROW, "default 1, 0;\n" + FIRST_ROW)),
    "default last": ("bif", ("(high, néon)", "default")),
    "no commas": ("bif", (",", " ")),
    "no bar": ("bif", ("Etch | Dose, Gas", '"Etch" "Dose" "Gas"')),
    "no spaces": ("bif", (", ", ","), (" [ ", "["), (" ] { ", "]{"), (" ( ", "(")),
    "one line": ("bif", ("shows.\n", "*/"), ("//", "/*"), ("\n", " ")),
    "comments": ("bif", (", ", ', /* "; } */ '), (";\n", "; // variable X {\n")),
    "row over lines": ("bif", ("0.1, ", "0.1, // deep;\n")),
    "empty labels": ("bif", ("table 0.25", "() 0.25")),
    "keywords in text": ("bif", ("{\n", '{\nproperty "table 1; } variable X {\n//";\n')),
    "bare properties": ("bif", ("{\n", '{\nproperty at = http://a.test/{1} 5" disk;\n')),
    "windows path": ("bif", ("{\n", '{\nproperty path = "C:\\models\\";\n')),
    "upper case": ("bif", ("variable", "VARIABLE"), ("table 0", "Table 0")),
    "hugin class": (
        "net",
        ("net\n{", "class C {\ninputs = ();"),
        ('l";\n}', 'l";'),
        ("1));\n}", "1));}}"),
    ),
    "hugin bare states": ("net", ('"deep" "flat"', "deep flat")),
    "hugin unnested": ("net", ("((0.1 0.9)", "(0.1 0.9"), ("(0.2 0.8)", "0.2 0.8")),
    "netica titles": ("dne", ("states = (deep, flat)", 'statetitles = ("deep", "flat")')),
    "netica caption": ("dne", ("node Gas", 'node T {kind = CONSTANT; title = "x";};\nnode Gas')),
    "netica discretised": ("dne", ("discrete = TRUE;", "discrete = FALSE; levels = (0, 1, 2, 3);")),
    "netica block values": (
        "dne",
        ("visual V1 { Node", 'visual V1 { f = font {shape= "}"; size= 9;}; Node'),
        ("belief =", "marks = (pen {a = (1, 2);}, pen {b = dot {c = 1;};}); belief ="),
    ),
    "netica constants": (
        "dne",
        ("node Gas {", "node K {kind = CONSTANT; discrete = FALSE; value = 2;};\nnode Gas {"),
        ("node Gas {", "node Note {kind = CONSTANT; states = (a, b);};\nnode Gas {"),
        ("belief =", 'equation = "p(Gas|) = Gas == argon ? 1 / K / K : 0.75"; belief ='),
    ),
    "netica certain row": ("dne", ("(1.0, 0.0)", "(#0)")),
    "netica impossible entry": ("dne", ("(1.0, 0.0)", "(1, @imposs)")),
    "netica continued title": (
        "dne",
        ("states = (deep, flat)", 'statetitles = ("de\\\n\t\tep", "flat")'),
    ),
    "netica blank titles beside names": ("dne", ("flat);", 'flat); statetitles = (, "x");')),
    "hugin expression": (
        "net",
        ("experience", 'model_data = (if (Dose >= 1, Gas != "a;", Dose == 0)); experience'),
    ),
    "dsl submodel": ("dsl", ("node Gas", "submodel S { node Gas"), ("node Etch", "}; node Etch")),
    "dsl comment": ("dsl", ("node Gas", "/# node X { #/ node Gas")),
    "dsl noisy-or": ("dsl", ("TYPE = CPT", "TYPE = NOISY_OR")),
    "dsc default": ("dsc", ("(2, 1) :", "default:")),
    "dsc other blocks": (
        "dsc",
        ("belief", "diagnostic"),
        ("node Gas {", 'partitions { node X { level 0 } } node Gas { name: "}"; position: (1, 2);'),
    ),
    "xml entity": ("xml", ("]>", '<!ENTITY e "&#233;">]>'), ("é", "&e;")),
    "xml cdata": ("xml", ("deep", "<![CDATA[deep]]>")),
    "xml padding": ("xml", ("</", "\n </")),
    "unread dtd": ("xdsl", ("<smile ", '<!DOCTYPE smile SYSTEM "absent.dtd"><smile ')),
}


@pytest.mark.parametrize("form", SAME)
def test_however_it_was_written(sample, form):
    suffix, *replacements = SAME[form]
    assert_is_line(parsed(sample(f"line.{suffix}", *replacements)))


def test_bif_table_form_has_the_variable_slowest(sample):
    head = sample("line.bif").partition(FIRST_ROW)[0]
    assert_is_line(parsed(head + "table .1 .2 .3 .4 .55 1 .9 .8 .7 .6 .45 0; }"))


@pytest.mark.parametrize(
    "state", ["<5", "12+", "Asy/Patch", "0", "table", "very low", "(0_5]", "5%"]
)
@pytest.mark.parametrize(("suffix", "written"), [("bif", "{}"), ("bif", '"{}"'), ("net", "{}")])
def test_odd_states(sample, suffix, written, state):
    network = parsed(sample(f"line.{suffix}", ("argon", written.format(state))))
    assert_is_line(network, STATES | {"Gas": (state, "néon")})


@pytest.mark.parametrize("written", ['"Gas type"', "Gas type", "property"])
def test_odd_bif_variables(sample, written):
    states = {v.replace("Gas", written.strip('"')): listed for v, listed in STATES.items()}
    assert_is_line(parsed(sample("line.bif", ("Gas", written))), states)


@pytest.mark.parametrize(
    ("suffix", "written", "states"),
    [
        ("net", 'states = ("" ""); subtype = boolean', ("false", "true")),
        ("net", 'states = ("" ""); subtype = number; state_values = (1 5)', ("1", "5")),
        ("net", "subtype = interval; state_values = (0 1 5)", ("0 - 1", "1 - 5")),
        ("dne", "levels = (1, 5)", ("1", "5")),
        ("dne", "discrete = FALSE; levels = (0, 1, 5)", ("0 to 1", "1 to 5")),
        ("dne", "numstates = 2", ("0", "1")),
        ("dne", 'statetitles = (, "0")', ("#0", "0")),
        ("dne", 'statetitles = ("deep", )', ("deep", "#1")),
        ("dne", 'statetitles = ("", "b"); levels = (4, 5)', ("4", "b")),
        ("dne", 'numstates = 2; statetitles = ("deep")', ("deep", "#1")),
        ("net", "states = ([0;1.5[ [1.5;3] )", ("[0;1.5[", "[1.5;3]")),
    ],
)
def test_states_without_labels(sample, suffix, written, states):
    labels = {"net": 'states = ("deep" "flat")', "dne": "states = (deep, flat)"}[suffix]
    assert_is_line(parsed(sample(f"line.{suffix}", (labels, written))), STATES | {"Etch": states})


@pytest.mark.parametrize("suffix", FORMATS)
def test_rounding_is_renormalised(sample, suffix):
    text = sample(f"line.{suffix}", ("0.75", "0.74"))
    gas = list(parsed(text).tables.values())[1]
    assert gas.values == pytest.approx([25 / 99, 74 / 99], abs=1e-15)


def test_netica_function_table(sample):
    node = """node Ok { chance = DETERMIN; states = (no, yes); levels = (3, 7);
        parents = (Dose, Gas); functable = ((no, yes), (#1, #1), (7, 3)); };"""
    table = parsed(sample("line.dne", ("node Gas", node + "node Gas"))).tables["Ok"]
    assert table.values[1].tolist() == [[0, 1], [1, 1], [1, 0]]


def test_genie_deterministic_node(sample):
    assert parsed(sample("gates.xdsl")).tables["B"].values.tolist() == [[0, 0, 1], [1, 1, 0]]


def test_noisy_max_matches_its_definition(sample):
    # Strengths "1 2 0" are not their own inverse, so reading them the other way round fails.
    by_a = {1: (0.7, 0.2, 0.1), 2: (0.1, 0.5, 0.4), 0: (0, 0, 1)}
    by_b = {1: (0.3, 0.1, 0.6), 0: (0, 0, 1)}
    expected = np.zeros((3, 3, 2))
    for a, b, effects in product(by_a, by_b, product(range(3), repeat=3)):
        causes = by_a[a], by_b[b], (0.01, 0.04, 0.95)
        expected[min(effects), a, b] += prod(c[e] for c, e in zip(causes, effects, strict=True))
    assert parsed(sample("gates.xdsl")).tables["C"].values == pytest.approx(expected, abs=1e-15)


def test_noisy_max_keeps_a_tiny_leak(sample):
    table = parsed(sample("gates.xdsl", ("0.01 0.04 0.95", "1e-30 0 1"))).tables["C"]
    assert table.values[0, 0, 0] == 1e-30


LETTERS = st.sampled_from(' ,;|(){}"\\/*%a1é') | st.characters(exclude_categories=["C"])
NAMES = st.lists(
    st.text(LETTERS, max_size=6).filter(str.strip), min_size=3, max_size=3, unique=True
)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(NAMES, NAMES, st.integers(0, 99))
def test_bif_round_trip_keeps_names_and_bits(variables, states, seed):
    rng = np.random.default_rng(seed)
    tables = {
        variable: Table(tuple(variables[:i]), rng.dirichlet([0.05] * 3, (3,) * i).T)
        for i, variable in enumerate(variables)
    }
    again = parsed(to_bif(make_network(dict.fromkeys(variables, states), tables), variables[0]))
    assert again.states == dict.fromkeys(variables, tuple(states))
    for variable, table in tables.items():
        assert again.tables[variable].parents == table.parents
        assert np.array_equal(again.tables[variable].values, table.values)
