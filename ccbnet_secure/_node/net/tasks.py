"""Work that a node's event loop runs in the background."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

from ccbnet_secure._common.log import log
from ccbnet_secure.errors import CCBNetError

T = TypeVar("T")
_tasks: set[asyncio.Task[Any]] = set()


def spawn(work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
    """Start a task that runs to its end even if nobody waits for it."""
    task = asyncio.create_task(work)
    _tasks.add(task)
    task.add_done_callback(_ended)
    return task


def _ended(task: asyncio.Task[Any]) -> None:
    """In place of asyncio's traceback for a task that nobody awaits, which could show secrets."""
    _tasks.discard(task)
    error = None if task.cancelled() else task.exception()
    if error and not isinstance(error, CCBNetError):
        log.warning("crashed", error=type(error).__name__)


async def cancel_spawned() -> None:
    while _tasks:
        for task in _tasks:
            task.cancel()
        await asyncio.wait(_tasks, timeout=0.1)  # some tell their peers on the way out
