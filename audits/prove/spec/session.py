"""Every message of a sealed query, with its header, in step with the real hosts."""

from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import msgspec
from attrs import define

from audits.prove.spec.factors import Asked, Holding
from audits.prove.spec.facts import Facts
from audits.prove.spec.formats import formats
from audits.prove.spec.plan import Plan, plan
from audits.prove.spec.policy import Policy, Refused
from ccbnet_secure._core.crypto import committee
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
        self.one, self._most = 1 << 35 + (self.entries - 1).bit_length(), 2**22
        if asked.rounding["most_probable"]:
            self.one, self._most = 1, 2**7
        elif asked.rounding["digits"] is not None:
            self.one, self._most = 10 ** asked.rounding["digits"], 2**14
        self.plan: Plan | None = None
        with suppress(TooLargeError):
            self.plan = plan(self._shapes)
        self.charged: set[str] = set()
        self.refusals: dict[str, str] = {}
        self.own_refusals: dict[str, str | None] = {}  # of a user's role, on the request alone
        self._mail: dict[tuple[str, str, str, int], int] = {}
        self._sent, self._taken = Counter[tuple[str, str, str]](), Counter[tuple[str, str, str]]()
        self._roles = {member: list[_Role]() for member in facts.config.members}
        for party in facts.tables:
            self._roles[party].append(_Role(self._contributor(party)))
        self._roles[facts.config.dealer].append(_Role(self._dealer()))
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

    def _requester(self) -> Script:
        asked, facts = self._asked, self._facts
        if self.entries > self._most:
            raise Refused("TooLargeError")
        for party, tables in facts.tables.items():
            request = {
                "targets": sorted(tables.keys() & asked.targets),
                "evidence": {
                    h: self._states[h] for h in sorted(tables.keys() & asked.evidence.keys())
                },
                "key": asked.key,
                "rounding": asked.rounding,
                "held": sorted(tables.keys() & asked.held),
                "likelihood": {},
                "precision": 0,
                "approval": asked.stamp,
            }
            yield Send(party, "SealedRequest", None if party == asked.requester else request)

    def _contributor(self, party: str) -> Script:
        asked, config, holding = self._asked, self._config, self.holdings[party]
        yield Wait("SealedRequest", [asked.requester])
        if error := self.own_refusals.get(party):
            raise Refused(error)
        self._policy.admit(self._facts, party, asked)
        yield Send(config.dealer, "Shapes", self._shapes[party])
        yield Wait("Call", [config.dealer])
        assert self.plan is not None
        if choice := self.plan.choices.get(party):
            if self._policy.charge(
                self._facts, party, asked, holding.chosen(choice), self.entries - 1
            ):
                self.charged.add(party)
            wires = self.plan.program.inputs[party]
            yield Send(config.holders[0], "InputShare", {"count": 0, "data": [_SEED]})
            yield Send(config.holders[1], "InputShare", _elements([(w.size, w) for w in wires]))

    def _dealer(self) -> Script:
        parties, (first, second) = self._config.parties, self._config.holders
        yield Wait("Shapes", parties)
        if self.plan is None:
            raise Refused("TooLargeError")
        chosen = formats(self.plan.recipe)
        for party, choice in self.plan.choices.items():
            yield Send(
                party,
                "Call",
                {"choice": choice, "formats": chosen, "free_values": self.entries - 1},
            )
        for party in [party for party in parties if party not in self.plan.choices]:
            yield Send(party, "Call", {"choice": None, "formats": None, "free_values": 0})
        for holder in first, second:
            yield Send(holder, "Plan", {"recipe": self.plan.recipe, "seed": _SEED})
        for at, batch in enumerate(self.plan.program.schedule.batches):
            if at >= committee.PIECES_AHEAD:
                yield Wait("Taken", [second])
            yield Send(second, "Corrections", _elements([(g.gate.dealt, g.result) for g in batch]))

    def _holder(self, holder: str) -> Script:
        dealer, (first, second) = self._config.dealer, self._config.holders
        other = second if holder == first else first
        yield Wait("Plan", [dealer])
        assert self.plan is not None
        yield Send(other, "KeyPart", {"seed": _SEED})
        yield Wait("KeyPart", [other])
        yield Wait("InputShare", self.plan.choices)
        schedule = self.plan.program.schedule
        begins = {batch[0].result: at for at, batch in enumerate(schedule.batches)}
        unanswered = deque[int]()  # the round of each step that is open
        for step in schedule.steps:
            while len(unanswered) == committee.PIECES_AHEAD or {*unanswered} - {
                step[0].result.round
            }:
                unanswered.popleft()
                yield Wait("Opening", [other])
            if holder == second and step[0].result in begins:
                yield Wait("Corrections", [dealer])
                if begins[step[0].result] + committee.PIECES_AHEAD < len(begins):
                    yield Send(dealer, "Taken", {})
            yield Send(other, "Opening", _elements([(g.operand.size, g.operand) for g in step]))
            unanswered.append(step[0].result.round)
        yield from [Wait("Opening", [other]) for _ in unanswered]
        words = self.entries + 2
        yield Send(
            self._asked.requester, "AnswerShare", {"count": words, "data": [Random(8 * words)]}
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


def _elements(vectors: list[tuple[int, Any]]) -> dict[str, Any]:
    data = [Random(count * wire.ring.width) if count else b"" for count, wire in vectors]
    return {"count": sum([count for count, _ in vectors]), "data": data}
