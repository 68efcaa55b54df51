"""What `tightwire.websockets` offers, and when it tries again."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest
from websockets.asyncio import client, server
from websockets.exceptions import InvalidStatus
from websockets.protocol import State
from websockets.utils import accept_key

from support import TRADE
from test_websockets import assert_echoes, echo, payload_of, serving
from tightwire.websockets import connect

PROTOCOL = "Sec-WebSocket-Protocol"


def answering(choose, requests):
    """Return the options of an unchanged server that answers with what `choose` makes of a list."""

    def respond(_socket, request, response):
        requests.append(request.headers)
        if answer := choose(request.headers.get(PROTOCOL, "").split(", ")):
            response.headers[PROTOCOL] = answer

    return {"start": server.serve, "process_response": respond}


@pytest.mark.parametrize(
    ("choose", "tries"),
    [
        (lambda names: names[0], 1),
        (lambda names: names[-1], 2),
        (", ".join, 2),
        (lambda names: len(names) == 1 and names[0], 2),
    ],
    ids=["first", "last", "whole offer", "none"],
)
async def test_an_unchanged_server_is_reached_plainly_and_left_with_the_caller(choose, tries):
    requests = []
    async with serving(**answering(choose, requests)) as url:
        async with connect(url, proxy=None, subprotocols=["token.SECRET"]) as socket:
            assert (socket.compressed, socket.subprotocol) == (False, "token.SECRET")
            await assert_echoes(socket)
        assert socket.state is State.CLOSED
    assert len({request["Sec-WebSocket-Key"] for request in requests}) == len(requests) == tries
    assert all(request[PROTOCOL].count("SECRET") == 1 for request in requests)


@pytest.mark.parametrize(
    ("status", "tries"), [(400, 2), (403, 2), (401, 1), (404, 1), (408, 1), (429, 1), (503, 1)]
)
async def test_only_a_refusal_that_the_offer_may_have_caused_is_tried_again(status, tries):
    offers = []

    def refuse(socket, request):
        offers.append(request.headers.get(PROTOCOL))
        return socket.respond(status, "no")

    async with serving(start=server.serve, process_request=refuse) as url:
        with pytest.raises(InvalidStatus):
            await connect(url, proxy=None)
    assert offers[1:] == [None] * (tries - 1)


async def test_each_reconnection_makes_a_new_offer():
    offers = []

    def guard(socket, request):
        offers.append(request.headers.get(PROTOCOL))
        return offers[-1] and socket.respond(400, "no")

    async with serving(start=server.serve, process_request=guard) as url:
        async for socket in connect(url, proxy=None):
            await socket.close()
            if len(offers) == 4:
                break
    assert offers[1::2] == [None, None]
    assert len(set(offers)) == 3


@asynccontextmanager
async def proxying(url):
    """Answer each handshake with its first name, say a word, and pass the whole offer on."""

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
        writer.close()

    async def forward(front_reader, front_writer):
        head = await front_reader.readuntil(b"\r\n\r\n")
        fields = dict(line.split(": ", 1) for line in head.decode().splitlines()[1:-1])
        front_writer.write(
            "HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"
            f"Sec-WebSocket-Accept: {accept_key(fields['Sec-WebSocket-Key'])}\r\n"
            f"{PROTOCOL}: {fields[PROTOCOL].split(',')[0]}\r\n\r\n".encode()
        )
        front_writer.write(b"\x81\x05ready")
        reader, writer = await asyncio.open_connection("127.0.0.1", url.rsplit(":")[-1])
        writer.write(head)
        await reader.readuntil(b"\r\n\r\n")
        await asyncio.gather(copy(front_reader, writer), copy(reader, front_writer))

    async with await asyncio.start_server(forward, "127.0.0.1", 0) as proxy:
        yield f"ws://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"


@pytest.mark.parametrize("own", [None, "chat"])
async def test_behind_a_proxy_that_answers_first_each_end_compresses_once_it_knows(own):
    options = {"subprotocols": own and [own]}
    async with (
        serving(echo, **options) as url,
        proxying(url) as front,
        connect(front, proxy=None, **options) as socket,
    ):
        # These leave before the greeting can have come.
        for message in "first", [b"in ", b"pieces"]:
            await socket.send(message)
        assert [await socket.recv() for _ in range(3)] == ["ready", "first", b"in pieces"]
        await assert_echoes(socket)
        assert (socket.compressed, socket.subprotocol) == (True, own)


@pytest.mark.parametrize(
    "offer", [["tightwire.plain", "tightwire.v1"], ["chat", "tightwire.v1+chat"]]
)
async def test_a_client_of_the_first_handshake_is_still_compressed(offer):
    async with (
        serving(subprotocols=["chat"] if "chat" in offer else None) as url,
        client.connect(url, proxy=None, subprotocols=offer) as socket,
    ):
        assert socket.subprotocol == offer[-1]
        await socket.send(payload_of(TRADE))
        assert await socket.recv() == payload_of(TRADE)


async def test_our_server_is_reached_in_one_try_though_it_chooses_none_of_the_names():
    sockets = []

    async def handler(socket):
        sockets.append(socket)
        await echo(socket)

    async with serving(handler) as url, connect(url, proxy=None, subprotocols=["chat"]) as socket:
        await assert_echoes(socket, [TRADE])
        assert (socket.compressed, socket.subprotocol, len(sockets)) == (True, None, 1)
