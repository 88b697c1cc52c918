"""Consent keeps two variables of one name apart, and evidence must not go to the wrong one."""

import pandas as pd
import pytest

from ccbnet_secure import errors
from ccbnet_secure._core.sealed.messages import SealedRequest
from tests.support import brute_force, random_network, simulate

STATES = {name: ["no", "yes"] for name in ("X", "Alarm", "ALARM", "Other")}
HONEST = {
    "fab": random_network({"X": ()}, 0, STATES),
    "vendor": random_network({"X": (), "Alarm": ("X",)}, 1, STATES),
}
SEEN = {"Alarm": "yes"}
AMBIGUOUS = "is ambiguous.* by acme and by vendor.*withdraw the grant or rename"


def owning(name):
    return random_network({name: ()}, 2, STATES)


def federation(acme="ALARM", **options):
    shareable = {"fab": {"X": ["vendor"]}, "vendor": {"X": ["fab"]}, "acme": {}}
    settings = {"shareable": shareable, "expose": "all", "record": True}
    return simulate(HONEST | {"acme": owning(acme)}, **settings | options)


def read_by_acme(parties):
    return [m.evidence for _, m in parties.views["acme"].received(SealedRequest) if m.evidence]


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.CCBNetWarning")
def test_a_name_granted_twice_is_refused_wherever_it_is_used():
    parties = federation()
    for ask in (
        lambda: parties.query("fab", "X", SEEN),
        lambda: parties.query("fab", "alarm"),
        lambda: parties.marginals("fab", evidence=SEEN),
        lambda: parties.query_frame("fab", "X", pd.DataFrame([SEEN])),
    ):
        with pytest.raises(errors.InputError, match=AMBIGUOUS):
            ask()
    assert list(parties.marginals("fab")) == ["X"]
    assert not read_by_acme(parties)
    question = {"id": "q", "asker": "fab", "targets": ["X"], "evidence": ["Alarm"]}
    with pytest.raises(errors.QuestionError, match=AMBIGUOUS):
        federation(questions=[question])


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.CCBNetWarning")
def test_a_later_grant_is_refused_until_it_is_withdrawn_and_cannot_take_an_own_name():
    parties, truth = federation("Other"), pytest.approx(brute_force(HONEST, ["X"], SEEN))
    with pytest.warns(errors.CCBNetWarning, match=AMBIGUOUS):
        parties.update("acme", owning("Alarm"))
    with pytest.raises(errors.InputError, match=AMBIGUOUS):
        parties.query("fab", "X", SEEN)
    assert parties.query("vendor", "X", SEEN).to_dict() == truth
    parties.update("acme", owning("Other"))
    assert parties.query("fab", "X", SEEN).to_dict() == truth
    assert not read_by_acme(parties)
    parties.query("fab", "X", {"Other": "yes"})
    assert read_by_acme(parties)  # the control


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.CCBNetWarning")
def test_a_name_that_passes_to_other_owners_after_a_gap_is_warned_of():
    parties = federation("Other")
    parties.update("vendor", owning("X"))
    parties.update("acme", owning("Third"))
    with pytest.warns(errors.CCBNetWarning, match="for fab, 'Alarm' now means .* of acme"):
        parties.update("acme", owning("Alarm"))


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.CCBNetWarning")
def test_a_name_that_passes_to_other_owners_is_warned_of():
    parties = federation()
    with pytest.warns(errors.CCBNetWarning, match="for vendor, 'ALARM' now means .* of acme"):
        parties.update("vendor", owning("X"))
