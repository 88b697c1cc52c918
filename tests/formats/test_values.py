"""Values as they really come: numbers in levels, truth values, intervals, and imperfect rows."""

import pandas as pd
import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.model.changes import count_changes
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._files.formats import parse_model
from ccbnet_secure._files.states import named_state
from tests.support import random_network, simulate

KILNS = {
    "Netica": """bnet K {
        node Heat { discrete = FALSE; states = (low, mid, top); levels = (-INFINITY, 0, 8, 30);
            probs = (.2, .3, .5); };
        node Crack { discrete = TRUE; states = (y, n); levels = (10, 20); parents = (Heat);
            probs = ((.1, .9), (.4, .6), (.7, .3)); }; };""",
    "XDSL": """<smile><nodes>
        <cpt id="Heat"><state id="low"/><state id="mid"/><state id="top"/>
            <probabilities>.2 .3 .5</probabilities><intervals>-inf 0 8 30</intervals></cpt>
        <cpt id="Crack"><state id="y"/><state id="n"/><parents>Heat</parents>
            <probabilities>.1 .9 .4 .6 .7 .3</probabilities><pointvalues>10 20</pointvalues></cpt>
        </nodes></smile>""",
    "Hugin": """net {}
        node Heat { states = ("low" "mid" "top"); subtype = interval;
            state_values = (-infinity 0 8 30); }
        node Crack { states = ("y" "n"); subtype = number; state_values = (10 20); }
        potential (Heat) { data = (.2 .3 .5); }
        potential (Crack | Heat) { data = ((.1 .9) (.4 .6) (.7 .3)); }""",
}
NET = """net {} node A { states = ("a" "b"); } node B { states = ("x" "y" "z"); }
    potential (A) { data = (.5 .5); } potential (B | A) { data = (%s); }"""


def parsed(text):
    return parse_model(text, "kiln")[1]


@pytest.mark.parametrize("form", KILNS)
def test_files_give_levels(form):
    assert parsed(KILNS[form]).levels == {"Heat": ("-inf", "0", "8", "30"), "Crack": ("10", "20")}


def test_a_number_is_evidence_wherever_a_state_is(saved):
    rows = saved("lot;Heat\na;7,5\n")
    federation = simulate({"kiln": parsed(KILNS["Netica"])}, observations={"kiln": rows})
    frame = pd.DataFrame({"Heat": [-1e9, 0, 7.99, 8, 30, None]})
    found = federation.query_frame("kiln", "Crack", frame)["Crack=y"]
    assert found.tolist() == pytest.approx([0.1, 0.4, 0.4, 0.7, 0.7, 0.49])
    for given in {"evidence": {"heat": 7.5}}, {"key": "a"}:
        assert federation.query("kiln", "Crack", **given).to_dict()["y",] == pytest.approx(0.4)
        assert federation.marginals("kiln", "Crack", **given)["Crack"]["y"] == pytest.approx(0.4)
    assert federation.marginals("kiln", "Crack", {"Crack": 20})["Crack"] == {"y": 0, "n": 1}
    with pytest.raises(errors.UnknownNameError, match="levels run from -inf to 30"):
        federation.query("kiln", "Crack", {"Heat": 30.5})
    with pytest.raises(errors.UnknownNameError):
        federation.query("kiln", "Heat", {"Crack": 15})


def test_states_without_ids_are_named_by_their_levels_and_new_levels_are_a_change():
    text = KILNS["XDSL"]
    for name in "low", "mid", "top":
        text = text.replace(f'<state id="{name}"/>', "<state/>")
    assert parsed(text).states["Heat"] == ("-inf to 0", "0 to 8", "8 to 30")
    assert count_changes(parsed(KILNS["XDSL"]), parsed(KILNS["XDSL"].replace(" 8 ", " 9 "))) == 1


@pytest.mark.parametrize(
    ("text", "states", "levels", "expected"),
    [
        ("True", "0|1", "", "1"),
        ("FALSE", "0.0|1.0", "", "0.0"),
        ("1.0", "False|True", "", "True"),
        ("2", "False|True", "", None),
        ("True", "no|yes", "", None),
        ("(5.0, 10.0]", "(0, 5]|(5, 10]", "", "(5, 10]"),
        ("[5, 10)", "(0, 5]|(5, 10]", "", None),
        ("7", "(0, 5]|(5, 10]", "", None),  # it could be a code from labels=False
        ("5", "a|b|c", "0 5 5 9", "b"),
        ("3", "a|b", "9 5 0", "b"),
        ("\N{MINUS SIGN}3,5", "a|b", "-9 0 9", "a"),
        ("1,000", "a|b", "0 5 5000", None),
        ("2.5", "1|2", "0 5 9", None),  # 2 would name the other state
        ("nan", "a|b", "0 5 9", None),
    ],
)
def test_the_state_that_a_value_names(text, states, levels, expected):
    assert named_state(text, states.split("|"), False, levels.split()) == expected


def test_an_entry_just_under_zero_is_zero():
    with pytest.warns(errors.CCBNetWarning, match="'B': entries from -1e-06"):
        assert parsed(NET % ".6 .4 -1.2e-7 .1 .3 .6").tables["B"].values[2, 0] == 0
    with pytest.raises(errors.ModelError, match="negative"):
        parsed(NET % ".6 .401 -.001 .1 .3 .6")


@pytest.mark.filterwarnings("ignore:.*counts or weights")
def test_a_row_without_counts_is_uniform_and_one_without_probabilities_is_named():
    with pytest.warns(errors.CCBNetWarning, match="'B': rows with no counts"):
        columns = parsed(NET % "6 2 0 0 0 0").tables["B"].values.T.tolist()
    assert columns == [[0.75, 0.25, 0], [1 / 3] * 3]
    with pytest.raises(errors.ModelError, match=r"\(A=b\).*all zeros"):
        parsed(NET % ".6 .4 0 0 0 0")


def test_a_suggestion_is_never_another_number_and_a_long_name_is_cut():
    assert "Known: '_1', '1'" in str(unknown("state", "-1", ["_1", "1"]))
    assert len(str(unknown("variable", "x" * 10**6, ["a"]))) < 300


def test_the_cap_on_names_counts_only_those_that_are_offered():
    large = random_network({f"V{n}": [] for n in range(2100)}, 1)
    models = {"large": large, "small": random_network({"V0": []}, 1)}
    federation = simulate(models, shareable={"large": {"V0": "small", "V1": "small"}})
    assert federation._blueprint.config().max_variables == 2048
    expected = large.tables["V2099"].values
    assert federation.query("large", "V2099").probabilities == pytest.approx(expected)
