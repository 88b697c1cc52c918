"""Owners count answers, and holders send no more bits than the owners have paid for."""

from collections.abc import Mapping

import pytest
from attrs import evolve
from msgspec.structs import replace

from ccbnet_secure import Federation, errors, roles
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._core.protocol.view import Received, Sent
from ccbnet_secure._core.protocol.withdrawal import as_wished
from ccbnet_secure._core.sealed import contributor, dealer, holder
from ccbnet_secure._core.sealed.messages import AnswerShare, Opening, SealedRequest, Shapes
from ccbnet_secure._core.setup import member
from tests.approvals.common import approved
from tests.sealed.models import network
from tests.support import simulate

X = network(X=("", [0.5, 0.5]))


def ask(federation, **options):
    return federation.query("fab", "Overlay", **options)


@pytest.mark.parametrize(
    ("kind", "bits", "sizes"),
    [({}, 16, [2, 1]), ({"digits": 0}, 4, [1, 1]), ({"digits": None}, 76, [10, 1])],
)
def test_a_share_of_the_answer_has_only_the_stated_bits(kind, bits, sizes):
    federation = approved(question=kind, record=True)
    ask(federation)
    assert federation.bounds("vendor")[0].bits_per_answer == bits
    shares = [share for _, share in federation.views["fab"].received(AnswerShare)]
    assert [list(map(len, share.data)) for share in shares] == [sizes, sizes]
    for answer, verdicts in (share.data for share in shares):
        assert int.from_bytes(answer, "little") < 2 ** (bits - 2)
        assert verdicts[0] < 4


def test_answers_are_counted_until_the_owner_renews():
    federation = approved(question={"max_answers": 2})
    for left in 1, 0:
        ask(federation)
        assert federation.bounds("vendor")[0].answers_left == left
    with pytest.raises(errors.BudgetError, match="max_answers"):
        ask(federation)
    federation.approve("fab", "overlay-risk")  # a set-up, but not the owner's renewal
    with pytest.raises(errors.BudgetError):
        ask(federation)
    federation.approve("vendor", "overlay-risk")
    ask(federation)
    assert federation.bounds("vendor")[0].answers_left == 1


def test_the_daily_count_slides():
    federation, now = approved(question={"max_answers_per_day": 1}), [0.0]
    federation._driver.hosts["vendor"].ledger.clock = lambda: now[0]
    ask(federation)
    now[0] = 86_399
    with pytest.raises(errors.BudgetError):
        ask(federation)
    now[0] = 86_400
    ask(federation)
    (bound,) = federation.bounds("vendor")
    assert (bound.answers_left, bound.answers_left_today) == (None, 0)
    assert "the number of answers is unlimited" in bound.lines()[-1]


@pytest.mark.parametrize(
    ("limit", "error"),
    [
        ({"max_answers": 1}, errors.BudgetError),
        ({"max_bits_per_answer": 15}, errors.NotApprovedError),
    ],
)
def test_a_later_limit_holds_at_once_and_counts_earlier_answers(limit, error):
    federation = approved()
    ask(federation)
    host = federation._driver.hosts["vendor"]
    prepared = host.prepared[1]
    wished = evolve(prepared.own, questions=[evolve(prepared.own.questions[0], **limit)])
    host.restore(1, as_wished(prepared, wished, prepared.config.defences))
    with pytest.raises(error):
        ask(federation)


def test_a_wider_declaration_is_not_approved():
    ask(approved(question={"max_bits_per_answer": 16}))
    with pytest.raises(errors.QuestionError, match=r"16 bits.*max_bits_per_answer is 15"):
        approved(question={"max_bits_per_answer": 15})


def test_a_count_that_the_asker_can_walk_around_gives_a_warning():
    question = {"id": "q", "asker": "a", "targets": ["X"], "max_answers": 5}
    with pytest.warns(errors.ExposureWarning, match="is then not counted"):
        Federation.simulate(dict.fromkeys("ab", X), questions=[question])


@pytest.mark.filterwarnings("ignore::ccbnet_secure.errors.ApprovalWarning")
@pytest.mark.parametrize("pause", [False, True])
@pytest.mark.parametrize(("values", "in_force"), [(1, True), (50, False)])
def test_a_kept_stamp_does_not_widen_the_answer(monkeypatch, pause, values, in_force):
    federation, seen = approved(), member.as_seen_by
    if pause:
        monkeypatch.setattr(member, "as_seen_by", lambda *_: [])
        federation.approve("fab", "overlay-risk")
    monkeypatch.setattr(
        member, "as_seen_by", lambda *given: [replace(d, free_values=values) for d in seen(*given)]
    )
    federation.approve("fab", "overlay-risk")
    assert (federation.bounds("vendor")[0].standing == "in force") == in_force


class ExactPlan(dealer.AwaitingShapes):
    @transition
    def on_shapes(
        self, inbox: Mapping[str, Shapes], local: roles.Local
    ) -> Step[dealer.AwaitingNonces]:
        step = super().on_shapes(inbox, local)
        *calls, first, second = step.send
        wide = [
            (to, replace(plan, recipe=replace(plan.recipe, rounding=roles.Rounding(3))))
            if to in self.to
            else (to, plan)
            for to, plan in (first, second)
        ]
        return Step(step.state, calls + wide)


@pytest.mark.parametrize(
    ("to", "problem"), [(("fab", "vendor"), "another output"), (("fab",), "another plan")]
)
def test_a_holder_refuses_a_plan_that_differs(monkeypatch, to, problem):
    monkeypatch.setattr(ExactPlan, "to", to, raising=False)
    federation = approved(record=True)
    federation._driver.hosts["helper"].overrides = {dealer.AwaitingShapes: ExactPlan}
    with pytest.raises(errors.ProtocolError, match=problem):
        ask(federation)
    assert not list(federation.views["fab"].received(Opening))


@pytest.mark.parametrize("fresh", [True, False])
def test_a_replay_to_a_restarted_holder_meets_new_masks(monkeypatch, fresh):
    if not fresh:
        monkeypatch.setattr(holder.Local, "draw", lambda self, size: b"\1" * size)
    federation = approved(record=True, committee=["helper", "vendor", "fab"])
    ask(federation)
    events = federation.views["helper"].events

    def first(packets):
        return next(data for data in packets if wire.peek(data).kind == "Opening")

    restarted, sent = roles.Host("helper"), []
    restarted.restore(1, federation._driver.hosts["helper"].prepared[1])
    for data in (event.data for event in events if isinstance(event, Received)):
        sent += [packet.data for packet in restarted.receive(wire.peek(data).sender, data)]
    assert (first(sent) != first(e.data for e in events if isinstance(e, Sent))) == fresh


def test_an_observation_is_charged_even_if_its_table_is_left_out_of_the_plan():
    federation = simulate(dict.fromkeys("ab", X), observations={"b": {"k": {"X": "s0"}}})
    host = federation._driver.hosts["b"]
    prepared = host.prepared[1]
    (handle,), local = prepared.tables, roles.Local(observations=host.observations)
    request = SealedRequest((handle,), {}, "k")
    holdings = roles.Contributor(prepared, "a").on_request({"a": request}, local).state.holdings
    assert holdings.exposed(contributor.Choice(leftovers=(0,))) == [handle]


def test_under_approved_only_a_party_sends_no_shapes_for_its_own_other_queries():
    federation = approved(record=True)
    with pytest.raises(errors.NotApprovedError):
        federation.query("vendor", "ChuckWear")
    assert not list(federation.views["helper"].received(Shapes))


@pytest.mark.parametrize(("key_to", "keys"), [(["b"], ["k", None]), (None, ["k", "k"])])
def test_only_the_listed_parties_receive_the_key(key_to, keys):
    question = {"id": "q", "asker": "a", "targets": ["X"], "keyed": True, "key_to": key_to}
    rows = {"b": {"k": {"X": "s1"}}}
    federation = simulate(
        dict.fromkeys("abc", X), questions=[question], observations=rows, record=True
    )
    assert federation.query("a", "X", key="k").to_dict()["s1",] == 1
    federation.query("a", "X", key="k", precision=8)  # which matches no question
    for party, key in zip("bc", keys, strict=True):
        assert [r.key for _, r in federation.views[party].received(SealedRequest)] == [key, key]
