"""From a known network and a seed to the parties' learned models and a list of queries."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np
from attrs import frozen

from ccbnet_secure._core.model.network import Network
from ccbnet_secure._evaluation.learning import learn, sample
from ccbnet_secure._evaluation.splits import SPLITS
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.pgmpy_io import bundled_network_path
from ccbnet_secure.errors import ConfigError

ROWS_PER_VARIABLE = 500
IMBALANCED_ROWS_PER_VARIABLE = 250
IMBALANCED_SHARES = (0.01, 0.99)
OBSERVED_SHARE = 0.6
EVERYDAY_OBSERVED = 3


class Setting(msgspec.Struct, frozen=True):
    """Everything that decides the models and the queries."""

    network: str
    parties: int
    overlap: float
    split: Literal["related", "random"] = "related"
    imbalance: Literal["none", "weighted", "unweighted"] = "none"
    queries: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("parties", 2), ("queries", 1), ("seed", 0)):
            if getattr(self, name) < least:
                raise ConfigError(f"--{name} must be at least {least}, not {getattr(self, name)}")
        if not 0 < self.overlap <= 1:
            raise ConfigError(
                f"--overlap must be above 0 and at most 1, not {self.overlap:g}; write 0.3 for 30%"
            )


@frozen
class Query:
    targets: list[str]
    evidence: dict[str, str]


@frozen(eq=False)
class Scenario:
    original: Network
    models: dict[str, Network]
    weights: dict[str, float]
    shared: list[str]
    queries: list[Query]
    everyday: list[Query]


def network_path(name_or_file: str) -> Path:
    """A bare name that is no file's means one of the bnlearn networks that ship with pgmpy."""
    path = Path(name_or_file)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    return bundled_network_path(name_or_file)


def build(setting: Setting) -> Scenario:
    """Split the variables, let each party learn from its own rows, and draw the queries."""
    original = read_network(network_path(setting.network))
    size = len(original.states)
    if setting.parties > size:
        raise ConfigError(
            f"{setting.network} has {size} variables, too few for {setting.parties} parties; "
            "lower --parties"
        )
    split_rng, data_rng, query_rng, everyday_rng = np.random.default_rng(setting.seed).spawn(4)
    overlaps = max(1, round(setting.overlap * size))
    parts = SPLITS[setting.split](original, setting.parties, overlaps, split_rng)
    owners = Counter(variable for part in parts for variable in part)
    shared = [variable for variable in original.states if owners[variable] > 1]
    if not shared:
        raise ConfigError(
            f"no edge of {setting.network} crosses between its {setting.parties} parts, so they "
            "share no variable; raise --parties or use --split random"
        )

    balanced = setting.imbalance == "none"
    shares = [1.0 if balanced else IMBALANCED_SHARES[n % 2] for n in range(setting.parties)]
    total = size * (ROWS_PER_VARIABLE if balanced else IMBALANCED_ROWS_PER_VARIABLE)
    max_parents = max(len(table.parents) for table in original.tables.values())
    models, weights = {}, {}
    for number, (part, share) in enumerate(zip(parts, shares, strict=True)):
        rows = sample(original, part, max(1, round(total * share / sum(shares))), data_rng)
        models[f"p{number:03}"] = learn(rows, original.states, max_parents)
        weights[f"p{number:03}"] = share if setting.imbalance == "weighted" else 1.0
    queries = _draw_queries(original, shared, setting.queries, query_rng)
    everyday = _draw_everyday(original, parts, setting.queries, everyday_rng)
    return Scenario(original, models, weights, shared, queries, everyday)


def _draw_queries(
    original: Network, shared: list[str], count: int, rng: np.random.Generator
) -> list[Query]:
    """One shared target each. The evidence is part of a sampled row, so it is always possible."""
    rows = sample(original, original.states, count, rng)
    queries = []
    for row in range(count):
        target = shared[rng.integers(len(shared))]
        others = [variable for variable in original.states if variable != target]
        chosen = rng.permutation(len(others))[: round(OBSERVED_SHARE * len(others))]
        observed = [others[position] for position in sorted(chosen)]
        queries.append(Query([target], {v: original.states[v][rows[v][row]] for v in observed}))
    return queries


def _draw_everyday(
    original: Network, parts: Sequence[Collection[str]], count: int, rng: np.random.Generator
) -> list[Query]:
    """What a party can ask with no grants: one of its own variables, given up to three others."""
    rows = sample(original, original.states, count, rng)
    queries = []
    for row in range(count):
        own = sorted(parts[int(rng.integers(len(parts)))])
        named = rng.permutation(len(own))[: 1 + rng.integers(EVERYDAY_OBSERVED + 1)]
        target, *observed = [own[position] for position in named]
        queries.append(Query([target], {v: original.states[v][rows[v][row]] for v in observed}))
    return queries
