"""The model checker passes the real hosts, and finds each kind of violation that is planted."""

from collections.abc import Mapping
from typing import Any
from unittest.mock import patch

import pytest
from msgspec.structs import replace

from audits.verify.explorer import ViolationError
from audits.verify.orders import explore_in_pieces, explore_query, explore_set_up
from audits.verify.runs import Subject
from ccbnet_secure._core.mailbox import Run
from ccbnet_secure._core.protocol import machine
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._paper.messages import Reply, Request
from ccbnet_secure._paper.save import AwaitingRequest

LIMIT = 100_000


@pytest.fixture(scope="module")
def paper(ideal_of):
    return ideal_of(0, profile="paper", normaliser="sharing").inputs


def test_the_count_of_orders_is_the_one_known_for_three_requests_and_replies(paper):
    result = explore_query(paper, Subject(), LIMIT)
    assert (result.states, result.complete) == (3**3, True)
    assert 10**result.orders == pytest.approx(720 / 2**3, rel=0.12)


def test_sealed_has_one_outcome_in_all_orders(ideal_of):
    inputs = ideal_of(1).inputs
    assert explore_set_up(inputs, Subject(), LIMIT).complete
    result = explore_in_pieces(inputs, Subject(), LIMIT)
    assert result.complete
    assert result.states > 1000


def test_a_search_that_hits_its_limit_says_so(ideal_of):
    assert not explore_query(ideal_of(1).inputs, Subject(), 100).complete


class Mute(AwaitingRequest):
    @transition
    def on_request(self, inbox: Mapping[str, Request], local: Local) -> Step[Any]:
        step = super().on_request(inbox, local)
        return Step(step.state) if self.prepared.name == "vendor" else step


def test_finds_a_deadlock(paper):
    with pytest.raises(ViolationError, match=r"deadlock.*without Reply from vendor"):
        explore_query(paper, Subject({AwaitingRequest: Mute}), LIMIT)


def test_finds_an_answer_that_depends_on_the_order(paper):
    post = Run.post

    def weighing_the_first_reply_twice(run, header, message):
        if isinstance(message, Reply) and not run.mail:
            message = replace(message, factors=message.factors * 2)
        return post(run, header, message)

    with (
        patch.object(Run, "post", weighing_the_first_reply_twice),
        pytest.raises(ViolationError, match="outcome depends on the delivery order"),
    ):
        explore_query(paper, Subject(), LIMIT)


def test_finds_a_message_that_is_accepted_twice(paper):
    post = Run.post

    def forgetful(run, header, message):
        run.taken.clear()
        return post(run, header, message)

    with patch.object(Run, "post", forgetful), pytest.raises(ViolationError, match="twice"):
        explore_query(paper, Subject(), LIMIT)


def test_finds_a_state_that_takes_a_stray_message(paper):
    with (
        patch.object(machine, "_checked_inbox", lambda state, inbox: inbox),
        pytest.raises(ViolationError, match="accepts a stray"),
    ):
        explore_query(paper, Subject(), LIMIT)
