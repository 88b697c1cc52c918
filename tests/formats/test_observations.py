"""A party's rows meet its model: cells, columns, keys and encodings."""

import json
import warnings

import attrs
import numpy as np
import pytest

from ccbnet_secure import Federation
from ccbnet_secure._common.observations import checked_observations
from ccbnet_secure._files.formats import parse_model, read_network
from ccbnet_secure._files.observation_file import read_observations
from ccbnet_secure._files.states import cell_state
from ccbnet_secure.cli import main
from ccbnet_secure.errors import CCBNetWarning, ConfigError, InputError, UnknownNameError
from tests.support import simulate

OVEN = """
variable Heat { type discrete [2] { 0, 1 }; }
variable Crust { type discrete [2] { pale, dark }; }
probability (Heat) { table 0.25, 0.75; }
probability (Crust | Heat) { (0) 0.8, 0.2; (1) 0.4, 0.6; }
"""
NETWORK = parse_model(OVEN, "oven")[1]


def checked(path, exact=False):
    return checked_observations("oven", NETWORK, read_observations(path), exact)


def pale(federation, key):
    return federation.query("oven", "Crust", key=key).to_dict()["pale",]


@pytest.mark.parametrize(
    ("cell", "states", "expected"),
    [
        ("NA", "a b", None),
        ("#N/A", "a b", None),
        ("nan", "0 1", None),
        ("NA", "EU NA", "NA"),
        ("NA", "K Na", "Na"),
        ("0.0", "0 1", "0"),
        ("1,0", "0 1", "1"),
        ("1e+05", "0 100000", "100000"),
        ("1.5", "1.50 2", "1.50"),
        ("1.0", "1 1.0", "1.0"),
        ("TRUE", "False True", "True"),
    ],
)
def test_cell(cell, states, expected):
    assert cell_state(cell, states.split(), False, "X") == expected


@pytest.mark.parametrize(
    ("cell", "states"), [("0.5", "0 1"), ("1.00", "1 1.0"), ("1,000", "0 1"), ("None", "no yes")]
)
def test_a_cell_is_never_guessed(cell, states):
    with pytest.raises(UnknownNameError):
        cell_state(cell, states.split(), False, "X")


@pytest.mark.parametrize(
    "text",
    [
        "lot,heat,Crust\na,0.0,NA\nb,0,\n",
        "heat,lot,Crust\n0,a,\n0,b,\n",
        ",lot,Heat,Crust\n0,a,0,\n1,b,0,\n",
        ",Heat,Crust,name\n1,0,,a\n2,0,,b\n",
    ],
)
def test_the_key_is_found_and_empty_columns_are_kept(saved, text):
    rows = checked(saved(text))
    assert rows == {"a": {"Heat": "0"}, "b": {"Heat": "0"}}
    assert rows.columns == ("Heat", "Crust")


def test_unnamed_keys_are_not_taken_for_row_numbers(saved):
    with pytest.warns(CCBNetWarning, match="'Note'"):
        assert list(checked(saved(",Heat,Note\n17,0,x\n18,1,y"))) == ["17", "18"]


def test_columns_without_rows_and_without_a_file(saved):
    assert checked(saved("lot,crust\n")).columns == ("Crust",)
    rows = checked_observations("oven", NETWORK, {"a": {"crust": "pale"}, "b": {"Heat": 1}}, False)
    assert rows.columns == ("Crust", "Heat")


@pytest.mark.parametrize(
    "text", ["lot,Heat,Crusty\na,1,x", "Crusty,Heat,KEY\nx,1,a", "Heat,Crusty,lot_no\n1,x,a"]
)
def test_an_extra_column_warns_with_the_file(saved, text):
    with pytest.warns(CCBNetWarning, match=r"rows\.csv: ignored.*'Crusty'. Did you mean 'Crust'"):
        rows = checked(saved(text, "rows.csv"))
    assert (rows, rows.columns) == ({"a": {"Heat": "1"}}, ("Heat",))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("lot,Heat,Note\na,0,x\na,1,y", "line 3: key 'a'"),
        ("lot,Heat\na,2", "'Heat' in .*input, row 'a'"),
        ("lot,Heat,heat\na,0,1", "input: the columns"),
        ("Heat,lot,Heat\n0,a,1", "two columns"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*ignored")
def test_bad_rows_name_the_file(saved, text, expected):
    with pytest.raises(InputError, match=expected):
        checked(saved(text))


def two_parties(rows, **settings):
    """The shop has every key that is asked for, and observes nothing."""
    shop = parse_model("variable S {type discrete [1] {s};} probability (S) {table 1;}", "")[1]
    observations = {"oven": rows, "shop": {"L1": {}, "17": {}, "Ab": {}}}
    return Federation.simulate(
        {"oven": NETWORK, "shop": shop}, observations=observations, **settings
    )


def test_an_exact_key_wins_and_a_near_miss_warns():
    cold, hot = {"Heat": "0"}, {"Heat": "1"}
    federation = two_parties({"l1": cold, "017": cold, "ab": cold, "AB": hot, 5: hot})
    with warnings.catch_warnings(action="error"):
        assert [pale(federation, key) for key in (5, np.int64(5))] == pytest.approx([0.4, 0.4])
    for key, expected, text in [
        ("L1", 0.8, "oven has no row 'L1', and its row 'l1' was used"),
        (17, 0.5, "oven has no row '17', and its row '017' was not used"),
        ("Ab", 0.5, "oven has no row 'Ab', and its row 'ab' was not used"),
    ]:
        with pytest.warns(CCBNetWarning, match=text):
            assert pale(federation, key) == pytest.approx(expected)
    with pytest.warns(CCBNetWarning, match="shop has no row 'AB'"):
        assert pale(federation, "AB") == pytest.approx(0.4)
    with pytest.warns(CCBNetWarning, match="not used"):
        assert pale(two_parties({"l1": cold}, exact_names=True), "L1") == pytest.approx(0.5)


def test_switching_exact_names_matches_the_variables_again():
    shop = parse_model(OVEN.lower().replace("0.25, 0.75", "0.75, 0.25"), "shop")[1]
    federation = simulate({"oven": NETWORK, "shop": shop})
    for exact, cold in (True, 0.25), (False, 0.5):
        federation._set_up(attrs.evolve(federation._blueprint, exact_names=exact))
        assert federation.query("oven", "Heat").to_dict()["0",] == pytest.approx(cold)


@pytest.mark.parametrize("key", [True, 17.0, b"17"])
def test_other_keys_are_refused(key):
    with pytest.raises(InputError, match="text or a whole number"):
        pale(two_parties({}), key)


def test_stated_evidence_matches_a_number_by_value():
    posterior = two_parties({}).query("oven", "Crust", {"heat": 0.0})
    assert posterior.to_dict()["pale",] == pytest.approx(0.8)


def test_a_named_encoding_serves_everywhere(saved, capsys):
    model = saved(OVEN.replace("Heat", "热度").encode("gbk"), "oven.bif")
    rows = saved("lot,热度\na,0\n".encode("gbk"), "rows.csv")
    toml = '[parties.oven]\nmodel = "oven.bif"\nobservations = "rows.csv"\nencoding = "GBK"'
    assert list(read_network(model, encoding="gbk").states) == ["热度", "Crust"]
    assert pale(Federation.from_file(saved(toml, "f.toml")), "a") == pytest.approx(0.8)
    simulated = Federation.simulate({"oven": model}, observations={"oven": rows}, encoding="gbk")
    assert pale(simulated, "a") == pytest.approx(0.8)
    assert main(["check", str(model), "--encoding", "gbk"]) == 0
    assert "热度" in capsys.readouterr().out
    flags = f"--encoding gbk --as oven --target Crust --key a --json --observations oven={rows}"
    assert main(["query", str(model), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["posterior"][0]["p"] == pytest.approx(0.8)


def test_utf8_outranks_a_named_encoding(saved):
    with pytest.warns(CCBNetWarning, match="valid UTF-8"):
        assert "热度" in read_network(saved(OVEN.replace("Heat", "热度")), encoding="gbk").states


@pytest.mark.parametrize("name", ["klingon", "zip", "unicode_escape", "", "a\0", 5])
def test_unknown_encoding(saved, name):
    with pytest.raises(ConfigError, match="unknown encoding"):
        read_network(saved(OVEN), encoding=name)
