"""The owner's report, over its files and every set-up that its node still serves."""

from collections.abc import Iterator, Mapping, Sequence
from math import exp, inf

from attrs import frozen

from audits.common.seating import UNNAMED
from audits.owner import members, remarks
from audits.owner.files import OwnerFiles
from audits.owner.members import names
from audits.owner.position import changes, facts_of, merged, of_releases, versions_of
from audits.owner.rounding import effect_of, has_tied_columns, open_entries, rounds_to
from audits.owner.set_up import OwnSetUp
from audits.owner.standing import Exposed, standings
from audits.results.owner import (
    Learner,
    OwnerColumn,
    OwnerReport,
    OwnerTable,
    Standing,
)
from ccbnet_secure import __version__
from ccbnet_secure._core.model.coarsening import coarsened
from ccbnet_secure._core.model.names import fold

_FILES, _SERVED = "the files", "a set-up that the node holds"


@frozen(eq=False, repr=False)
class _Analysed:
    source: str
    set_up: OwnSetUp
    tables: Mapping[str, Exposed]


def report_on(files: OwnerFiles) -> OwnerReport:
    """With no gate applied."""
    wished, config = files.wished, files.wished.config
    sources = [(_FILES, wished), *[(_SERVED, set_up) for set_up in files.serves]]
    every = [_Analysed(source, set_up, standings(set_up)) for source, set_up in sources]
    tables = _tables(files, every)
    facts = [fact for each in every for fact in facts_of(each.set_up, each.tables)]
    if files.history:
        facts += of_releases(wished, files.history, {t.variable: t.versions or 0 for t in tables})
    others = dict.fromkeys(member for each in every for member in each.set_up.others)
    questions = [members.question(e.set_up, q) for e in every for q in e.set_up.own.questions]
    configs = [each.set_up.config for each in every]  # a lone party has nobody to approve anything
    unlimited = any(not c.defences.approved_only or len(c.parties) == 1 for c in configs)
    return OwnerReport(
        party=wished.name,
        release=__version__,
        inputs=files.hashes(),
        set_ups=tuple(each.source for each in every),
        profile=config.profile,
        defences=tuple(config.defences.written()),
        committee=wished.committee,
        tables=tables,
        columns=tuple(dict.fromkeys(c for each in every for c in _columns(each.set_up))),
        effect=effect_of(files.exact, coarsened(files.exact, wished.own.coarsen)),
        questions=tuple(q for at, q in enumerate(questions) if q not in questions[:at]),
        members=tuple(_learner(member, every) for member in others),
        other_ways=tuple(dict.fromkeys(t for e in every for t in remarks.other_ways(e.set_up))),
        own_queries=tuple(
            t.variable for t in tables if unlimited and t.standing is not Standing.EXPOSED
        ),
        advice=tuple(remarks.advice(wished, every[0].tables)),
        notes=tuple(_notes(files, every, tables)),
        position=merged(facts),
    )


def _tables(files: OwnerFiles, every: Sequence[_Analysed]) -> tuple[OwnerTable, ...]:
    """A table has its worst standing in any set-up, and its finest rounding in any that uses it."""
    found: dict[str, list[tuple[str, _Analysed]]] = {}
    exact = all(each.set_up.config.exact_names for each in every)
    for each in every:
        for variable in each.tables:
            found.setdefault(fold(variable, exact), []).append((variable, each))
    return tuple(_table(files, forms) for forms in found.values())


def _table(files: OwnerFiles, forms: Sequence[tuple[str, _Analysed]]) -> OwnerTable:
    variable, ranks = forms[0][0], list(Standing)
    worst = max((each.tables[v] for v, each in forms), key=lambda t: ranks.index(t.standing))
    used = [(v, e) for v, e in forms if e.tables[v].standing is not Standing.UNUSED]
    name, finest = min(used or forms, key=lambda form: form[1].set_up.own.factor_of(form[0]) or 0)
    own, wished = finest.set_up.own, any(each.source == _FILES for _, each in used)
    factor, table = own.factor_of(name), own.network.tables[name]
    ranges = open_entries(own.network, name, factor) if factor else ()
    return OwnerTable(
        variable,
        worst.standing,
        factor,
        worst.cause,
        table.parents,
        table.values.size,
        worst.determined,
        worst.summed_with,
        versions_of(files.history, files.wished.own, variable, wished) if files.history else None,
        bool(files.history and files.history.released_exactly(variable)),
        bool(factor) and has_tied_columns(files.exact, variable),
        any(
            not rounds_to(files.exact, each.set_up.own.network, v, rounded_by)
            for v, each in used
            if (rounded_by := each.set_up.own.factor_of(v))
        ),
        min((entry.high - entry.low for entry in ranges), default=None),
        ranges,
    )


def _again(table: OwnerTable) -> bool:
    return (table.versions or 0) > 1


def _columns(set_up: OwnSetUp) -> Iterator[OwnerColumn]:
    epsilon = set_up.own.observation_epsilon
    for column in set_up.keyed_columns():
        others = len(set_up.own.network.states[column]) - 1
        yield OwnerColumn(column, epsilon, 1 / (1 + others * exp(-(epsilon or inf))))


def _learner(member: str, every: Sequence[_Analysed]) -> Learner:
    views = [
        (each.source, members.learner(each.set_up, each.tables, member))
        for each in every
        if member in each.set_up.others
    ]

    def told(part: str) -> str:
        sources = {getattr(view, part): source for source, view in reversed(views)}
        if len(sources) == 1:
            return str(next(iter(sources)))
        return " ".join(f"By {source}: {text}" for text, source in sources.items())

    roles = tuple(dict.fromkeys(role for _, view in views for role in view.roles))
    return Learner(member, roles, *map(told, ("tables", "rows", "keys", "structure", "names")))


def _notes(
    files: OwnerFiles, every: Sequence[_Analysed], tables: Sequence[OwnerTable]
) -> Iterator[str]:
    config, history = files.wished.config, files.history
    wished, *served = (merged(facts_of(each.set_up, each.tables)) for each in every)
    if wider := [c.text for c in changes(wished, merged(sum(served, ()))) if c.wider]:
        yield (
            "The node may still serve a set-up that allows more than its files do, and the report "
            f"counts both. Run ccbnet update. Compared with the files: {' '.join(wider)}"
        )
    if history is None:
        yield (
            "This report is of a federation file, so it knows nothing of earlier releases. Each "
            "range holds for one version of a table: another factor, or a model that is learned "
            "again, narrows it. Run the command on your node's directory to count those."
        )
        if files.wished.own.observation_epsilon:
            yield (
                "A new observation_secret draws every report again, which spends the epsilon "
                "again. On a federation file, a baseline does not notice that and passes."
            )
        if not config.committee and files.wished.committee:
            yield UNNAMED
    else:
        if again := [table.variable for table in tables if _again(table)]:
            yield (
                f"The tables of {names(again)} are released in several versions. Whoever compares "
                "them learns more than the ranges of any one version show."
            )
        if not history.complete:
            yield (
                "The node does not know all that it has released, because it ran an earlier "
                "release of ccbnet-secure or lost its state."
            )
        own = files.wished.own
        for column in files.wished.keyed_columns() if own.observation_epsilon else ():
            if None in (earlier := history.other_draws(own, column)):
                yield f"The node has used exact observations of {column}. No epsilon undoes that."
            elif earlier:
                spent = sum(filter(None, [*earlier, own.observation_epsilon]))
                yield (
                    f"The node has randomised {column} in {len(earlier) + 1} ways. A cell that "
                    f"was there all along has spent an epsilon of {spent:g}."
                )
    if any(table.factor for table in tables):
        yield (
            "The ranges hold against an attacker who knows nothing else of your values. One who "
            "knows that they are round numbers, or follow a formula, narrows them."
        )
    if config.defences.blur:
        yield "The defence blur adds noise to your tables. This report does not count on it."
