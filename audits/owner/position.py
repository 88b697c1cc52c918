"""An owner's whole position as plain facts, and what changed between two positions.

Every fact is something that somebody may learn or do. So a position has widened if it has a fact
that the old one does not cover, and that rule needs no list of the changes that are harmful.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from audits.common.deployed import Deployed
from audits.owner.set_up import OwnSetUp
from audits.owner.standing import Exposed, standings
from audits.results.owner import ANYBODY, Change, Fact, Position, Standing
from ccbnet_secure._common.contribution import listed, matchable
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import COUNTLESS, DEFAULT_MAX_VALUES, Approval
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._node.state.releases import ReleaseHistory
from ccbnet_secure._simulation.blueprint import Blueprint

EXACT = "exact"
Key = tuple[str, str, tuple[str, ...]]

# What each kind of fact allows. {0} and {1} are from `about`, and {all} lists the last part of it.
_WORDS = {
    "used": "learn sums that include the owner's tables of {all}",
    "exposed": "learn entries of the owner's tables of {all}",
    "axis": "learn the owner's tables for each state of {all}",
    "parent": "learn how the owner's {0} depends on {all}",
    "rounding": "learn what the owner shares of the tables of {all}",
    "versions": "compare several released versions of the owner's tables of {all}",
    "draws": "compare several reports of the owner's observations of {all}",
    "weight": "get answers in which the owner has this weight in the tables of {all}",
    "blur": "learn what the owner shares of its tables",
    "column": "learn the owner's observations of {all}",
    "own-queries": "learn, from both holders' shares, any table that the owner's own queries use",
    "profile": "read the messages of a published protocol with {all}",
    "loose-names": "match names that differ in case or form",
    "loose-keys": "bring in the owner's row by a key that differs in case or form",
    "member": "take part in the federation",
    "holder": "hold one of the two shares of every value that the owner shares",
    "dealer": "deal the masks, and so show everything to either holder",
    "planner": "see the shapes and extents of all the owner's factors",
    "match": "match, and so name and co-own, the owner's {all}",
    "grant": "learn the names and states of the owner's {all}, and name them",
    "any-query": "ask queries that nobody approved",
    "any-rate": "ask queries that fix all the parents of a table",
    "any-burst": "ask, all at once, queries that fix all the parents of a table",
    "few-owners": "ask about a table that has few owners",
    "question": "ask the question {0}",
    "target": "ask the question {0} for the owner's {all}",
    "evidence": "ask the question {0} with evidence on the owner's {all}",
    "their-target": "ask the question {0} for the other parties' {all}",
    "their-evidence": "vary the question {0} by evidence on the other parties' {all}",
    "keyed": "ask the question {0} with a key, which brings in the owner's row",
    "digits": "get probabilities in answer to the question {0}",
    "limit": "ask the question {0} under another {1}",
    "key": "receive the keys of the owner's question {0}",
}
_UNITS = {
    "axis": "states",
    "exposed": "entries",
    "draws": "reports",
    "versions": "versions",
    "any-query": "values of each table",
    "any-rate": "an hour",
    "digits": "digits",
}
# Noise of any other strength is a second release, even if it is stronger.
_NOISY = {"rounding": "coarsen", "blur": "blur", "column": "observation_epsilon"}
_OF_QUESTIONS = (
    *("question", "target", "evidence", "their-target", "their-evidence"),
    *("keyed", "digits", "limit"),
)


def position_of(blueprint: Blueprint, party: str) -> Position:
    """It holds names and settings, and neither a table's values nor a key."""
    set_up = OwnSetUp.of(blueprint, party)
    tables = standings(set_up)
    facts = list(facts_of(set_up, tables))
    if isinstance(blueprint, Deployed):
        history = blueprint.histories[party]
        used = {variable: t.standing is not Standing.UNUSED for variable, t in tables.items()}
        versions = {v: versions_of(history, set_up.own, v, used[v]) for v in tables}
        facts += of_releases(set_up, history, versions)
    return merged(facts)


def versions_of(history: ReleaseHistory, own: PartyInput, variable: str, used: bool) -> int:
    """Those in the node's history, and the one that its files use, whether or not it is out yet."""
    exact = history.released_exactly(variable)
    if not used:
        return exact + history.roundings(variable)
    if own.factor_of(variable) is None:
        return 1 + history.roundings(variable)
    return exact + 1 + history.other_roundings(own, variable)


def of_releases(
    wished: OwnSetUp, history: ReleaseHistory, versions: Mapping[str, int]
) -> Iterator[Fact]:
    yield from (Fact(ANYBODY, "versions", (v,), n) for v, n in versions.items() if n > 1)
    for column in wished.keyed_columns():
        if earlier := history.other_draws(wished.own, column):
            yield Fact(ANYBODY, "draws", (column,), 1 + len(earlier))


def merged(facts: Iterable[Fact]) -> Position:
    """Sorted, and with the widest of any facts that differ only in their amount."""
    widest = {_key(fact): fact for fact in sorted(facts, key=_amount)}
    return tuple(widest[key] for key in sorted(widest))


def facts_of(set_up: OwnSetUp, tables: Mapping[str, Exposed]) -> Iterator[Fact]:
    yield from _of_tables(set_up, tables)
    yield from _of_settings(set_up.config)
    for member in set_up.others:
        yield from _of_member(set_up, member)
    for copy in set_up.own.questions:
        yield from _of_question(set_up, copy)


def _of_tables(set_up: OwnSetUp, tables: Mapping[str, Exposed]) -> Iterator[Fact]:
    own = set_up.own
    for variable in set_up.used():
        yield Fact(ANYBODY, "used", (variable,))
        yield Fact(ANYBODY, "rounding", (_noise(own.factor_of(variable)), variable))
        if tables[variable].standing is Standing.EXPOSED:
            entries = tables[variable].determined or own.network.tables[variable].values.size
            yield Fact(ANYBODY, "exposed", (variable,), entries)
        for parent in own.network.tables[variable].parents:
            yield Fact(ANYBODY, "parent", (variable, parent))
    for variable in matchable(own):  # a heavier owner's table shows more clearly in the answers
        yield Fact(ANYBODY, "weight", (variable,), own.table_weights.get(variable, own.weight))
    for variable in set_up.axes():
        yield Fact(ANYBODY, "axis", (variable,), len(own.network.states[variable]))
    if set_up.keyed_columns() and not (set_up.exact_keys or set_up.config.exact_names):
        yield Fact(ANYBODY, "loose-keys")
    for column in set_up.keyed_columns():
        yield Fact(ANYBODY, "column", (_noise(own.observation_epsilon), column))


def _of_settings(config: Config) -> Iterator[Fact]:
    defences = config.defences
    yield Fact(ANYBODY, "blur", (_noise(defences.blur),))
    if not defences.approved_only:
        yield Fact(ANYBODY, "own-queries")
    if not config.exact_names:
        yield Fact(ANYBODY, "loose-names")
    if config.profile != "sealed":
        flaws = [f"profile {config.profile}", f"{config.shares} shares", config.normaliser]
        flaws += ["no product"] * (not defences.product)
        flaws += ["no outsider-combiner"] * (not defences.outsider_combiner)
        yield from (Fact(ANYBODY, "profile", (flaw,)) for flaw in flaws)


def _of_member(set_up: OwnSetUp, member: str) -> Iterator[Fact]:
    own, config, defences = set_up.own, set_up.config, set_up.config.defences
    yield Fact(member, "member")
    yield from (Fact(member, seat) for seat in set_up.seats(member))
    if member not in config.parties:
        return
    yield from (Fact(member, "match", (variable,)) for variable in matchable(own, member))
    yield from (Fact(member, "grant", (v,)) for v, to in own.grants.items() if member in to)
    if not defences.approved_only:
        yield Fact(member, "any-query", (), own.budgets.get(member, defences.answer_budget))
    rate = defences.rate_limit and defences.rate_limit * 3600 / config.rate_window
    yield Fact(member, "any-rate", (), rate)
    yield Fact(member, "any-burst", (), defences.rate_limit)
    yield Fact(member, "few-owners", (), defences.min_owners and 1 / defences.min_owners)


def _of_question(set_up: OwnSetUp, copy: Approval) -> Iterator[Fact]:
    asker, about = copy.asker, (copy.id,)
    if asker == set_up.name:
        yield from (Fact(member, "key", about) for member in set_up.key_recipients(copy))
        return
    targets, evidence = listed(set_up.name, set_up.own, set_up.config, copy)
    yield Fact(asker, "question", about)
    yield from (Fact(asker, "target", (*about, variable)) for variable in targets)
    yield from (Fact(asker, "evidence", (*about, variable)) for variable in evidence)
    # The rest of the question decides how many different answers there are, and about what.
    exact = set_up.config.exact_names
    own = {fold(variable, exact) for variable in targets | evidence}
    for kind, names in ("their-target", copy.targets), ("their-evidence", copy.evidence):
        theirs = [name for name in names if fold(name, exact) not in own]
        yield from (Fact(asker, kind, (*about, name)) for name in theirs)
    if copy.keyed_for(set_up.name):
        yield Fact(asker, "keyed", about)
    if not copy.rounding.most_probable:
        yield Fact(asker, "digits", about, copy.rounding.digits)
    steps = {"precision": copy.precision, "renewal": copy.renewal}
    for limit, amount in (limits_of(copy) | steps).items():
        yield Fact(asker, "limit", (*about, limit), amount)


def limits_of(copy: Approval) -> dict[str, float | None]:
    """The owner's limits on a question, with None for one that is unlimited."""
    values = copy.max_values or DEFAULT_MAX_VALUES
    return {
        "max_values": None if values >= COUNTLESS else values,
        "max_answers": copy.max_answers,
        "max_answers_per_day": copy.max_answers_per_day,
        "max_bits_per_answer": copy.max_bits_per_answer,
    }


def changes(old: Position, new: Position) -> list[Change]:
    """Who now learns what, and then who no longer does."""
    before, now = ({_key(fact): fact for fact in position} for position in (old, new))
    wider = [fact for fact in new if not _covers(before, fact)]
    # Noise that gave way to other noise is among the wider facts, and is no narrowing.
    replaced = {(f.kind, f.about[1:]) for f in wider if f.kind in _NOISY}
    narrower = [f for f in old if not (_covers(now, f) or (f.kind, f.about[1:]) in replaced)]
    return [*_described(wider, before, True), *_described(narrower, now, False)]


def _covers(position: Mapping[Key, Fact], fact: Fact) -> bool:
    if (same := position.get(_key(fact))) and _amount(same) >= _amount(fact):
        return True
    if fact.kind in _NOISY:
        return (fact.who, fact.kind, (EXACT, *fact.about[1:])) in position
    unlimited = position.get((fact.who, "any-query", ()))
    return fact.kind in _OF_QUESTIONS and unlimited is not None and unlimited.amount is None


def _described(facts: list[Fact], other: Mapping[Key, Fact], wider: bool) -> Iterator[Change]:
    """One sentence for all the facts that differ only in their last variable."""
    lists = defaultdict[tuple[str, str, tuple[str, ...], str], list[str]](list)
    for fact in facts:
        words = _WORDS.get(fact.kind, "do something that this release does not know")
        remark = ""
        if same := other.get(_key(fact)):
            before, now = (same, fact) if wider else (fact, same)
            remark = f": {_shown(now)}, where it was {_shown(before)}"
        elif fact.kind in _NOISY and fact.about[:1] == (EXACT,):
            remark = f" without {_NOISY[fact.kind]}"
        elif fact.kind in _NOISY:
            remark = f" under {_NOISY[fact.kind]} = {''.join(fact.about[:1])}"
            remark += ", which adds to what other settings have released" * wider
        cut = len(fact.about) - ("{all}" in words)
        lists[fact.who, words, fact.about[:cut], remark] += fact.about[cut:]
    for (who, words, about, remark), names in lists.items():
        subject = "Anybody" if who == ANYBODY else f"The member {who}"
        verb = "may now" if wider or remark.startswith(":") else "may no longer"
        what = words.format(*about, "", "", all=", ".join(names))
        yield Change(wider, (*names, *about, "")[0], f"{subject} {verb} {what}{remark}.")


def _shown(fact: Fact) -> str:
    if fact.amount is None:
        return "unlimited"
    if fact.kind == "few-owners" and fact.amount:
        return f"from {1 / fact.amount:.0f} owners on"
    return f"{fact.amount:,.12g} {_UNITS.get(fact.kind, '')}".strip()


def _noise(setting: float | None) -> str:
    return EXACT if setting is None else repr(float(setting))


def _key(fact: Fact) -> Key:
    return fact.who, fact.kind, fact.about


def _amount(fact: Fact) -> float:
    return float("inf") if fact.amount is None else fact.amount
