"""Every message of a sealed query, with its header, in step with the real hosts."""

import hashlib
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import msgspec
from attrs import define

from audits.prove.spec.asked import Asked
from audits.prove.spec.factors import Holding
from audits.prove.spec.facts import Facts
from audits.prove.spec.outline import Outline
from audits.prove.spec.plan import Plan, plan
from audits.prove.spec.policy import Policy, Refused
from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.transfer import exchange
from ccbnet_secure.errors import TooLargeError


class Random(NamedTuple):
    """So many bytes, which the proof must show to be uniform or a share of the output."""

    size: int


class Send(NamedTuple):
    recipient: str
    kind: str
    body: dict[str, Any] | None  # None if a member only tells itself


class Wait(NamedTuple):
    kind: str
    senders: Collection[str]


class Expected(NamedTuple):
    header: dict[str, Any]
    body: dict[str, Any] | None


Script = Iterator[Send | Wait]
_SEED = Random(32)


@define
class _Role:
    script: Script
    waiting: Wait | None = None
    depth: int = 0


class Session:
    """`states` has the symbol of each stated observation. `charged` parties have a budget.

    `one` stands for probability 1 in the answer.
    """

    def __init__(
        self, facts: Facts, policy: Policy, asked: Asked, session: object, states: Mapping[str, Any]
    ) -> None:
        self._facts, self._policy, self._asked, self._states = facts, policy, asked, states
        self._session, self._config = msgspec.to_builtins(session), facts.config
        self.holdings = {party: Holding(facts, party, asked) for party in facts.tables}
        self._shapes = {party: holding.shapes() for party, holding in self.holdings.items()}
        self.entries = prod([facts.sizes[handle] for handle in asked.targets])
        self.entries *= prod(asked.marginal_sizes.values())
        self.one, self._most = 1 << 35 + (self.entries - 1).bit_length(), 2**22
        if asked.rounding["most_probable"]:
            self.one, self._most = 1, 2**7
        elif asked.rounding["digits"] is not None:
            self.one, self._most = 10 ** asked.rounding["digits"], 2**14
        self.meter = {
            "rows": asked.rows or 1,
            "entries": self.entries,
            "bits": self.one.bit_length(),
        }
        self.plan: Plan | None = None
        with suppress(TooLargeError):
            self.plan = plan(self._shapes)
        if self.plan and len(facts.config.seats) == 2 and _too_large_for_two(self.plan):
            self.plan = None
        self.charged: set[str] = set()
        self.refusals: dict[str, str] = {}
        self.own_refusals: dict[str, str | None] = {}  # of a user's role, on the request alone
        self._mail: dict[tuple[str, str, str, int], int] = {}
        self._sent, self._taken = Counter[tuple[str, str, str]](), Counter[tuple[str, str, str]]()
        self._roles = {member: list[_Role]() for member in facts.config.members}
        for party in facts.tables:
            self._roles[party].append(_Role(self._contributor(party)))
        self._dealer = facts.config.seats[2:]  # or nobody
        self._planners = self._dealer or facts.config.holders
        for dealer in self._dealer:
            self._roles[dealer].append(_Role(self._dealing()))
        for holder in facts.config.holders:
            self._roles[holder].append(_Role(self._holder(holder)))

    def start(self) -> list[Expected]:
        self._roles[self._asked.requester].append(_Role(self._requester()))
        return self._advance(self._asked.requester)

    def deliver(self, message: Expected) -> list[Expected]:
        """What the recipient sends on getting this."""
        head = message.header
        if head["kind"] == "Refusal" and message.body:
            self.refusals.setdefault(head["recipient"], message.body["error"])
        self._mail[head["sender"], head["recipient"], head["kind"], head["sequence"]] = head[
            "depth"
        ]
        return self._advance(head["recipient"])

    def ending(self, outcome: str) -> str:
        """The class of the requester's error, given that which its output calls for."""
        if self._asked.rows:  # a row fails alone
            return "NoneType"
        return "UnknownNameError" if self._asked.misnamed else outcome

    def _requester(self) -> Script:
        asked, facts = self._asked, self._facts
        if self.entries > self._most:
            raise Refused("TooLargeError")
        for party, tables in facts.tables.items():
            keys = asked.row_keys[party]
            batch = {"rows": asked.rows, "keys": keys, "evidence": {}, "marginals": []}
            request = {
                "targets": sorted(tables.keys() & asked.targets),
                "evidence": {
                    h: self._states[h] for h in sorted(tables.keys() & asked.evidence.keys())
                },
                "key": asked.keys[party],
                "rounding": asked.rounding,
                "held": sorted(tables.keys() & asked.held),
                "likelihood": {},
                "precision": 0,
                "approval": asked.stamp,
                "batch": batch if asked.rows else None,
            }
            yield Send(party, "SealedRequest", None if party == asked.requester else request)

    def _contributor(self, party: str) -> Script:
        asked, config, holding = self._asked, self._config, self.holdings[party]
        yield Wait("SealedRequest", [asked.requester])
        if error := self.own_refusals.get(party):
            raise Refused(error)
        self._policy.admit(self._facts, party, asked)
        yield from [Send(planner, "Shapes", self._shapes[party]) for planner in self._planners]
        yield Wait("Call", self._planners)
        assert self.plan is not None
        if choice := self.plan.choices.get(party):
            if self._policy.charge(
                self._facts, party, asked, holding.paid_for(choice), self.entries - 1
            ):
                self.charged.add(party)
            wires = self.plan.program.inputs[party]
            shares = {"count": 0, "data": [_SEED]}, _elements([(w.size, w) for w in wires])
            for holder, share in zip(config.holders, shares, strict=True):
                yield Send(holder, "InputShare", share | {"meter": self.meter})

    def _planning(self) -> Script:
        yield Wait("Shapes", self._config.parties)
        if self.plan is None:
            raise Refused("TooLargeError")

    def _calls(self) -> Script:
        assert self.plan is not None
        choices, chosen = self.plan.choices, Outline(self.plan.recipe).formats()
        for party, choice in choices.items():
            body = {"choice": choice, "formats": chosen, "free_values": self.entries - 1}
            yield Send(party, "Call", body)
        for party in [party for party in self._config.parties if party not in choices]:
            yield Send(party, "Call", {"choice": None, "formats": None, "free_values": 0})

    def _dealing(self) -> Script:
        first, second = self._config.holders
        yield from self._planning()
        yield from self._calls()
        assert self.plan is not None
        for holder in first, second:
            yield Send(holder, "Plan", {"recipe": self.plan.recipe, "seed": _SEED})
        yield Wait("Nonce", [first, second])
        for at, batch in enumerate(self.plan.program.schedule.batches):
            if at >= committee.PIECES_AHEAD:
                yield Wait("Taken", [second])
            yield Send(second, "Corrections", _elements([(g.gate.dealt, g.result) for g in batch]))

    def _holder(self, holder: str) -> Script:
        (other,) = [each for each in self._config.holders if each != holder]
        yield from [Wait("Plan", self._dealer)] if self._dealer else self._planning()
        assert self.plan is not None
        digest = hashlib.sha256(msgspec.msgpack.encode([self._asked.requester, self.plan.recipe]))
        yield Send(other, "KeyPart", {"seed": _SEED, "plan": digest.digest()})
        yield from [Send(dealer, "Nonce", {"seed": _SEED}) for dealer in self._dealer]
        yield Wait("KeyPart", [other])
        yield from () if self._dealer else self._calls()
        yield Wait("InputShare", self.plan.choices)
        if not self._dealer:  # the one message of the ideal box, which holds nothing
            empty = dict.fromkeys(["base", "matrix", "challenge", "reply"], b"")
            yield Send(other, "Transfer", {**empty, "differences": []})
            yield Wait("Transfer", [other])
        corrected = self._dealer and holder == self._config.holders[1]
        schedule = self.plan.program.schedule
        begins = {batch[0].result: at for at, batch in enumerate(schedule.batches)}
        waiting, shown = deque(schedule.steps), deque[Any]()  # the results of the open steps
        while waiting or shown:
            while waiting and len(shown) < committee.PIECES_AHEAD:
                if shown and shown[0].round != waiting[0][0].result.round:
                    break
                step = waiting.popleft()
                yield Send(other, "Opening", _elements([(g.operand.size, g.operand) for g in step]))
                shown.append(step[0].result)
            if (batch := begins.get(shown.popleft())) is not None and corrected:
                yield Wait("Corrections", self._dealer)
                if batch + committee.PIECES_AHEAD < len(begins):
                    yield Send(self._dealer[0], "Taken", {})
            yield Wait("Opening", [other])
        rows, entries, bits = self.meter.values()
        data = [Random(-(-rows * count // 8)) for count in (entries * bits, 2)]
        yield Send(
            self._asked.requester, "AnswerShare", {"count": rows * (entries + 2), "data": data}
        )

    def _advance(self, member: str) -> list[Expected]:
        sent, requester = [], self._asked.requester
        for role in self._roles[member]:
            try:
                while member not in self.refusals and self._ready(member, role):
                    action = next(role.script, Wait("nothing", [member]))
                    if isinstance(action, Wait):
                        role.waiting = action
                    else:
                        sent.append(self._framed(member, role.depth, action))
            except Refused as refusal:
                self.refusals[member] = error = refusal.args[0]
                if member != requester:
                    sent.append(
                        self._framed(member, 0, Send(requester, "Refusal", {"error": error}))
                    )
        return sent

    def _ready(self, member: str, role: _Role) -> bool:
        """Take the messages that the role waits for, if all have come."""
        channels = (
            [(sender, member, role.waiting.kind) for sender in role.waiting.senders]
            if role.waiting
            else []
        )
        due = [(*channel, self._taken[channel]) for channel in channels]
        if not all(each in self._mail for each in due):
            return False
        self._taken.update(channels)
        role.depth, role.waiting = max([role.depth, *map(self._mail.pop, due)]), None
        return True

    def _framed(self, sender: str, depth: int, send: Send) -> Expected:
        channel = sender, send.recipient, send.kind
        self._sent[channel] += 1
        header = {"session": self._session, "topic": ""}
        header |= dict(zip(("sender", "recipient", "kind"), channel, strict=True))
        header |= {"sequence": self._sent[channel] - 1, "depth": depth + (sender != send.recipient)}
        return Expected(header, send.body)


def _too_large_for_two(planned: Plan) -> bool:
    program = planned.program
    inputs = sum([wire.size * wire.ring.width for own in program.inputs.values() for wire in own])
    limit = 2**29 if program.meter.rows > 2**10 else 2**32
    return inputs > 2**26 or exchange.traffic(program.schedule.gates) > limit


def _elements(vectors: list[tuple[int, Any]]) -> dict[str, Any]:
    data = [Random(count * wire.ring.width) if count else b"" for count, wire in vectors]
    return {"count": sum([count for count, _ in vectors]), "data": data}
