"""The federations and queries to verify: small built-in ones, or a reviewer's own models."""

from collections.abc import Mapping, Sequence
from functools import partial

from attrs import evolve, field, frozen

from audits.common import models
from audits.common.models import model
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.batch import GAP, Batch
from ccbnet_secure._core.protocol.prepared import Prepared
from ccbnet_secure._core.protocol.question import Question, Rounding, check_states, phrase
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError

# The members that meet something in a world that no earlier world has shown.
_WATCHED = {
    "the dealer asks": ("fab", "vendor", "lab"),
    "a holder asks": ("fab",),
    "an outsider asks": ("lab", "buyer"),
    "out of range": ("fab", "helper"),
    "impossible": ("vendor", "helper"),
    "a long blurred table": ("vendor",),
    "over budget": ("vendor", "helper"),
    "an approved question": ("vendor", "lab"),
    "past its answers": ("fab", "lab"),
    "a batch, row by row": ("vendor", "helper"),
    "a batch, by combination": ("fab", "vendor"),
    "marginals": ("vendor", "helper"),
}


@frozen(eq=False, repr=False)
class World:
    """A federation with its secrets, and one query by name.

    It is a batch if it has `rows`, each of which is a key and some evidence.
    """

    name: str
    blueprint: Blueprint
    requester: str
    targets: tuple[str, ...]
    evidence: Mapping[str, str] = field(factory=dict)
    key: str | None = None
    likelihood: Mapping[str, Mapping[str, float]] = field(factory=dict)
    digits: int | None = None
    rows: Sequence[tuple[str, Mapping[str, str]]] = ()
    marginals: bool = False  # each target is then a row of a batch
    times: int = 1  # that the query is asked in a row
    watched: tuple[str, ...] = ()  # whose views are enough, short of a deep run; by default all

    def question(self, asker: Prepared) -> Question:
        weights = {}
        for name, by_state in self.likelihood.items():
            handle = asker.handles[fold(name, asker.config.exact_names)]
            weights[handle] = tuple([by_state[s] for s in asker.directory[handle].states])
        question = phrase(asker, self.targets, self.evidence, self.key)
        check_states(asker, question.evidence)
        rows = [phrase(asker, self.targets, evidence).evidence for _, evidence in self.rows]
        columns = {h: tuple([row.get(h, GAP) for row in rows]) for each in rows for h in each}
        batch = Batch(len(rows), tuple([key for key, _ in self.rows]), columns) if rows else None
        if self.marginals:
            batch = Batch(len(question.targets), marginals=question.targets)
            question = evolve(question, targets=())
        return evolve(question, likelihood=weights, rounding=Rounding(self.digits), batch=batch)


def built_in(settings: Blueprint) -> list[World]:
    """Between them, every set of roles that one member can play, each defence and each ending."""
    federation = partial(models.federation, settings)
    fab, vendor = model("A X|A", A=[0.7], X=[0.8, 0.3]), model("X E|X", X=[0.4], E=[0.25, 0.65])
    pair = {"fab": fab, "vendor": vendor}
    on_e, on_f, on_a = {"E": "s1"}, {"F": "s1"}, {"A": "s0"}

    def pair_with(other: Network, *defences: str) -> Blueprint:
        return federation({"fab": other, "vendor": vendor}, *defences)

    if settings.profile != "sealed":
        # Real masks hide a factor of about e, so tables that differ by more show through them.
        sure = model("X T|X", X=[1 - 1e-7], T=[0.8, 0.3])
        lopsided = federation({"fab": sure, "vendor": vendor, "lab": model("L")})
        with_zero = pair_with(model("A X|A", A=[0.7], X=[1.0, 0.3]))
        apart = ["outsider-combiner"] * (settings.profile == "paper-j")
        guarded = federation(pair, "product", *apart)
        return [
            World("an outsider asks", lopsided, "lab", ("T",), on_e),
            World("an owner asks", with_zero, "vendor", ("A",), on_e),
            World("with defences", guarded, "vendor", ("A",), on_e, watched=("vendor",)),
        ]

    chain = {"fab": fab, "vendor": model("X E|X Y|X"), "lab": model("Y T|Y")}
    grants = {"fab": {"A": ["vendor"]}, "vendor": {"E": ["lab"]}}
    cycle = {
        "fab": model("X Y|X"),
        "vendor": model("Y X|Y K|Y"),
        "lab": model("X"),
        "buyer": model("Y"),
    }
    weighted = federation(cycle, weights={"lab": 2.0}, observations={"vendor": {"7": {"K": "s1"}}})
    # B, C and D are likely only where X is not, which no extent shows.
    unless_x = dict.fromkeys("BCD", (0.5, 1 - 1e-7))
    rare = model("X B|X C|X D|X F|X,B,C,D", X=[0.5], **unless_x, F=[1.0] * 15 + [0.0])
    never = model("X F|X", X=[1.0], F=[1.0, 0.5])
    long = pair_with(model("A40 X|A"), "blur=0.1")
    budget, soft = federation(pair, "answer-budget=2"), {"A": {"s0": 0.9, "s1": 0.2}}
    huge = {
        "fab": model("A64 B64 X|A,B"),
        "vendor": model("C64 D64 X|C,D"),
        "lab": model("E64 X|E"),
    }
    approving = federation(
        chain | {"lab": model("X")},
        "approved-only",
        expose={"vendor": {"E": ["fab"]}},
        shareable={"fab": {"X": ["vendor"]}, "vendor": {"X": ["fab"], "Y": ["lab"]}},
        questions=(Approval("risk", "fab", ("A",), ("E", "X"), rounding=Rounding(2)),),
    )
    limited = Approval("lots", "fab", ("A",), keyed=True, max_answers=1, key_to=("vendor",))
    rows = {"vendor": {"7": {"E": "s1"}}, "lab": {"7": {"T": "s0"}}}
    metered = federation(chain, observations=rows, questions=(limited,))
    lots = {"vendor": {"7": {"E": "s1"}, "8": {"E": "s0"}}}
    keyed = Approval("lots", "fab", ("X",), keyed=True)
    by_row = federation({"fab": never, "vendor": vendor}, observations=lots)
    by_combination = federation(pair, observations=lots, questions=(keyed,))
    none: dict[str, str] = {}
    mixed, repeating = [("7", on_f), ("9", none)], [(key, none) for key in "77879"]
    alone = {"committee": ("fab", "vendor")}
    unhelped = federation(pair, **alone)
    spent = federation(chain, "answer-budget=0", **alone)
    worlds = [
        World("the dealer asks", federation(chain, expose=grants), "lab", ("T",), on_e),
        World("a holder asks", federation(pair, expose=None), "fab", ("A",), {"X": "s0"}),
        World("an outsider asks", weighted, "buyer", ("Y", "X"), key="7"),
        World("out of range", pair_with(rare), "vendor", ("X",), on_f),
        World("impossible", pair_with(never), "vendor", ("X",), on_f),
        World("a long blurred table", long, "fab", ("X",), on_e, digits=2),
        World("over budget", budget, "vendor", ("X",), likelihood=soft, times=3),
        World("over the rate", federation(pair, "rate-limit=0"), "vendor", ("X",), on_a),
        World("too few owners", federation(pair, "min-owners=3"), "vendor", ("X",), on_a),
        World("too large", federation(huge), "fab", ("X",)),
        World("not approved", approving, "vendor", ("X",)),
        World("an approved question", approving, "fab", ("A",), on_e),
        World("past its answers", metered, "fab", ("A",), key="7", times=2),
        World("a batch, row by row", by_row, "fab", ("X",), rows=mixed),
        World("a batch, by combination", by_combination, "fab", ("X",), rows=repeating),
        World("marginals", pair_with(model("A3 X|A")), "fab", ("A", "X"), on_e, marginals=True),
        World("a refused batch", budget, "fab", ("X",), rows=[("7", on_a)] * 2),
        World("no dealer", unhelped, "fab", ("X",), on_e),
        World("no dealer, over budget", spent, "lab", ("T",)),
    ]
    if settings.committee:  # the seats are then not those that _WATCHED means
        return worlds
    return [evolve(world, watched=_WATCHED.get(world.name, ())) for world in worlds]


def from_models(blueprint: Blueprint) -> list[World]:
    """The first and the last party each ask about a variable that they share, given another.

    The first approved questions come before that.
    """
    parties = list(blueprint.config().parties)
    if len(parties) < 2:
        raise ConfigError("verify needs the models of two or more parties, or none for its own")
    worlds = []
    keys = [key for rows in blueprint.observations.values() for key in rows]
    for each in blueprint.questions[:2]:
        own = blueprint.models[each.asker]
        evidence = {v: _likeliest(own, v) for v in each.evidence[:1] if v in own.states}
        key = keys[0] if keys and each.keyed else None
        worlds.append(World(each.id, blueprint, each.asker, each.targets, evidence, key))
    for party in parties[0], parties[-1]:
        network = blueprint.models[party]
        elsewhere = {v for p, other in blueprint.models.items() if p != party for v in other.states}
        target = max(network.states, key=lambda v: (v in elsewhere, len(network.tables[v].parents)))
        near = [v for v, table in network.tables.items() if target in table.parents]
        near += [*network.tables[target].parents, *(v for v in network.states if v != target)]
        evidence = {variable: _likeliest(network, variable) for variable in near[:1]}
        key = keys[0] if keys else None
        worlds.append(World(f"{party} asks", blueprint, party, (target,), evidence, key))
    return worlds


def _likeliest(network: Network, variable: str) -> str:
    values = network.tables[variable].values
    return network.states[variable][int(values.reshape(len(values), -1).sum(axis=1).argmax())]
