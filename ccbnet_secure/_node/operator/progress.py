"""How far a node's query has come, on a terminal. No tqdm: an install for a node leaves it out."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ccbnet_secure.errors import CCBNetError

DELAY_SECONDS = 2.0


@contextmanager
def showing_progress(tenths_done: Callable[[], int]) -> Iterator[None]:
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    ended, printing, line = threading.Event(), threading.Lock(), ""

    def show() -> None:
        nonlocal line
        with suppress(CCBNetError):  # the query itself reports what is wrong
            while not ended.wait(DELAY_SECONDS / 2 if line else DELAY_SECONDS):
                tenths = tenths_done()
                with printing:
                    if not ended.is_set():
                        line = f"query: {10 * tenths:3}% |{'#' * 2 * tenths:20}|"
                        print(f"\r{line}", end="", file=sys.stderr, flush=True)

    threading.Thread(target=show, daemon=True).start()
    try:
        yield
    finally:
        with printing:
            ended.set()
            if line:
                print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
