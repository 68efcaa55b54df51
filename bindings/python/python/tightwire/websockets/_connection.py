"""What a client's connection and a server's have in common."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, overload

from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed, ConnectionClosedError
from websockets.frames import CloseCode
from websockets.typing import Data, DataLike, Subprotocol

from .._errors import TightwireError
from .._native import Model, PayloadCompressor, PayloadDecompressor, agreement
from .._turns import Turns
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
    _max_sizes: tuple[int | None, int | None]
    _turns: Turns
    _decompressor: PayloadDecompressor | None = None
    _refusal: tuple[Exception, asyncio.Task[None]] | None = None

    @property
    def compressed(self) -> bool:
        """Whether the peer has agreed to `tightwire.v1`."""
        return self._decompressor is not None

    @property
    def subprotocol(self) -> Subprotocol | None:
        """The application's own subprotocol."""
        _, own = agreement(self.protocol.subprotocol)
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
        if self._decompressor is None:
            return await super().recv(decode)
        await self._turns.give_way()
        if self._refusal is None:
            payload = await super().recv()
            try:
                message, is_text = self._decompressor.decompress(payload)
                self._turns.count(len(payload) + len(message))
                return message.decode() if (is_text if decode is None else decode) else message
            except (TightwireError, UnicodeDecodeError) as error:
                code, reason = self._decompressor.refusal or _NOT_TEXT
                self._refusal = error, asyncio.create_task(self._refuse(code, reason))
        cause, closing = self._refusal
        await asyncio.shield(closing)
        # Even if the peer had already closed in good order, this is no clean end.
        ending = self.protocol.close_exc
        raise ConnectionClosedError(ending.rcvd, ending.sent, ending.rcvd_then_sent) from cause

    @overload
    def recv_streaming(self, decode: Literal[True]) -> AsyncIterator[str]: ...
    @overload
    def recv_streaming(self, decode: Literal[False]) -> AsyncIterator[bytes]: ...
    @overload
    def recv_streaming(self, decode: bool | None = None) -> AsyncIterator[Data]: ...
    async def recv_streaming(self, decode: bool | None = None) -> AsyncIterator[Data]:
        """Receive the next message in fragments. A compressed one is a single fragment."""
        if self.compressed:
            yield await self.recv(decode)
        else:
            async for fragment in super().recv_streaming(decode):
                yield fragment

    def _prepare(self, settings: Settings) -> None:
        # A message that does not shrink grows a little. One may arrive together with the handshake,
        # so there is room for that until the connection turns out to be plain.
        protocol = self.protocol
        self._settings, self._turns = settings, Turns()
        self._max_sizes = protocol.max_message_size, protocol.max_fragment_size
        if (size := protocol.max_message_size) is not None:
            protocol.max_message_size = size + size // 64 + 64
        protocol.max_fragment_size = None

    def _settle(self) -> None:
        protocol = self.protocol
        is_compressed, _ = agreement(protocol.subprotocol)
        if is_compressed:
            self._decompressor = self._settings.decompressor(self._max_sizes[0])
            protocol.extensions = [Outgoing(self._settings.compressor()), *protocol.extensions]
        else:
            protocol.max_message_size, protocol.max_fragment_size = self._max_sizes

    async def _refuse(self, code: int, reason: str) -> None:
        await asyncio.gather(self.close(code, reason), self._discard_input())

    async def _discard_input(self) -> None:
        """Read on, because the peer's close frame may be behind a full queue."""
        with suppress(ConnectionClosed):
            while True:
                await super().recv(decode=False)


_Kind = TypeVar("_Kind", bound=CompressedConnection)


def factory(base: type[_Kind], chosen: type[_Kind] | None, settings: Settings) -> Any:
    """Return the library's `create_connection`, given the class that the user has `chosen`."""
    if chosen is not None and not (isinstance(chosen, type) and issubclass(chosen, base)):
        raise TypeError(f"create_connection must extend tightwire.websockets.{base.__name__}")
    construct: Callable[..., _Kind] = chosen or base

    def create_connection(*arguments: Any, **options: Any) -> _Kind:
        connection = construct(*arguments, **options)
        connection._prepare(settings)
        return connection

    return create_connection
