"""The server's side of the handshake."""

from __future__ import annotations

import inspect
from collections.abc import Awaitable, Callable, Sequence
from http import HTTPStatus
from typing import Any, TypeAlias, cast

from websockets.asyncio import server
from websockets.headers import parse_subprotocol
from websockets.http11 import Request, Response
from websockets.protocol import State
from websockets.typing import Subprotocol

from .._arguments import Codecs, Models, accepted
from .._limits import MAX_CONNECTION_MEMORY
from .._native import Invitation, Model, answer, codec_names, is_own
from ._connection import CompressedConnection, Settings, factory

_PROTOCOL, _EXTENSIONS = "Sec-WebSocket-Protocol", "Sec-WebSocket-Extensions"


class ServerConnection(CompressedConnection, server.ServerConnection):
    """The library's `ServerConnection`, with `compressed` and `store`."""

    async def handshake(self, *arguments: Any, **options: Any) -> None:
        """Perform the opening handshake, and greet a client that is waiting for that."""
        await super().handshake(*arguments, **options)
        if self._outgoing is not None and self.state is State.OPEN:
            self._outgoing.greet()
            self.send_data()

    def _answer(self, request: Request, response: Response) -> None:
        """Replace the application's choice of subprotocol, if tightwire's is on offer."""
        lines = request.headers.get_all(_PROTOCOL)
        offered = [name for line in lines for name in parse_subprotocol(line)]
        chosen = self.protocol.subprotocol
        invitation = self._incoming.invitation = Invitation.find(offered)
        if (name := invitation.name if invitation else answer(offered, chosen)) is not None:
            response.headers.pop(_PROTOCOL, None)
            response.headers[_PROTOCOL] = self.protocol.subprotocol = Subprotocol(name)
            # Deflate would be wasted on our payloads.
            response.headers.pop(_EXTENSIONS, None)
            self.protocol.extensions = []
            self._chosen = chosen if chosen is not None and is_own(chosen) else None
            self._start_compressing(invitation.greeting(chosen) if invitation else None)
        self._incoming.settle()


_ProcessResponse: TypeAlias = Callable[
    [ServerConnection, Request, Response], Awaitable[Response | None] | Response | None
]
_SelectSubprotocol: TypeAlias = Callable[
    [ServerConnection, Sequence[Subprotocol]], Subprotocol | None
]


def serve(
    handler: Callable[[ServerConnection], Awaitable[None]],
    host: str | None = None,
    port: int | None = None,
    *,
    codec: str = "predict",
    level: int | None = None,
    model: Model | None = None,
    memory: int | None = None,
    models: Models = (),
    max_memory: int | None = MAX_CONNECTION_MEMORY,
    accept_only: Codecs = None,
    select_subprotocol: _SelectSubprotocol | None = None,
    process_response: _ProcessResponse | None = None,
    create_connection: type[ServerConnection] | None = None,
    **options: Any,
) -> server.Server:
    """Serve as the library's `serve` does, and agree to our subprotocol where it is offered."""
    settings = Settings(
        codec, level, model, memory, accepted(models, model), max_memory, codec_names(accept_only)
    )

    if select_subprotocol is not None:
        # The application chooses among its own names, and does not see ours.
        options["select_subprotocol"] = lambda connection, offered: select_subprotocol(
            connection, [name for name in offered if is_own(name)]
        )

    async def respond(connection: Any, request: Request, response: Response) -> Response:
        changed = process_response(connection, request, response) if process_response else None
        response = (await changed if inspect.isawaitable(changed) else changed) or response
        if response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            connection._answer(request, response)
        return response

    return server.serve(
        cast(Any, handler),
        host,
        port,
        process_response=respond,
        create_connection=cast(Any, factory(ServerConnection, create_connection, settings)),
        **options,
    )
