"""Misuse of the role classes is a named error."""

from collections import defaultdict

import numpy as np
import pytest

from ccbnet_secure import errors, roles
from ccbnet_secure._common.replay import replay
from ccbnet_secure._core.protocol.machine import transition_of
from ccbnet_secure._files.transcript import read_transcript
from tests.core.transport import Members
from tests.sealed.models import network
from tests.support import example_models

INPUTS = {name: roles.PartyInput(model) for name, model in example_models().items()}


def test_every_state_of_a_query_can_be_advanced_once():
    prepared = {name: host.prepared[1] for name, host in Members(INPUTS).hosts.items()}
    question = roles.phrase(prepared["fab"], ["Overlay"], {})
    seats = [("fab", roles.Requester(prepared["fab"], question))]
    seats += [
        (p, role(prepared[p], "fab")) for p in INPUTS for role in (roles.Contributor, roles.Holder)
    ]
    seats += [("helper", roles.Dealer(prepared["helper"], "fab"))]
    mail, advanced = defaultdict(list), set()
    for _ in range(100):
        for at, (name, state) in enumerate(seats):
            row = transition_of(type(state))
            boxes = {s: mail[s, name, row.expects] for s in state.senders()}
            if row and all(boxes.values()):
                inbox = {sender: box.pop(0) for sender, box in boxes.items()}
                if inbox:  # an incomplete inbox does not use the state up
                    with pytest.raises(errors.UnexpectedMessageError):
                        roles.advance(state, {}, roles.Local())
                step = roles.advance(state, inbox, roles.Local())
                with pytest.raises(errors.StateReusedError):
                    roles.advance(state, inbox, roles.Local())
                advanced.add(row.method)
                seats[at] = name, step.state
                for recipient, message in step.send:
                    mail[name, recipient, type(message)].append(message)
    assert isinstance(seats[0][1], roles.Answered)
    assert {"ask", "on_call", "on_shapes", "on_inputs", "on_opening"} <= advanced


def test_an_unfinished_query_has_no_posterior():
    fab = Members(INPUTS).hosts["fab"]
    prepared, session = fab.prepared[1], roles.Session("query", "q", "fab", 1)
    question = roles.phrase(prepared, ["Overlay"], {})
    fab.ask(session, question)
    with pytest.raises(errors.UnfinishedQueryError):
        roles.in_names(prepared, question.targets, fab.answer(session))
    for targets, values in [
        (["Overlay"], [0.5, 0.5]),
        (question.targets, [1.0]),
        (question.targets, [np.nan] * 2),
    ]:
        with pytest.raises(errors.InputError):
            roles.in_names(prepared, targets, np.array(values))


@pytest.mark.parametrize(
    "wrong",
    [{"parties": "abc"}, {"parties": None}, {"parties": ("a", "b", 3)}, {"helpers": "helper"},
     {"committee": "abc"}, {"defences": ["blur=0.1"]}, {"max_variables": 0}, {"max_variables": "9"},
     {"profile": ["sealed"]}],
)  # fmt: skip
def test_config_checks_its_arguments(wrong):
    assert roles.Config(["a", "b", "c"]).members == ("a", "b", "c")
    with pytest.raises(errors.ConfigError):
        roles.Config(**{"parties": ("a", "b", "c")} | wrong)


@pytest.mark.parametrize("wrong", [{"blur": -1}, {"answer_budget": "9"}, {"min_owners": 1.5}])
def test_defences_check_their_arguments(wrong):
    with pytest.raises(errors.ConfigError):
        roles.Defences(**wrong)


@pytest.mark.parametrize(
    "wrong",
    [{"network": "fab.bif"}, {"network": network(X=("", [0.5, 0.6]))},
     {"weight": 0}, {"weight": np.nan}, {"table_weights": {"Etch": -1}},
     {"table_weights": {"Ech": 1}}, {"grants": {"Etch": "vendor"}}, {"grants": ["Etch"]},
     {"grants": {"Ech": ("vendor",)}}, {"grants": {"Etch": ("vendr",)}}, {"blur_secret": "text"},
     {"budgets": {"vendor": np.nan}}, {"budgets": {"vendor": -1}}, {"budgets": 3},
     {"columns": "Etch"}, {"questions": [{"id": "q", "asker": "fab", "targets": ["Etch"]}]},
     {"questions": [roles.Approval("q", "fab", ("Etch",), rounding=roles.Rounding(digits=12))]}],
)  # fmt: skip
def test_a_partys_input_is_checked(wrong):
    with pytest.raises(errors.InputError):
        Members(INPUTS | {"fab": roles.PartyInput(**{"network": INPUTS["fab"].network} | wrong)})


def test_a_party_observes_only_what_it_owns():
    granting = roles.PartyInput(INPUTS["vendor"].network, grants={"ChuckWear": ("fab",)})
    members = Members(INPUTS | {"vendor": granting})
    members.hosts["fab"].observations = {"lot": {"ChuckWear": "abraded"}}
    with pytest.raises(errors.UnknownNameError, match="own variable in the observations"):
        members.query("fab", "Overlay", key="lot")


def test_it_can_write_transcripts(tmp_path):
    members = Members(INPUTS, lambda name: roles.TranscriptWriter(str(tmp_path), name).record)
    members.query("fab", "Overlay")
    for name in members.hosts:
        assert replay(read_transcript(tmp_path / f"{name}.jsonl").view).prepared
