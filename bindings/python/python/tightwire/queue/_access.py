"""Calling a store, with or without an event loop.

What producers and consumers ask of a store is written once, as coroutines over an `Access`. With
`Blocking` access those never suspend, so `complete` runs them without a loop.
"""

from __future__ import annotations

import asyncio
import inspect
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

from .._errors import CorruptError
from .._native import Model
from ._log import logger
from ._store import MAX_MODEL_SIZE
from ._threads import StoreThreads

_T = TypeVar("_T")

_on_progress: ContextVar[Callable[[], None]] = ContextVar("on_progress")


def report_progress() -> None:
    """Start the timeout of the enclosing call again, so that a slow link is not a dead one."""
    if (report := _on_progress.get(None)) is not None:
        report()


class Access(ABC):
    """Any store, trusted for nothing."""

    def __init__(self, store: object, *needed: str) -> None:
        if missing := [name for name in needed if not callable(getattr(store, name, None))]:
            raise TypeError(
                f"store must be a FolderStore, a NatsStore or your own with {' and '.join(needed)};"
                f" {type(store).__name__} has no {missing[0]}"
            )
        self._store = store

    @abstractmethod
    async def call(self, method: str, *arguments: object) -> Any:
        """Return the store's answer."""

    @abstractmethod
    async def compute(self, work: Callable[..., _T], *arguments: object) -> _T:
        """Do work of many milliseconds."""

    async def load(self, model_id: str) -> Model:
        """Return a model, verified against its hash."""
        file = await self.call("get", model_id, MAX_MODEL_SIZE)
        model = await self.compute(Model.from_bytes, file)
        if model.id != model_id:
            raise CorruptError(f"the store has another model under {model_id}")
        logger.info("fetched model %s", model_id)
        return model


class Blocking(Access):
    """Calls on the caller's thread, under the store's own timeouts."""

    def __init__(self, store: object, *needed: str) -> None:
        super().__init__(store, *needed)
        if any(inspect.iscoroutinefunction(getattr(store, name)) for name in needed):
            raise TypeError(f"{type(store).__name__} needs an AsyncConsumer or an AsyncProducer")

    async def call(self, method: str, *arguments: object) -> Any:
        return getattr(self._store, method)(*arguments)

    async def compute(self, work: Callable[..., _T], *arguments: object) -> _T:
        return work(*arguments)


def complete(errand: Coroutine[Any, Any, _T]) -> _T:
    """Run a coroutine that awaits only `Blocking` access."""
    try:
        errand.send(None)
    except StopIteration as done:
        result: _T = done.value
        return result
    raise AssertionError("a blocking errand suspended")


class OnLoop(Access):
    """Calls that keep the event loop free. A store that blocks is called on a thread."""

    def __init__(self, store: object, *needed: str, timeout: float) -> None:
        super().__init__(store, *needed)
        if not timeout > 0:
            raise ValueError(f"timeout must be above 0, not {timeout}")
        self._timeout, self._threads = timeout, StoreThreads()

    async def call(self, method: str, *arguments: object) -> Any:
        moved = time.monotonic()

        def report() -> None:
            nonlocal moved
            moved = time.monotonic()

        context = copy_context()
        context.run(_on_progress.set, report)
        task = asyncio.create_task(self._invoke(method, *arguments), context=context)
        try:
            while (patience := moved + self._timeout - time.monotonic()) > 0:
                await asyncio.wait([task], timeout=patience)
                if task.cancelled():
                    # Raised as it is, this would look to every waiter like its own cancellation.
                    raise ConnectionAbortedError("the call to the store was cancelled")
                if task.done():
                    return task.result()
            raise TimeoutError(f"the store made no progress for {self._timeout} seconds")
        finally:
            task.cancel()

    async def compute(self, work: Callable[..., _T], *arguments: object) -> _T:
        return await asyncio.to_thread(work, *arguments)

    async def _invoke(self, method: str, *arguments: object) -> Any:
        function = getattr(self._store, method)
        if inspect.iscoroutinefunction(function):
            return await function(*arguments)
        result = await self._threads.run(function, *arguments)
        return await result if inspect.isawaitable(result) else result
