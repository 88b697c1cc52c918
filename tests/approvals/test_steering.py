"""What a member gets by steering set-up: another order of states, or a state that is lost."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from attrs import evolve

from ccbnet_secure import errors, roles
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.sealed.messages import SealedRequest
from ccbnet_secure._core.setup import questions
from ccbnet_secure._core.setup.member import AwaitingResponses
from tests.core.transport import Members
from tests.support import random_network, simulate

pytestmark = pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.StateUnionWarning")

TIED = Network({"X": tuple("abcdefgh")}, {"X": Table((), np.full(8, 1 / 8))})
BEST = roles.Approval("q", "fab", ("X",), rounding=roles.Rounding(most_probable=True))
ETCH = ["ok", "deep", "shallow"]
MODELS = {
    "fab": random_network({"Etch": (), "Y": ["Etch"], "Z": ()}, 0, {"Etch": ETCH}),
    "vendor": random_network({"Etch": ()}, 1, {"Etch": ETCH[::2]}),
}
RISK = {"id": "q", "asker": "fab", "targets": ["Y"], "evidence": ["Etch"], "keyed": True}


def winners():
    """Over set-ups that each start afresh. Ten fair draws of 8 are all alike once in 10^8."""
    members = Members(dict.fromkeys(["fab", "vendor"], roles.PartyInput(TIED, questions=[BEST])))
    found = []
    for _ in range(10):
        members.set_up(["approved-only"])
        with suppress(errors.NotApprovedError):
            found.append(members.query("fab", "X").most_probable()["X"])
    return found


def test_new_set_ups_give_no_new_sample_of_a_tie(monkeypatch):
    found = winners()
    assert found == found[:1] * 10
    monkeypatch.setattr(AwaitingResponses, "_kept_key", lambda *_: None)
    assert not winners()  # new handles end the approval
    monkeypatch.setattr(questions, "_same_targets", lambda *_: True)
    assert len(set(winners())) > 1  # the control


def test_comparing_names_in_another_way_ends_an_approval():
    """It gives the states other handles, and so another order."""
    members = Members(dict.fromkeys(["fab", "vendor"], roles.PartyInput(TIED, questions=[BEST])))
    members.set_up(["approved-only"])
    members.query("fab", "X")
    members.set_up(["approved-only"], exact_names=True)
    with pytest.raises(errors.NotApprovedError):
        members.query("fab", "X")


def test_a_limit_that_is_no_number_admits_no_question():
    unlimited = roles.PartyInput(TIED, questions=[evolve(BEST, max_values=np.nan)])
    with pytest.raises(errors.QuestionError):
        Members({"fab": roles.PartyInput(TIED, questions=[BEST]), "vendor": unlimited})


def requests(federation):
    return [message for _, message in federation.views["vendor"].received(SealedRequest)]


@pytest.mark.parametrize("approved", [True, False])
def test_an_owner_that_drops_a_state_sees_every_approved_query(approved):
    options = {"observations": {"vendor": {state: {} for state in ETCH}}, "record": True}
    federation = simulate(MODELS, questions=[RISK | {"keyed": approved}], **options)
    for state in ETCH:
        with suppress(errors.ImpossibleEvidenceError):
            federation.query("fab", "Y", {"Etch": state}, key=state)
    # The control is the ordinary query, which states its evidence to the owner anyway.
    assert [request.key for request in requests(federation)] == (ETCH if approved else ETCH[::2])
    with pytest.warns(errors.CCBNetWarning, match="1 of 3 rows .* row 1: ImpossibleEvidenceError"):
        federation.query_frame("fab", "Y", pd.DataFrame({"key": ETCH, "Etch": ETCH}))
    assert requests(federation)[-1].batch.keys == tuple(ETCH)


def test_an_owner_that_drops_a_state_sees_every_query_with_soft_evidence():
    federation, lost = simulate(MODELS, record=True), dict(zip(ETCH, [0, 1, 0], strict=True))
    with pytest.raises(errors.ImpossibleEvidenceError):
        federation.query("fab", "Y", likelihood={"Etch": lost})
    assert len(requests(federation)) == 1


@pytest.mark.parametrize("defence", ["approved-only", "answer-budget=0"])
def test_a_query_that_cannot_be_approved_does_not_give_the_variant_away(defence):
    federation = simulate(MODELS, questions=[RISK], defences=[defence], record=True)
    seen = set()
    for state in ETCH:
        before = len(requests(federation))
        with suppress(errors.RefusedError, errors.ImpossibleEvidenceError):
            federation.marginals("fab", ["Y", "Z"], {"Etch": state})
        seen.add(str([(each.evidence, each.held) for each in requests(federation)[before:]]))
    assert len(seen) == (1 if defence == "approved-only" else 3)  # the second is the control
