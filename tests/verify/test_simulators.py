"""Simulators take what the threat model declares and no more, and play every role to its end."""

from collections import Counter

import attrs
import numpy as np
import pytest

from audits.verify import runs, views
from audits.verify.fields import sample
from audits.verify.runs import Subject
from audits.verify.twins import same
from audits.verify.verdicts import roles_of
from audits.verify.worlds import built_in
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.view import Received
from ccbnet_secure._simulation.blueprint import Blueprint
from threat_model import leaks
from threat_model.simulators import ideal as ideal_world
from threat_model.simulators import sealed_leakage
from threat_model.simulators.assumptions import assumptions

SHARING = {"normaliser": "sharing"}
CASES = {
    "sealed": [(number, {}) for number in range(len(built_in(Blueprint({}))))],
    "paper": [(0, {}), (1, SHARING), (0, {**SHARING, "shares": "real", "defences": ["product"]})],
    "paper-j": [(1, {}), (0, {**SHARING, "defences": ["outsider-combiner"]})],
}


def kinds(host):
    headers = [wire.peek(event.data) for _, event in host.log if isinstance(event, Received)]
    return Counter(header.kind for header in headers if header.sender != host.name)


@pytest.mark.parametrize("profile", CASES)
def test_each_role_gets_the_real_messages_and_only_declared_ones(profile, ideal_of, monkeypatch):
    monkeypatch.setattr(committee, "PIECE_BYTES", 2**15)  # so that batches are taken
    monkeypatch.setattr(committee, "PIECES_AHEAD", 2)
    played, simulated = {"member"}, set()
    declaring = None  # a world whose set-up has approved questions, if there is one
    for number, options in CASES[profile]:
        ideal, subject = ideal_of(number, profile=profile, **options), Subject()
        inputs = ideal.inputs
        declaring = inputs if inputs.approved or not declaring else declaring
        real = runs.run_query(inputs, subject, dict.fromkeys(inputs.members, "real"))
        for member in inputs.members:
            leakage = ideal.leakage(member, "coins")
            host = views.simulated_query(ideal, member, leakage, subject, "own", "coins")
            assert sample(host.log).keys() == sample(real[member].log).keys()
            for session in [runs.query_of(inputs, number) for number in range(inputs.times)]:
                assert type(host.failure(session)) is type(real[member].failure(session))
                assert host.answer(session) == pytest.approx(real[member].answer(session), abs=1e-6)
            roles, on = {"member", *roles_of(inputs, member)}, inputs.config.defences.written()
            declared = {
                m for role in roles for leak in leaks(profile, role, on) for m in leak.messages
            }
            assert kinds(host).keys() <= declared
            played |= roles
            simulated |= kinds(host).keys()
    inputs = declaring
    agreed = views.real_agreement(inputs, subject, "real")
    for party in inputs.config.parties:
        host = views.simulated_agreement(inputs, party, subject, "coins")
        assert kinds(host) == kinds(agreed[party])
        simulated |= kinds(host).keys()

    assert played == {leak.role for leak in leaks(profile)}
    declared = {kind for leak in leaks(profile) for kind in leak.messages}
    assert simulated | {"Refusal"} == declared


def test_sealed_leakage_does_not_depend_on_values_but_on_own_evidence(ideal_of):
    inputs, rng = ideal_of(0).inputs, np.random.default_rng(0)
    other = inputs.with_tables(lambda _, table: ideal_world.random_table(table.logs.shape, rng))
    flipped = {handle: 1 - state for handle, state in inputs.question.evidence.items()}
    other = attrs.evolve(other, question=attrs.evolve(inputs.question, evidence=flipped))
    unchanged = {
        member: same(*(sealed_leakage.leakage(each, member) for each in (inputs, other)))
        for member in inputs.members
    }
    assert unchanged == {"fab": True, "vendor": False, "lab": True}  # the vendor owns the evidence


def test_the_built_in_worlds_run_each_defence_and_each_ending(ideal_of):
    endings, defences = set(), set()
    for number, _ in CASES["sealed"]:
        inputs = ideal_of(number).inputs
        host = runs.run_query(inputs, Subject(), dict.fromkeys(inputs.members, ""))[
            inputs.requester
        ]
        endings.add(type(host.failure(runs.query_of(inputs, inputs.times - 1))).__name__)
        defences |= {text.partition("=")[0] for text in inputs.config.defences.written()}
    errors = "ImpossibleEvidence Precision Budget RateLimit MinOwners TooLarge NotApproved"
    errors += " BatchRefused"
    assert endings >= {"NoneType", *[f"{name}Error" for name in errors.split()]}
    assert defences >= {"blur", "answer-budget", "rate-limit", "min-owners"}


@pytest.mark.parametrize("options", [{}, {"profile": "paper", **SHARING}, {"profile": "paper"}])
def test_assumptions_name_real_fields(options):
    records, pending = {}, [wire.Record]
    for record in pending:
        pending += record.__subclasses__()
        records[record.__name__] = record.__struct_fields__
    for name in assumptions(Config(("a", "b", "c"), **options)):
        record, field = name.split(".")
        assert field in records[record]
