"""Packing payloads."""

from __future__ import annotations

import asyncio
import threading
import time
from typing import TYPE_CHECKING

from .._arguments import as_bytes
from .._limits import MAX_MESSAGE
from .._native import Model
from .._turns import Turns
from ._access import Access, Blocking, OnLoop, complete
from ._choice import Choice
from ._log import warn
from ._store import ProducerStore
from ._threads import lock_against_fork

if TYPE_CHECKING:
    from typing_extensions import Buffer

# A short script would otherwise be over before it had a model.
_FIRST_LOOK_SECONDS = 2.0
_SLOW_STORE = "packing with no model until the store answers"

_starting = lock_against_fork()


class _Base:
    _choice: Choice

    @property
    def model(self) -> Model | None:
        """The model that payloads are packed with now."""
        return self._choice.model

    def store(self, payload: Buffer, /) -> bytes:
        """Return an envelope of `payload` uncompressed, unless it is empty. It is for secrets."""
        payload = as_bytes(payload)
        return payload and self._choice.packer.store(payload)


class Producer(_Base):
    """Packs payloads in envelopes. Threads may share it.

    With `model` it uses that, and keeps it in `store` if there is one. With only `store` it follows
    the model that Rust's self-training producers have made current for `group`, and looks for a
    newer one every `refresh_interval` seconds while it packs.

    Making it waits up to two seconds for the store. After that it never waits: it reads the store
    on a thread, and meanwhile packs with the model that it has, or none.
    """

    def __init__(
        self,
        codec: str = "predict",
        *,
        level: int | None = None,
        model: Model | None = None,
        store: ProducerStore | None = None,
        group: str = "",
        max_size: int | None = MAX_MESSAGE,
        refresh_interval: float = 5.0,
    ) -> None:
        self._choice = Choice(
            codec, level, model, max_size, group, refresh_interval, has_store=store is not None
        )
        self._store = None if store is None else Blocking(store, *self._choice.store_methods)
        self._looking: threading.Thread | None = None
        if self._store is not None:
            self._start_look(self._store)
        if self._looking is not None:
            self._looking.join(_FIRST_LOOK_SECONDS)
            if self._looking.is_alive():
                warn(_SLOW_STORE)

    def pack(self, payload: Buffer, /) -> bytes:
        """Return an envelope of `payload`. An empty one stays empty, as a tombstone must."""
        payload = as_bytes(payload)
        if self._store is not None and self._choice.is_due():
            self._start_look(self._store)
        return payload and self._choice.packer.pack(payload)

    def _start_look(self, store: Access) -> None:
        # A thread for each look, and no lasting one, so that this goes on working after a fork.
        with _starting:
            if self._looking is None or not self._looking.is_alive():
                looking = threading.Thread(
                    target=lambda: complete(self._choice.look(store)), name="tightwire", daemon=True
                )
                try:
                    looking.start()
                except RuntimeError as error:
                    # Python is shutting down, or has no thread to spare.
                    warn("cannot look at the store: %r", error)
                    return
                self._looking = looking


class AsyncProducer(_Base):
    """A `Producer` for one event loop. Long work goes to a thread.

    Its first payloads wait up to two seconds for `store`, which may be of either kind. `timeout` is
    as for an `AsyncConsumer`.
    """

    def __init__(
        self,
        codec: str = "predict",
        *,
        level: int | None = None,
        model: Model | None = None,
        store: ProducerStore | None = None,
        group: str = "",
        max_size: int | None = MAX_MESSAGE,
        refresh_interval: float = 5.0,
        timeout: float = 10.0,
    ) -> None:
        self._choice = Choice(
            codec, level, model, max_size, group, refresh_interval, has_store=store is not None
        )
        methods = self._choice.store_methods
        self._store = None if store is None else OnLoop(store, *methods, timeout=timeout)
        self._looking: asyncio.Task[None] | None = None
        self._wait_until: float | None = None
        self._turns = Turns()

    async def pack(self, payload: Buffer, /) -> bytes:
        """Return an envelope of `payload`, as `Producer.pack` does."""
        payload = as_bytes(payload)
        await self._turns.give_way()
        self._turns.count(len(payload))
        if self._store is not None and self._choice.is_due():
            await self._look(self._store)
        packer = self._choice.packer
        return payload and (
            packer._pack_briefly(payload) or await asyncio.to_thread(packer.pack, payload)
        )

    async def _look(self, store: Access) -> None:
        """Start a look at the store, and wait a while if it is the first."""
        if self._looking is None:
            # One deadline for all callers: those that are cancelled must not each start it again.
            self._wait_until = time.monotonic() + _FIRST_LOOK_SECONDS
        elif self._looking.done():
            self._wait_until = None
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(self._choice.look(store))
        if self._wait_until is not None:
            done, _ = await asyncio.wait(
                [self._looking], timeout=self._wait_until - time.monotonic()
            )
            self._wait_until = None
            if not done:
                warn(_SLOW_STORE)
