"""Check CU, CC and DOM against a corpus of expected answers: python -m benchmarks.baselines PATH"""

import argparse
import json
from pathlib import Path

from ccbnet_secure._evaluation.baselines import Combination, OutputMean, Union
from ccbnet_secure._files.formats import read_network

TOLERANCE = 1e-9


def largest_errors(case: Path) -> dict[str, float]:
    """Each baseline's largest absolute error over all of one federation's queries."""
    weights = json.loads((case / "case.json").read_text())["parties"]
    models = {party: read_network(case / f"{party}.bif") for party in weights}
    baselines: dict[str, Union | Combination | OutputMean] = {
        "cu": Union(models, weights),
        "cc": Combination(models),  # the corpus gives every party the same confidence
        "dom": OutputMean(models),
    }
    errors: dict[str, float] = {}
    for answers in case.glob("*.expected.jsonl"):
        queries = case / answers.name.replace(".expected", "")
        lines = [map(json.loads, path.read_text().splitlines()) for path in (queries, answers)]
        for query, expected in zip(*lines, strict=True):
            for name in filter(expected.__contains__, baselines):
                answer = baselines[name].posterior(query["targets"], query["evidence"])
                for states, p in answer.items():
                    error = abs(p - expected[name]["|".join(states)])
                    errors[name] = max(error, errors.get(name, 0.0))
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder with one subfolder a federation")
    cases = sorted(path.parent for path in parser.parse_args().corpus.glob("*/case.json"))
    if not cases:
        parser.error("no */case.json there")
    worst = 0.0
    for case in cases:
        errors = largest_errors(case)
        worst = max(worst, *errors.values())
        print(f"{case.name:30}", *(f"{name} {error:.1e}" for name, error in errors.items()))
    print(f"largest error {worst:.1e}; the bound is {TOLERANCE:.0e}")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    raise SystemExit(main())
