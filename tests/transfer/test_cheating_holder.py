"""One holder changes what it sends. The other runs the library as it is."""

import itertools
from collections import deque

import numpy as np
import pytest
from msgspec.structs import replace

from ccbnet_secure import errors, roles
from ccbnet_secure._core.crypto.randomness import SeededEntropy, SystemEntropy
from ccbnet_secure._core.protocol import wire
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.sealed import holder
from ccbnet_secure._core.sealed.contributor import AwaitingCall
from ccbnet_secure._core.sealed.messages import Call, LeftoverNeeds, Nonce, Plan, SliceNeeds, Taken
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.transfer import exchange
from tests.support import random_network, simulate

MODELS = {"a": random_network({"X": [], "Y": ["X"]}, 1), "b": random_network({"Y": []}, 2)}
_ids = itertools.count()
BOTH_SEATS = pytest.mark.parametrize("cheat", ["a", "b"])


def hosts_of(models=MODELS, seats=("a", "b"), **options):
    return simulate(models, committee=seats, **options)._driver.hosts


def other(cheat):
    return "b" if cheat == "a" else "a"


class Query:
    """`change(header, message)` gives what the cheat sends instead, or None to hold it back."""

    def __init__(self, hosts, cheat=None, change=None, asker="a", name=None):
        self.hosts, self.cheat, self.change, self.sent, self.held = hosts, cheat, change, [], []
        self.session = roles.Session("query", name or str(next(_ids)), asker, 1)
        question = roles.phrase(hosts[asker].prepared[1], ["Y"], {}, None)
        self.queue = deque(hosts[asker].ask(self.session, question))

    def step(self):
        header, message = wire.decode(self.queue.popleft().data)
        if header.sender == self.cheat != header.recipient:
            if (changed := self.change(header, message)) is None:
                self.held.append((header, message))
                return
            message = changed
        self.deliver(header, message)

    def deliver(self, header, message):
        self.sent.append((header, message))
        data = wire.encode(header, message)
        self.queue += self.hosts[header.recipient].receive(header.sender, data)

    def run(self):
        while self.queue:
            self.step()
        return self

    def failure(self, member):
        return self.hosts[member].failure(self.session)

    def by(self, member, kind):
        return [m for h, m in self.sent if (h.sender, h.kind) == (member, kind)]


@pytest.fixture
def keys(monkeypatch):
    """Each key D that is drawn, by the member that has it."""
    found = {"a": [], "b": []}

    class Watched(exchange.Sender):
        def __init__(self, context, stream, key, seeds):
            found["b" if context.endswith(b"first chooses") else "a"].append(key)
            super().__init__(context, stream, key, seeds)

    monkeypatch.setattr(exchange, "Sender", Watched)
    return found


def bits(key):
    return np.unpackbits(np.frombuffer(key, np.uint8), bitorder="little").tolist()


def probing(column):
    """Put another choice into one column of the first matrix. The verdict is that bit of D."""
    done = []

    def change(header, message):
        if header.kind != "Transfer" or not message.matrix or done:
            return message
        done.append(matrix := bytearray(message.matrix))
        matrix[column * len(matrix) // 128] ^= 1
        return replace(message, matrix=bytes(matrix))

    return change


def verdicts_in_parallel(hosts, cheat, count):
    """All these queries are under way before the first of them fails."""
    queries = [Query(hosts, cheat, probing(column), asker=cheat) for column in range(count)]
    while any(query.queue for query in queries):
        for query in [each for each in queries if each.queue]:
            query.step()
    return queries, [int("consistency" in str(query.failure(other(cheat)))) for query in queries]


class Stuck(SeededEntropy):
    """The control: a holder that has the same key in every query, as if it had stored one."""

    def fork(self, label):
        return SeededEntropy(0)


@BOTH_SEATS
@pytest.mark.parametrize("stuck", [False, True], ids=["fresh keys", "control"])
def test_verdicts_in_parallel_queries_tell_nothing_of_a_key_that_was_used(cheat, stuck, keys):
    hosts, honest = hosts_of(), other(cheat)
    hosts[honest].entropy = Stuck(0) if stuck else SeededEntropy(cheat)
    assert not Query(hosts).run().failure("a")
    queries, verdicts = verdicts_in_parallel(hosts, cheat, 8)
    used, *probed = keys[honest]
    assert verdicts == [bits(key)[column] for column, key in enumerate(probed)]
    assert (verdicts == bits(used)[:8]) == stuck
    assert len({used, *probed}) == (1 if stuck else 9)
    assert any(verdicts)
    for query in itertools.compress(queries, verdicts):
        assert not query.by(honest, "Opening")
        assert not any(message.differences for message in query.by(honest, "Transfer"))


@BOTH_SEATS
@pytest.mark.parametrize("entropy", [SystemEntropy(), Stuck(0)], ids=["fresh keys", "control"])
def test_a_restarted_holder_repeats_nothing_for_a_cheat_that_repeats_everything(cheat, entropy):
    stored, honest, runs = hosts_of(), other(cheat), []
    for _ in range(2):
        hosts = {cheat: roles.Host(cheat, SeededEntropy(1)), honest: roles.Host(honest, entropy)}
        for name, host in hosts.items():
            host.restore(1, stored[name].prepared[1])
        query = Query(hosts, asker=cheat, name="the same").run()
        transfers, openings = query.by(honest, "Transfer"), query.by(honest, "Opening")
        parts = [part for m in transfers for part in (m.base, m.matrix, m.challenge, m.reply)]
        parts += [part for m in transfers for part in m.differences]
        parts += [part for m in openings for part in m.data]
        runs.append({part[:16] for part in parts if len(part) >= 16})
    assert len(runs[0]) > 30
    assert runs[0] & runs[1] == (runs[0] if isinstance(entropy, Stuck) else set())


@BOTH_SEATS
def test_spoiled_products_and_tables_change_nothing_in_how_the_other_holder_behaves(cheat):
    def spoil(header, message):
        if header.kind != "Transfer":
            return message
        return replace(message, differences=tuple(part[::-1] for part in message.differences))

    hosts, honest = hosts_of(), other(cheat)
    queries = [Query(hosts, *cheating, asker=cheat).run() for cheating in ((), (cheat, spoil))]
    clean, spoiled = (
        [(h.kind, len(wire.pack(m))) for h, m in query.sent if h.sender == honest]
        for query in queries
    )
    assert clean == spoiled
    assert not queries[1].failure(honest)
    assert isinstance(queries[1].failure(cheat), errors.CCBNetError)  # it did spoil the answer


@BOTH_SEATS
@pytest.mark.parametrize("name", exchange.Transfer.__struct_fields__)
def test_a_field_that_is_cut_short_ends_the_query_before_any_opening(cheat, name):
    def cut(header, message):
        if header.kind != "Transfer":
            return message
        return replace(message, **{name: getattr(message, name)[:-1]})

    query = Query(hosts_of(), cheat, cut).run()
    error = query.failure(other(cheat))
    assert isinstance(error, errors.MalformedMessageError)
    assert str(error).startswith(f"{cheat} sent, in an oblivious transfer")
    assert error.__context__ is None
    assert not query.by(other(cheat), "Opening")


@BOTH_SEATS
def test_a_holder_cannot_play_the_dealer_to_the_other(cheat):
    hosts = hosts_of()
    honest = Query(hosts).run()
    shapes = {h.sender: m for h, m in honest.sent if h.kind == "Shapes"}
    session = roles.Session("query", "as a dealer", cheat, 1)
    for message in Plan(plan(shapes).recipe, bytes(32)), Nonce(bytes(32)), Taken():
        header = wire.Header(session, "", cheat, other(cheat), type(message).__name__, 0, 0)
        with pytest.raises(errors.UnexpectedMessageError, match="which it cannot send"):
            hosts[other(cheat)].receive(cheat, wire.encode(header, message))


@BOTH_SEATS
def test_one_holders_call_cannot_drain_a_budget(cheat):
    def greedy(header, message):
        return replace(message, free_values=50) if header.kind == "Call" else message

    federation = simulate(MODELS, committee=["a", "b"], defences=["answer-budget=100"])
    query = Query(federation._driver.hosts, cheat, greedy, asker=cheat).run()
    assert "another call" in str(query.failure(other(cheat)))
    assert not query.by(other(cheat), "InputShare")
    assert set(federation.budgets_left(cheat).values()) == {100}


def test_holders_that_were_told_different_shapes_call_nobody():
    def two_faced(header, message):
        return replace(message, precision=64) if header.kind == "Shapes" else message

    query = Query(hosts_of(), "a", two_faced).run()
    assert "another plan" in str(query.failure("b"))
    assert not query.by("b", "Call")


def test_a_depth_that_no_table_can_have_is_refused_before_planning():
    def deep(header, message):
        return (
            replace(message, slices=(SliceNeeds(4096, 1, 0),))
            if header.kind == "Shapes"
            else message
        )

    with pytest.raises(errors.MalformedMessageError, match="depth"):
        Query(hosts_of(), "a", deep).run()


def test_a_seed_cannot_make_a_holder_expand_a_huge_input():
    def huge(header, message):
        if header.kind != "Shapes":
            return message
        return replace(
            message,
            part=replace(message.part, leftovers=((*message.targets, "u", "v"),), slices=()),
            sizes=message.sizes | {"u": 2**10, "v": 2**11},
            leftovers=(LeftoverNeeds((), True, 0),),
            slices=(),
        )

    hosts = hosts_of({"a": random_network({"Z": []}, 1), "b": MODELS["b"]})
    query = Query(hosts, "b", huge, asker="b").run()
    assert "bytes of input shares" in str(query.failure("a"))


@pytest.mark.parametrize("checked", [True, False], ids=["metered", "control"])
def test_the_honest_holder_sends_no_more_bits_than_an_owner_has_paid_for(checked, monkeypatch):
    """The owner is told of an answer with one digit, and the holders of an exact one."""

    class PaysForLess(AwaitingCall):
        def _pay(self, *arguments):
            meter = super()._pay(*arguments)
            return Meter(meter.rows, meter.entries, 4)

    hosts = hosts_of()
    hosts["b"].overrides = {AwaitingCall: PaysForLess}
    # The cheat checks nothing, and in the control neither does the other holder.
    check = holder.check_meters
    monkeypatch.setattr(holder, "check_meters", lambda *a: check(*a) if checked and turn else None)
    query, turn = Query(hosts), False
    while query.queue:
        turn = query.queue[0].header.recipient == "b"
        query.step()
    assert bool(query.by("b", "AnswerShare")) != checked
    assert bool(query.by("b", "Transfer")) != checked


def test_a_call_that_is_held_back_does_not_show_how_the_askers_query_ended():
    """Else the cheat could call the asker after the answer, and see whether it still responds."""
    models = {
        "a": MODELS["b"],
        "b": random_network({"Y": []}, 3),
        "c": random_network({"Z": []}, 4),
    }
    responses, ends = [], []
    for spoiled in False, True:

        def change(header, message, spoiled=spoiled):
            if header.kind == "AnswerShare" and spoiled:
                return replace(message, data=tuple(b"\x55" * len(part) for part in message.data))
            return None if (header.kind, header.recipient) == ("Call", "c") else message

        query = Query(hosts_of(models, expose="all"), "a", change, asker="c").run()
        ends.append(query.failure("c") is None)
        ((header, _),), (real, *_) = query.held, query.by("a", "Call")
        query.deliver(header, Call(type(real.choice)(), real.formats, real.free_values))
        responses.append(list(query.queue))
    assert ends == [True, False]
    assert responses == [[], []]
