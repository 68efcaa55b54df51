"""tightwire's subprotocol for the asyncio client and server of `websockets`.

Import `connect` and `serve` from here, and change nothing else. A peer that does not speak the
subprotocol is served as before. It needs the extra `tightwire[websockets]`.

Both take the library's own arguments, and these:

- `codec`, `level`, `model` and `memory` say how this side writes.
- `models` are accepted beside `model`, and `max_memory` bounds the tables that a peer asks for.
- `accept_only` names the codecs that a peer may write, if not all. Set it on a public server.

The library's `max_size` bounds a message once it is decompressed.
"""

from ._client import ClientConnection, connect
from ._server import ServerConnection, serve

__all__ = ["ClientConnection", "ServerConnection", "connect", "serve"]
