"""Gives two worlds the same random bytes, below the drivers, which run unchanged."""

import hashlib
import os
import random
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any
from unittest.mock import patch

from ccbnet_secure._host import Host, Overrides

_LIBRARY = "ccbnet_secure."
_WRAPPERS = ("secrets", "random", "uuid", f"{_LIBRARY}_core.crypto.randomness")
_working: ContextVar[tuple[str, int] | None] = ContextVar("working", default=None)


@contextmanager
def fixed_coins(seed: str, roles: Overrides) -> Iterator[None]:
    """Every host runs the `roles`, and the system's generator repeats itself for one `seed`.

    A draw depends on the member, the session's number and the place in the code. So neither the
    order in which threads run nor one more draw elsewhere shifts it.
    """
    system, make, work = os.urandom, Host.__init__, Host._work
    counts: Counter[object] = Counter()
    sessions: dict[object, int] = {}

    def making(host: Host, *given: Any, **named: Any) -> None:
        make(host, *given, **named)
        host.overrides = roles

    def working(host: Host, run: Any, *rest: Any) -> Any:
        token = _working.set((host.name, sessions.setdefault(run.session, len(sessions))))
        try:
            return work(host, run, *rest)
        finally:
            _working.reset(token)

    def urandom(size: int) -> bytes:
        frame: FrameType | None = sys._getframe(1)
        while frame and frame.f_globals.get("__name__", "") in _WRAPPERS:
            frame = frame.f_back
        if not (
            frame and (_working.get() or frame.f_globals.get("__name__", "").startswith(_LIBRARY))
        ):
            return system(size)
        lines = [frame.f_lineno]
        while _working.get() and (frame := frame.f_back) and frame.f_code is not working.__code__:
            lines.append(frame.f_lineno)
        place = _working.get(), tuple(lines)
        counts[place] += 1
        return hashlib.shake_256(repr((seed, place, counts[place])).encode()).digest(size)

    with (
        patch.multiple(Host, __init__=making, _work=working),
        patch.object(os, "urandom", urandom),
        patch.object(random, "_urandom", urandom),
    ):
        yield
