"""Query files, observations and federation.toml."""

import io

import pytest

from ccbnet_secure._files.federation_file import FederationFile, PartyEntry, read_federation
from ccbnet_secure._files.observation_file import read_observations
from ccbnet_secure._files.query_file import QueryLine, read_queries
from ccbnet_secure.errors import ConfigError, InputError, WeightError


def test_queries(sample, saved):
    text = sample("queries.jsonl", ("\n", "\r\n\r\n"))
    assert read_queries(saved(text.encode("utf-16"))) == [
        QueryLine(1, ("Etch",), {"Gas": "néon", "Dose": "low"}),
        QueryLine(3, ("Dose", "Gas"), {}, "lot-17"),
    ]


def test_queries_on_standard_input_keep_the_spelling_of_numbers(monkeypatch):
    line = b'{"version": 1, "targets": "A", "evidence": {"B": 1.50}, "key": 17}'
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(line)))
    assert read_queries("-") == [QueryLine(1, ("A",), {"B": "1.50"}, "17")]


def test_an_array_of_queries_with_true_and_null(saved):
    text = '[\n {"targets": "A",\n "evidence": {"B": true, "C": null}},\n {"targets": "C"}\n]\n'
    assert read_queries(saved(text)) == [
        QueryLine(2, ("A",), {"B": "true"}),
        QueryLine(4, ("C",), {}),
    ]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('{"targets": ["A"], "evidense": {}}', "Did you mean 'evidence'"),
        ('{"targets": ["A"], "evidence": {"B": "x", "B": "y"}}', "'B' is given twice"),
        ('{"targets": ["A"], "evidence": {"B": NaN}}', "state of 'B'"),
        ('{"targets": ["A"], "evidence": []}', '"evidence" must'),
        ('{"targets": ["A"], "key": []}', '"key" must'),
        ('{"targets": ["A"], "version": 2}', "unknown version"),
        ('{"targets": []}', '"targets" must'),
        ('{"targets": ["A"],}', "not JSON"),
        ("[]", "one JSON object"),
        ("[1]", "one JSON object"),
        ('[{"targets": "A"} {"targets": "A"}]', "lacks a ','"),
        ('[{"targets": "A"}', "lacks a ','"),
        pytest.param("[" * 100_000, "nested", id="deep"),
    ],
)
def test_bad_query(saved, line, expected):
    with pytest.raises(InputError, match=f"input, line 2: .*{expected}"):
        read_queries(saved('{"targets": ["A"]}\n' + line))


OBSERVED = {
    "lot-17": {"Dose": "low", "Gas": "néon", "Etch": "deep"},
    "lot-18": {"Gas": "argon"},
    "007": {"Dose": "5, or more", "Gas": "argon", "Etch": "flat"},
}
SPREADSHEETS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";").replace('"5; or more"', "5, or more"),
    "tabs": lambda text: text.replace(",", "\t").replace("5\t", "5,"),
    "hint": lambda text: "sep=,\n" + text,
    "title": lambda text: "Week 3,,,\n\n" + text,
    "comment": lambda text: "# lots of week 3\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "blank last column": lambda text: text.replace("\n", ",\n"),
    "blank first column": lambda text: "," + text.replace("\n", "\n,"),
    "unnamed key": lambda text: text.removeprefix("batch"),
    "padding": lambda text: text.replace(",argon", ", argon ").replace(',"', ', "'),
    "repeated header": lambda text: text.replace("007", "batch,Dose,Gas,Etch\n007"),
}


@pytest.mark.parametrize("form", SPREADSHEETS)
def test_observations(sample, saved, form):
    text = SPREADSHEETS[form](sample("observations.csv")).replace("\n", "\r\n")
    assert read_observations(saved(text.encode("utf-8-sig"))) == OBSERVED


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("lot-18", "lot-17", "line 3: key 'lot-17'"),
        ("lot-18", "", "line 3: the row has no key"),
        ("lot-18,,", "lot-18,", "line 3: the row has 3 cells"),
        ('"5, or more"', "5, or more", "line 4: the row has 5 cells"),
        ('more"', "more", "line 4: not CSV"),
        ("Gas", "Dose", "line 1: two columns"),
        ("Gas", "", "line 2: .*blank heading"),
    ],
)
def test_bad_observations(sample, saved, old, new, expected):
    with pytest.raises(InputError, match=expected):
        dict(read_observations(saved(sample("observations.csv", (old, new)))))


@pytest.mark.parametrize("read", [read_queries, read_observations])
def test_empty_file(saved, read):
    with pytest.raises(InputError, match="input: no "):
        read(saved("\n"))


def test_federation(sample, saved, tmp_path):
    federation = read_federation(saved(sample("federation.toml").encode("utf-16")))
    assert list(federation.parties) == ["vendor", "fab"]
    fab = PartyEntry(
        model=tmp_path / "modèles" / "fab.bif",
        weight=1.5,
        table_weights={"Overlay": 2.0},
        observations=tmp_path / "fab.csv",
        grants={"Etch": ("vendor",)},
        blur_secret=tmp_path / "fab.blur",
        address="127.0.0.1:7001",
        certificate=tmp_path / "fab.crt",
    )
    assert federation == FederationFile(
        profile="paper",
        shares="real",
        normaliser="ckks",
        defences=("blur=0.1", "product"),
        rate_window=3600,
        expose="all",
        exact_names=False,
        committee=("vendor", "fab", "helper"),
        parties={"vendor": PartyEntry(weight=2), "fab": fab},
        helpers={"helper": PartyEntry(address="127.0.0.1:7003")},
    )


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("defences", "defenses", "'defenses' is an unknown key. Did you mean 'defences'"),
        ("weight = 2", "wieght = 2", "'parties.vendor.wieght'.*Did you mean 'weight'"),
        ("weight = 2", 'defences = ["product"]', "Move it to the top"),
        ("[helpers.helper]", '[helpers.helper]\nmodel = "h.bif"', "belongs under"),
        ("helpers.helper", "helpers.fab", "also a party"),
        ("version = 1", "version = 2\nnew_key = 1", "reads version 1"),
        ("version = 1", "version = true", "whole number"),
        ('"paper"', '"seeled"', "Did you mean 'sealed'"),
        ("false", '"false"', "true or false"),
        ('["vendor"]', '"vendor"', "'parties.fab.grants.Etch' must be a list"),
        ('"product"', "1", "list of strings"),
        ("3600", "0", "'rate_window' must be a positive"),
        ("[parties.vendor]", "[[parties.vendor]]", "must be a table"),
        ("[parties.vendor]", "[parties.fab]", "not valid TOML.*line 14"),
        ("/fab.bif", "\\fab.bif", "single quotes"),
        pytest.param("3600", "[" * 5000, "nested", id="deep"),
        pytest.param("3600", "9" * 5000, "too long", id="long"),
        pytest.param("expose", "a." * 5000 + "a", "line 7.*dots", id="dotted"),
    ],
)
def test_bad_federation(sample, saved, old, new, expected):
    with pytest.raises(ConfigError, match=f"input.*{expected}"):
        read_federation(saved(sample("federation.toml", (old, new))))


@pytest.mark.parametrize("weight", ["0", "-1", "nan", "inf", "true", '"2"', "[1]", hex(2**1024)])
@pytest.mark.parametrize("old", ["1.5", "2.0"])
def test_bad_weight(sample, saved, old, weight):
    with pytest.raises(WeightError, match=r"parties\.fab"):
        read_federation(saved(sample("federation.toml", (old, weight))))
