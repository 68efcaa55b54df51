"""The library `websockets`, unchanged, against the crate's permessage-deflate."""

import asyncio

import pytest
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.extensions.permessage_deflate import (
    ClientPerMessageDeflateFactory,
    ServerPerMessageDeflateFactory,
)

from support import AWKWARD, trades

MESSAGES = [*AWKWARD, "", "größer → 大", *(trade.decode() for trade in trades(600))]
PARAMETERS = [
    {},
    {"server_no_context_takeover": True, "client_no_context_takeover": True},
    {"server_max_window_bits": 9, "client_max_window_bits": 10},
]


async def assert_echoes(socket):
    assert [extension.name for extension in socket.protocol.extensions] == ["permessage-deflate"]
    for message in MESSAGES:
        await socket.send(message)
        assert await socket.recv() == message
    await socket.send(["in ", "", "pieces"])
    assert await socket.recv() == "in pieces"


@pytest.mark.parametrize("parameters", PARAMETERS)
async def test_as_a_client(start, rust, parameters):
    url = "ws://{}:{}".format(*start(rust["ws_echo"], "127.0.0.1:0").address())
    extensions = [ClientPerMessageDeflateFactory(**parameters)]
    async with connect(url, proxy=None, extensions=extensions, max_size=None) as socket:
        await assert_echoes(socket)


@pytest.mark.parametrize("parameters", PARAMETERS)
async def test_as_a_server(start, rust, parameters):
    sockets = asyncio.Queue()

    async def hand_over(socket):
        sockets.put_nowait(socket)
        await socket.wait_closed()

    extensions = [ServerPerMessageDeflateFactory(**parameters)]
    async with serve(hand_over, "127.0.0.1", 0, extensions=extensions, max_size=None) as server:
        url = "ws://{}:{}".format(*server.sockets[0].getsockname())
        client = start(rust["ws_echo_client"], url)
        async with await sockets.get() as socket:
            await assert_echoes(socket)
    assert client.line().startswith(b"Deflate: ")
