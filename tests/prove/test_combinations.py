"""Faults that only a combination of features, or a change of the asker's input, sets off."""

import attrs
import pytest

from audits.prove.built_in import built_in
from audits.prove.proof import prove
from audits.prove.worlds import Query
from ccbnet_secure._core.protocol import extent, policy
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import PartyInput
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.sealed.holdings import Holdings
from ccbnet_secure._core.setup import agreement, member, questions
from ccbnet_secure._simulation.blueprint import Blueprint

WORLDS = {world.name: world for world in built_in(Blueprint({}))}
IDLE = "grants", "budgets", "coarsen", "observation_secret"
STEERING = [name for name in attrs.fields_dict(PartyInput) if name not in IDLE]
TERMS = [
    n for n in attrs.fields_dict(Approval) if not n.startswith(("id", "ask", "max", "ren", "key_"))
]


def finding(name, kept=object):
    world = WORLDS[name]
    steps = [step for step in world.steps if isinstance(step, kept)]
    return str(prove([attrs.evolve(world, steps=steps)], {}, {}).views[0].finding)


def test_each_defence_of_sealed_meets_each_way_to_ask():
    met, on = set(), []
    for step in WORLDS["combined features"].steps:
        if isinstance(step, Query):
            way = step.key is None, bool(step.likelihood), step.targets == ["U"]
            met |= {(defence, way) for defence in on}
        else:
            on = [text.partition("=")[0].replace("-", "_") for text in step.defences.written()]
    defences = attrs.fields_dict(Defences).keys() - {"product", "outsider_combiner"}
    assert {defence for defence, _ in met} == defences
    assert len(met) == 6 * len(defences)


def test_uncharged_tables_that_object_under_a_key_are_caught(monkeypatch):
    def logs(self, choice, look_further, selects, real=Holdings.logs):
        return real(self, choice, look_further or self.request.key is not None, selects)

    monkeypatch.setattr(Holdings, "logs", logs)
    assert "InputShare.data from vendor" in finding("combined features")


@pytest.mark.parametrize("part", STEERING + TERMS)
def test_a_stamp_that_ignores_any_part_of_the_askers_input_is_caught(monkeypatch, part):
    def value(own):
        return questions.pack(getattr(own.questions[0] if part in TERMS else own, part))

    def declare(prepared, history, local):
        if not history or value(prepared.own) == value(history[0].own) or prepared.name != "fab":
            return questions.declare(prepared, history, local)
        with monkeypatch.context() as patch:
            patch.setattr(questions, "keyed", lambda *_: history[0].questions[0].basis)
            return questions.declare(prepared, history, local)

    monkeypatch.setattr(member, "declare", declare)
    assert "Questions.box from fab" in finding("lapsed approvals", Blueprint)


def test_an_owner_that_accepts_any_stamp_is_caught(monkeypatch):
    monkeypatch.setattr(member, "accept", lambda own, _, *rest: questions.accept(own, (), *rest))
    assert "has not renewed" in finding("lapsed approvals", Blueprint)


@pytest.mark.parametrize(
    ("offset", "reason"),
    [
        (lambda before, local: 0.0, "not 48 fresh random bits"),
        (lambda before, local: local.randomness.draw(1)[0] / 256, "not 48 fresh random bits"),
        (lambda before, local, sound=questions._offset_of: sound((), local), "changes the offset"),
    ],
    ids=["constant", "short", "redrawn"],
)
def test_an_offset_must_be_secret_and_must_last(monkeypatch, offset, reason):
    monkeypatch.setattr(questions, "_offset_of", offset)
    assert reason in finding("lapsed approvals", Blueprint)


def test_finer_extents_are_caught_in_tables_that_no_query_asks_about(monkeypatch):
    def coarse(bits, sound=extent.coarse):
        return 72 if 48 < bits <= 72 else sound(bits)

    monkeypatch.setattr(extent, "coarse", coarse)
    assert "another extent" in finding("extreme values", Blueprint)


def test_a_table_that_anyone_may_name_is_caught(monkeypatch):
    def table(*fields, sound=agreement.OwnTable):
        return attrs.evolve(sound(*fields), askers=frozenset(["fab", "vendor"]))

    monkeypatch.setattr(agreement, "OwnTable", table)
    assert "lets others name" in finding("two parties and a helper", Blueprint)


def test_a_query_with_a_likelihood_may_not_pass_for_an_approved_one(monkeypatch):
    def matching(prepared, question, sound=policy.matching):
        return sound(prepared, attrs.evolve(question, likelihood={}))

    monkeypatch.setattr(policy, "matching", matching)
    world = WORLDS["approved questions"]
    steps = [world.steps[0], *[s for s in world.steps if getattr(s, "likelihood", None)]]
    assert "SealedRequest" in str(
        prove([attrs.evolve(world, steps=steps)], {}, {}).views[0].finding
    )
