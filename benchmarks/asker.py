"""One federation in a process of its own, which answers a query for each line that it reads.

It uses public names alone, so that it can run on any checkout.
"""

import json
import resource
import sys
import time
import warnings
from pathlib import Path

from ccbnet_secure import Federation
from ccbnet_secure.errors import CCBNetWarning, PrecisionError, TooLargeError


def peak_gib() -> float:
    """Linux's `ru_maxrss` starts from the parent's peak. macOS has no /proc, and counts bytes."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def main() -> None:
    warnings.simplefilter("ignore", CCBNetWarning)
    models, weights = json.loads(sys.stdin.readline())
    federation = Federation.simulate(models, weights=weights, expose="all")
    for line in sys.stdin:
        start = time.process_time()
        try:
            posterior = federation.query(*json.loads(line))
        except (PrecisionError, TooLargeError):
            print("null", flush=True)
            continue
        seconds, cost = time.process_time() - start, posterior.cost
        answer = {"|".join(states): p for states, p in posterior.to_dict().items()}
        print(json.dumps([seconds, cost.rounds, cost.bytes, peak_gib(), answer]), flush=True)


if __name__ == "__main__":
    main()
