"""Check the numbers read from public model files, and Netica files against their beliefs."""

import argparse
import warnings
from collections.abc import Mapping
from itertools import product
from pathlib import Path

import numpy as np

from ccbnet_secure._core.model.elimination import posterior
from ccbnet_secure._core.model.network import Network
from ccbnet_secure._files.builder import Builder
from ccbnet_secure._files.formats import netica, read_network
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure._files.pgmpy_io import bundled_network_path, from_pgmpy
from ccbnet_secure.errors import CCBNetWarning, ModelError

TOLERANCE = 1e-8  # the Hugin and Netica files have eight decimals
BELIEF_TOLERANCE = 1e-6  # Netica computes in single precision

# Each file's variables under their names in the network that it is compared with.
_ASIA = ("asia", "tub", "smoke", "lung", "either", "xray", "bronc", "dysp")
_HUGIN_ASIA = dict(zip("ATSLEXBD", _ASIA, strict=True))
_GENIE = "VisitToAsia Tuberculosis Smoking LungCancer TbOrCa XRay Bronchitis Dyspnea"
_GENIE_ASIA = dict(zip(_GENIE.split(), _ASIA, strict=True))
_UAI_CANCER = {f"var_{position}": name for position, name in enumerate("ABCDE")}


def difference(
    read: Network, reference: Network, names: Mapping[str, str] | None = None, flip: bool = False
) -> float:
    """The largest difference between tables; 1 if the structure differs.

    With `names`, states match by position, or by position from the end if `flip` is set.
    """
    if names is None and read.states != reference.states:
        return 1.0
    names = names or {variable: variable for variable in read.states}
    if set(names) != set(read.states) or set(names.values()) != set(reference.states):
        return 1.0
    worst = 0.0
    for variable, table in read.tables.items():
        scope = [names[v] for v in (variable, *table.parents)]
        expected = reference.factor(names[variable])
        if set(scope) != set(expected.scope):
            return 1.0
        values = np.flip(table.values) if flip else table.values
        worst = max(worst, abs(values - np.exp(expected.spread(scope))).max())
    return worst


def noisy_max_difference(network: Network) -> float:
    """The first state needs one active cause or the leak; a parent's first state is active."""
    failure, error, leak = 0.8, 0.9, 0.05  # the file's parameters
    worst = 0.0
    for first, second in product((0, 1), repeat=2):
        none = (1 - leak) * (1 - failure) ** (first == 0) * (1 - error) ** (second == 0)
        column = network.tables["Accident"].values[:, first, second]
        worst = max(worst, abs(column - [1 - none, none]).max())
    return worst


def belief_difference(path: Path) -> float | None:
    """From the beliefs that Netica saved, if any, given the findings saved with them."""
    network, text = read_network(path), read_text(path, ModelError)
    saved = netica.read_nodes(text, Builder(str(path)), ("belief", "evidence"))
    nodes, evidence = [node for node in saved if node.name in network.states], {}
    for node in nodes:
        for found in node.items("evidence"):
            states = network.states[node.name]
            evidence[node.name] = states.index(found) if found in states else int(found.lstrip("#"))
    factors = [network.factor(variable).reduce(evidence) for variable in network.states]
    gaps = [
        float(abs(posterior(factors, [node.name]) - np.array(beliefs, dtype=float)).max())
        for node in nodes
        if (beliefs := node.items("belief")) and node.name not in evidence
    ]
    return max(gaps, default=None)


def listing_difference(read: Network, reference: Network) -> float:
    """Compares each table's numbers in the order in which they are listed.

    Ten nodes of the DSL file name their parents in another order than bnlearn does, over the same
    list of numbers. So it is another model, also as pyAgrum reads it.
    """
    return max(
        float(abs(table.values.ravel() - reference.tables[variable].values.ravel()).max())
        for variable, table in read.tables.items()
    )


def counts_difference(network: Network) -> float:
    counts = np.array([[[2, 8], [2, 9]], [[7, 5], [29, 7]]])  # those of C2 in the file
    expected = counts / counts.sum(axis=-1, keepdims=True)
    return float(abs(np.moveaxis(network.tables["C2"].values, 0, -1) - expected).max())


def differences(folder: Path) -> dict[str, float]:
    from pgmpy.readwrite import XMLBIFReader

    def read(name: str) -> Network:
        return read_network(folder / name)

    land, asia = read("LandUseChange.xdsl"), read_network(bundled_network_path("asia"))
    iris = from_pgmpy(XMLBIFReader(str(folder / "weka_iris.xml")).get_model())
    return {
        "LandUseChange.net and .xdsl": difference(read("LandUseChange.net"), land),
        "LandUseChange.dne and .xdsl": difference(read("LandUseChange.dne"), land),
        "bnlearn_child.net and bnlearn's child": difference(
            read("bnlearn_child.net"), read_network(bundled_network_path("child"))
        ),
        "hugin_chest_clinic.net and bnlearn's asia": difference(
            read("hugin_chest_clinic.net"), asia, _HUGIN_ASIA
        ),
        "genie_AsiaDiagnosis.xdsl and bnlearn's asia": difference(
            read("genie_AsiaDiagnosis.xdsl"), asia, _GENIE_ASIA, flip=True
        ),
        "merlin_cancer.uai and samiam_cancer.net": difference(
            read("merlin_cancer.uai"), read("samiam_cancer.net"), _UAI_CANCER
        ),
        "genie_alarm.dsl and bnlearn's alarm, as listed": listing_difference(
            read("genie_alarm.dsl"), read_network(bundled_network_path("alarm"))
        ),
        "hugin_counts.net and its counts": counts_difference(read("hugin_counts.net")),
        "weka_iris.xml and pgmpy's reading": difference(read("weka_iris.xml"), iris),
        "genie_NoisyAND.xdsl and the definition": noisy_max_difference(read("genie_NoisyAND.xdsl")),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds the files")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", CCBNetWarning)
    checks = [(name, worst, TOLERANCE) for name, worst in differences(folder).items()]
    for path in sorted(folder.glob("*.dne")):
        if (gap := belief_difference(path)) is not None:
            checks.append((f"{path.name} and its saved beliefs", gap, BELIEF_TOLERANCE))
    for comparison, worst, _ in checks:
        print(f"{comparison:46} largest difference {worst:.1e}")
    return int(any(not worst <= tolerance for _, worst, tolerance in checks))


if __name__ == "__main__":
    raise SystemExit(main())
