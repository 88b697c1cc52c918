"""Marginals and batches."""

import gzip
import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from pgmpy.inference import VariableElimination
from pgmpy.readwrite import BIFReader

from ccbnet_secure import errors
from ccbnet_secure._files.pgmpy_io import bundled_network_path
from tests.approvals.common import ROWS, approved, with_table
from tests.questions.common import SOFT, seeded, seen_by_others, weighted
from tests.support import brute_force, example_models, random_network, simulate


@pytest.fixture(scope="module")
def federation():
    return simulate(example_models(), observations={"vendor": ROWS | {"17": ROWS["lot-17"]}})


def never_deep():
    models = example_models()
    return models | {"fab": with_table(models["fab"], "Etch", (), [0.4, 0.6, 0])}


def truth(evidence, targets=("Overlay",), models=None):
    joint = brute_force(models or example_models(), targets, evidence)
    return pytest.approx(list(joint.values()), abs=1e-9)


def sizes(federation):
    return {name: list(map(len, seen)) for name, seen in seen_by_others(federation).items()}


def test_all_of_alarm_agrees_with_pgmpy():
    packed = bundled_network_path("alarm")
    model = BIFReader(string=gzip.decompress(packed.read_bytes()).decode()).get_model()
    evidence = {"HRBP": "HIGH", "BP": "LOW"}
    found = simulate({"a": model}).marginals("a", list(model.nodes), evidence)
    assert list(found) == list(model.nodes)
    assert found["BP"] == {"LOW": 1, "NORMAL": 0, "HIGH": 0}
    peer = VariableElimination(model)
    for variable in found.keys() - evidence.keys():
        factor = peer.query([variable], evidence, show_progress=False)
        expected = dict(zip(factor.state_names[variable], factor.values, strict=True))
        assert found[variable] == pytest.approx(expected, abs=1e-6)  # the file's rounding


def test_marginals_take_a_key_and_a_likelihood_and_keep_to_the_grants(federation):
    found = federation.marginals("fab", None, {"anneal": "LASER"}, key=17, likelihood=SOFT)
    assert found.keys() == example_models()["fab"].states.keys()
    assert found.pop("Anneal") == {"furnace": 0, "laser": 1}
    for variable, marginal in found.items():
        expected = weighted(example_models(), variable, {"Anneal": "laser"} | ROWS["lot-17"], SOFT)
        assert marginal == pytest.approx(expected, abs=1e-9)
    with pytest.raises(errors.UnknownNameError, match="granted"):
        federation.marginals("fab", ["Yield", "ChuckWear"])


def test_impossible_evidence_voids_the_marginals_and_the_others_cannot_tell():
    possible, impossible, stopped = (seeded(never_deep()) for _ in range(3))
    possible.marginals("fab", ["Overlay", "Yield"], {"Etch": "shallow"})
    with pytest.raises(errors.ImpossibleEvidenceError):
        impossible.marginals("fab", ["Overlay", "Yield"], {"Etch": "deep"})
    with pytest.raises(errors.ImpossibleEvidenceError):
        stopped.marginals("fab", "Overlay", {"Etch": "deep"})
    assert sizes(possible) == sizes(impossible) != sizes(stopped)
    assert possible.marginals("fab", "Etch", {"Etch": "shallow"})["Etch"]["shallow"] == 1
    with pytest.raises(errors.ImpossibleEvidenceError):
        possible.marginals("fab", "Etch", {"Etch": "deep"})


def test_a_refusal_keeps_the_marginals_that_were_answered():
    with pytest.raises(errors.NotApprovedError) as caught:
        approved().marginals("fab", ["Yield", "Overlay"], {"Etch": "deep"})
    assert caught.value.marginals == {"Overlay": {"in_spec": 0.9, "out_of_spec": 0.1}}
    coarse = approved(question={"digits": None, "answer": "most-probable"})
    with pytest.raises(errors.InputError, match="only the most probable"):
        coarse.marginals("fab", "Overlay")
    answers = coarse.query_frame("fab", "Overlay", pd.DataFrame({"Etch": ["deep"]}))
    assert answers.dropna(axis=1).to_dict("list") == {"most probable": ["in_spec"]}


def test_a_frame_keeps_its_index_and_order_and_reads_gaps(federation):
    columns = {
        "etch": pd.Categorical(["deep", None, "shallow", "deep"]),
        "Anneal": ["laser", pd.NA, np.nan, ""],
        "lot": [17, np.nan, np.nan, 17],
    }
    frame = pd.DataFrame(columns, pd.MultiIndex.from_tuples([("b", 2), ("a", 1)] * 2))
    answers = federation.query_frame("fab", ["Overlay", "Yield"], frame, key_column="lot")
    assert answers.index.equals(frame.index)
    assert answers.columns[1] == "Overlay=in_spec, Yield=reduced"
    keyed = {"Etch": "deep"} | ROWS["lot-17"]
    cases = [keyed | {"Anneal": "laser"}, {}, {"Etch": "shallow"}, keyed]
    assert answers.to_numpy().tolist() == [truth(case, ["Overlay", "Yield"]) for case in cases]
    assert federation.query_frame("fab", "Yield", frame[["etch"]][:0]).shape == (0, 2)
    assert federation.query_frame("fab", "Yield", frame[[]]).shape == (4, 2)


def test_keys_and_evidence_in_a_frames_index_count(federation):
    frame = pd.DataFrame({"key": ["lot-17"], "Etch": ["deep"], "Overlay": ["in_spec"], "n": [1]})
    lots = frame.rename(columns={"key": "lot"})
    for answers in (
        federation.query_frame("fab", "Overlay", frame.set_index(list(frame))),
        federation.query_frame("fab", "Overlay", frame.set_index("Etch", drop=False).iloc[:, :2]),
        federation.query_frame("fab", "Overlay", lots.set_index(list(lots)), key_column="lot"),
    ):
        assert answers.to_numpy().tolist() == [truth({"Etch": "deep"} | ROWS["lot-17"])]


def test_numbers_truth_values_and_a_state_that_pandas_reads_as_a_gap():
    states = {1: ("0", "0.1"), "B": ("true", "false"), "C": ("None", "Mild")}
    states = {str(name): listed for name, listed in states.items()}
    models = {"a": random_network({"1": [], "B": [], "C": [], "T": ["1", "B", "C"]}, 1, states)}
    frame = pd.DataFrame({1: np.float32([0, 0.1]), "B": [True, False], "C": ["Mild", None]})
    with pytest.warns(errors.CCBNetWarning, match="keep_default_na"):
        answers = simulate(models).query_frame("a", "T", frame)
    cases = {"1": "0", "B": "true", "C": "Mild"}, {"1": "0.1", "B": "false"}
    assert answers.to_numpy().tolist() == [truth(case, ["T"], models) for case in cases]


def test_failed_rows_are_named_and_others_see_what_single_queries_show():
    states, options = ["shallow", "deep", "shallow", "nominal"], {"defences": ["answer-budget=3"]}
    batch, single, merged = (seeded(never_deep(), **options) for _ in range(3))
    with pytest.warns(errors.CCBNetWarning, match="2 of 4 rows.*row 'x': Impossible"):
        answers = batch.query_frame("fab", "Overlay", pd.DataFrame({"Etch": states}, list("wxyz")))
    kinds = [text.partition(":")[0] for text in answers.pop("error")]
    assert kinds == ["", "ImpossibleEvidenceError", "", "BudgetError"]
    assert answers.loc["y"].tolist() == truth({"Etch": "shallow"}, models=never_deep())
    assert answers.loc[["x", "z"]].isna().all(axis=None)
    for federation, asked in (single, states), (merged, set(states)):
        for state in asked:
            with suppress(errors.ImpossibleEvidenceError, errors.BudgetError):
                federation.query("fab", "Overlay", {"Etch": state})
    # The budget makes the vendor refuse the rows as a batch, before they go as single queries.
    after = {name: seen[-len(sizes(single)[name]) :] for name, seen in sizes(batch).items()}
    assert after == sizes(single) != sizes(merged)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pd.DataFrame({"Etch": ["deep", "depe"]}), "'Etch' in row 1"),
        (pd.DataFrame({"Ecth": ["deep"]}), "mean 'Etch'"),
        (pd.DataFrame({"ChuckWear": ["abraded"]}), "granted"),
        (pd.DataFrame({"Overlay": ["in_spec"]}), "is a target"),
        (pd.DataFrame({"Etch": ["deep"], "ETCH": ["deep"]}), "two columns"),
        (pd.DataFrame({"key": [17, 1.5]}), "key in row 1 .* whole number"),
        (pd.DataFrame({"key": np.float32([17, 2**24 + 1])}), "key in row 1 .* whole number"),
        (pd.DataFrame({"key": ["lot-17", "a\nb"]}), "key in row 1 .* printable"),
        ([{"Etch": "deep"}], "DataFrame"),
    ],
)
def test_a_bad_frame_is_refused_before_any_row_is_asked(federation, frame, words):
    before = next(federation._driver._serial)
    with pytest.raises(errors.InputError, match=words):
        federation.query_frame("fab", "Overlay", frame)
    assert next(federation._driver._serial) == before + 1


def sessions(federation, ask):
    before = next(federation._driver._serial)
    return ask(), next(federation._driver._serial) - before - 1


def test_an_approved_frame_is_one_session_and_equals_its_single_queries():
    federation = approved()
    cases = list(itertools.product([None, "shallow", "deep"], [None, *ROWS]))
    frame = pd.DataFrame(cases, columns=["Etch", "key"])
    answers, count = sessions(federation, lambda: federation.query_frame("fab", "Overlay", frame))
    singles = [
        federation.query("fab", "Overlay", {"Etch": e} if e else {}, key=k) for e, k in cases
    ]
    assert answers.to_numpy().tolist() == [single.probabilities.tolist() for single in singles]
    assert count == 1
    assert answers.attrs["cost"].rounds < 2 * singles[0].cost.rounds


@pytest.mark.filterwarnings("ignore:.*rows have no answer")
def test_an_owners_limit_ends_a_frame_at_exactly_that_row():
    federation = approved(question={"max_answers": 5})
    answers = federation.query_frame("fab", "Overlay", pd.DataFrame({"Etch": ["deep"] * 12}))
    assert [text[:11] for text in answers["error"]] == [""] * 5 + ["BudgetError"] * 7


@pytest.mark.filterwarnings("ignore:.*rows have no answer")
def test_rows_that_are_impossible_or_misnamed_fail_alone_and_others_cannot_tell():
    question = {"id": "q", "asker": "fab", "targets": "Overlay", "evidence": ["Etch", "ChuckWear"]}
    options = {"questions": [question], "expose": {"vendor": {"ChuckWear": "fab"}}}
    good, bad, fewer = (seeded(never_deep(), **options) for _ in range(3))
    frame = pd.DataFrame({"Etch": ["shallow"] * 3, "ChuckWear": ["abraded"] * 3})
    expected = good.query_frame("fab", "Overlay", frame)
    fewer.query_frame("fab", "Overlay", frame[:2])
    frame.loc[0, "Etch"], frame.loc[1, "ChuckWear"] = "deep", "dropped"
    answers = bad.query_frame("fab", "Overlay", frame)
    kinds = [text.partition(":")[0] for text in answers.pop("error")]
    assert kinds == ["ImpossibleEvidenceError", "UnknownNameError", ""]
    assert answers.loc[2].tolist() == pytest.approx(expected.loc[2].tolist())
    assert sizes(good) == sizes(bad) != sizes(fewer)


def test_a_published_profile_answers_a_frame_by_single_queries():
    federation = simulate(example_models(), profile="paper", normaliser="sharing")
    frame = pd.DataFrame({"Etch": ["deep", None]})
    answers, count = sessions(federation, lambda: federation.query_frame("fab", "Overlay", frame))
    assert (answers.to_numpy().tolist(), count) == ([truth({"Etch": "deep"}), truth({})], 2)


@pytest.mark.parametrize(("defences", "count"), [([], 1), (["answer-budget=99"], 5)])
def test_marginals_share_a_session_unless_an_owner_refuses_that(defences, count):
    federation, evidence = simulate(example_models(), defences=defences), {"Anneal": "laser"}
    found, used = sessions(federation, lambda: federation.marginals("fab", None, evidence))
    assert (used, found.pop("Anneal")) == (count, {"furnace": 0, "laser": 1})
    assert [list(found[v].values()) for v in found] == [truth(evidence, [v]) for v in found]
