"""Threads that neither a fork nor a store that hangs can turn into a stall."""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import Any

_MAX_STORE_THREADS = 64


def lock_against_fork() -> threading.Lock:
    """Return a lock that a fork waits for, so that no child starts with its work half done.

    It is never freed, so make it once for a module.
    """
    lock = threading.Lock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


class StoreThreads:
    """A thread for each call to a store that blocks.

    A call that hangs cannot be stopped. In the loop's executor a few of them would hold up all
    other work, and then the program's exit.
    """

    def __init__(self) -> None:
        self._free = threading.Semaphore(_MAX_STORE_THREADS)

    async def run(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Return what `function` does."""
        outcome: Future[Any] = Future()
        outcome.set_running_or_notify_cancel()

        def work() -> None:
            try:
                outcome.set_result(function(*arguments))
            except BaseException as error:
                outcome.set_exception(_fit_for_a_future(error))
            finally:
                self._free.release()

        if not self._free.acquire(blocking=False):
            raise TimeoutError(f"{_MAX_STORE_THREADS} earlier calls to the store have not returned")
        try:
            threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
        except RuntimeError:
            self._free.release()
            raise
        return await asyncio.wrap_future(outcome)


def _fit_for_a_future(error: BaseException) -> Exception:
    """A future refuses `StopIteration`, and `SystemExit` or a panic would pass every handler."""
    if isinstance(error, Exception) and not isinstance(error, StopIteration):
        return error
    wrapped = RuntimeError(f"the store raised {error!r}")
    wrapped.__cause__ = error
    return wrapped
