"""`ccbnet check` on a federation file: what its questions can tell and cost, beforehand."""

from pathlib import Path

import attrs

from ccbnet_secure._common.bounds import Bound, bounds
from ccbnet_secure._common.observations import checked_observations
from ccbnet_secure._common.party import party_input, with_questions
from ccbnet_secure._core.model.names import fold
from ccbnet_secure._core.protocol.config import Config
from ccbnet_secure._core.protocol.observations import RowsByKey
from ccbnet_secure._files.federation_file import FederationFile, read_federation
from ccbnet_secure._files.formats import read_network
from ccbnet_secure._files.observation_file import KeyedRows, read_observations
from ccbnet_secure._node.directory.inspection import inspect_node
from ccbnet_secure._node.directory.node_file import STATE_FILE
from ccbnet_secure._simulation.blueprint import Blueprint
from ccbnet_secure._simulation.estimates import LINK, Estimate, estimates
from ccbnet_secure._simulation.federation import Federation
from ccbnet_secure.errors import CCBNetError

_MODES = {"with_dealer": "with a dealer", "without_dealer": "with no dealer"}


def check(path: Path, encoding: str | None) -> tuple[dict[str, object], str]:
    """For each party whose model the file names, as JSON and as text."""
    file = read_federation(path / "federation.toml" if path.is_dir() else path)
    owners = [name for name, entry in file.parties.items() if entry.model]
    notes: list[str] = []
    if len(owners) == len(file.parties):
        # No secret file is made or read: the counts do not depend on blur.
        plain = {name: attrs.evolve(e, blur_secret=None) for name, e in file.parties.items()}
        federation = Federation(Blueprint.from_file(attrs.evolve(file, parties=plain), encoding))
        found = {name: federation.bounds(name) for name in owners}
        costs = _costs(federation, file, notes)
    else:
        columns = inspect_node(path).columns if (path / STATE_FILE).exists() else None
        found = {name: _alone(file, name, encoding, notes, columns) for name in owners}
        costs = {}
        if file.questions:
            notes.append("to estimate a question's traffic and time, name every party's model")
    lines = [f"{path}: {len(file.questions)} approved question{'s' * (len(file.questions) != 1)}"]
    for name, own in found.items():
        lines += [f"  of {name}'s model and observations:"] * bool(own)
        lines += [f"    {line}" for bound in own for line in bound.lines()]
    lines += [f"  estimated cost of one answer, where the link has {LINK}:"] * bool(costs)
    for question, both in costs.items():
        lines += [f"    {question}, {_MODES[mode]}: {cost}" for mode, cost in both.items()]
    if "approved-only" not in [text.strip().replace("_", "-") for text in file.defences]:
        notes.append("approved-only is not among the defences, so other queries tell more")
    described = {name: [attrs.asdict(bound) for bound in own] for name, own in found.items()}
    text = "\n".join(lines + [f"  note: {note}" for note in notes])
    priced = {q: {mode: attrs.asdict(c) for mode, c in both.items()} for q, both in costs.items()}
    return {"file": str(path), "bounds": described, "costs": priced, "notes": notes}, text


def _costs(
    federation: Federation, file: FederationFile, notes: list[str]
) -> dict[str, dict[str, Estimate]]:
    found = {}
    for question in file.questions if file.profile in (None, "sealed") else ():
        try:
            found[question.id] = dict(zip(_MODES, estimates(federation, question), strict=True))
        except CCBNetError as error:
            notes.append(f"{question.id} has no estimate, as it would be refused: {error}")
    return found


def _alone(
    file: FederationFile,
    name: str,
    encoding: str | None,
    notes: list[str],
    columns: tuple[str, ...] | None,
) -> tuple[Bound, ...]:
    """A node's `columns` include those of its database, and a bad row does not stop it."""
    entry, exact = file.parties[name], bool(file.exact_names)
    assert entry.model is not None
    encoding = encoding or entry.encoding
    network = read_network(entry.model, encoding=encoding)
    path = entry.observations
    rows: RowsByKey = KeyedRows({}, columns or (), exact)
    if path and columns is None:
        rows = read_observations(path, network.states, encoding)
    config = Config(tuple(file.parties), profile="paper", exact_names=exact)  # for the names alone
    allowed = file.expose or entry.grants, b"", entry.shareable, entry.budgets
    own = party_input(name, network, config, 1.0, entry.table_weights, *allowed)
    known = own.entered(exact)
    notes += [
        f"{question.id} lists {variable!r}, which {name} does not own and so must be granted"
        for question in file.questions
        for variable in (*question.targets, *question.evidence)
        if fold(variable, exact) not in known
    ]
    own = with_questions(name, own, config, file.questions, rows)
    return bounds(name, own, checked_observations(name, network, rows, exact).columns)
