"""Opening payloads."""

from __future__ import annotations

import asyncio
import os
import threading
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from .._arguments import Models, as_bytes
from .._errors import TightwireError
from .._limits import MAX_MESSAGE
from .._native import Unpacker, is_envelope, model_of
from ._access import Access, Blocking, OnLoop, complete
from ._cache import Cache
from ._store import AsyncModelStore, ModelStore
from ._threads import lock_against_fork

if TYPE_CHECKING:
    from typing_extensions import Buffer

_MAX_MODELS = 128
_MAX_CONCURRENT_FETCHES = 4

_joining = lock_against_fork()


class Consumer:
    """Opens envelopes, fetching the models that they name, and lets plain payloads through.

    It reads `models`, and keeps the `max_models` last used of those from `store`. It asks about a
    missing one at most every `retry_after` seconds. Threads may share it, and one bad payload does
    not affect the next.
    """

    def __init__(
        self,
        store: ModelStore | None = None,
        *,
        models: Models = (),
        max_size: int | None = MAX_MESSAGE,
        max_models: int = _MAX_MODELS,
        retry_after: float = 1.0,
    ) -> None:
        self._store = None if store is None else Blocking(store, "find", "get")
        self._cache = Cache(models, max_size, max_models, retry_after)
        self._fetching: WeakValueDictionary[tuple[int, str], threading.Lock] = WeakValueDictionary()

    def unpack(self, payload: Buffer, /) -> bytes:
        """Return the message in `payload`, or `payload` itself if that is no envelope.

        After a `MissingModelError` the same payload may open later. After any other, set it aside.
        """
        payload = as_bytes(payload)
        if not is_envelope(payload):
            return payload
        tag = model_of(payload)
        tried = self._cache.unpacker(tag)
        try:
            return tried.unpack(payload)
        except TightwireError as error:
            # A failed check calls for a look in the store too: another model may have the same tag.
            if tag is None or self._store is None:
                raise
            failure = error
        if (unpacker := self._fetch(self._store, tag, tried)) is tried:
            raise self._cache.explain(failure)
        return unpacker.unpack(payload)

    def _fetch(self, store: Access, tag: str, tried: Unpacker) -> Unpacker:
        # A forked child must not wait for a fetch of its parent's.
        with _joining:
            turn = self._fetching.setdefault((os.getpid(), tag), threading.Lock())
        with turn:
            unpacker = self._cache.unpacker(tag)
            if unpacker is tried and self._cache.is_worth_asking(tag):
                return complete(self._cache.fetch(store, tag))
            return unpacker


class AsyncConsumer:
    """A `Consumer` for one event loop. Long work goes to a thread.

    `store` may be of either kind. A call to it fails after `timeout` seconds, which with our own
    stores count from the last progress.
    """

    def __init__(
        self,
        store: AsyncModelStore | ModelStore | None = None,
        *,
        models: Models = (),
        max_size: int | None = MAX_MESSAGE,
        max_models: int = _MAX_MODELS,
        retry_after: float = 1.0,
        timeout: float = 10.0,
    ) -> None:
        self._store = None if store is None else OnLoop(store, "find", "get", timeout=timeout)
        self._cache = Cache(models, max_size, max_models, retry_after)
        self._fetching: dict[str, asyncio.Task[Unpacker]] = {}
        self._turns = asyncio.Semaphore(_MAX_CONCURRENT_FETCHES)

    async def unpack(self, payload: Buffer, /) -> bytes:
        """Return the message in `payload`, as `Consumer.unpack` does."""
        payload = as_bytes(payload)
        if not is_envelope(payload):
            return payload
        tag = model_of(payload)
        tried = self._cache.unpacker(tag)
        if (message := tried._unpack_briefly(payload)) is not None:
            return message
        try:
            return await asyncio.to_thread(tried.unpack, payload)
        except TightwireError as error:
            if tag is None or self._store is None:
                raise
            failure = error
        if (unpacker := await self._fetch(self._store, tag, tried)) is tried:
            raise self._cache.explain(failure)
        return await asyncio.to_thread(unpacker.unpack, payload)

    async def _fetch(self, store: Access, tag: str, tried: Unpacker) -> Unpacker:
        if tag not in self._fetching:
            unpacker = self._cache.unpacker(tag)
            if unpacker is not tried or not self._cache.is_worth_asking(tag):
                return unpacker
            self._fetching[tag] = asyncio.create_task(self._fetch_in_turn(store, tag))
        # Others may be waiting for the same model.
        return await asyncio.shield(self._fetching[tag])

    async def _fetch_in_turn(self, store: Access, tag: str) -> Unpacker:
        try:
            async with self._turns:
                return await self._cache.fetch(store, tag)
        finally:
            del self._fetching[tag]
