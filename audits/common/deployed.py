"""A federation as its nodes' directories describe it, for audits that run it in one process."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from attrs import evolve, field, frozen

from audits.results.run import Gap
from ccbnet_secure._common.party import with_questions
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.approval import Approval
from ccbnet_secure._core.protocol.config import Config, PartyInput
from ccbnet_secure._core.protocol.wire import pack
from ccbnet_secure._node.directory.inspection import (
    NodeFacts,
    columns_last_read,
    inspect_node,
    read_node_rows,
)
from ccbnet_secure._node.directory.node_file import FEDERATION_FILE, NODE_FILE
from ccbnet_secure._node.state.releases import ReleaseHistory
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure.errors import ConfigError


@frozen(eq=False, repr=False)
class Deployed(Blueprint):
    """Each party has its own `copies` of the questions, where a simulation deals them out.

    `files` has the file to which a report points for each party, and `gaps` the nodes that serve
    something other than their files say. `histories` has what each party's node has released.
    """

    copies: Mapping[str, tuple[Approval, ...]] = field(factory=dict)
    files: Mapping[str, Path] = field(factory=dict)
    gaps: tuple[Gap, ...] = ()
    histories: Mapping[str, ReleaseHistory] = field(factory=dict)

    def input_of(self, name: str, config: Config, blur_secret: bytes) -> PartyInput:
        if name not in self.models:
            return PartyInput()
        own = self._settings_of(name, config, blur_secret)
        return with_questions(name, own, config, self.copies[name], self.observations.get(name, {}))


def names_nodes(paths: Iterable[Path]) -> bool:
    return any(path.is_dir() or path.name == NODE_FILE for path in paths)


def read_nodes(paths: Iterable[Path]) -> Deployed:
    """Each path is a node's directory, or holds several. A helper's may be left out."""
    nodes: dict[str, NodeFacts] = {}
    places: dict[str, Path] = {}
    for place in _directories(paths):
        node = inspect_node(place)
        if places.setdefault(node.name, place) != place:
            raise ConfigError(f"{places[node.name]} and {place} are both {node.name}'s; give one")
        nodes[node.name] = node
    config = _common_config(nodes)
    if missing := [party for party in config.parties if party not in nodes]:
        raise ConfigError(
            f"this audit needs the directory of every party, and lacks {', '.join(missing)}; with "
            "one owner's directory alone, run ccbnet-audit owner"
        )
    own = {party: nodes[party].wished for party in config.parties}
    copies = {p: tuple(sorted(o.questions, key=lambda q: q.id)) for p, o in own.items()}
    return Deployed(
        {party: each.network for party, each in own.items()},
        profile=config.profile,
        weights={party: each.weight for party, each in own.items()},
        table_weights={party: each.table_weights for party, each in own.items()},
        defences=config.defences,
        rate_window=config.rate_window,
        expose={party: each.grants for party, each in own.items()},
        observations={p: read_node_rows(places[p]) for p in own if nodes[p].columns},
        shares=config.shares,
        normaliser=config.normaliser,
        helpers=config.helpers,
        committee=config.committee,
        exact_names=config.exact_names,
        blur_secrets={p: o.blur_secret for p, o in own.items() if o.blur_secret},
        questions=tuple(q for party, each in copies.items() for q in each if q.asker == party),
        shareable={p: o.shareable for p, o in own.items() if o.shareable is not None},
        budgets={party: each.budgets for party, each in own.items()},
        coarsen={p: o.coarsen for p, o in own.items() if o.coarsen},
        observation_epsilon={p: e for p, o in own.items() if (e := o.observation_epsilon)},
        observation_secrets={p: s for p, o in own.items() if (s := o.observation_secret)},
        exact_keys=tuple(party for party in own if nodes[party].exact_keys),
        copies=copies,
        histories={party: nodes[party].history for party in own},
        files={p: nodes[p].file.parties[p].model or places[p] / FEDERATION_FILE for p in own},
        gaps=tuple(gap for party in own for gap in _not_taken_up(nodes[party], places[party])),
    )


def _directories(paths: Iterable[Path]) -> list[Path]:
    found: list[Path] = []
    for path in paths:
        place = path.parent if path.name == NODE_FILE else path
        inside = [place] if (place / NODE_FILE).exists() else sorted(place.glob(f"*/{NODE_FILE}"))
        if not inside:
            raise ConfigError(
                f"{path} is no node's directory, and holds none; give the directories that ccbnet "
                "init made, or model files, or one federation.toml"
            )
        found += [each.parent if each.name == NODE_FILE else each for each in inside]
    return list({place.resolve(): place for place in found}.values())


def _common_config(nodes: Mapping[str, NodeFacts]) -> Config:
    """A node that has not been set up yet has pinned no committee, and will take the others'."""
    first = max(nodes.values(), key=lambda node: bool(node.committee))
    committee = first.config.committee or first.committee
    config = evolve(first.config, committee=committee)
    for node in nodes.values():
        own = node.config.committee or node.committee or committee
        if evolve(node.config, committee=own) != config:
            raise ConfigError(
                f"{first.name} and {node.name} differ in their members, profile, defences or "
                "committee, so they cannot set up together; make their federation files agree"
            )
    return config


def _not_taken_up(node: NodeFacts, place: Path) -> Iterator[Gap]:
    """The audit runs what the files say. A running node goes on with every set-up that it holds."""
    if not node.as_agreed:
        return
    wished = _terms(node.config, node.wished)
    served = [_terms(each.config, each.own) for each in node.as_agreed]
    differing = [name for name in wished if any(terms[name] != wished[name] for terms in served)]
    if set(map(fold, columns_last_read(place))) - set(map(fold, node.columns)):
        differing.append("observed columns")
    if differing:
        why = (
            f"a set-up that it holds differs from its files in the {', '.join(differing)}, and the "
            "files were audited; run ccbnet update"
        )
        yield Gap("deployment", f"what {node.name}'s node serves", why, node.name)
    # Apart, so that a baseline which accepts this gap accepts no other difference.
    if any(each.own.budgets != node.wished.budgets for each in node.as_agreed):
        why = (
            "its files have other budgets than a set-up that it holds. ccbnet update takes them "
            "up, but the node records them only at its next set-up; check with ccbnet status"
        )
        yield Gap("deployment", f"the budgets of {node.name}'s node", why, node.name)


def _terms(config: Config, own: PartyInput) -> dict[str, object]:
    def lists(by_variable: Mapping[str, tuple[str, ...]]) -> dict[str, set[str]]:
        return {variable: set(to) for variable, to in by_variable.items() if to}

    def in_order(copy: Approval) -> Approval:
        targets, evidence = tuple(sorted(copy.targets)), tuple(sorted(copy.evidence))
        key_to = copy.key_to and tuple(sorted(copy.key_to))
        return evolve(copy, targets=targets, evidence=evidence, key_to=key_to)

    tables = {v: (t.parents, pack(t.values)) for v, t in own.network.tables.items()}
    return {
        "public settings": evolve(config, committee=config.committee or config.members[:3]),
        "model": (own.network.states, tables, own.coarsen),
        "weights": (own.weight, own.table_weights),
        "grants": lists(own.grants),
        "shareable variables": None if own.shareable is None else lists(own.shareable),
        "questions": ({(q.asker, q.id): in_order(q) for q in own.questions}, set(own.columns)),
        "observation_epsilon": own.observation_epsilon,
        "secrets": (own.blur_secret, own.observation_secret),
    }
