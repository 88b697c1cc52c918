"""One figure for each experiment, and one that sets every Brier score against the paper's."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from msgspec.structs import replace

from ccbnet_secure._evaluation.presets import NETWORKS, PRESETS, experiment
from ccbnet_secure._evaluation.results import PROFILES, Score
from ccbnet_secure._evaluation.scenario import Setting
from ccbnet_secure._evaluation.summary import samples, union_briers

_Series = dict[str, dict[Setting, list[float]]]

_COLOURS = {  # Okabe and Ito's palette, which colour-blind readers can tell apart
    "original": "#999999",
    "cc": "#E69F00",
    "dom": "#009E73",
    "cu and profiles": "#0072B2",
    "paper": "#0072B2",
    "paper-j": "#56B4E9",
    "sealed": "#CC79A7",
    "weighted": "#0072B2",
    "unweighted": "#D55E00",
}
_TITLES = {
    "brier": "Brier score",
    "time": "Time, relative to the original network",
    "values": "Values sent a query",
}
_SHOWCASE = (4, 0.3)  # the parties and overlap that the paper plots


def write_plots(ours: Sequence[Score], published: Sequence[Score], folder: Path) -> None:
    for name in PRESETS:
        chosen = [score for score in ours if experiment(score.setting) == name]
        showcase = [s for s in chosen if (s.setting.parties, s.setting.overlap) == _SHOWCASE]
        if name in ("related", "random") and showcase:
            chosen = showcase
        if chosen:
            measures = ["brier"] if name == "weighting" else list(_TITLES)
            figure = Figure((13, 4.2), layout="constrained")
            for axes, measure in zip(
                figure.subplots(1, len(measures), squeeze=False)[0], measures, strict=True
            ):
                _panel(
                    axes, measure, _series(chosen, name, measure), _series(published, name, measure)
                )
            _key(figure, bool(published))
            figure.savefig(folder / f"{name}.png", dpi=90)
    if published:
        _against_published(ours, published).savefig(folder / "brier.png", dpi=90)


def _series(scores: Sequence[Score], name: str, measure: str) -> _Series:
    scores = [score for score in scores if experiment(score.setting) == name]
    if name == "weighting":
        briers = union_briers(scores).items()
        return {
            kind: {replace(s, imbalance="none"): v for s, v in briers if s.imbalance == kind}
            for kind in ("unweighted", "weighted")
        }
    if measure == "brier":
        rivals = {method: samples(scores, method, measure) for method in ("cc", "dom")}
        return {**rivals, "cu and profiles": union_briers(scores)}
    methods = ("original", "dom", *PROFILES) if measure == "time" else ("dom", *PROFILES)
    return {method: samples(scores, method, measure) for method in methods}


def _panel(axes: Axes, measure: str, ours: _Series, published: _Series) -> None:
    order = {network: position for position, network in enumerate(NETWORKS)}
    settings = sorted(
        {setting for found in ours.values() for setting in found},
        key=lambda s: (order.get(s.network, len(order)), s.network, s.parties, s.overlap),
    )
    for number, (label, found) in enumerate(ours.items()):
        colour = _COLOURS[label]
        for position, setting in enumerate(settings):
            x = position + 0.8 * ((number + 0.5) / len(ours) - 0.5)
            if values := found.get(setting):
                axes.vlines(x, min(values), max(values), colour)
                axes.plot(x, fmean(values), "o", color=colour, label=label)
            for value in published[label].get(setting, ()):
                axes.plot(x, value, "x", color=colour, markersize=8)
    for position in range(1, len(settings), 2):
        axes.axvspan(position - 0.5, position + 0.5, color="#F2F2F2", zorder=0)
    labels = [f"{Path(s.network).stem}\n{s.parties}, {s.overlap:.0%}" for s in settings]
    axes.set_xticks(range(len(settings)), labels, parse_math=False, fontsize=9)
    axes.set(title=_TITLES[measure], xlabel="network; parties, overlap")
    if not settings:
        return
    axes.set_xlim(-0.5, len(settings) - 0.5)
    if measure == "brier":
        axes.set_ylim(bottom=0)
    else:
        axes.set_yscale("log")
    handles = {line.get_label(): line for line in axes.lines if line.get_label() in ours}
    axes.legend(
        handles=list(handles.values()),
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        ncols=len(handles),
        frameon=False,
        handletextpad=0,
        columnspacing=0.4,
    )


def _key(figure: Figure, with_published: bool) -> None:
    marks = {"o": "ours: mean, and range over seeds", "x": "the paper's"}
    handles = [Line2D([], [], color="k", ls="", marker=m, label=text) for m, text in marks.items()]
    figure.legend(
        handles=handles[: 1 + with_published], loc="outside upper center", ncols=2, frameon=False
    )


def _against_published(ours: Sequence[Score], published: Sequence[Score]) -> Figure:
    figure = Figure((13, 3.6), layout="constrained")
    mine, theirs = union_briers(ours), union_briers(published)
    for axes, name in zip(figure.subplots(1, len(PRESETS)), PRESETS, strict=True):
        for setting, values in mine.items():
            if experiment(setting) == name and setting in theirs:
                axes.vlines(theirs[setting][0], min(values), max(values), _COLOURS["paper"], lw=0.8)
                axes.plot(theirs[setting][0], fmean(values), ".", color=_COLOURS["paper"])
        axes.axline((0, 0), slope=1, color="#999999", lw=0.8)
        axes.set(title=name, xlabel="the paper's Brier score")
    figure.axes[0].set_ylabel("ours: mean, and range over seeds")
    return figure
