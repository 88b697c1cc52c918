"""The contributor role, which every party plays: it reports shapes, and shares if called on."""

from collections.abc import Collection, Mapping

import numpy as np
from attrs import frozen
from msgspec.structs import astuple, replace

from ccbnet_secure._core.crypto.committee import second_shares
from ccbnet_secure._core.crypto.randomness import SEED_BYTES
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.approval import Declared
from ccbnet_secure._core.protocol.batch import Batch
from ccbnet_secure._core.protocol.leftovers import keyed_factors
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, Step, require, transition
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.refusal import refusal
from ccbnet_secure._core.sealed.cases import keyed_columns, marginal_columns, stated_columns
from ccbnet_secure._core.sealed.holdings import Holdings
from ccbnet_secure._core.sealed.limits import MAX_WIRE_BYTES
from ccbnet_secure._core.sealed.messages import Call, Choice, InputShare, SealedRequest
from ccbnet_secure._core.sealed.rounding import is_coarse
from ccbnet_secure.errors import NotApprovedError


@frozen(eq=False, repr=False)
class AwaitingSealedRequest(State):
    """A party's first state in a query. It has its own tables."""

    role = "contributor"
    prepared: Prepared
    requester: str

    def senders(self) -> Collection[str]:
        return (self.requester,)

    @transition
    def on_request(self, inbox: Mapping[str, SealedRequest], local: Local) -> "Step[AwaitingCall]":
        """Check the request, and tell the dealer the shapes. Raises a `RefusedError` to decline."""
        prepared, requester, request = self.prepared, self.requester, inbox[self.requester]
        batch, own = request.batch or Batch(1), requester == prepared.name
        named = (*request.targets, *request.evidence, *request.held, *batch.marginals)
        owned = all(handle in prepared.tables for handle in named)
        require(owned, requester, f"a handle that {prepared.name} does not own")
        require(
            own or not (request.likelihood or batch.evidence or batch.marginals),
            requester,
            "a likelihood",
        )
        require(batch.well_formed, requester, "a batch whose columns do not fit its rows")
        approved, in_batch = self._approval(request), request.batch is not None
        held = approved.evidence if approved else request.held  # with those that the asker co-owns
        policy.admit(prepared, requester, request.targets, request.evidence, local, held, in_batch)
        if in_batch:
            policy.admit_batch(prepared, requester, approved, batch.rows, local)
        hidden = keyed_factors(prepared, request.key, local, padded=True)
        columns = keyed_columns(prepared, batch.keys, local)
        if approved and own and (request.key is not None or batch.keys):
            _check_columns(prepared, hidden + [column.stand_in for column in columns])
        hidden += [Factor.of([h], np.array(weights)) for h, weights in request.likelihood.items()]
        columns += stated_columns(prepared, batch.evidence) + marginal_columns(
            prepared, batch.marginals
        )
        holdings = Holdings.of(prepared, request, hidden, columns)
        shapes = holdings.shapes()
        return Step(
            AwaitingCall(holdings, requester, approved),
            [(planner, shapes) for planner in prepared.config.planners],
        )

    def _approval(self, request: SealedRequest) -> Declared | None:
        """Enforce `approved-only`, on this party's own queries too: they send its factors as well.

        A party that has no peers has nobody to approve its questions, and may ask what it likes.
        """
        prepared = self.prepared
        approved = question_of(prepared, self.requester, request)
        if not approved and prepared.config.defences.approved_only and prepared.links:
            raise refusal(NotApprovedError, prepared.name)
        return approved


@frozen(eq=False, repr=False)
class AwaitingCall(State):
    """A party that waits for its `Call`. It knows the targets and evidence on its variables."""

    role = "contributor"
    holdings: Holdings
    requester: str
    approved: Declared | None = None

    def senders(self) -> Collection[str]:
        return self.holdings.prepared.config.planners

    @transition
    def on_call(self, inbox: Mapping[str, Call], local: Local) -> "Step[Released]":
        """Charge for the answer, and share the chosen factors between the holders."""
        (dealer, call), *others = inbox.items()
        # With no dealer both holders call. So neither can call for other factors than the plan's.
        require(all(call == same for _, same in others), " or ".join(inbox), "another call")
        holdings, choice, formats = self.holdings, call.choice, call.formats
        if choice is None or formats is None:
            return Step(Released())
        prepared = holdings.prepared
        require(_fits(choice, holdings), dealer, "a call for factors that were not offered")
        selects = formats.selectors is not None
        require(not selects or holdings.request.batch is not None, dealer, "selectors for no batch")
        split, rest, selected = holdings.counts(choice, selects)
        for each, count in zip(
            astuple(formats), (split, rest, split + rest, selected), strict=True
        ):
            usable = each is None or (each.fraction < each.bits and each.bits % 64 == 0)
            fits = each is None or count * each.ring.width <= MAX_WIRE_BYTES
            require(usable and fits, dealer, "an unusable ring")

        meter = self._pay(choice, call.free_values, local)
        # Whether its other factors are 0 is a result of their tables, which have not been paid for.
        look_further = bool(self.approved) or policy.budget_of(prepared, self.requester) is None
        logs = local.approximate("factors", lambda: holdings.logs(choice, look_further, selects))
        slices = logs[split : split + rest]
        if is_coarse(holdings.request.rounding):
            offset = policy.standing_of(prepared, self.approved).offset if self.approved else 0.0
            slices = np.concatenate([slices, np.zeros(1) - offset])
        secrets = [
            formats.leftovers.ring.fixed_point(logs[:split], formats.leftovers.fraction),
            formats.slices.ring.fixed_point(slices, formats.slices.fraction),
            formats.support.ring.support(logs),
        ]
        if formats.selectors and selected:
            secrets.append(formats.selectors.ring.support(holdings.selectors(choice)))
        seed = local.draw(SEED_BYTES)
        first, second = prepared.config.holders
        padded = replace(InputShare.of(second_shares(seed, secrets)), meter=meter)
        return Step(Released(), [(first, InputShare(0, (seed,), meter)), (second, padded)])

    def _pay(self, choice: Choice, free_values: int, local: Local) -> Meter | None:
        """Book the answer before any share leaves, and return the output that this pays for."""
        holdings, prepared = self.holdings, self.holdings.prepared
        if self.approved:
            as_declared = free_values == self.approved.free_values
            require(as_declared, self.requester, "other targets than its question has")
            policy.count_answers(prepared, self.approved, holdings.rows, local)
        else:  # a batch has got this far only if there is no budget
            exposed = holdings.exposed(choice)
            policy.charge_answer(prepared, self.requester, free_values, exposed, local)
        return Meter.of(holdings.request.rounding, free_values + 1, holdings.rows)


@frozen(eq=False, repr=False)
class Released(State):
    """Has nothing more to send, and hears nothing of how the query ends."""

    role = "contributor"


def question_of(prepared: Prepared, requester: str, request: SealedRequest) -> Declared | None:
    """The approved question that a request names, if it is that question as far as it shows."""
    if request.approval:
        tables, keys = prepared.tables, request.batch and request.batch.keys
        for declared in policy.declared_by(prepared, requester):
            own = [h for h in declared.evidence if h in tables]
            if (
                request.approval == declared.stamp
                and request.targets == tuple([h for h in declared.targets if h in tables])
                and request.held == tuple([h for h in own if requester not in tables[h].owners])
                and not request.evidence
                and (declared.keyed or not (request.key is not None or keys))
                and request.rounding == declared.rounding
            ):
                return declared
    return None


def _check_columns(prepared: Prepared, keyed: list[Factor]) -> None:
    """The asker writes its own rows, so each of their columns was counted among the variants.

    Fewer would give another range, and so another test of the total.
    """
    if other := {prepared.directory[f.scope[0]].name for f in keyed} ^ set(prepared.own.columns):
        raise NotApprovedError(
            f"{prepared.name}'s observations have gained or lost columns since set-up: "
            f"{', '.join(sorted(other))}; undo that, or run set-up and have the owners renew"
        )


def _fits(choice: Choice, holdings: Holdings) -> bool:
    return all(
        len(set(positions)) == len(positions) and max(positions, default=-1) < len(offered)
        for positions, offered in (
            (choice.leftovers, holdings.groups),
            (choice.slices, holdings.shared),
        )
    )
