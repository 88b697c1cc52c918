"""The settings of the paper's four experiments."""

from itertools import product

from ccbnet_secure._evaluation.scenario import Setting

_SMALL = ("asia", "child", "alarm", "insurance")
_LARGE = {"andes": 16, "pigs": 32, "link": 64, "munin2": 128}
_GRID = list(product(_SMALL, (2, 4), (0.1, 0.3)))

NETWORKS = (*_SMALL, "win95pts", *_LARGE)

PRESETS = {
    "related": [
        Setting(*point) for point in product((*_SMALL, "win95pts"), (2, 4, 8), (0.1, 0.3, 0.5))
    ],
    "random": [Setting(*point, split="random") for point in _GRID],
    "weighting": [
        setting
        for point in _GRID
        for setting in (
            Setting(*point, split="random", imbalance="weighted"),
            Setting(*point, split="random", imbalance="unweighted"),
        )
    ],
    "large": [Setting(network, parties, 0.1) for network, parties in _LARGE.items()],
}


def experiment(setting: Setting) -> str:
    """The experiment that a setting belongs to, or is most like."""
    if setting.imbalance != "none":
        return "weighting"
    return "large" if setting.network in _LARGE and setting.split == "related" else setting.split
