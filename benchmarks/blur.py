"""Plot what blur costs the attacker and the answers: python -m benchmarks.blur SHARED OUT.svg."""

import argparse
from pathlib import Path
from statistics import fmean

from matplotlib import rc_context
from matplotlib.figure import Figure

from audits.run.runner import audit
from benchmarks.cases import Case, cases
from ccbnet_secure._core.crypto.randomness import SEED_BYTES, SeededEntropy
from ccbnet_secure._core.protocol.defences import Defences
from ccbnet_secure._core.setup.blur import blurred
from ccbnet_secure._evaluation.baselines import Union
from ccbnet_secure._simulation.blueprint import Blueprint

CASES = ["asia-2p-30-related", "child-2p-30-related"]
SCALES = (0, 0.05, 0.1, 0.2, 0.5, 1, 2)


def measure(case: Case, scale: float, seed: int) -> tuple[float, float, float]:
    """The mean error of joint-query, that of the guess without a view, and the Brier score."""
    models, weights = case.models(), case.facts()["parties"]
    secrets = {party: SeededEntropy(f"{seed}/{party}").draw(SEED_BYTES) for party in models}
    blueprint = Blueprint(
        models,
        weights=weights,
        defences=Defences(blur=scale or None),
        expose="all",
        blur_secrets=secrets,
    )
    scored = [r for r in audit(blueprint, ["joint-query"], seed).results if r.error is not None]
    union = Union({p: blurred(m, scale, secrets[p], False) for p, m in models.items()}, weights)
    briers = [
        sum(
            (p - expected["truth"]["|".join(states)]) ** 2
            for states, p in union.posterior(query["targets"], query["evidence"]).items()
        )
        for query, expected in case.queries()
    ]
    errors, guesses = [r.error or 0 for r in scored], [r.guess_error or 0 for r in scored]
    return fmean(errors), fmean(guesses), fmean(briers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, help="the folder that holds corpus/")
    parser.add_argument("plot", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for axes, case in zip(figure.subplots(1, len(CASES)), cases(args.shared, CASES), strict=True):
        points = []
        for scale in SCALES:
            runs = [measure(case, scale, seed) for seed in range(args.seeds if scale else 1)]
            error, guess, brier = map(fmean, zip(*runs, strict=True))
            print(
                f"{case.name} blur={scale}: error {error:.3f} guess {guess:.3f} Brier {brier:.4f}"
            )
            axes.scatter([r[2] for r in runs], [r[0] for r in runs], s=6, color="#56B4E9")
            label = "" if scale == 0.05 else f"{scale:g}"  # it would overlap its neighbours
            axes.annotate(label, (brier, error), xytext=(5, -11), textcoords="offset points")
            points.append((brier, error))
        axes.plot(*zip(*points, strict=True), "o-", color="#0072B2", label="mean, by SCALE")
        axes.axhline(guess, linestyle="--", color="#D55E00", label="guess without a view")
        axes.set(title=case.name, xscale="log", xlabel="Brier score", ylabel="Attack error")
        axes.tick_params(which="minor", labelbottom=False)
    axes.legend(loc="upper left")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "blur"}):
        figure.savefig(args.plot, metadata={"Date": None})


if __name__ == "__main__":
    main()
