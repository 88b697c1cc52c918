"""`shareable`, and what an owner withdraws alone."""

import itertools
import warnings

import pytest

from ccbnet_secure import Federation, errors
from ccbnet_secure._core.setup.setup_messages import PsiOffer, PsiResponse
from ccbnet_secure._simulation.blueprint import Blueprint
from tests.approvals.common import SHAREABLE, approved
from tests.attacks.support import run
from tests.support import brute_force, example_models, random_network, simulate


def common(federation, party):
    with federation._driver.pinned(party) as (_, prepared):
        return {peer: link.common for peer, link in prepared.links.items() if link.common}


def owners_of_x(*parties):
    return {party: random_network({"X": ()}, seed) for seed, party in enumerate(parties)}


def test_a_guessed_name_matches_only_if_it_is_shareable():
    models = example_models()
    models["fab"] = random_network({"Overlay": (), "ChuckWear": ()}, 0, models["vendor"].states)
    assert common(simulate(models), "fab") == {"vendor": ("chuckwear", "overlay")}
    federation = simulate(models, shareable={"vendor": {"OVERLAY": "fab"}})
    assert common(federation, "fab") == {"vendor": ("overlay",)}
    own = models["fab"].tables["ChuckWear"].values
    assert federation.query("fab", "ChuckWear").probabilities == pytest.approx(own)


def test_the_offer_has_one_size_however_many_names_are_held_back():
    models = {"a": random_network({f"V{n}": () for n in range(40)}, 0)} | owners_of_x("b")

    def size(count):
        shareable = {"a": {f"V{n}": ["b"] for n in range(count)}} if count else None
        view = simulate(models, shareable=shareable, record=True).views["b"]
        ((_, offer),) = view.received(PsiOffer)
        points = {offer.request[at : at + 33] for at in range(0, len(offer.request), 33)}
        return len(offer.server_set), len(points)

    assert size(1) == size(17) == size(40) == size(None) == (64 * 33, 64)


def test_a_pair_with_nothing_shareable_skips_the_work_and_can_still_grant():
    models = example_models()
    federation = approved(questions=[], defences=[], shareable={"vendor": {}}, record=True)
    assert [m.request for _, m in federation.views["fab"].received(PsiOffer)] == [b""]
    for party in models:
        assert [m.response for _, m in federation.views[party].received(PsiResponse)] == [b""]
    truth = brute_force({"vendor": models["vendor"]}, ["ScannerAlarm"], {})
    assert federation.query("fab", "ScannerAlarm").to_dict() == pytest.approx(truth)


@pytest.mark.parametrize(("careful", "middle", "third"), list(itertools.permutations("abc")))
def test_a_third_party_cannot_become_a_co_owner_through_another(careful, middle, third):
    models = owners_of_x("a", "b", "c")
    with pytest.raises(errors.ConsentError, match="must list each other"):
        simulate(models, shareable={careful: {"X": [middle]}})
    pair = simulate(models, shareable={careful: {"X": [middle]}, middle: {"X": [careful]}})
    for party, owners in (careful, (careful, middle)), (third, (third,)):
        truth = brute_force({owner: models[owner] for owner in owners}, ["X"], {})
        assert pair.query(party, "X").to_dict() == pytest.approx(truth)


def test_a_missing_setting_and_two_variables_of_one_name_are_warned_of():
    with pytest.warns(errors.ExposureWarning) as caught:
        Federation.simulate(example_models(), shareable={"vendor": SHAREABLE["vendor"]})
    assert any("no `shareable` is set for fab," in str(each.message) for each in caught)
    with pytest.warns(errors.CCBNetWarning, match="granted another of that name"):
        simulate(owners_of_x("a", "b"), shareable={"a": {}}, expose="all")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Federation.simulate(example_models(), shareable=SHAREABLE, defences=["approved-only"])


@pytest.mark.parametrize(
    "shareable", [{"fob": {}}, {"fab": {"Overlai": ["vendor"]}}, {"fab": {"Overlay": ["vendr"]}}]
)
def test_a_typo_in_shareable_is_an_error(shareable):
    with pytest.raises(errors.UnknownNameError, match="Did you mean"):
        simulate(example_models(), shareable=shareable)


@pytest.mark.parametrize("expose", ["all", {"vendor": {"ScannerAlarm": ["fab"]}}])
def test_a_withdrawn_grant_stays_withdrawn_when_set_up_fails(expose):
    federation = simulate(example_models(), expose=expose)
    federation.query("fab", "ScannerAlarm")
    with pytest.raises(errors.ConfigError, match="check the names"):
        federation.withdraw_grant("vendor", "ScannerAlarm", "fob")
    federation.withdraw_grant("vendor", "scanneralarm", "fab")
    with pytest.raises(errors.StateMismatchError):
        federation.update("fab", random_network({"Overlay": ()}, 0))
    with pytest.raises(errors.NotQueryableError):
        federation.query("fab", "ScannerAlarm")
    federation.query("fab", "Overlay")


def test_a_withdrawn_grant_ends_a_question_that_may_observe_it():
    federation = approved(question={"evidence": ["ScannerAlarm"]})
    federation.withdraw_grant("vendor", "ScannerAlarm", "fab")
    with pytest.raises(errors.RefusedError):
        federation.query("fab", "Overlay")


def test_withdrawn_consent_holds_whether_or_not_set_up_succeeds():
    models = owners_of_x("a", "b", "c")
    federation = simulate(models)
    with pytest.raises(errors.ConsentError):
        federation.withdraw_consent("a", "X", "c")
    for party in "bc":
        with pytest.raises(errors.WithdrawnError, match="a refused"):
            federation.query(party, "X")
    federation.withdraw_consent("a", "X", "b")
    truth = brute_force({party: models[party] for party in "bc"}, ["X"], {})
    assert federation.query("c", "X").to_dict() == pytest.approx(truth)


def test_without_approval_a_question_is_charged_and_an_owner_sets_its_own_budget():
    federation = approved(defences=["answer-budget=2"])
    federation.query("fab", "Overlay")
    assert federation.budgets_left("fab") == {"vendor": 2}
    federation.withdraw_approval("vendor", "overlay-risk")
    assert federation.query("fab", "Overlay").digits == 2
    assert federation.budgets_left("fab") == {"vendor": 1}
    federation.set_budget("vendor", "fab", 1)
    with pytest.raises(errors.BudgetError):
        federation.query("fab", "Overlay")
    federation.set_budget("vendor", "fab", 9)
    federation.join("lab", random_network({"Probe": ()}, 0))
    federation.query("fab", "Overlay")
    assert federation.budgets_left("fab") == {"lab": 2, "vendor": 7}
    assert federation.budgets_left("lab") == {"fab": 2, "vendor": 2}
    with pytest.raises(errors.ConfigError, match="whole number"):
        federation.set_budget("vendor", "fab", -1)


def test_name_probing_finds_what_is_shareable_and_nothing_else():
    def found(shareable):
        report = run(example_models(), "name-probing", shareable=shareable)
        return {r.variable for r in report.results if r.attacker == "fab" and r.detail == "name"}

    offered = SHAREABLE["vendor"] | {"ChuckWear": ["fab"], "LensHeating": []}
    assert found({}) == {"ChuckWear", "LensHeating", "ScannerAlarm"}
    assert found({"vendor": offered}) == {"ChuckWear"}
    assert found(SHAREABLE) == set()


@pytest.mark.parametrize("leaver", ["fab", "vendor"])
def test_a_budget_outlasts_leaving(leaver):
    models = owners_of_x("fab", "vendor", "buyer")
    federation = simulate(models)
    federation.set_budget("vendor", "fab", 1)
    federation.query("fab", "X")
    federation.leave(leaver)
    federation.join(leaver, models[leaver])
    with pytest.raises(errors.BudgetError):
        federation.query("fab", "X")
    with pytest.raises(errors.UnknownNameError, match="Did you mean 'fab'"):
        federation.set_budget("vendor", "fob", 1)


def test_a_file_may_keep_a_budget_for_an_absent_party_and_a_near_miss_is_warned_of():
    budgets = {"vendor": {"gone": 1, "fob": 1}}
    with pytest.warns(errors.CCBNetWarning) as caught:
        Federation(Blueprint(owners_of_x("fab", "vendor"), budgets=budgets))
    (text,) = (str(each.message) for each in caught if "a budget for" in str(each.message))
    assert text.endswith("'fob', which holds only if it joins. Did you mean 'fab'?")
