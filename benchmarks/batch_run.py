"""One timed batch, in a process of its own: batch_run.py FOLDER ASKER TARGET ROWS batch|singly.

It uses only the public interface, so it also runs on an earlier release. It prints JSON.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

from ccbnet_secure import Federation


def main(folder: str, asker: str, target: str, rows: str, way: str) -> None:
    warnings.simplefilter("ignore")
    federation = Federation.from_file(f"{folder}/federation.toml")
    frame = pd.read_csv(f"{folder}/lots.csv", dtype=str, keep_default_na=False, nrows=int(rows))
    federation.query(asker, target)  # so that no import is timed
    start = time.process_time()
    if way == "batch":
        found = federation.query_frame(asker, target, frame)
        seconds, costs = time.process_time() - start, [found.attrs["cost"]]
        answers = found.iloc[:1000].to_numpy().tolist()
    else:
        cases = [{v: s for v, s in row.items() if s} for row in frame.to_dict("records")]
        singles = [federation.query(asker, target, key=c.pop("key"), evidence=c) for c in cases]
        seconds, costs = time.process_time() - start, [single.cost for single in singles]
        answers = [single.probabilities.tolist() for single in singles]
    # Linux only. getrusage would count the memory of the process that started this one.
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
    traffic, rounds = sum(cost.bytes for cost in costs), sum(cost.rounds for cost in costs)
    print(json.dumps([len(frame), seconds, traffic, rounds, peak, answers]))


if __name__ == "__main__":
    main(*sys.argv[1:])
