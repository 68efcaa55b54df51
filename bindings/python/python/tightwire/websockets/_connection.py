"""What a client's connection and a server's have in common."""

from __future__ import annotations

import asyncio
import codecs
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, overload

from websockets.asyncio.connection import Connection
from websockets.exceptions import ConcurrencyError, ConnectionClosed, ConnectionClosedError
from websockets.frames import CloseCode
from websockets.typing import Data, DataLike, Subprotocol

from .._errors import TightwireError
from .._native import Model, PayloadCompressor, PayloadDecompressor, agreement, is_own
from ._decoding import Decoder
from ._incoming import Incoming
from ._outgoing import Outgoing, is_secret

_NOT_TEXT = CloseCode.INVALID_DATA, "the message is not UTF-8"


@dataclass(frozen=True)
class Settings:
    """Our arguments to `connect` or `serve`."""

    codec: str
    level: int | None
    model: Model | None
    memory: int | None
    models: tuple[Model, ...]
    max_memory: int | None
    accept_only: list[str] | None

    def __post_init__(self) -> None:
        # Wrong ones fail here, and not at a handshake.
        self.compressor()
        self.decompressor(None)

    def compressor(self) -> PayloadCompressor:
        return PayloadCompressor(self.codec, self.level, self.model, self.memory)

    def decompressor(self, max_size: int | None) -> PayloadDecompressor:
        return PayloadDecompressor(self.models, max_size, self.max_memory, self.accept_only)


class CompressedConnection(Connection):
    """A connection that compresses if the handshake says so."""

    _settings: Settings
    _incoming: Incoming
    _outgoing: Outgoing | None = None
    _decoder: Decoder | None = None
    _chosen: str | None = None
    """The application's subprotocol, where the handshake has ended with an invitation."""
    _is_receiving = False
    _refusal: tuple[Exception, asyncio.Task[None]] | None = None

    @property
    def compressed(self) -> bool:
        """Whether the peer has agreed to tightwire's subprotocol."""
        return self._outgoing is not None

    @property
    def subprotocol(self) -> Subprotocol | None:
        """The application's own subprotocol."""
        _, own = agreement(self.protocol.subprotocol)
        own = own if own is not None and is_own(own) else self._chosen
        return None if own is None else Subprotocol(own)

    async def store(self, message: DataLike, *, text: bool | None = None) -> None:
        """Like `send`, but keep a secret out of tightwire's compression.

        A plain connection may still deflate it, unless you pass `compression=None`.
        """
        token = is_secret.set(True)
        try:
            await self.send(message, text=text)
        finally:
            is_secret.reset(token)

    @overload
    async def recv(self, decode: Literal[True]) -> str: ...
    @overload
    async def recv(self, decode: Literal[False]) -> bytes: ...
    @overload
    async def recv(self, decode: bool | None = None) -> Data: ...
    async def recv(self, decode: bool | None = None) -> Data:
        """Receive the next message, as the library does.

        Bad input closes the connection. The `ConnectionClosedError` has the `TightwireError` as its
        cause.
        """
        if self._incoming.is_plain:
            return await super().recv(decode)
        with self._receiving():
            if await self._is_next_plain():
                message = await super().recv(decode)
                self._incoming.plain_messages -= 1
                return message
            return await self._recv_payload(decode)

    @overload
    def recv_streaming(self, decode: Literal[True]) -> AsyncIterator[str]: ...
    @overload
    def recv_streaming(self, decode: Literal[False]) -> AsyncIterator[bytes]: ...
    @overload
    def recv_streaming(self, decode: bool | None = None) -> AsyncIterator[Data]: ...
    async def recv_streaming(self, decode: bool | None = None) -> AsyncIterator[Data]:
        """Receive the next message in fragments.

        A compressed one is decoded whole, and then cut to the limit on fragments if there is one.
        """
        with self._receiving():
            is_plain = await self._is_next_plain()
            message = b"" if is_plain else await self._recv_payload(decode)
        if is_plain:
            uncounted = 1
            async for fragment in super().recv_streaming(decode):
                self._incoming.plain_messages -= uncounted
                uncounted = 0
                yield fragment
        else:
            for fragment in _cut(message, self._incoming.max_fragment_size):
                yield fragment

    def connection_lost(self, exc: Exception | None) -> None:
        """Also wake a `recv` that is waiting to learn whether the peer compresses."""
        super().connection_lost(exc)
        self._incoming.changed.set()

    def _prepare(self, settings: Settings) -> None:
        self._settings, self._incoming = settings, Incoming(self.protocol, self._on_greeting)

    def _on_greeting(self, chosen: str | None) -> None:
        """Act on the peer's greeting, which names the subprotocol that a server has `chosen`."""

    def _start_compressing(self, greeting: str | None) -> None:
        self._outgoing = Outgoing(self.protocol, self._settings.compressor(), greeting)
        self.protocol.extensions = [self._outgoing, *self.protocol.extensions]

    @contextmanager
    def _receiving(self) -> Iterator[None]:
        if self._is_receiving:
            raise ConcurrencyError("another coroutine is already running recv or recv_streaming")
        self._is_receiving = True
        try:
            yield
        finally:
            self._is_receiving = False

    async def _is_next_plain(self) -> bool:
        """Wait until the next message is known to be a payload or not, or the connection ends."""
        incoming = self._incoming
        while not (incoming.is_plain or incoming.plain_messages > 0):
            if incoming.has_payloads:
                return False
            if self.connection_lost_waiter.done():
                break
            incoming.changed.clear()
            await incoming.changed.wait()
        return True

    async def _recv_payload(self, decode: bool | None) -> Data:
        if self._decoder is None:
            self._decoder = Decoder(self._settings.decompressor(self._incoming.max_message_size))
        await self._decoder.turns.give_way()
        if self._refusal is None:
            try:
                message, is_text = await self._decode_next(self._decoder)
                return message.decode() if (is_text if decode is None else decode) else message
            except (TightwireError, UnicodeDecodeError) as error:
                code, reason = self._decoder.decompressor.refusal or _NOT_TEXT
                self._refusal = error, asyncio.create_task(self._refuse(code, reason))
        cause, closing = self._refusal
        await asyncio.shield(closing)
        # Even if the peer had already closed in good order, this is no clean end.
        ending = self.protocol.close_exc
        raise ConnectionClosedError(ending.rcvd, ending.sent, ending.rcvd_then_sent) from cause

    async def _decode_next(self, decoder: Decoder) -> tuple[bytes, bool]:
        if decoder.is_busy:
            return await decoder.finish()
        payload = await super().recv()
        # As on a plain connection, each frame brings at most one fragment's worth.
        count, limit = self._incoming.fragment_counts.popleft(), self._incoming.max_fragment_size
        decoded = decoder.begin(payload, None if limit is None else count * limit)
        return decoded or await decoder.finish()

    async def _refuse(self, code: int, reason: str) -> None:
        await asyncio.gather(self.close(code, reason), self._discard_input())

    async def _discard_input(self) -> None:
        """Read on, because the peer's close frame may be behind a full queue."""
        with suppress(ConnectionClosed):
            while True:
                await super().recv(decode=False)


def _cut(message: Data, max_size: int | None) -> Iterator[Data]:
    """Yield `message` in fragments of at most `max_size` bytes."""
    if not max_size or not message:
        yield message
    elif isinstance(message, str):
        pieces = (piece for piece in _cut(message.encode(), max_size) if isinstance(piece, bytes))
        yield from codecs.iterdecode(pieces, "utf-8")
    else:
        yield from (message[at : at + max_size] for at in range(0, len(message), max_size))


_Kind = TypeVar("_Kind", bound=CompressedConnection)


def factory(
    base: type[_Kind], chosen: type[_Kind] | None, settings: Settings
) -> Callable[..., _Kind]:
    """Return the library's `create_connection`, given the class that the user has `chosen`."""
    if chosen is not None and not (isinstance(chosen, type) and issubclass(chosen, base)):
        raise TypeError(f"create_connection must extend tightwire.websockets.{base.__name__}")
    construct: Callable[..., _Kind] = chosen or base

    def create_connection(*arguments: Any, **options: Any) -> _Kind:
        connection = construct(*arguments, **options)
        connection._prepare(settings)
        return connection

    return create_connection
