"""What is worse than an ordinary form is refused, with file, line and variable."""

import gzip
import re

import pytest

from ccbnet_secure._files import builder
from ccbnet_secure._files.formats import parse_model, read_network, xml_tree
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import ModelError

SUFFIXES = ["bif", "net", "dne", "xdsl", "xml", "uai", "dsl", "dsc", "xbn"]


def refusal(text):
    with pytest.raises(ModelError) as raised:
        parse_model(text, "input")
    return str(raised.value)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("0.5173", "does not sum to 1"),
        ("-0.5173", "negative"),
        ("0.5173x", "not a number"),
        ("0.5_5", "not a number"),
        ("nan", "not a number"),
        ("1e999", "not a finite number"),
    ],
)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_bad_entry_is_located_but_not_quoted(sample, suffix, entry, cause):
    text = sample(f"line.{suffix}", ("0.55", entry))
    line = text[: text.index(entry)].count("\n") + 1
    message = refusal(text)
    assert re.match(f"input, line {line}, variable '(Etch|var_2)': .*{cause}", message)
    assert "5173" not in message
    assert "0.45" not in message


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_before_its_last_entry_is_refused(sample, suffix):
    text = sample(f"line.{suffix}")
    for end in range(text.rindex("0.0") + 1):
        assert refusal(text[:end]).startswith("input")


ROW = "  (mid, néon) 0.4, 0.6;\n"
CLASSES = "define node a { kind = NATURE; }; define node b { kind = CONSTANT; };"
BAD = [
    ("line.bif", ROW, "", r"line 20, variable 'Etch': .*Dose=mid, Gas=néon\) is missing"),
    ("line.bif", ROW, ROW + ROW, "line 25, variable 'Etch': .* given twice"),
    ("line.bif", "(mid, néon)", "(mid, neon)", "line 24.*'neon' is no state.*Did you mean 'néon'"),
    ("line.bif", "(mid, néon)", "(mid)", "line 24.*one state for each"),
    ("line.bif", "(mid, néon)", "(mid, néon", r"line 24.*lacks its '\)'"),
    ("line.bif", "0.4, 0.6;", "0.4, 0.6", "line 24.*final ';'"),
    ("line.bif", "0.4, 0.6", "0,4, 0,6", "line 24.*decimals"),
    ("line.bif", "1.0, 0.0", "1.0, 1e-400", "line 26.*too small"),
    ("line.bif", ROW, "table 1;", "both rows and 'table'"),
    ("line.bif", ROW, "default 1 0; default 0 1;", "two 'default'"),
    ("line.bif", "[ 3 ]", "[ 4 ]", "line 6, variable 'Dose': it declares 4 states and lists 3"),
    ("line.bif", "low, mid, high", "low, mid, low", "line 5.*'low' is listed twice"),
    ("line.bif", "variable Gas", "variable Dose", "line 8.*declared twice"),
    ("line.bif", "( Gas )", "( Dose )", "line 17.*two tables"),
    ("line.bif", "Dose, Gas", "Dose, Gaz", "line 20.*'Gaz' is not declared"),
    ("line.bif", "Dose, Gas", "Dose, Dose", "'Dose' is listed twice"),
    ("line.bif", "Dose, Gas", "Dose, Etch", "its own parent"),
    ("line.bif", "( Gas ) {\n  table", "( Gas | Etch ) { default", "line 19.*Etch -> Gas -> Etch"),
    ("line.bif", "probability ( Gas ) {\n  table 0.25, 0.75;\n}", "", "line 8.*'Gas'.*no table"),
    ("line.bif", "variable Gas", "/* variable Gas", "line 8: expected"),
    ("line.bif", "variable Gas", "network two {} variable Gas", "second network"),
    ("line.bif", "discrete [ 3 ]", "continuous", "'Dose': continuous nodes"),
    ("line.net", "discrete node", "continuous node", "line 10, variable 'Gas': continuous"),
    ("line.net", "discrete node", "discrete decision", "'Gas': decision"),
    ("line.net", "discrete node", "utility", "'Gas': utility"),
    ("line.net", "discrete node", "instance", "'Gas': instance"),
    ("line.net", "Dose Gas", "Gas Dose", "'Etch': its parentheses do not follow"),
    ("line.net", "(0.25 0.75)", "(0.25 0.75", "'Gas'.*unbalanced"),
    ("line.net", "(0.25 0.75)", "(0.25 0.7 0.05)", "'Gas': its table has 3 numbers"),
    ("line.net", "data = (0.25 0.75)", "model_data = (Binomial (1, 0.5))", "'Gas'.*no 'data'"),
    ("line.net", "(0.25 0.75);", "(0.25 0.75); data = (1 0);", "'data' is given twice"),
    ("line.net", "(10 -20);", "(10 -20)", "line 13.*'position' that ends in ';'"),
    ("line.net", "(Gas |)", "(Gas Dose |)", "exactly one variable"),
    ("line.dne", "NATURE", "DECISION", "line 6, variable 'Dose': decision.*as evidence"),
    ("line.dne", "NATURE", "UTILITY", "'Dose': utility"),
    ("line.dne", "NATURE", "CONSTANT", "'Dose': constant"),
    ("line.dne", "TRUE", "FALSE", "'Dose': continuous"),
    ("line.dne", "(Dose, Gas);", "(Dose, Gas); delays = ((0), (1));", "'Etch': time-delayed"),
    ("line.dne", "probs = (0.25, 0.75)", 'equation = "p(Gas|) = 1"', "'Gas': it has no table"),
    ("line.dne", "probs = (0.25, 0.75)", "functable = (xenon)", "'Gas'.*none of its states"),
    ("line.dne", "(0.25, 0.75)", "(@undef, 0.5)", "'Gas'.*not a number"),
    ("line.dne", "node Gas", "node Gas (pair)", "'Gas': its class 'pair' is not defined"),
    ("line.dne", "node Gas", f"{CLASSES} node Gas (a, b)", "'Gas': two of its classes give 'kind'"),
    ("line.dne", "node Gas", f"{CLASSES * 2} node Gas", "'a': this class is defined twice"),
    ("line.dne", "0.5);\n  };\nnode Gas", "0.5);\nnode Gas", "out of place"),
    ("line.xdsl", "</nodes>", '<decision id="Buy"/></nodes>', "line 19, variable 'Buy': decision"),
    ("line.xdsl", "</nodes>", '<equation id="Heat"/></nodes>', "'Heat': equation"),
    ("line.xdsl", "</nodes>", '</nodes><dynamic><cpt id="Gas"/></dynamic>', "'Gas': dynamic"),
    ("line.xdsl", 'app="GeNIe"', 'app="aGrUM 3.3.1"', "'Etch': pyAgrum wrote"),
    ("line.xdsl", "</parents>", "</parent>", "line 14: not well-formed"),
    ("gates.xdsl", "1 2 0 1 0", "1 1 0 1 0", "'C': its strengths"),
    ("gates.xdsl", "0.4 0 0 1", "0.4 0 0.5 0.5", "distinguished state of 'A'"),
    ("gates.xdsl", " 0.01 0.04 0.95", "", "15 parameters and needs 18"),
    ("gates.xdsl", "0.95", "0.5", "column 6 of its parameters does not sum"),
    ("gates.xdsl", "b1 b1 b0", "b1 b1", "'B': it lists 2 resulting states"),
    ("line.xml", "<VARIABLE>", '<VARIABLE TYPE="utility">', "line 18, variable 'Etch': utility"),
    ("line.xml", "</BIF>", "<NETWORK/></BIF>", "needs one <network> and has 2"),
    ("line.xml", "DEFINITION", "PROBABILITY", "not part of XMLBIF 0.3"),
    ("line.net", "(0.25 0.75)", "(0 0)", "'Gas'.*does not sum"),
    ("line.net", "(0.25 0.75)", "(3 -1)", "'Gas'.*negative"),
    ("line.dne", "(Dose, Gas)", "(, Dose, Gas)", "'' is not declared"),
    ("line.dne", "node Gas {", "param Gas { kind = DISCONNECTED;", "'Gas'.*fragment"),
    ("line.dne", "(0.25, 0.75)", "(#2)", "'Gas'.*does not have 2 entries"),
    ("line.dne", "(0.25, 0.75)", "(#0, #1)", "'Gas'.*2 rows and needs 1"),
    ("line.dsl", "TYPE = CPT", "TYPE = LIST", "'Dose': decision"),
    ("line.dsl", "TYPE = CPT", "TYPE = NOISY_ADDER", "'Dose': noisy_adder"),
    ("line.dsl", "PROBABILITIES = (0.25, 0.75);", "", "'Gas'.*no PROBABILITIES"),
    ("line.dsc", "(2, 1)", "(2, 2)", "'Etch'.*position"),
    ("line.dsc", "(2, 1)", "(1, 1)", r"Dose=mid, Gas=néon\) is given twice"),
    ("line.dsc", "(2, 1) : 1.0, 0.0;", "", r"Dose=high, Gas=néon\) is missing"),
    ("line.dsc", "(2, 1) : 1.0, 0.0;", "function : max;", "a noisy-max needs"),
    ("line.dsc", "(2, 1) : 1.0, 0.0;", "function : plus;", "only the function 'max'"),
    ("line.dsc", "[ 3 ]", "[ 2 ]", "declares 2 states and lists 3"),
    ("line.uai", "BAYES", "MARKOV", "Markov network"),
    ("line.uai", "1.0 0.0", "1.0 0.0 1", "more follows"),
    ("line.uai", "3 2 2", "3 2 999999999", "too short"),
    ("line.uai", "1 0\n1 1\n3 0 1 2", "1 0   # Dose\n1 1   # Gas\n3 0 1 2  ", "pyAgrum wrote"),
]


@pytest.mark.parametrize(("name", "old", "new", "expected"), BAD, ids=[case[3] for case in BAD])
def test_refused(sample, name, old, new, expected):
    assert re.search(expected, refusal(sample(name, (old, new))))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"", "empty"),
        (b"Dear colleague,", "no known format"),
        (b"<note/>", "no known format"),
        (b"network n {}", "no variables"),
        (b"PK\x03\x04", "ZIP"),
        (b"bnet\n\x00\x01", "line 2: a control character"),
        ("// é\n".encode() + b"\xe9", "line 2: a byte is not valid utf-8"),
        (gzip.compress(b"network n {}", mtime=0)[:-5], "cut short"),
    ],
)
def test_not_a_model(saved, content, expected):
    path = saved(content)
    with pytest.raises(ModelError, match=f"{re.escape(str(path))}.*{expected}"):
        read_network(path)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("m.neta", b"\x01\x81\x00", r"Netica's binary.*\.dne"),
        ("m.hkb", b"\x01\x81\x00", "Hugin knowledge base.*NET"),
        ("m.rds", gzip.compress(b"X\n\0\0\0\3", mtime=0), "R object.*write.net"),
        ("m.xml", b'<?xml version="1.0"?><x:xmlbif xmlns:x="u"/>', "UnBBayes.*0.3.*NET"),
        ("m", b'// Elvira format\nbnet "m" { }', "Elvira"),
        ("m.xml", b"<ProbModelXML/>", "OpenMarkov"),
        ("m.bif", b"version https://git-lfs.example/spec/v1", "git lfs pull"),
        ("m.bif", b"<!DOCTYPE html><html><br></html>", "web page"),
        ("m", b"\x80\x04\x95\x00", "pickle"),
        ("m.json", b'{"type":"BN","GumJsonVersion":"1.0"}', "pyAgrum.*saveBN"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named(saved, name, content, expected):
    with pytest.raises(ModelError, match=expected):
        read_network(saved(content, name))


@pytest.mark.parametrize("name", ["absent", ".", "nul\0"])
def test_unreadable_path(tmp_path, name):
    with pytest.raises(ModelError, match="cannot read"):
        read_network(tmp_path / name)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_file_size_limit(saved, pack):
    assert len(read_text(saved(pack(b" " * 1000)), ModelError, limit=1000)) == 1000
    with pytest.raises(ModelError, match="limit"):
        read_text(saved(pack(b" " * 1001)), ModelError, limit=1000)


@pytest.mark.parametrize(
    ("parents", "states", "expected"), [(40, "[2] {a, b}", "cells"), (70, "[1] {a}", "parents")]
)
def test_huge_table_is_refused_before_it_is_built(parents, states, expected):
    names = [f"p{i}" for i in range(parents)]
    text = "".join(f"variable {name} {{ type discrete {states}; }}" for name in ["x", *names])
    text += f"probability (x | {', '.join(names)}) {{ default 1, 0; }}"
    assert re.search(f"limit.*{expected}|{expected}.*limit", refusal(text))


@pytest.mark.parametrize(
    ("module", "limit"), [(builder, "MAX_MODEL_CELLS"), (xml_tree, "MAX_ELEMENTS")]
)
def test_limits_on_the_whole_model(sample, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 16)
    assert "limit" in refusal(sample("line.xml"))


@pytest.mark.parametrize("text", ["<a>" * 5000, "bnet n {" + "visual v {" * 5000])
def test_nesting_limit(text):
    assert "nesting" in refusal(text)


def test_external_entity_is_not_read(sample, saved):
    entity = f'<!ENTITY e SYSTEM "{saved("deep").as_uri()}">]>'
    assert "refers to a file" in refusal(sample("line.xml", ("deep", "&e;"), ("]>", entity)))


def test_external_dtd_is_not_read_and_its_entities_are_not_dropped(sample, saved):
    dtd = saved('<!ENTITY e "é">').as_uri()
    text = sample("line.xdsl", ("é", "&e;"), ("<smile ", f'<!DOCTYPE smile SYSTEM "{dtd}"><smile '))
    assert "line 9: an entity is undefined" in refusal(text)


@pytest.mark.parametrize(
    ("entities", "expected"),
    [
        ('<!ENTITY a "x"><!ENTITY e "&a;&a;">', "another entity"),
        ('<!ENTITY a "x"><!ENTITY e "&#38;a;">', "another entity"),
        (f'<!ENTITY e "{"x" * 2000}">', "entity expansion"),
    ],
    ids=["nested", "escaped", "long"],
)
def test_entity_expansion_is_bounded(entities, expected):
    assert expected in refusal(f"<!DOCTYPE BIF [{entities}]><BIF>{'&e;' * 2000}</BIF>")
