"""No setting, leaving or joining refunds a budget or draws blur again."""

import pytest
from attrs import evolve

from ccbnet_secure import errors, roles
from ccbnet_secure._core.protocol.extent import Extent
from ccbnet_secure._core.setup.blur import blurred
from tests.core.transport import Members
from tests.sealed.models import network
from tests.support import simulate

VICTIM, OTHER = network(Etch=("", [0.8, 0.2])), network(Own=("", [0.5, 0.5]))
INPUTS = {
    "victim": roles.PartyInput(VICTIM, grants={"Etch": ("snoop",)}, blur_secret=b"v" * 32),
    "snoop": roles.PartyInput(OTHER, blur_secret=b"s" * 32),
}


def test_switching_exact_names_keeps_the_account():
    members = Members(INPUTS, defences=["answer-budget=1"])
    members.query("snoop", "Etch")
    members.set_up(defences=["answer-budget=1"], exact_names=True)
    with pytest.raises(errors.BudgetError):
        members.query("snoop", "Etch")


def test_switching_exact_names_keeps_the_noise_but_another_secret_does_not():
    def answer(secret, **options):
        models, secrets = {"snoop": OTHER, "victim": VICTIM}, {"victim": secret}
        federation = simulate(
            models, expose="all", defences=["blur=0.5"], blur_secrets=secrets, **options
        )
        return pytest.approx(federation.query("snoop", "Etch").probabilities[0], abs=1e-9)

    assert answer(b"v" * 32).expected == answer(b"v" * 32, exact_names=True)
    assert answer(b"v" * 32).expected != answer(b"w" * 32)


def test_names_that_fold_alike_do_not_share_their_noise():
    tables = blurred(network(a=("", [0.5, 0.5]), A=("", [0.5, 0.5])), 0.5, b"v" * 32).tables
    assert tables["a"].values[0] != tables["A"].values[0]


def test_another_scale_is_refused_also_after_a_pause():
    members = Members(INPUTS, defences=["blur=0.5"])
    members.set_up()
    with pytest.raises(errors.ConfigError, match="second draw"):
        members.set_up(defences=["blur=0.6"])


@pytest.mark.parametrize("secrets", [{"victim": b"v" * 32}, None])
def test_leaving_and_joining_keeps_noise_and_charges(secrets):
    defences = ["blur=0.5", "answer-budget=2"]
    models = {"snoop": OTHER, "victim": VICTIM}
    federation = simulate(models, expose="all", defences=defences, blur_secrets=secrets)
    before = federation.query("snoop", "Etch").probabilities
    for party, model in models.items():
        federation.leave(party)
        federation.join(party, model)
    assert federation.query("snoop", "Etch").probabilities == pytest.approx(before, abs=1e-9)
    with pytest.raises(errors.BudgetError):
        federation.query("snoop", "Etch")


def test_every_update_under_blur_warns_also_by_way_of_leaving():
    federation = simulate({"snoop": OTHER, "victim": VICTIM}, defences=["blur=0.5"])
    for p in 0.7, 0.6:
        with pytest.warns(errors.BlurUpdateWarning, match="Etch.*exact change"):
            federation.update("victim", network(Etch=("", [p, 1 - p])))
    federation.leave("victim")
    with pytest.warns(errors.BlurUpdateWarning):
        federation.join("victim", VICTIM)


def test_state_of_version_1_keeps_the_noise_of_its_exact_names():
    members = Members(INPUTS, defences=["blur=0.5"], exact_names=True)
    host = members.hosts["victim"]
    tables = {h: evolve(t, extent=Extent()) for h, t in host.prepared[1].tables.items()}
    host.restore(1, evolve(host.prepared[1], tables=tables, noise=None))  # as version 1 stored it
    then, folded = (blurred(VICTIM, 0.5, b"v" * 32, e).tables["Etch"].values for e in (True, False))
    assert then != pytest.approx(folded, abs=1e-3)
    for exact in True, False:
        members.set_up(defences=["blur=0.5"], exact_names=exact)
        assert members.query("snoop", "Etch").probabilities == pytest.approx(then, abs=1e-9)
