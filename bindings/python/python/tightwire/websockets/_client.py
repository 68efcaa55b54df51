"""The client's side of the handshake."""

from __future__ import annotations

import asyncio
import secrets
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

from websockets.asyncio import client
from websockets.exceptions import (
    InvalidHandshake,
    InvalidHeader,
    InvalidMessage,
    InvalidStatus,
    NegotiationError,
)
from websockets.typing import Subprotocol

from .._arguments import Codecs, Models, accepted
from .._limits import MAX_CONNECTION_MEMORY
from .._native import Invitation, Model, agreement, codec_names, is_own, may_be_the_offers_fault
from ._connection import CompressedConnection, Settings, factory

if TYPE_CHECKING:
    from collections.abc import AsyncIterator

# A server greets right behind its response, so one that takes longer has only echoed the name.
_GREETING_TIMEOUT = 3


class ClientConnection(CompressedConnection, client.ClientConnection):
    """The library's `ClientConnection`, with `compressed` and `store`."""

    _offered: Invitation | None = None
    _own: Sequence[str] = ()
    _can_try_again = False

    async def handshake(self, *arguments: Any, **options: Any) -> None:
        """Perform the opening handshake, and compress if the server agrees."""
        await super().handshake(*arguments, **options)
        answer = self.protocol.subprotocol
        self._incoming.settle()
        if agreement(answer)[0]:
            self._start_compressing(None)
        elif self._offered is not None and answer == self._offered.name:
            with suppress(TimeoutError):
                async with asyncio.timeout(_GREETING_TIMEOUT):
                    await self._is_next_plain()
            if not self.compressed or self._chosen not in (None, *self._own):
                raise NegotiationError("the server chose tightwire, but does not speak it")
        elif answer is None and self._own and self._can_try_again and not self.compressed:
            raise NegotiationError("the server chose no subprotocol")

    def _offer(self, own: Sequence[str], *, can_try_again: bool) -> None:
        self._offered = self._incoming.invitation = Invitation(secrets.randbits(64))
        self._own, self._can_try_again = own, can_try_again
        self.protocol.available_subprotocols = list(map(Subprotocol, self._offered.offer(own)))

    def _on_greeting(self, chosen: str | None) -> None:
        self._chosen = chosen
        self._start_compressing(self._offered.greeting(None) if self._offered else None)


class connect(client.connect):  # noqa: N801
    """Connect as the library's `connect` does, and offer tightwire's subprotocol.

    If the server refuses in a way that the offer may have caused, this connects again without it.
    """

    def __init__(
        self,
        uri: str,
        *,
        codec: str = "predict",
        level: int | None = None,
        model: Model | None = None,
        memory: int | None = None,
        models: Models = (),
        max_memory: int | None = MAX_CONNECTION_MEMORY,
        accept_only: Codecs = None,
        subprotocols: Sequence[Subprotocol] | None = None,
        create_connection: type[ClientConnection] | None = None,
        **options: Any,
    ) -> None:
        settings = Settings(
            codec,
            level,
            model,
            memory,
            accepted(models, model),
            max_memory,
            codec_names(accept_only),
        )
        create = factory(ClientConnection, create_connection, settings)

        def create_offering(*arguments: Any, **keywords: Any) -> ClientConnection:
            connection = create(*arguments, **keywords)
            if self._is_offering:
                connection._offer(self._own, can_try_again=self._can_try_again)
            return connection

        options["create_connection"] = create_offering
        super().__init__(uri, subprotocols=subprotocols or None, **options)
        self._own = [name for name in subprotocols or () if is_own(name)]
        self._can_try_again = options.get("sock") is None
        self._is_offering = True

    def __await__(self) -> Generator[Any, None, ClientConnection]:
        try:
            connection = yield from super().__await__()
        except InvalidHandshake as error:
            if not (self._can_try_again and self._may_be_the_offers_fault(error)):
                raise
            # Through this object again, so that leaving its `async with` closes the connection.
            self._is_offering = False
            try:
                connection = yield from super().__await__()
            finally:
                self._is_offering = True
        return cast(ClientConnection, connection)

    if TYPE_CHECKING:

        async def __aenter__(self) -> ClientConnection: ...
        def __aiter__(self) -> AsyncIterator[ClientConnection]: ...

    def _may_be_the_offers_fault(self, error: InvalidHandshake) -> bool:
        if isinstance(error, InvalidStatus):
            return may_be_the_offers_fault(error.response.status_code, bool(self._own))
        if isinstance(error, InvalidHeader):
            return error.name == "Sec-WebSocket-Protocol"
        return isinstance(error, InvalidMessage | NegotiationError)
