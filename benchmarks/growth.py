"""How set-up and queries grow from 2 to 128 parties, on related splits of one network."""

import time
import warnings
from functools import partial

import attrs

from benchmarks.queries import peers, race
from ccbnet_secure import Federation
from ccbnet_secure._evaluation.scenario import Setting, build
from ccbnet_secure.errors import CCBNetWarning, TooLargeError

NETWORK, OVERLAP, QUERIES = "pigs", 0.1, 30


def report() -> None:
    """Print a Markdown table."""
    print("| Parties | Profile | Query | ÷ pgmpy | ÷ pyAgrum | Rounds | Bytes | Set-up |")
    print("|--:|---|--:|--:|--:|--:|--:|--:|")
    for parties in 2, 4, 8, 16, 32, 64, 128:
        scenario = build(Setting(NETWORK, parties, OVERLAP, queries=QUERIES))
        engines = peers(scenario.original)
        for profile in "paper", "sealed":
            start = time.process_time()
            try:
                with warnings.catch_warnings(action="ignore", category=CCBNetWarning):
                    federation = Federation.simulate(scenario.models, profile=profile, expose="all")
            except TooLargeError:
                print(f"| {parties} | `{profile}` | refused for size | | | | | |")
                continue
            set_up = time.process_time() - start
            ours = {profile: partial(federation.query, federation.parties[0])}
            t = race(engines | ours, list(map(attrs.asdict, scenario.queries)), profile, set_up)
            print(
                f"| {parties} | `{profile}` | {t.query * 1e3:.1f} ms | {t.query / t.pgmpy:.2f} "
                f"| {t.query / t.pyagrum:.1f} | {t.rounds:.0f} | {t.bytes:,.0f} | {set_up:.1f} s |",
                flush=True,
            )
