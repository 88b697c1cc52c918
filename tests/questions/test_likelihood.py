from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccbnet_secure import errors
from ccbnet_secure._common.replay import replay
from tests.approvals.common import approved, with_table
from tests.questions.common import ETCH, SOFT, seeded, seen_by_others, weighted
from tests.support import example_models, federations, simulate

PROFILES = [
    {},
    {"profile": "paper", "normaliser": "sharing"},
    {"profile": "paper-j", "normaliser": "sharing", "defences": ["product"]},
]


@pytest.fixture(scope="module")
def federation():
    return simulate(example_models(), expose="all")


@settings(max_examples=12)
@given(federations(), st.data())
def test_it_agrees_with_enumeration(drawn, data):
    models, weights = drawn
    own = models["party0"].states
    target = data.draw(st.sampled_from(sorted({v for m in models.values() for v in m.states})))
    weight = st.sampled_from([1e-3, 0.2, 1, 40])
    chosen = data.draw(st.lists(st.sampled_from(sorted(own)), min_size=1, max_size=2, unique=True))
    soft = {v: {state: data.draw(weight) for state in own[v]} for v in chosen}
    if truth := weighted(models, target, {}, soft, weights):
        federation = simulate(models, weights=weights, expose="all")
        answer = federation.query("party0", target, likelihood=soft)
        assert answer.marginals()[target] == pytest.approx(truth, abs=1e-9)


@pytest.mark.parametrize("options", PROFILES)
def test_every_profile_takes_it_with_a_key_and_replays(options):
    models, row = example_models(), {"ChuckWear": "abraded"}
    federation = simulate(models, observations={"vendor": {"7": row}}, record=True, **options)
    answer = federation.query("fab", "Overlay", {"Anneal": "laser"}, key=7, likelihood=SOFT)
    truth = weighted(models, "Overlay", {"Anneal": "laser"} | row, SOFT)
    assert answer.marginals()["Overlay"] == pytest.approx(truth, abs=1e-6 if options else 1e-9)
    replay(federation.views["fab"])


@pytest.mark.parametrize("options", PROFILES)
def test_the_others_receive_the_same_whatever_the_weights(options):
    def seen(**query):
        federation = seeded(**options)
        federation.query("fab", "Overlay", **query)
        return seen_by_others(federation)

    other = {v: dict.fromkeys(w, 1e-30) | {next(iter(w)): 5} for v, w in SOFT.items()}
    first, second = seen(likelihood=SOFT), seen(likelihood=other)
    if options:
        assert first == second
        assert seen(evidence={"Etch": "deep"}) != seen(evidence={"Etch": "shallow"})
        return
    # A holder's shares are masked, and differ. It gets as many, and as long.
    config = seeded()._blueprint.config()
    assert first[config.dealer] == second[config.dealer]
    assert lengths(first) == lengths(second)
    assert lengths(first) != lengths(seen(likelihood=SOFT, precision=500))
    stated = [seen(evidence={"WaferStress": state}) for state in ("relaxed", "strained")]
    assert requests(first) == requests(second)
    assert requests(stated[0]) != requests(stated[1])


def lengths(seen):
    return {name: list(map(len, messages)) for name, messages in seen.items()}


def requests(seen):
    return [data for data in seen["vendor"] if b"SealedRequest" in data or b"Call" in data]


@pytest.mark.parametrize(
    ("likelihood", "error", "words"),
    [
        ({"Etch": ETCH | {"deeep": 1}}, errors.UnknownNameError, "mean 'deep'"),
        ({"Etch": {"deep": 1}}, errors.InputError, "lacks 'shallow'"),
        ({"Etch": ETCH | {"DEEP": 1}}, errors.InputError, "twice"),
        ({"Etch": ETCH, "etch": ETCH}, errors.InputError, "keep one"),
        ({"Etch": dict.fromkeys(ETCH, 0)}, errors.InputError, "0 for every"),
        ({"Etch": [0.1, 0.3, 0.9]}, errors.InputError, "must map"),
        ({"Anneal": {"laser": 1, "furnace": 1}}, errors.InputError, "other evidence"),
        ({"ChuckWear": {"pristine": 1, "abraded": 2}}, errors.UnknownNameError, "fab owns"),
        ({"Etch": ETCH | {"deep": "1e-400"}}, errors.PrecisionError, "too small"),
        ({"Etch": ETCH | {"deep": Fraction(1, 10**400)}}, errors.PrecisionError, "too small"),
        ({"Etch": ETCH | {"deep": 1e300, "nominal": 1e-300}}, errors.PrecisionError, "apart"),
        *[
            ({"Etch": ETCH | {"deep": bad}}, errors.InputError, "finite number")
            for bad in (-1, "-1e-400", float("nan"), "snan", float("inf"), 10**400, None, "much")
        ],
    ],
)
def test_bad_weights_are_refused_before_anything_is_sent(federation, likelihood, error, words):
    before = next(federation._driver._serial)
    with pytest.raises(error, match=words):
        federation.query("fab", "Overlay", {"Anneal": "laser"}, likelihood=likelihood)
    assert next(federation._driver._serial) == before + 1


@pytest.mark.parametrize("scale", [1e-200, 1e300])
def test_only_ratios_count(federation, scale):
    scaled = {"Etch": {state: weight * scale for state, weight in ETCH.items()}}
    answer = federation.query("fab", "Yield", likelihood=scaled).marginals()["Yield"]
    assert answer == pytest.approx(weighted(example_models(), "Yield", {}, scaled), abs=1e-9)


def test_an_answer_that_rests_on_tiny_weights_is_right_or_refused():
    models = example_models()
    models["fab"] = with_table(models["fab"], "Etch", (), [0.4, 0.6, 0])
    federation, outcomes = simulate(models), []
    for tiny in 1e-9, 1e-17, 1e-24, 1e-200:
        soft = {"Etch": {"shallow": tiny, "nominal": 3 * tiny, "deep": 1}}
        truth = pytest.approx(weighted(models, "Overlay", {}, soft), abs=1e-9)
        try:
            answer = federation.query("fab", "Overlay", likelihood=soft)
        except errors.PrecisionError:
            outcomes.append(tiny)
            answer = federation.query("fab", "Overlay", likelihood=soft, precision=1000)
        assert answer.marginals()["Overlay"] == truth
    assert 1e-200 in outcomes
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query(
            "fab", "Overlay", likelihood={"Etch": dict.fromkeys(ETCH, 0) | {"deep": 1}}
        )


def test_it_is_charged_and_matches_no_approved_question():
    with pytest.raises(errors.NotApprovedError):
        approved().query("fab", "Overlay", likelihood={"Etch": ETCH})
    federation = approved(defences=["answer-budget=1"])
    assert federation.query("fab", "Overlay", likelihood={"Etch": ETCH}).question is None
    with pytest.raises(errors.BudgetError):
        federation.query("fab", "Overlay", likelihood={"Etch": ETCH})
