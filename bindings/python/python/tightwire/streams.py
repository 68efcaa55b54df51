"""Messages over asyncio's streams. The peer is the same, or Rust's `Framed` with a `Codec`.

::

    async with Connection(*await asyncio.open_connection(host, port)) as connection:
        await connection.send(b"hello")
        print(await connection.recv())
"""

from __future__ import annotations

import asyncio
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Self

from ._arguments import Codecs, Models, accepted, as_bytes
from ._errors import TightwireError
from ._limits import MAX_CONNECTION_MEMORY, MAX_MESSAGE
from ._native import MessageCompressor, MessageDecompressor, Model
from ._pace import MAX_BRIEF_STORED_LEN, Pace
from ._sending import Job, SendQueue
from ._turns import Turns

if TYPE_CHECKING:
    from typing_extensions import Buffer

__all__ = ["Connection"]

# Each piece of a long message goes to a thread, which should have enough to do.
_READ_LEN = 64 << 10
# Over TLS, Rust's peers answer only a close. Silence for this share of the timeout brings one.
_TLS_SILENCE = 0.1
_MAYBE_LOST = "and may not have read every message"


class Connection:
    """Sends and receives whole messages. It takes over `reader` and `writer`.

    It writes with `codec`, `level`, `model` and `memory`, and reads the codecs in `accept_only`, or
    all, with `model` or `models`. `max_size` bounds a message in both directions. Without
    `require_finish`, the peer may hang up between messages with no end marker.

    Tasks may share it, and messages leave in the order of the calls. Long work goes to a thread.
    """

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        *,
        codec: str = "predict",
        level: int | None = None,
        model: Model | None = None,
        memory: int | None = None,
        models: Models = (),
        max_size: int | None = MAX_MESSAGE,
        max_memory: int | None = MAX_CONNECTION_MEMORY,
        accept_only: Codecs = None,
        require_finish: bool = True,
        close_timeout: float = 10.0,
    ) -> None:
        if not close_timeout > 0:
            raise ValueError(f"close_timeout must be above 0, not {close_timeout}")
        self._reader, self._writer = reader, writer
        self._require_finish, self._close_timeout = require_finish, close_timeout
        self._compressor = MessageCompressor(
            codec, level=level, model=model, memory=memory, max_size=max_size
        )
        self._decompressor = MessageDecompressor(
            accepted(models, model),
            max_size=max_size,
            max_memory=max_memory,
            require_finish=require_finish,
            accept_only=accept_only,
        )
        self._pace, self._queue = Pace(codec, level, model, memory), SendQueue(self.abort)
        self._decoding: asyncio.Future[None] | None = None
        self._reading, self._closing = asyncio.Lock(), asyncio.Lock()
        self._sent, self._received = Turns(), Turns()
        self._can_half_close = writer.can_write_eof()
        self._reset: OSError | None = None
        self._heard_at = 0.0
        self._unanswered = 0
        self._has_sent = self._is_closed = self._is_gone = False

    async def send(self, message: Buffer, /) -> None:
        """Send `message`, and wait while the peer is far behind.

        If this is cancelled, the message still goes, whole.
        """
        message = as_bytes(message)
        await self._send(self._compress, message, self._pace.is_brief(len(message)))

    async def store(self, message: Buffer, /) -> None:
        """Send `message` uncompressed, and learn nothing from it. This is for secrets."""
        message = as_bytes(message)
        await self._send(self._compressor.store, message, len(message) <= MAX_BRIEF_STORED_LEN)

    async def recv(self) -> bytes | None:
        """Return the next message, or None once the peer has finished or this side has closed.

        A stream that is cut short raises `TruncatedError`. Cancelling it loses nothing.
        """
        async with self._reading:
            while not self._is_closed:
                await self._received.give_way()
                if (message := self._next_message()) is not None:
                    return message
                if self._needs_thread():
                    await self._decode_on_thread()
                elif not await self._read_more() and not self._is_closed:
                    self._decompressor.finish()
                    break
            return None

    async def finish(self) -> None:
        """Tell the peer that no more is coming. Receiving goes on."""
        await self._end_stream()
        await self._writer.drain()

    async def close(self) -> None:
        """Finish, wait for the peer to do the same, and close. Unread input is dropped.

        If messages were sent, this raises an `OSError` when the peer breaks off or has not finished
        after `close_timeout` seconds, since it may not have read them all.
        """
        async with self._closing:
            if self._is_closed:
                return
            self._is_closed = True
            try:
                await self._end_stream()
                if self._has_sent:
                    await self._linger()
                await self._shut_down()
            except OSError:
                if self._has_sent:
                    raise
            finally:
                self.abort()

    def abort(self) -> None:
        """Close at once. Without an end marker, the peer knows that something is missing."""
        if not self._is_gone:
            self._is_closed = self._is_gone = True
            self._writer.transport.abort()
            self._queue.clear()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if (message := await self.recv()) is None:
            raise StopAsyncIteration
        return message

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            await self.close()
        else:
            self.abort()

    async def _send(self, code: Callable[[bytes], bytes], message: bytes, is_brief: bool) -> None:
        if self._is_closed:
            raise ValueError("the connection is closed")
        if self._writer.is_closing():
            raise ConnectionResetError("the connection is lost")
        # Nothing is awaited before a message is written or queued, so they keep their order.
        if is_brief and self._queue.is_idle:
            self._write(code(message))
        else:
            await self._queue.add(Job(partial(code, message), self._write, len(message), is_brief))
        self._sent.count(len(message))
        await self._writer.drain()
        await self._sent.give_way()

    def _compress(self, message: bytes) -> bytes:
        frames = self._compressor.compress(message)
        self._pace.count(len(message))
        return frames

    def _write(self, frames: bytes) -> None:
        self._has_sent = True
        self._unanswered += 1
        # If the peer went while this was coded, the sender's `drain` says so.
        if not self._writer.is_closing():
            self._writer.write(frames)

    async def _end_stream(self) -> None:
        if self._queue.is_idle:
            self._write_end(self._compressor.finish())
        else:
            await self._queue.add(Job(self._compressor.finish, self._write_end))

    def _write_end(self, marker: bytes) -> None:
        if marker and not self._writer.is_closing():
            self._writer.write(marker)
            # If the peer has gone, the next read or write says so.
            with suppress(OSError, NotImplementedError):
                self._writer.write_eof()

    def _next_message(self) -> bytes | None:
        """Return a message, unless that takes a thread or more input."""
        if self._decoding is not None:
            return None
        if (message := self._decompressor._take_briefly()) is not None:
            self._received.count(len(message))
            self._unanswered = max(self._unanswered - 1, 0)
        return message

    def _needs_thread(self) -> bool:
        return self._decoding is not None or self._decompressor._needs_decoding

    async def _decode_on_thread(self) -> None:
        """The decompressor keeps the result, so the next caller takes over from a cancelled one."""
        if self._decoding is None:
            loop = asyncio.get_running_loop()
            self._decoding = loop.run_in_executor(None, self._decompressor._decode_at_length)
        # `wait` always suspends, and a caller that is always cancelled there would never get on.
        if not self._decoding.done():
            await asyncio.wait([self._decoding])
        decoding, self._decoding = self._decoding, None
        decoding.result()

    async def _read_more(self) -> bool:
        """Give the decompressor more input, or return False if there will be none."""
        # asyncio cannot half-close TLS, so there the end marker has to do.
        if self._decompressor.finished and not self._can_half_close:
            return False
        try:
            data = await self._reader.read(_READ_LEN)
        except OSError as error:
            # The reader would keep back the input that came before its error.
            self._reset = error
            self._reader.set_exception(None)  # type: ignore[arg-type]
            self._reader.feed_eof()
            return True
        if not data and self._reset is not None and not self._decompressor.finished:
            raise self._reset.with_traceback(None)
        self._heard_at = time.monotonic()
        self._received.count(len(data))
        self._decompressor.decompress(data)
        return bool(data)

    async def _discard_input(self) -> None:
        async with self._reading:
            has_input = True
            while has_input:
                await self._received.give_way()
                with suppress(TightwireError):
                    while self._next_message() is not None:
                        await self._received.give_way()
                if self._needs_thread():
                    await self._decode_on_thread()
                else:
                    has_input = not self._decompressor.finished and await self._read_more()
        if self._unanswered and self._require_finish and not self._decompressor.finished:
            raise ConnectionAbortedError(
                f"the peer hung up with no end marker, {_MAYBE_LOST};"
                " if it never sends one, pass require_finish=False"
            )

    async def _linger(self) -> None:
        """Wait for the peer to finish: its input after our close would reset the connection."""
        self._heard_at = began = time.monotonic()
        silence = self._close_timeout * _TLS_SILENCE
        discarding = asyncio.create_task(self._discard_input())
        try:
            while not (await asyncio.wait([discarding], timeout=silence / 4))[0]:
                now, has_unsent = time.monotonic(), self._writer.transport.get_write_buffer_size()
                if not self._can_half_close and not has_unsent and now - self._heard_at >= silence:
                    return
                if now - began >= self._close_timeout:
                    raise self._overdue()
            discarding.result()
        finally:
            discarding.cancel()

    def _overdue(self) -> TimeoutError:
        return TimeoutError(
            f"the peer did not finish within {self._close_timeout} seconds, {_MAYBE_LOST};"
            " raise close_timeout, or leave with abort()"
        )

    async def _shut_down(self) -> None:
        if not self._writer.is_closing():
            self._writer.close()
        try:
            async with asyncio.timeout(self._close_timeout):
                await self._writer.wait_closed()
        except TimeoutError:
            raise self._overdue() from None
        except ssl.SSLError as error:
            # That is the end marker of a peer that waited for our close.
            if error.reason != "APPLICATION_DATA_AFTER_CLOSE_NOTIFY":
                raise
        self._is_gone = True
