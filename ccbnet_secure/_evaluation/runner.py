"""Measure many settings in parallel, skipping what an earlier run has stored."""

import hashlib
from collections.abc import Iterator, Sequence

from joblib import Parallel, delayed
from tqdm import tqdm

from ccbnet_secure._evaluation.measure import measure
from ccbnet_secure._evaluation.results import Score, Store
from ccbnet_secure._evaluation.scenario import Setting, network_path
from ccbnet_secure._files.formats import read_network


def evaluate(
    settings: Sequence[Setting],
    methods: Sequence[str],
    store: Store | None = None,
    jobs: int = 1,
    max_cells: int | None = None,
) -> Iterator[list[Score]]:
    """Each setting's scores, in order, with a progress bar if stderr is a terminal."""
    tasks = (delayed(_complete)(setting, methods, store, max_cells) for setting in settings)
    results = Parallel(jobs, return_as="generator")(tasks)
    yield from tqdm(results, total=len(settings), unit="setting", disable=None, leave=False)


def _complete(
    setting: Setting, methods: Sequence[str], store: Store | None, max_cells: int | None
) -> list[Score]:
    if store is None:
        return list(measure(setting, methods, max_cells))
    source = _fingerprint(setting.network)
    scores = {}
    for method in methods:
        score = store.get(setting, method, source)
        if score and "--max-cells" not in score.note:  # this run's cap may be another
            scores[method] = score
    if missing := [method for method in methods if method not in scores]:
        for score in measure(setting, missing, max_cells):
            store.put(score, source)
            scores[score.method] = score
    return [scores[method] for method in methods]


def _fingerprint(name_or_file: str) -> str:
    """Changes when the network does, so that no stale score is taken for done."""
    network = read_network(network_path(name_or_file))
    digest = hashlib.sha256(repr(network.states).encode())
    for variable, table in network.tables.items():
        digest.update(repr((variable, table.parents)).encode() + table.values.tobytes())
    return digest.hexdigest()
