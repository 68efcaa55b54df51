"""The client's side of the handshake."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from functools import partial
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, cast

from websockets.asyncio import client
from websockets.exceptions import InvalidHandshake, InvalidMessage, InvalidStatus
from websockets.headers import validate_subprotocols
from websockets.typing import Subprotocol

from .._arguments import Codecs, Models, accepted
from .._limits import MAX_CONNECTION_MEMORY
from .._native import Model, codec_names, offer
from ._connection import CompressedConnection, Settings, factory

if TYPE_CHECKING:
    from collections.abc import AsyncIterator


class ClientConnection(CompressedConnection, client.ClientConnection):
    """The library's `ClientConnection`, with `compressed` and `store`."""

    async def handshake(self, *arguments: Any, **options: Any) -> None:
        """Perform the opening handshake, and compress if the server agrees."""
        await super().handshake(*arguments, **options)
        self._settle()


class connect(client.connect):  # noqa: N801
    """Connect as the library's `connect` does, and offer `tightwire.v1`.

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
        if subprotocols is not None:
            validate_subprotocols(subprotocols)
        options["create_connection"] = factory(ClientConnection, create_connection, settings)
        offered = [Subprotocol(name) for name in offer(subprotocols or ())]
        super().__init__(uri, subprotocols=offered, **options)
        self._has_own_subprotocols = bool(subprotocols)
        self._can_try_again = options.get("sock") is None
        self._plain = partial(client.connect, uri, subprotocols=subprotocols or None, **options)

    def __await__(self) -> Generator[Any, None, ClientConnection]:
        try:
            connection = yield from super().__await__()
        except InvalidHandshake as error:
            if not (self._can_try_again and self._may_be_the_offers_fault(error)):
                raise
            connection = yield from self._plain().__await__()
        return cast(ClientConnection, connection)

    if TYPE_CHECKING:

        async def __aenter__(self) -> ClientConnection: ...
        def __aiter__(self) -> AsyncIterator[ClientConnection]: ...

    def _may_be_the_offers_fault(self, error: InvalidHandshake) -> bool:
        if not isinstance(error, InvalidStatus):
            return isinstance(error, InvalidMessage)
        match error.response.status_code:
            case HTTPStatus.NOT_FOUND | HTTPStatus.TOO_MANY_REQUESTS:
                return False
            # Some servers look for a token among the subprotocols, and may have taken one of ours.
            case HTTPStatus.UNAUTHORIZED:
                return self._has_own_subprotocols
            case status:
                return HTTPStatus.BAD_REQUEST <= status <= HTTPStatus.INTERNAL_SERVER_ERROR
