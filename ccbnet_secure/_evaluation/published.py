"""Read the result files that the paper's authors published, to show them beside ours."""

import csv
import io
from pathlib import Path

from msgspec.structs import replace

from ccbnet_secure._evaluation.presets import PRESETS
from ccbnet_secure._evaluation.results import Score
from ccbnet_secure._files.formats.text import read_text
from ccbnet_secure.errors import ConfigError, StorageError

_METHODS = {
    "CC": "cc",
    "CU": "cu",
    "DOM": "dom",
    "CCBNet": "paper",
    "CCBNet - UW": "paper",
    "CCBNetJ": "paper-j",
}
_COLUMNS = "net, nr_clients, Overlap, Name, Brier, RelTotTime and AvgCommVals"
_QUERIES = 2000


def read_published(folder: Path) -> list[Score]:
    """The scores in related.csv, random.csv, weighting.csv and large.csv."""
    scores = []
    for name in PRESETS:
        path = folder / f"{name}.csv"
        text = read_text(path, StorageError)
        try:
            found = [_score(name, row) for row in csv.DictReader(io.StringIO(text))]
        except (AttributeError, KeyError, TypeError, ValueError, csv.Error, ConfigError):
            found = []
        if not found:
            raise StorageError(
                f"{path} is not as the authors published it: comma-separated, with the "
                f"columns {_COLUMNS}. Use an unedited copy"
            )
        scores += found
    return scores


def _score(experiment: str, row: dict[str, str]) -> Score:
    setting = replace(
        PRESETS[experiment][0],
        network=row["net"].strip(),
        parties=int(row["nr_clients"]),
        overlap=float(row["Overlap"]),
        queries=_QUERIES,
    )
    if row["Name"].endswith("UW"):
        setting = replace(setting, imbalance="unweighted")
    return Score(
        setting,
        _METHODS[row["Name"]],
        brier=float(row["Brier"]),
        time=float(row["RelTotTime"]),
        values=float(row["AvgCommVals"]),
    )
