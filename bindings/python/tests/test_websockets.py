"""`tightwire.websockets`, with itself and with the plain library."""

import asyncio
from contextlib import asynccontextmanager, suppress
from unittest.mock import patch

import pytest
from websockets.asyncio import client, server
from websockets.exceptions import ConcurrencyError, ConnectionClosed, ConnectionClosedError

import tightwire
from support import AWKWARD, TRADE, flipped, noise, trades, trained
from tightwire._native import PayloadCompressor
from tightwire.websockets import connect, serve

MESSAGES = [*AWKWARD, "", "größer → 大", TRADE.decode() * 2000]
OURS = ["tightwire.v1"]


async def echo(socket):
    async for message in socket:
        await socket.send(message)


@asynccontextmanager
async def serving(handler=echo, start=serve, **options):
    async with start(handler, "127.0.0.1", 0, **options) as running:
        yield f"ws://127.0.0.1:{running.sockets[0].getsockname()[1]}"


async def assert_echoes(socket, messages=MESSAGES):
    for message in messages:
        await socket.send(message)
        assert await socket.recv() == message


def payload_of(message, **settings):
    defaults = {"codec": "predict", "level": None, "model": None, "memory": None}
    compressor = PayloadCompressor(**defaults | settings)
    return compressor.compress(message, is_text=False, is_secret=False)


@pytest.mark.parametrize("own", [None, "chat"])
@pytest.mark.parametrize("start", [serve, server.serve])
@pytest.mark.parametrize("dial", [connect, client.connect])
async def test_any_client_talks_to_any_server(own, start, dial):
    options, seen = {"subprotocols": own and [own]}, []

    async def handler(socket):
        seen.append(socket.subprotocol)
        await echo(socket)

    async with (
        serving(handler, start, **options) as url,
        dial(url, proxy=None, **options) as socket,
    ):
        await assert_echoes(socket)
        is_compressed = start is serve and dial is connect
        assert getattr(socket, "compressed", False) == is_compressed
        assert ("Sec-WebSocket-Extensions" in socket.response.headers) != is_compressed
        assert [socket.subprotocol] == seen == [own]


async def test_each_side_has_its_own_codec_and_model():
    async with (
        serving(codec="quick", model=trained()) as url,
        connect(url, proxy=None, codec="zstd", level=9, models=[trained()]) as socket,
    ):
        await assert_echoes(socket)


async def test_messages_shrink_and_secrets_do_not():
    payloads = []

    async def record(socket):
        payloads.extend([payload async for payload in socket])

    async with (
        serving(record, server.serve, subprotocols=OURS) as url,
        connect(url, proxy=None) as socket,
    ):
        for trade in trades(100):
            await socket.send(trade)
        await socket.store(TRADE)
        await socket.send(TRADE)
    assert [TRADE in payload for payload in payloads[-2:]] == [True, False]
    assert len(payloads[99]) < len(TRADE) / 4


async def test_the_librarys_other_ways_to_send_and_receive():
    async with serving() as url, connect(url, proxy=None) as socket:
        await socket.send(["grö", "", "ßer"])
        await socket.send(b"text", text=True)
        await socket.send(memoryview(b"view"))
        server.broadcast([socket], "to all")
        await (await socket.ping())
        assert [fragment async for fragment in socket.recv_streaming()] == ["größer"]
        assert await socket.recv() == "text"
        assert await socket.recv(decode=True) == "view"
        assert await socket.recv(decode=False) == b"to all"


async def test_the_applications_own_hooks_still_run():
    async def add_header(socket, request, response):
        response.headers["X-Own"] = "yes"

    hooks = {"process_response": add_header, "select_subprotocol": lambda _, names: names[1]}
    async with serving(**hooks) as url, connect(url, proxy=None, subprotocols=["a", "b"]) as socket:
        assert (socket.subprotocol, socket.compressed) == ("b", True)
        assert socket.response.headers["X-Own"] == "yes"


@pytest.mark.parametrize("dial", [connect, client.connect])
async def test_max_size_is_exact_even_for_what_does_not_shrink(dial):
    async with (
        serving(max_size=200_000) as url,
        dial(url, proxy=None, max_size=200_000, compression=None) as socket,
    ):
        await assert_echoes(socket, [noise(200_000)])
        await socket.send(bytes(200_001))
        await socket.wait_closed()
    assert socket.close_code == 1009


@pytest.mark.parametrize(
    ("payload", "code", "cause"),
    [
        ("text", 1003, tightwire.CorruptError),
        (payload_of(TRADE, model=trained()), 1003, tightwire.MissingModelError),
        (flipped(payload_of(TRADE), -1), 1007, tightwire.CorruptError),
        (b"", 1007, tightwire.TruncatedError),
        (payload_of(bytes(2 << 20)), 1009, tightwire.LimitError),
    ],
    ids=["text", "model", "damage", "empty", "bomb"],
)
async def test_bad_input_closes_with_its_code_even_from_behind_a_full_queue(payload, code, cause):
    closed = asyncio.get_running_loop().create_future()

    async def misbehave(socket):
        server.broadcast([socket], payload)
        for _ in range(200):
            server.broadcast([socket], b"more")
        await socket.wait_closed()
        closed.set_result(socket.close_code)

    async with (
        serving(misbehave, server.serve, subprotocols=OURS) as url,
        connect(url, proxy=None, close_timeout=None) as socket,
    ):
        for _ in range(2):
            with pytest.raises(ConnectionClosedError) as caught:
                await socket.recv()
            assert isinstance(caught.value.__cause__, cause)
        assert await closed == code


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (payload_of(TRADE, codec="zstd"), "the codec zstd is not accepted"),
        (b"\x08\xf7TW\x09", "stream version 9 is not accepted"),
    ],
    ids=["codec", "version"],
)
async def test_a_close_reason_tells_nothing_of_this_build(payload, reason):
    async def refuse(socket):
        with pytest.raises(ConnectionClosedError):
            await socket.recv()

    async with (
        serving(refuse, accept_only="predict") as url,
        client.connect(url, proxy=None, subprotocols=OURS) as socket,
    ):
        await socket.send(payload)
        await socket.wait_closed()
    assert (socket.close_code, socket.close_reason) == (1003, reason)


async def test_damage_before_an_orderly_close_is_no_clean_end():
    async def send_and_leave(socket):
        await socket.send(flipped(payload_of(TRADE), -1))

    async with serving(send_and_leave, server.serve, subprotocols=OURS) as url:
        socket = await connect(url, proxy=None)
        await socket.wait_closed()
        with pytest.raises(ConnectionClosedError):
            await anext(aiter(socket))


async def test_binary_that_is_asked_for_as_text_must_be_text():
    async with serving() as url, connect(url, proxy=None) as socket:
        await socket.send(b"\xff")
        with pytest.raises(ConnectionClosedError) as caught:
            await socket.recv(decode=True)
    assert caught.value.sent.code == 1007


async def test_the_application_chooses_among_its_own_subprotocols_alone():
    async with (
        serving(select_subprotocol=lambda _, offered: offered[0]) as url,
        connect(url, proxy=None, subprotocols=["chat"]) as socket,
    ):
        assert (socket.subprotocol, socket.compressed) == ("chat", True)
        await assert_echoes(socket)


def test_a_wrong_setting_fails_before_any_connection():
    with pytest.raises(ValueError, match="no codec"):
        serve(echo, codec="nothing")
    with pytest.raises(TypeError, match="must extend"):
        connect("ws://127.0.0.1", create_connection=client.ClientConnection)


async def test_a_limit_on_fragments_holds_for_compressed_peers():
    lengths = []

    async def measure(socket):
        with suppress(ConnectionClosed):
            while True:
                lengths.append([len(fragment) async for fragment in socket.recv_streaming()])
                await socket.send("ok")

    async with serving(measure, max_size=(None, 1000)) as url:
        for too_long in noise(3000), bytes(3000):
            async with connect(url, proxy=None) as socket:
                await socket.send([noise(1000)] * 5000)
                await socket.send(["größe" * 100] * 2)
                assert [await socket.recv(), await socket.recv()] == ["ok", "ok"]
                await socket.send(too_long)
                await socket.wait_closed()
            assert socket.close_code == 1009
    assert [sum(each) for each in lengths] == [5_000_000, 1000] * 2
    assert max(map(max, lengths)) == 1000


async def test_a_long_message_is_decoded_off_the_loop_and_survives_a_cancelled_recv():
    long = b"".join(trades(40_000))

    async def send(socket):
        server.broadcast([socket], payload_of(long))
        await socket.wait_closed()

    async with (
        serving(send, server.serve, subprotocols=OURS) as url,
        connect(url, proxy=None, max_size=None) as socket,
    ):
        on_thread, to_thread = asyncio.Event(), asyncio.to_thread
        with patch("asyncio.to_thread", lambda work: on_thread.set() or to_thread(work)):
            receiving = asyncio.create_task(socket.recv())
            await on_thread.wait()
            with pytest.raises(ConcurrencyError):
                await socket.recv()
            receiving.cancel()
            await asyncio.wait([receiving])
            assert receiving.cancelled()
            assert await socket.recv() == long
