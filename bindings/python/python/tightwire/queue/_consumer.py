"""Opening payloads."""

from __future__ import annotations

import asyncio
import os
import threading
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from .._arguments import Codecs, Models, as_bytes
from .._errors import TightwireError
from .._limits import MAX_MESSAGE
from .._native import is_envelope, model_of
from .._turns import Turns
from ._access import Access, Blocking, OnLoop, complete
from ._cache import Cache, Entry
from ._fetches import Fetches
from ._log import warn
from ._store import AsyncModelStore, ModelStore
from ._threads import lock_against_fork

if TYPE_CHECKING:
    from typing_extensions import Buffer

_MAX_MODELS = 128
# A brief attempt that fails may first have decoded this much.
_FAILURE_COST = 8 << 10

_joining = lock_against_fork()


class Consumer:
    """Opens envelopes, fetching the models that they name, and lets plain payloads through.

    It reads `models`, and keeps the `max_models` last used of those from `store`. It asks about a
    missing one at most every `retry_after` seconds, and never for a codec that `accept_only` leaves
    out. Threads may share it, and one bad payload does not affect the next.
    """

    def __init__(
        self,
        store: ModelStore | None = None,
        *,
        models: Models = (),
        max_size: int | None = MAX_MESSAGE,
        accept_only: Codecs = None,
        max_models: int = _MAX_MODELS,
        retry_after: float = 1.0,
    ) -> None:
        self._store = None if store is None else Blocking(store, "find", "get")
        self._cache = Cache(models, max_size, accept_only, max_models, retry_after)
        self._fetching: WeakValueDictionary[tuple[int, str], threading.Lock] = WeakValueDictionary()

    def unpack(self, payload: Buffer, /) -> bytes:
        """Return the message in `payload`, or `payload` itself if that is no envelope.

        After a `MissingModelError` the same payload may open later. After any other, set it aside.
        """
        payload = as_bytes(payload)
        if not is_envelope(payload):
            return payload
        try:
            return self._open(payload)
        except TightwireError as error:
            _report(error, payload)
            raise

    def _open(self, envelope: bytes) -> bytes:
        tag = model_of(envelope)
        tried = self._cache.entry(tag)
        try:
            return tried.unpacker.unpack(envelope)
        except TightwireError as error:
            # A failed check calls for a look in the store too: another model may have the same tag.
            if tag is None or self._store is None or not self._cache.accepts(envelope):
                raise
            failure = error
        entry = self._fetch(self._store, tag, tried)
        if (unpacker := self._cache.untried(entry, tried, failure)) is None:
            raise self._cache.explain(failure)
        return unpacker.unpack(envelope)

    def _fetch(self, store: Access, tag: str, tried: Entry) -> Entry:
        # A forked child must not wait for a fetch of its parent's.
        with _joining:
            turn = self._fetching.setdefault((os.getpid(), tag), threading.Lock())
        with turn:
            entry = self._cache.entry(tag)
            if entry is tried and self._cache.is_worth_asking(tag):
                return complete(self._cache.fetch(store, tag))
            return entry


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
        accept_only: Codecs = None,
        max_models: int = _MAX_MODELS,
        retry_after: float = 1.0,
        timeout: float = 10.0,
    ) -> None:
        access = None if store is None else OnLoop(store, "find", "get", timeout=timeout)
        self._cache = Cache(models, max_size, accept_only, max_models, retry_after)
        self._fetches = None if access is None else Fetches(self._cache, access)
        self._turns = Turns()

    async def unpack(self, payload: Buffer, /) -> bytes:
        """Return the message in `payload`, as `Consumer.unpack` does."""
        payload = as_bytes(payload)
        await self._turns.give_way()
        if not is_envelope(payload):
            self._turns.count(0)
            return payload
        try:
            message = await self._open(payload)
        except TightwireError as error:
            self._turns.count(_FAILURE_COST)
            _report(error, payload)
            raise
        self._turns.count(len(message))
        return message

    async def _open(self, envelope: bytes) -> bytes:
        tag = model_of(envelope)
        tried = self._cache.entry(tag)
        try:
            if (message := tried.unpacker._unpack_briefly(envelope)) is not None:
                return message
            return await asyncio.to_thread(tried.unpacker._unpack_at_length, envelope)
        except TightwireError as error:
            if tag is None or self._fetches is None or not self._cache.accepts(envelope):
                raise
            failure = error
        entry = await self._fetches.beyond(tag, tried)
        if (unpacker := self._cache.untried(entry, tried, failure)) is None:
            raise self._cache.explain(failure)
        return await asyncio.to_thread(unpacker._unpack_at_length, envelope)


def _report(error: TightwireError, payload: bytes) -> None:
    # The error's text may quote the payload's bytes or their checksum. With a template for each
    # class, a flood of one kind of failure hides no other.
    template = f"cannot open a payload of %d bytes, with model %s: {type(error).__name__}"
    warn(template, len(payload), model_of(payload))
