"""What each role may learn from a sealed query. None of it follows from a table's values."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
from attrs import evolve, field, frozen
from msgspec.structs import replace

from ccbnet_secure._core.crypto import committee
from ccbnet_secure._core.crypto.randomness import Randomness
from ccbnet_secure._core.ledger import MemoryLedger
from ccbnet_secure._core.model.factor import Factor
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol import policy
from ccbnet_secure._core.protocol.approval import Declared
from ccbnet_secure._core.protocol.batch import Batch
from ccbnet_secure._core.protocol.extent import Extent
from ccbnet_secure._core.protocol.local import Local
from ccbnet_secure._core.protocol.machine import State, advance, transition_of
from ccbnet_secure._core.protocol.meter import Meter
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.sealed.cases import MARGINAL, Varying
from ccbnet_secure._core.sealed.holdings import Holdings
from ccbnet_secure._core.sealed.messages import Call, Recipe, SealedRequest, Shapes
from ccbnet_secure._core.sealed.planner import plan
from ccbnet_secure._core.transfer.exchange import MAX_TRANSFER_BYTES, traffic
from ccbnet_secure.errors import NotApprovedError, ProtocolError, RefusedError, TooLargeError
from threat_model.simulators.ideal import Inputs, random_handle

Names = Mapping[str, str]  # a stand-in for each handle
_STEPS = [24 << doublings for doublings in range(11)]  # the only extents that a table may show
_DEEPEST = 1080


@frozen
class Leakage:
    """Of one query. A field stays empty for a member that does not play its role.

    A contributor has its `request` and `call`. Whoever plans has the `shapes`. The dealer sees who
    sends `nonces`, and how many pieces are `taken`. A holder has the `recipe` and the `meter`, and
    sees who falls `silent`. The requester has the `meter`, and each refusing member's error.
    """

    request: SealedRequest | None = None
    call: Call | None = None
    shapes: dict[str, Shapes] = field(factory=dict)
    nonces: tuple[str, ...] = ()
    taken: int = 0
    recipe: Recipe | None = None
    meter: Meter | None = None
    silent: tuple[str, ...] = ()
    refusals: dict[str, str] = field(factory=dict)


def leakage(inputs: Inputs, member: str, new_handles: Randomness | None = None) -> list[Leakage]:
    """For each time that the query is asked.

    With `new_handles`, each handle that the member does not know is drawn afresh from it.
    """
    config, known = inputs.config, inputs.members[member].directory
    names = {
        handle: random_handle(new_handles) if new_handles and handle not in known else handle
        for handle in sorted({h for prepared in inputs.members.values() for h in prepared.tables})
    }
    # The plan is made from ranks, so it can show the order of the handles and no more of them.
    ranks = {h: f"{rank:024}" for rank, h in enumerate(sorted(names, key=names.__getitem__))}
    blanks = {party: _blank(inputs, party, ranks) for party in config.parties}
    ledgers = {party: Local(ledger=MemoryLedger()) for party in config.parties}
    found = []
    for _ in range(inputs.times):
        refusals: dict[str, str] = {}
        admitted = _admitted(inputs, blanks, ledgers, refusals)
        calls, recipe, batches = _planned(inputs, blanks, ledgers, refusals)
        plans, holds = member in config.planners, member in config.holders
        deals = plans and not holds
        found.append(
            Leakage(
                _request(inputs, member) if member in config.parties else None,
                calls.get(member),
                {p: _blank(inputs, p, names).shapes() for p in admitted if plans},
                tuple([h for h in config.holders if deals and recipe and h not in refusals]),
                max(0, batches - committee.PIECES_AHEAD) if deals and not refusals else 0,
                recipe if holds else None,
                _meter(inputs) if holds or member == inputs.requester else None,
                tuple(refusals) if holds and recipe else (),
                refusals if member == inputs.requester else {},
            )
        )
    return found


def _meter(inputs: Inputs) -> Meter:
    """Each entry has just the bits that a probability of 1 needs."""
    entries, rounding = inputs.entries, inputs.as_seen.rounding
    one = 2**35 << (entries - 1).bit_length() if rounding.digits is None else 10**rounding.digits
    return Meter(inputs.rows, entries, 1 if rounding.most_probable else one.bit_length())


@contextmanager
def _may_refuse(member: str, refusals: dict[str, str]) -> Iterator[None]:
    try:
        yield
    except RefusedError as error:
        kinds = [kind for kind in type(error).__mro__ if kind.__module__ == RefusedError.__module__]
        refusals[member] = kinds[0].__name__  # a reviewer's own subclass goes as its base


def _admitted(
    inputs: Inputs,
    blanks: Mapping[str, Holdings],
    ledgers: Mapping[str, Local],
    refusals: dict[str, str],
) -> list[str]:
    for party in blanks:
        own, asked, local = (
            _without_values(inputs.members[party]),
            _request(inputs, party),
            ledgers[party],
        )
        approved, batch = _approves(inputs, party), asked.batch
        held = inputs.as_seen.likelihood if approved else asked.held
        with _may_refuse(party, refusals):
            if inputs.config.defences.approved_only and not approved:
                raise NotApprovedError
            if _own_defence_ran(inputs, own, asked, local):
                continue
            named = asked.targets, asked.evidence
            policy.admit(own, inputs.requester, *named, local, held, batch is not None)
            if batch:
                policy.admit_batch(own, inputs.requester, approved, batch.rows, local)
    return [party for party in blanks if party not in refusals]


def _own_defence_ran(inputs: Inputs, own: Prepared, asked: SealedRequest, local: Local) -> bool:
    """A reviewer's contributor may refuse, if it does so with no table's values and no row too."""
    columns = Local(observations=inputs.observations.get(own.name, {})).observable()
    no_rows = evolve(local, observations={"\0": dict.fromkeys(columns, "")})
    for role in inputs.roles.values():
        if (row := transition_of(role)) and row.expects is SealedRequest:
            start: Callable[[Prepared, str], State] = role
            with suppress(ProtocolError):  # a role that breaks is found in the real run
                advance(start(own, inputs.requester), {inputs.requester: asked}, no_rows)
            return True
    return False


def _without_values(own: Prepared) -> Prepared:
    """So that a refusal which depends on a table's values is not foreseen."""
    tables = {
        handle: evolve(t, factor=Factor(t.factor.scope, np.zeros_like(t.factor.logs)))
        for handle, t in own.tables.items()
    }
    return evolve(own, tables=tables)


def _approves(inputs: Inputs, party: str) -> Declared | None:
    """The party's own copy of the question, if it is in force."""
    copies = policy.declared_by(inputs.members[party], inputs.requester)
    return next((d for d in copies if inputs.approved and d.stamp == inputs.approved.stamp), None)


def _planned(
    inputs: Inputs,
    blanks: Mapping[str, Holdings],
    ledgers: Mapping[str, Local],
    refusals: dict[str, str],
) -> tuple[dict[str, Call], Recipe | None, int]:
    """Each party's call, the recipe, and the number of batches, if it gets as far as a plan."""
    if refusals:
        return {}, None, 0
    try:
        planned = plan({party: own.shapes() for party, own in blanks.items()})
        transfers = 0 if inputs.config.has_dealer else traffic(planned.program.schedule.gates)
        if transfers > MAX_TRANSFER_BYTES:
            raise TooLargeError
    except TooLargeError:
        refusals.update(dict.fromkeys(inputs.config.planners, TooLargeError.__name__))
        return {}, None, 0
    free = inputs.entries - 1
    calls = dict.fromkeys(blanks, Call())
    for party, choice in planned.choices.items():
        calls[party], own = Call(choice, planned.program.formats, free), blanks[party]
        with _may_refuse(party, refusals):
            if approved := _approves(inputs, party):
                policy.count_answers(own.prepared, approved, inputs.rows, ledgers[party])
            else:
                exposed = own.exposed(choice)
                policy.charge_answer(own.prepared, inputs.requester, free, exposed, ledgers[party])
    return calls, planned.recipe, len(planned.program.schedule.batches)


def _request(inputs: Inputs, party: str) -> SealedRequest:
    """The query on the party's own variables."""
    question, own = inputs.as_seen, inputs.members[party].tables
    batch = question.batch
    held = question.likelihood.keys() - inputs.members[inputs.requester].tables.keys()
    if party != inputs.requester:
        held |= inputs.named_only
    return SealedRequest(
        tuple(sorted(handle for handle in question.targets if handle in own)),
        {handle: state for handle, state in question.evidence.items() if handle in own},
        question.key if inputs.gets_keys(party) else None,
        question.rounding,
        tuple(sorted(handle for handle in held if handle in own)),
        precision=question.precision if party == inputs.requester else 0,
        approval=inputs.approved.stamp if inputs.approved else None,
        batch=batch and Batch(batch.rows, batch.keys if inputs.gets_keys(party) else ()),
    )


def _blank(inputs: Inputs, party: str, names: Names) -> Holdings:
    """The party's own grouping code, run on tables and evidence whose values are all erased."""
    true, question, asked = inputs.members[party], inputs.as_seen, _request(inputs, party)

    def erased(scope: tuple[str, ...]) -> Factor:
        ordered = [scope[0], *sorted(scope[1:], key=names.__getitem__)]
        return Factor(tuple([names[h] for h in ordered]), np.zeros([true.size(h) for h in ordered]))

    def renamed(handles: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted([names[handle] for handle in handles]))

    tables = {
        names[h]: evolve(t, factor=erased(t.factor.scope), extent=_coarse(t.extent))
        for h, t in true.tables.items()
    }
    directory = {names[handle]: entry for handle, entry in true.directory.items()}
    blank: Prepared = evolve(true, tables=dict(sorted(tables.items())), directory=directory)
    columns = Local(observations=inputs.observations.get(party, {})).observable()
    keyed = [true.handles[fold(name, true.config.exact_names)] for name in columns]
    stated = list(question.likelihood if party == inputs.requester else ())
    hidden, options = [] if asked.key is None else keyed, list[tuple[str, int]]()
    if asked.batch:  # a cell has a gap or a state, or else one that the asker cannot rule out
        sizes = {h: len(true.own.network.states[true.directory[h].name]) for h in keyed}
        by_row = [h for h in stated if h not in inputs.question.likelihood]
        options = [(h, 1 + sizes[h]) for h in keyed if asked.batch.keys]
        options += [(h, 1 + true.size(h) + _may_be_unknown(true, h)) for h in by_row]
        stated = [h for h in stated if h not in by_row]
    rows = np.zeros(inputs.rows, np.int64)
    varying = [Varying.of((names[h],), np.zeros((true.size(h), n)), rows) for h, n in options]
    for h in question.batch.marginals if question.batch and party == inputs.requester else ():
        either = np.zeros((true.size(h), inputs.entries, 2))  # it is the row's target, or it is not
        varying.append(Varying.of((names[h], MARGINAL), either, rows))
    if asked.batch and by_row:  # the requester's own request has its columns
        asked = replace(asked, batch=replace(asked.batch, evidence=dict.fromkeys(by_row, ())))
    request = replace(
        asked,
        targets=renamed(asked.targets),
        evidence=dict.fromkeys(renamed(tuple(asked.evidence)), 0),
        held=renamed(asked.held),
    )
    return Holdings.of(blank, request, [erased((h,)) for h in (*hidden, *stated)], varying)


def _may_be_unknown(own: Prepared, handle: str) -> bool:
    return handle not in own.tables or len(own.directory[handle].listed) > own.size(handle)


def _coarse(extent: Extent) -> Extent:
    """Rounded again, so that a finer extent in a real message shows."""
    depth, rarity = (
        bits if bits == _DEEPEST else next(step for step in _STEPS if step >= bits)
        for bits in (extent.depth, extent.rarity)
    )
    return Extent(depth, rarity, min(extent.zeros, 2))
