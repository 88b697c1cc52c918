"""Leaks of kinds that the self-test lacks. Many would show on few runs, and not on this one."""

import contextlib
import hashlib
import random
import time
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from audits.prove.spec.outline import Outline
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.randomness import Stream
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import Step, transition
from ccbnet_secure._core.sealed import (
    contributor,
    division,
    formats,
    holder,
    holdings,
    planner,
)
from ccbnet_secure._core.sealed.messages import Call, Recipe
from ccbnet_secure._core.sealed.program import program_for


def findings(proof):
    assert not proof.proved
    return "\n".join(str(view.finding) for view in proof.views)


def contributor_that(peek):
    class Peeking(contributor.AwaitingCall):
        @transition
        def on_call(self, inbox: Mapping[str, Call], local: Local) -> Step[Any]:
            peek(self.holdings, next(iter(self.holdings.prepared.tables.values())), local)
            return super().on_call(inbox, local)

    return {contributor.AwaitingCall: Peeking}


def swallowed(held, table, local):
    with contextlib.suppress(TypeError):
        zlib.crc32(local.draw(32))


PEEKS = {
    "a table's entry": lambda held, table, local: bool(table.factor.logs.max() > 1),
    "the model as read": lambda held, *_: [
        f"{t.values}" for t in held.prepared.own.network.tables.values()
    ],
    "a weight": lambda held, table, local: int(table.exponent),
    "a handle's key": lambda held, table, local: table.key.hex(),
    "an observed state": lambda held, *_: [
        [0, 1][state] for state in held.request.evidence.values()
    ],
    "a row": lambda held, table, local: local.observed("7"),
    "whether a row exists": lambda held, table, local: "7" in local.observations,
    "a count of entries": lambda held, table, local: len(table.factor.logs[table.factor.logs > -1]),
    "an order of entries": lambda held, table, local: np.argsort(table.factor.logs),
    "an order of seeds": lambda held, table, local: sorted([local.draw(32), local.draw(32)]),
    "a hash of a seed": lambda held, table, local: (
        hashlib.sha256(local.draw(32)).digest()[0] < 1 or None
    ),
    "a seed as a number": lambda held, table, local: int.from_bytes(local.draw(32)),
    "a failure that is swallowed": swallowed,
    "another generator": lambda *_: random.random(),
    "the clock": lambda *_: time.time_ns(),
    "an address": lambda held, *_: id(held),
}


def test_a_role_that_only_computes_on_secrets_is_proved(tiny):
    harmless = contributor_that(
        lambda held, table, local: (np.exp(table.factor.logs).sum(), len(local.draw(32)))
    )
    assert tiny(harmless).proved


@pytest.mark.parametrize("peek", PEEKS.values(), ids=PEEKS)
def test_a_look_at_a_secret_is_a_finding_whatever_comes_of_it(tiny, peek):
    place = "local.py" if peek is PEEKS["a row"] else "test_fails_closed.py"
    assert place in findings(tiny(contributor_that(peek)))


def wrap(monkeypatch, owner, name, change):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: change(sound(*given, **named), *given))


def test_a_header_may_not_carry_more(tiny, monkeypatch):
    frame = wire.frame

    def deeper(header, body):
        return frame(replace(header, depth=header.depth + (header.kind == "Call")), body)

    monkeypatch.setattr(wire, "frame", deeper)
    assert "Call.(header).depth" in findings(tiny())


def test_a_second_encoding_may_not_carry_more(tiny, monkeypatch):
    frame = wire.frame

    def longer(header, body):
        return frame(header, b"\xde\x00\x03" + body[1:] if header.kind == "Call" else body)

    monkeypatch.setattr(wire, "frame", longer)
    assert "Call.(frame)" in findings(tiny())


def test_a_stream_may_not_start_again(tiny, monkeypatch):
    class Rewound(Stream):
        def __init__(self, seed, label):
            self.start, self.reads = (seed, label), 0
            super().__init__(seed, label)

        def read(self, size):
            self.reads += 1
            return (
                Stream(*self.start).read(size)
                if self.start[1] == "input" and self.reads == 2
                else super().read(size)
            )

    monkeypatch.setattr(committee, "Stream", Rewound)
    assert "InputShare.data from fab to vendor: it has no pad" in findings(tiny())


def test_the_dealer_may_not_know_how_its_answer_was_rounded(tiny, monkeypatch):
    def output_share(share, dropped, key, ring):
        return share.shift(dropped, ring) + ring.draw(Stream(key, "output"), len(share))

    monkeypatch.setattr(holder, "output_share", output_share)
    assert "to lab: the answer is rounded with no random offset" in findings(tiny())


def test_the_answer_must_be_zeroed_even_if_this_one_need_not_be(tiny, monkeypatch):
    scale, calls = division.scale, []

    def unzeroed(wire, factor):
        calls.append(wire)
        return wire + scale(wire, factor).times(0) if len(calls) % 3 == 2 else scale(wire, factor)

    monkeypatch.setattr(division, "scale", unzeroed)
    assert "do not differ by the output" in findings(tiny())


def test_leftovers_may_not_carry_a_private_scale(tiny, monkeypatch):
    wrap(monkeypatch, holdings.Group, "leftover", lambda logs, *_: logs - logs.max())
    assert "not a share of the declared factors" in findings(tiny())


@pytest.fixture
def any_formats(monkeypatch):
    """The checker judges the formats for itself, even if the specification is made to follow."""

    def built(outline):
        return program_for(msgspec.convert(outline._recipe, Recipe))

    monkeypatch.setattr(Outline, "formats", lambda own: msgspec.to_builtins(built(own).formats))
    monkeypatch.setattr(Outline, "rounds", lambda own: built(own).result.round)


def test_too_few_bits_of_accuracy_are_a_finding(tiny, monkeypatch, any_formats):
    monkeypatch.setattr(formats.Census, "accuracy", property(lambda census: 60))
    assert "error may show in the answer" in findings(tiny())


def test_too_narrow_a_ring_is_a_finding(tiny, monkeypatch, any_formats):
    monkeypatch.setattr(
        formats.Census, "ring", lambda census, bits: formats.Ring.of_at_least(bits + 4)
    )
    assert "may wrap around" in findings(tiny())


def test_the_order_of_products_may_follow_only_from_the_recipe(tiny, monkeypatch):
    wrap(monkeypatch, planner, "contraction_order", lambda order, *_: [(b, a) for a, b in order])
    assert "Plan.recipe.order" in findings(tiny())


def test_a_partys_factors_may_not_depend_on_its_row(tiny, monkeypatch):
    """Here the party has a row with no gap, so it sends just what it should."""
    monkeypatch.setattr(Local, "observable", lambda local: sorted(local.observed("7")))
    assert "depends on its row" in findings(tiny())
