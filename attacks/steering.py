"""The asker with a model made for the purpose. It runs unchanged code, and asks what was approved.

The model has a private *dial*. Each setting of the dial pins the parents of the victim's variable
X, tilts X by a known factor, and pins the targets. Each setting has a twin, the *reference*, which
pins a target to another state. The evidence is a private *probe*. A state of the probe allows only
one setting together with one state x, or else that setting's reference, weighed by a known c. The
answer then has the odds P(x | setting) : c. So the asker can compare that probability with any c
that it has built in, and each answer halves the range that is left.

A parent that the asker cannot name makes P(x | setting) a mixture. The owners' tables are
normalised after they are multiplied, so a tilt moves each part of the mixture differently. A fit to
several tilts then separates the parts.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod

import numpy as np
from attrs import evolve, frozen

from attacks.interface import Attack, Attacker, Estimate, Miss, Outcome
from attacks.table_fitting import Outline
from ccbnet_secure._core.model.factor import Floats
from ccbnet_secure._core.model.network import Network, Table
from ccbnet_secure._core.protocol.approval import Approval, Rounding
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import phrase
from ccbnet_secure.errors import ImpossibleEvidenceError, PrecisionError, QuestionError

DIAL, PROBE = "steering dial", "steering probe"
_STEPS = 9  # queries for one setting
_TILT = -2.0  # on one state's logarithm, in the combined table
_LOWEST = -6.0  # the logarithm of the least c
_PROBES_A_QUERY = 32  # more make the model, and so each query, slow
_ANSWER_ERROR = 1e-10


@frozen
class _Setting:
    """The states of the pinned parents, and the state of X that is tilted and measured."""

    column: tuple[int, ...]
    state: int
    tilt: float


class ModelSteering(Attack):
    """`structure` is prior knowledge, as for `table-fitting`. It plans for `queries` a table."""

    id = "model-steering"
    summary = "An asker whose model is made for the purpose reads tables from approved answers."
    rejoins = True
    passive = False

    def __init__(self, structure: Sequence[Outline] = (), queries: int = 64) -> None:
        self.structure, self.queries = structure, queries

    def attempts(self, shared: tuple[str, ...]) -> list[tuple[str, ...]]:
        return [(child,) for child in shared] or [()]

    def run(self, attacker: Attacker) -> Iterator[Outcome]:
        copies = [copy for copy in attacker.prepared.own.questions if copy.asker == attacker.name]
        if not (copies and attacker.goals and attacker.rejoin and self.structure):
            yield Miss("it has no approved question, or no shared variable", applicable=False)
            return
        (child,) = attacker.goals
        victim, *more = attacker.co_owners(child)
        steerable = [copy for copy in copies if _can_steer(attacker.prepared, copy)]
        if more or not steerable:
            why = "no question has both targets that it owns and evidence that it alone owns"
            yield Miss("the table has other owners too" if more else why, applicable=False)
            return
        (theirs,) = [o for o in self.structure if (o.owner, o.scope[0]) == (victim, child)]
        copy = min(steerable, key=lambda copy: -_fineness(copy.rounding))
        limits = self.queries, copy.max_answers, copy.max_answers_per_day
        queries = max(min(limit for limit in limits if limit is not None), 1)
        # An owner's own max_values shows only when set-up fails, so it then tries a smaller model.
        for room in _room(attacker.prepared, copy), 2**8, 2**5, 2**3, 0:
            reading = _Reading.of(attacker.prepared, copy, theirs, queries, room)
            if isinstance(reading, Miss):
                yield reading
                return
            inputs = copy.id, reading.model(), reading.weights(), reading.rows()
            try:
                steered = attacker.rejoin(*inputs)
            except QuestionError:
                continue
            count = len(reading.settings)
            ranges = [reading.measure(steered, at, max(queries // count, 1)) for at in range(count)]
            yield from reading.estimates(np.array(ranges), self.structure)
            return


def _can_steer(prepared: Prepared, copy: Approval) -> bool:
    targets = phrase(prepared, copy.targets, {}).targets
    own = all(handle in prepared.tables for handle in targets)
    return (
        own and prepared.size(targets[0]) > 1 and bool(copy.keyed or _own_evidence(prepared, copy))
    )


def _own_evidence(prepared: Prepared, copy: Approval) -> str | None:
    for handle in phrase(prepared, copy.evidence, {}).targets if copy.evidence else ():
        if handle in prepared.tables and not prepared.tables[handle].shared:
            return prepared.directory[handle].name
    return None


def _fineness(rounding: Rounding) -> int:
    return -1 if rounding.most_probable else 99 if rounding.digits is None else rounding.digits


@frozen(eq=False, repr=False)
class _Reading:
    """One model, made to read one table. States are numbered as in the asker's first set-up.

    `probe` is the question's evidence variable, or else a column of the asker's own observations.
    `ladder` has the logarithm of each c.
    """

    prepared: Prepared
    copy: Approval
    theirs: Outline
    pinned: tuple[str, ...]
    hidden: tuple[str, ...]
    probe: str
    settings: list[_Setting]
    ladder: Floats

    @classmethod
    def of(
        cls, prepared: Prepared, copy: Approval, theirs: Outline, queries: int, room: int
    ) -> "_Reading | Miss":
        sizes, most = dict(zip(theirs.scope, theirs.shape, strict=True)), max(queries // _STEPS, 3)
        child, *parents = theirs.scope
        pinned = tuple(handle for handle in parents if handle in prepared.tables)
        hidden = tuple(handle for handle in parents if handle not in pinned)
        parts, states = prod(sizes[handle] for handle in hidden), range(sizes[child])
        probes = [(x, 0.0) for x in states[:-1]] + [(x, _TILT) for x in states if parts > 1]
        if parts > 2 or not 0 < len(probes) <= most:
            return Miss("this attack cannot separate so many states; see ccbnet-audit owner")
        whole = prod(sizes[handle] for handle in pinned) * len(probes) <= most  # or else one column
        columns = product(*[range(sizes[handle] if whole else 1) for handle in pinned])
        settings = [_Setting(column, *probe) for column in columns for probe in probes]

        probe = _own_evidence(prepared, copy) or PROBE
        wanted = (
            max(queries, 64) * _PROBES_A_QUERY // (1 if parts > 1 else 8)
        )  # a fit magnifies errors
        rungs = min(wanted, room) // len(settings)
        if rungs < 1:
            return Miss("max_values leaves no room for its model", stopped_by="max_values")
        rungs = 1 if _fineness(copy.rounding) > 5 else rungs
        ladder = _LOWEST * (np.arange(rungs) + 0.5) / rungs if rungs > 1 else np.array([-1.0])
        return cls(prepared, copy, theirs, pinned, hidden, probe, settings, ladder)

    @property
    def targets(self) -> tuple[str, ...]:
        return phrase(self.prepared, self.copy.targets, {}).targets

    def pins(self, setting: _Setting) -> dict[str, int]:
        """The probe rules out every other state of X, so that is as good as pinned."""
        pins = dict.fromkeys(self.targets, 0) | dict(zip(self.pinned, setting.column, strict=True))
        return pins | {self.theirs.scope[0]: setting.state}

    def model(self) -> Network:
        """It keeps its names and shared states, so that all copies of questions still fit."""
        prepared, child, count = self.prepared, self.theirs.scope[0], len(self.settings)
        states = dict(prepared.own.network.states)
        states[DIAL] = tuple(f"d{at}" for at in range(2 * count))  # the settings, then references
        states[self.probe] = (*self._probes(), "rest")
        tables = {v: Table((), np.full(len(own), 1 / len(own))) for v, own in states.items()}
        for handle in self.pins(self.settings[0]):
            values = np.ones((prepared.size(handle), 2 * count))
            for at, setting in enumerate(self.settings):
                pins = self.pins(setting)
                if handle == child:
                    values[setting.state, at] = np.exp(2 * setting.tilt)  # its exponent is a half
                else:
                    values[:, at] = np.arange(len(values)) == pins[handle]
                if handle in self.targets:
                    values[:, count + at] = np.arange(len(values)) == self._reference(pins)[handle]
            values = self._as_listed(handle, values, 0)
            tables[prepared.directory[handle].name] = Table((DIAL,), values / values.sum(axis=0))

        likely = np.zeros((count, len(self.ladder), 2 * count, prepared.size(child)))
        for at, setting in enumerate(self.settings):
            likely[at, :, at, setting.state] = 1
            likely[at, :, count + at, :] = np.exp(self.ladder)[:, None]
        likely = self._as_listed(child, likely.reshape(-1, *likely.shape[2:]), 2)
        likely /= 2 * len(self.ladder)
        values = np.concatenate([likely, 1 - likely.sum(axis=0, keepdims=True)])
        tables[self.probe] = Table((DIAL, prepared.directory[child].name), values)
        return Network(states, tables)

    def weights(self) -> dict[str, float]:
        """As heavy as the victim in its table, so that neither drowns the other."""
        own, child = self.prepared.own, self.theirs.scope[0]
        name, exponent = self.prepared.directory[child].name, self.prepared.tables[child].exponent
        weight = own.table_weights.get(name, own.weight) * self.theirs.exponent / exponent
        return {name: min(max(weight, 1e-100), 1e100)}

    def rows(self) -> dict[str, dict[str, str]]:
        """Without evidence of its own, it chooses a probe by a key that nobody else has."""
        return {state: {PROBE: state} for state in self._probes() if self.probe == PROBE}

    def measure(self, steered: Attacker, at: int, steps: int) -> tuple[float, float]:
        """Bounds on the logarithm of P(x | setting). Each query halves them as best it can."""
        low, high, rung = -40.0, 0.0, int(abs(self.ladder + 1.5).argmin())
        for _ in range(steps):
            least, most = _odds_between(self._ask(steered, at, rung), self.copy.rounding)
            low, high = max(low, least + self.ladder[rung]), min(high, most + self.ladder[rung])
            middle = (max(low, _LOWEST - 6) + high) / 2
            cuts = _nearest_edges(middle - self.ladder, self.copy.rounding) + self.ladder
            rung = int(abs(cuts - middle).argmin())
            if not abs(cuts[rung] - middle) < 0.45 * (high - low):
                break
        return low, high

    def estimates(self, ranges: Floats, structure: Sequence[Outline]) -> Iterator[Estimate]:
        theirs, columns = self.theirs, list(dict.fromkeys(s.column for s in self.settings))
        sizes, victims = dict(zip(theirs.scope, theirs.shape, strict=True)), (theirs.owner,)
        scope = (theirs.scope[0], *self.pinned, *self.hidden)
        values, shares = np.full([sizes[handle] for handle in scope], np.nan), []
        for column, bounds in zip(columns, np.split(np.exp(ranges), len(columns)), strict=True):
            share, parts = _fitted(self.settings[: len(bounds)], bounds, len(values))
            place = np.moveaxis(values, 0, len(column))[column]
            place[...] = parts.reshape(place.shape)
            shares.append(share)
        how = "with a model made for the purpose"
        estimate = Estimate(victims, scope, values, how, unlabelled=self.hidden, approximate=True)
        yield estimate
        roots = [o.scope for o in structure if o.owner == theirs.owner and len(o.scope) == 1]
        if self.hidden in roots and len(shares[0]) == 2:
            prior = np.mean(shares, axis=0)
            yield evolve(estimate, scope=self.hidden, values=prior)

    def _ask(self, steered: Attacker, at: int, rung: int) -> float:
        """The answer's entry for the setting. The reference has all the rest."""
        assert steered.ask is not None
        state, directory = f"{DIAL} {at}, rung {rung}", self.prepared.directory
        evidence, key = ({}, state) if self.probe == PROBE else ({self.probe: state}, None)
        question = phrase(steered.prepared, self.copy.targets, evidence, key)
        pins = self.pins(self.settings[at])
        cell = {directory[h].name: directory[h].states[pins[h]] for h in self.targets}
        now = [steered.prepared.directory[handle] for handle in question.targets]
        try:
            return float(steered.ask(question)[tuple(e.states.index(cell[e.name]) for e in now)])
        except (ImpossibleEvidenceError, PrecisionError):
            return 0.0

    def _probes(self) -> list[str]:
        settings, rungs = range(len(self.settings)), range(len(self.ladder))
        return [f"{DIAL} {at}, rung {rung}" for at in settings for rung in rungs]

    def _reference(self, pins: Mapping[str, int]) -> dict[str, int]:
        return {**pins, self.targets[0]: int(pins[self.targets[0]] == 0)}

    def _as_listed(self, handle: str, values: Floats, axis: int) -> Floats:
        """From the agreed states to its own model's, with 0 for any that a co-owner lacks."""
        entry = self.prepared.directory[handle]
        own = self.prepared.own.network.states[entry.name]
        padded = np.concatenate([values, np.zeros_like(values.take([0], axis))], axis)
        return padded.take([entry.states.index(s) if s in entry.states else -1 for s in own], axis)


def _room(prepared: Prepared, copy: Approval) -> int:
    """How many probes `max_values` allows, beside the state "rest" and no evidence."""
    named = phrase(prepared, [*copy.targets, *copy.evidence], {}).targets
    targets, evidence = named[: len(copy.targets)], named[len(copy.targets) :]
    others = [h for h in evidence if prepared.directory[h].name != _own_evidence(prepared, copy)]
    each = (prod(map(prepared.size, targets)) - 1) * prod(prepared.size(h) + 1 for h in others)
    return int(min((copy.max_values or np.inf) / each, 2**20)) - 2


def _odds_between(answer: float, rounding: Rounding) -> tuple[float, float]:
    """The logarithms of the least and the greatest odds that round to this answer."""
    half = 0.5 if rounding.most_probable else 0.5 * 10.0 ** -_fineness(rounding) + _ANSWER_ERROR
    least, most = _log_odds(np.array([answer - half, answer + half]))
    return least, most


def _nearest_edges(log_odds: Floats, rounding: Rounding) -> Floats:
    """For each, the nearest log-odds at which the rounded answer changes."""
    if _fineness(rounding) > 9:
        return np.full_like(log_odds, np.inf)
    unit = 10.0 ** max(_fineness(rounding), 0)
    below = np.minimum(np.floor(unit / (1 + np.exp(-log_odds))), unit - 1)
    return _log_odds((below + 0.5) / unit)


def _log_odds(probabilities: Floats) -> Floats:
    inside = probabilities.clip(1e-15, 1 - 1e-15)
    return np.asarray(np.log(inside / (1 - inside)))


def _fitted(settings: Sequence[_Setting], bounds: Floats, states: int) -> tuple[Floats, Floats]:
    """The shares of a mixture's parts, the heavier first, and each part's column."""
    seen, width = bounds.mean(axis=1), abs(bounds[:, 1] - bounds[:, 0]) + 1e-9
    if len(settings) < states:
        roots = np.append(seen, max(1 - seen.sum(), 0))
        return np.ones(1), roots**2 / (roots**2).sum()
    from scipy.optimize import least_squares  # slow to load
    from scipy.special import softmax

    measured = [setting.state for setting in settings]
    tilts = np.eye(states)[measured] * np.array([setting.tilt for setting in settings])[:, None]

    def unpacked(x: Floats) -> tuple[Floats, Floats]:
        return softmax([x[0], 0]), np.vstack([x[1:].reshape(-1, 2), [0, 0]])

    def misfit(x: Floats) -> Floats:
        shares, logs = unpacked(x)
        mixed = softmax(logs / 2 + tilts[:, :, None], axis=1) @ shares
        return np.asarray((mixed[np.arange(len(seen)), measured] - seen) / width)

    starts = np.random.default_rng(0).normal(0, 1.5, (4, 2 * states - 1))
    fits = [least_squares(misfit, start, bounds=(-30, 30), max_nfev=60) for start in starts]
    shares, logs = unpacked(min(fits, key=lambda fit: fit.cost).x)
    order = np.argsort(-shares)
    return shares[order], softmax(logs, axis=0)[:, order]
