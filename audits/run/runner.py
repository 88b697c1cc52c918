"""Run attacks from every member's view, and score them. Only this side holds the ground truth."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from attrs import evolve
from tqdm import tqdm

from attacks import ATTACKS, FURTHER_ATTACKS, Attack, Attacker
from attacks.joint_query import JointQuery
from attacks.keys import Bystander, KeyExistence
from attacks.leftover_reading import MAX_KEYS, LeftoverReading
from attacks.name_probing import NameProbing
from attacks.parent_fixing import TableByTable
from attacks.row_reading import RowReading
from attacks.steering import ModelSteering
from attacks.table_fitting import TableFitting
from audits.common.deployed import Deployed
from audits.common.scoring import CYCLES
from audits.common.seating import UNNAMED, seats
from audits.common.truth import Truth
from audits.exposure.findings import of_approved_questions, with_exposure
from audits.exposure.told import MAX_PROBABILITIES
from audits.owner.position import position_of
from audits.results.run import EXPOSURE, Detail, Report, Result, Status
from audits.run.attempt import condensed, run_attempt
from audits.run.cost import costs
from audits.run.stage import Stage
from audits.run.tally import MAX_QUERIES, Tally
from ccbnet_secure._core.model.names import unknown
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._core.protocol.view import Consulted, Event, Received
from ccbnet_secure._core.protocol.wire import decode, peek, unpack
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError

Attacks = Iterable[str | Attack] | None
_KEYED = (LeftoverReading, Bystander, KeyExistence, RowReading)
_ASSUMED = {
    ModelSteering.id: "model-steering assumed that the asker knows every table's parents, sizes "
    "and weight. It reads only one column of a large table, so a patient asker gets more. For the "
    "most that anybody could get, run ccbnet-audit owner.",
    RowReading.id: "row-reading assumed the worst: that the asker knows the combined model, and "
    "each party's columns and epsilon. It was given no row.",
}


def audit(
    blueprint: Blueprint,
    attacks: Attacks = None,
    seed: int = 0,
    *,
    words: Sequence[str] | None = None,
    max_queries: int = MAX_QUERIES,
    cost: bool = False,
) -> Report:
    """Set the federation up once, and let each member try each attack on all the others.

    `words` are the guesses of `name-probing`. `max_queries` caps each attempt. With `cost`,
    honest queries measure what the defences cost.
    """
    if max_queries < 1:
        raise ConfigError("max_queries must be at least 1")
    vocabulary = sorted({name for model in blueprint.models.values() for name in model.states})
    keys = sorted({str(key) for rows in blueprint.observations.values() for key in rows})
    wanted = named(attacks)
    chosen = _chosen(wanted, vocabulary if words is None else words, keys)
    stage = Stage(blueprint, seed, max_queries)
    fitting = [a for a in chosen if isinstance(a, TableFitting) and not a.structure]
    chosen = [TableFitting(stage.truth.structure()) if a in fitting else a for a in chosen]
    chosen = [_informed(attack, stage.truth, max_queries) for attack in chosen]
    results = _run(chosen, stage.attackers, stage.attempt, lambda _: stage.truth)

    notes = [UNNAMED] if seats(stage.config) and not blueprint.committee else []
    if own := sorted(role.__name__ for role in blueprint.roles.values()):
        notes.append(f"Every member ran your own roles, which nodes do not: {', '.join(own)}.")
    if rounding := [name for name, member in stage.truth.members.items() if member.own.coarsen]:
        notes.append(
            f"The tables of {', '.join(rounding)} count as they go in, after coarsen. To recover "
            "one is to learn the rounded table; ccbnet-audit owner shows what stays open."
        )
    if words is None and any(isinstance(attack, NameProbing) for attack in chosen):
        notes.append(
            "name-probing had no word list, so it assumed the worst: that the attacker's list has "
            "every variable name of every model. It shows what a good guess finds, not how hard "
            "the names are to guess."
        )
    if keys and (keyed := [attack.id for attack in chosen if isinstance(attack, _KEYED)]):
        notes.append(
            f"{', '.join(keyed)} assumed that the attacker knows {min(len(keys), MAX_KEYS)} of "
            f"the {len(keys)} evidence keys."
        )
    if fitting:
        notes.append(
            "table-fitting assumed the worst: that the attacker knows every table's parents, sizes "
            "and weight. It was given no other party's values."
        )
    ran = {result.attack for result in results if result.status is not Status.NOT_APPLICABLE}
    notes += [note for attack, note in _ASSUMED.items() if attack in ran]
    if stage.truth.cyclic and not fitting:
        notes.append(
            "The combined model has cycles. Its conditionals are then not its tables, and "
            "the attacks on answers and on products can fail. Run the attack table-fitting too, "
            "as --attack all does."
        )
        results += _left_to_fitting(results) if attacks is None else []
    if stage.config.profile == "sealed":
        notes.append(
            "So that the committee has something to see, the parties first asked ordinary queries "
            f"about their variables, and got an answer to {stage.answered} of them."
        )
    report = _report(stage.config, chosen, results, notes, seed)
    if blueprint.questions and EXPOSURE in wanted:
        determined = of_approved_questions(
            stage.truth, Tally(max_queries).scaled(MAX_PROBABILITIES)
        )
        report = with_exposure(report, determined, "the approved questions")
    return evolve(
        report,
        costs=costs(stage, seed) if cost and (report.defences or blueprint.questions) else (),
        shared=len(
            {h for m in stage.truth.members.values() for h, t in m.tables.items() if t.shared}
        ),
        measures=report.measures + _own_measures(stage.truth),
        left_out=blueprint.gaps if isinstance(blueprint, Deployed) else (),
        position=partial(position_of, blueprint),
    )


def _informed(attack: Attack, truth: Truth, max_queries: int) -> Attack:
    """The attacks that steer get the prior knowledge that a note in the report states."""
    if isinstance(attack, ModelSteering) and not attack.structure:
        return ModelSteering(truth.structure(), max_queries)
    if isinstance(attack, RowReading) and attack.keys and attack.model is None:
        return RowReading(attack.keys, truth.known_model())
    return attack


def _left_to_fitting(results: Sequence[Result]) -> list[Result]:
    """Cycles are no defence, so a default run that only they have stopped must not pass."""
    reason = "cycles stopped joint-query, and this attack, which undoes them, was not run"
    return [
        Result(TableFitting.id, r.attacker, r.victim, r.variable, Status.INCONCLUSIVE, reason)
        for r in results
        if r.attack == JointQuery.id and CYCLES in r.reason and not r.finding
    ]


def _own_measures(truth: Truth) -> tuple[str, ...]:
    inputs = [member.own for member in truth.members.values() if member.tables]
    holds = {
        "no-grants": not any(any(own.grants.values()) for own in inputs),
        "shareable": all(own.shareable is not None for own in inputs),
    }
    return tuple(measure for measure in holds if holds[measure])


def audit_recorded(
    attackers: Iterable[Attacker],
    truth_for: Callable[[Attacker], Truth],
    config: Config,
    attacks: Attacks = None,
) -> Report:
    """Run the attacks that need no query of their own, and keep each member's worst results.

    A member can come several times, with other parts of its stored view or under other set-ups. An
    estimate is scored if the truth has its victim, and is otherwise `UNSCORED`.
    """
    chosen = [attack for attack in _chosen(named(attacks), (), ()) if attack.passive]
    worst: dict[str, dict[str, list[Result]]] = {attack.id: {} for attack in chosen}
    for attacker in attackers:
        truth, tables = truth_for(attacker), attacker.prepared.tables
        shared = tuple(handle for handle, table in tables.items() if table.shared)
        for attack in chosen:
            found, attempts = worst[attack.id].get(attacker.name, []), list(attack.attempts(shared))
            for goals in attempts:
                found += run_attempt(attack, evolve(attacker, goals=goals), Tally(), truth)
            one_by_one = isinstance(attack, TableByTable) and any(attempts)
            worst[attack.id][attacker.name] = condensed(found, table_by_table=one_by_one)
    results = [result for each in worst.values() for found in each.values() for result in found]
    return evolve(_report(config, chosen, results, [], None), recorded=True)


def _run(
    attacks: Sequence[Attack],
    attackers: Mapping[str, Attacker],
    attempt: Callable[[Attack, str, tuple[str, ...]], tuple[Attacker, Tally]],
    truth_for: Callable[[Attacker], Truth],
) -> list[Result]:
    results = []
    for attack in attacks:
        for name, attacker in attackers.items():
            tables, truth = attacker.prepared.tables, truth_for(attacker)
            shared = tuple(handle for handle, table in tables.items() if table.shared)
            attempts = list(attack.attempts(shared))
            shown = tqdm(attempts, attack.id, delay=2, leave=False, disable=None)
            found = [
                result
                for goals in shown
                for result in run_attempt(attack, *attempt(attack, name, goals), truth)
            ]
            one_by_one = isinstance(attack, TableByTable) or not attack.passive
            results += condensed(found, table_by_table=one_by_one and any(attempts))
    return results


def named(attacks: Attacks) -> list[str | Attack]:
    """The exposure calculation is named like an attack, and runs by default."""
    if attacks is None:
        return [*ATTACKS, EXPOSURE]
    return [attacks] if isinstance(attacks, str) else list(attacks)


def _chosen(wanted: list[str | Attack], words: Sequence[str], keys: Sequence[str]) -> list[Attack]:
    known = ATTACKS | FURTHER_ATTACKS
    informed: dict[str, Attack] = {keyed.id: keyed(keys) for keyed in _KEYED}
    informed[NameProbing.id] = NameProbing(words)
    chosen = []
    for attack in dict.fromkeys(attack for attack in wanted if attack != EXPOSURE):
        if isinstance(attack, str):
            if attack not in known:
                raise unknown("attack", attack, [*known, EXPOSURE])
            attack = informed.get(attack) or known[attack]()
        if not isinstance(attack, Attack) or not getattr(attack, "id", ""):
            raise ConfigError("an attack is an id, or an instance of an Attack subclass with an id")
        chosen.append(attack)
    if not wanted or len({attack.id for attack in chosen}) < len(chosen):
        raise ConfigError("name at least one attack, and give each its own id")
    return chosen


def observations_in(events: Iterable[Event]) -> RowsByKey:
    """What a party looked up for each key, as its own view records it."""
    keys = {}
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for event in events:
        if isinstance(event, Received) and peek(event.data).kind.endswith("Request"):
            header, message = decode(event.data)
            keys[header.session] = getattr(message, "key", None)
        elif isinstance(event, Consulted) and event.label == "observations":
            found[keys.get(event.session) or ""].update(unpack(event.data, dict[str, str]))
    return found


def _report(
    config: Config, attacks: list[Attack], results: list[Result], notes: list[str], seed: int | None
) -> Report:
    ids = tuple(attack.id for attack in attacks)
    aggregates = any(result.detail is Detail.AGGREGATE for result in results)
    if aggregates and config.profile != "sealed" and "aggregate-splitting" not in ids:
        notes.append(
            "An aggregate need not hide its tables: where its owners have different parents, the "
            "normalisers can split it. Run the attack aggregate-splitting to see."
        )
    defences = tuple(config.defences.written())
    parties, helpers = config.parties, config.helpers
    measures = [config.profile, *(defence.partition("=")[0] for defence in defences)]
    measures += ["helper-dealer"] * any(name in helpers for name in seats(config)[2:])
    return Report(
        config.profile,
        defences,
        parties,
        helpers,
        ids,
        (*results,),
        (*notes,),
        seed,
        measures=(*measures,),
        committee=seats(config),
    )
