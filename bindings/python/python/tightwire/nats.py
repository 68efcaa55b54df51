"""JetStream's object store as a store of models. It needs the extra `tightwire[nats]`.

::

    consumer = AsyncConsumer(NatsStore(client.jetstream(), "models"))
"""

from __future__ import annotations

import asyncio
import base64
import io
import json
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from contextvars import copy_context
from typing import TYPE_CHECKING, TypeVar

from nats.errors import Error as NatsError
from nats.errors import MaxPayloadError
from nats.js import JetStreamContext
from nats.js.api import DeliverPolicy, Header, ObjectInfo, ObjectMeta, ObjectMetaOptions
from nats.js.errors import BadObjectMetaError, NotFoundError, ObjectNotFoundError
from nats.js.object_store import VALID_BUCKET_RE, ObjectStore

from ._native import Model
from .queue._access import report_progress
from .queue._log import warn
from .queue._store import TAG_LEN, is_model_id

if TYPE_CHECKING:
    from typing_extensions import Buffer

__all__ = ["NatsStore"]

_T = TypeVar("_T")

# Small enough for a slow link to show progress, and then for a broker that refuses even those.
_CHUNK_LEN, _SMALL_CHUNK_LEN = 16 << 10, 1 << 10
# Each listing leaves a consumer in JetStream for a while. However many unknown tags there are, a
# store lists this many times in a row, and then once in so many seconds.
_LISTINGS_IN_A_ROW = 4
_RECOVERY_SECONDS = 3.0
# The silence that ends each attempt at a read.
_SILENCE_SECONDS = (1.5, 2.5, 5.0)


class NatsStore:
    """The bucket that Rust's producers use, for an `AsyncConsumer` or an `AsyncProducer`.

    It does not create the bucket, which may come later.
    """

    def __init__(self, jetstream: JetStreamContext, bucket: str) -> None:
        if not isinstance(jetstream, JetStreamContext):
            kind = type(jetstream).__name__
            raise TypeError(f"jetstream must be what nats-py's jetstream() returns, not {kind}")
        if not VALID_BUCKET_RE.fullmatch(bucket):
            raise ValueError(f"{bucket!r} is not a bucket's name")
        self._jetstream, self._name = jetstream, bucket
        self._bound: ObjectStore | None = None
        self._listed: list[str] = []
        self._recovered_at = 0.0
        self._listing = asyncio.Lock()
        self._uploads: set[asyncio.Task[None]] = set()

    async def find(self, tag: str, /) -> list[str]:
        """Return the ids that start with `tag`, among those last listed and the one in its note."""
        noted = (await self.read_note(f"{tag}.tag") or "").strip()
        try:
            await self._list_if_allowed()
        except (NatsError, TimeoutError) as error:
            if not noted:
                raise
            warn("cannot list the models: %r", error)
        ids = {each for each in (noted, *self._listed) if each.startswith(tag)}
        # The note and the listing both outlive a model that is deleted.
        return [each for each in sorted(ids) if is_model_id(each) and await self._info(each)]

    async def get(self, model_id: str, max_size: int, /) -> bytes:
        """Return a model's file."""
        return await _past_dead_nodes(lambda silence: self._download(model_id, max_size, silence))

    async def put(self, model: Model, /) -> None:
        """Store `model`, with the note by which consumers find it between listings."""
        # Chunks without their record can never be removed, so this goes on if the caller gives up.
        self._uploads.add(upload := asyncio.create_task(self._upload(model)))
        upload.add_done_callback(self._uploads.discard)
        await asyncio.shield(upload)

    async def read_note(self, name: str, /) -> str | None:
        """Return the text that a producer last wrote under `name`."""
        info = await self._info(name)
        return info.description if info and isinstance(info.description, str) else None

    async def _bucket(self) -> ObjectStore:
        self._bound = self._bound or await self._jetstream.object_store(self._name)
        return self._bound

    async def _info(self, name: str) -> ObjectInfo | None:
        try:
            return await (await self._bucket()).get_info(name)
        except ObjectNotFoundError:
            return None
        except BadObjectMetaError:
            warn("passing over the record of %s, which does not parse", name)
            return None

    async def _put(self, meta: ObjectMeta, contents: bytes) -> None:
        bucket, name = await self._bucket(), meta.name or ""
        try:
            await bucket.put(name, _Upload(contents), meta)
        except BadObjectMetaError:
            # nats-py reads the old record first, so that must become one of a deleted object.
            deleted = {"name": name, "bucket": self._name, "nuid": "", "size": 0, "chunks": 0}
            await self._jetstream.publish(
                f"$O.{self._name}.M.{base64.urlsafe_b64encode(name.encode()).decode()}",
                json.dumps(deleted | {"deleted": True}).encode(),
                headers={Header.ROLLUP: "sub"},
            )
            await bucket.put(name, _Upload(contents), meta)

    async def _upload(self, model: Model) -> None:
        async def in_chunks_of(length: int) -> None:
            meta = ObjectMeta(name=model.id, options=ObjectMetaOptions(max_chunk_size=length))
            await self._put(meta, model.to_bytes())

        try:
            await in_chunks_of(_CHUNK_LEN)
        except MaxPayloadError:
            await in_chunks_of(_SMALL_CHUNK_LEN)
        note = f"{model.id[:TAG_LEN]}.tag"
        await self._put(ObjectMeta(name=note, description=model.id), b"")

    # nats-py's own `get` and `list` never give up, and keep their subscriptions if cancelled.

    async def _download(self, model_id: str, max_size: int, silence: float) -> bytes:
        info = await (await self._bucket()).get_info(model_id)
        if (size := info.size or 0) > max_size:
            raise ValueError(f"model {model_id} has {size} bytes, and the limit is {max_size}")
        async with asyncio.timeout(silence):
            chunks = await self._jetstream.subscribe(
                f"$O.{self._name}.C.{info.nuid}", stream=f"OBJ_{self._name}", ordered_consumer=True
            )
        file = bytearray()
        try:
            while len(file) < size:
                file += (await chunks.next_msg(silence)).data
                report_progress()
        finally:
            with suppress(NatsError):
                await chunks.unsubscribe()
        return bytes(file)

    async def _list(self, silence: float) -> list[str]:
        """Return every name, deleted or not, from the records' subjects.

        nats-py's `watch` parses each record, and never ends if the last one does not parse.
        """
        stream, subjects = f"OBJ_{self._name}", f"$O.{self._name}.M.>"
        async with asyncio.timeout(silence):
            try:
                await self._jetstream.get_last_msg(stream, subjects)
            except NotFoundError:
                return []
            records = await self._jetstream.subscribe(
                subjects,
                stream=stream,
                ordered_consumer=True,
                deliver_policy=DeliverPolicy.LAST_PER_SUBJECT,
            )
        names = []
        try:
            while True:
                record = await records.next_msg(silence)
                with suppress(ValueError):
                    names.append(base64.urlsafe_b64decode(record.subject.split(".")[-1]).decode())
                report_progress()
                if not record.metadata.num_pending:
                    return names
        finally:
            with suppress(NatsError):
                await records.unsubscribe()

    async def _list_if_allowed(self) -> None:
        async with self._listing:
            now = time.monotonic()
            recovered_at = max(now, self._recovered_at) + _RECOVERY_SECONDS
            if recovered_at <= now + _LISTINGS_IN_A_ROW * _RECOVERY_SECONDS:
                self._recovered_at = recovered_at
                self._listed = await _past_dead_nodes(self._list)


async def _past_dead_nodes(read: Callable[[float], Awaitable[_T]]) -> _T:
    """Every read makes a consumer, which the cluster may place on a node that has just died."""
    for silence in _SILENCE_SECONDS[:-1]:
        with suppress(TimeoutError):
            return await read(silence)
    return await read(_SILENCE_SECONDS[-1])


class _Upload(io.BytesIO):
    """A file that nats-py reads a chunk at a time, on a thread that has none of our context."""

    def __init__(self, contents: bytes) -> None:
        super().__init__(contents)
        self._context = copy_context()

    def readinto(self, buffer: Buffer, /) -> int:
        self._context.run(report_progress)
        return super().readinto(buffer)
