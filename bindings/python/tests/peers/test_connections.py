"""Connections and files, with Rust at the other end."""

import asyncio
import subprocess

import pytest

import tightwire
from support import AWKWARD, GOLDEN, trades
from tightwire.streams import Connection
from tightwire.websockets import connect, serve

MODEL_FILE = GOLDEN / "v1/trained.model"
MODEL = tightwire.Model.load(MODEL_FILE)


async def ask_all(program, lines):
    """Return its replies, once it has ended well."""
    output, _ = await asyncio.to_thread(program.process.communicate, b"\n".join(lines))
    assert program.process.returncode == 0
    return output.splitlines()


@pytest.mark.parametrize("codec", tightwire.CODECS)
async def test_a_framed_echo_server(start, rust, codec):
    address = start(rust["python_peer"], "echo", codec, MODEL_FILE).address()
    ends = await asyncio.open_connection(*address)
    async with Connection(*ends, codec=codec, models=MODEL) as connection:
        for message in AWKWARD:
            await connection.send(message)
            assert await connection.recv() == message
        await connection.store(b"secret")
        await connection.finish()
        assert [message async for message in connection] == [b"secret"]


async def test_a_framed_client(start, rust):
    async def shout(*ends):
        async with Connection(*ends, codec="quick") as connection:
            async for message in connection:
                await connection.send(message.upper())

    async with await asyncio.start_server(shout, "127.0.0.1") as server:
        client = start(rust["python_peer"], "ask", "{}:{}".format(*server.sockets[0].getsockname()))
        assert await ask_all(client, trades(300)) == [each.upper() for each in trades(300)]


async def test_ws_feed_while_others_join(start, rust, tmp_path):
    lines = [trade.decode() for trade in trades(5000)]
    (tmp_path / "lines").write_text("\n".join(lines))
    feed = start(rust["ws_feed"], "127.0.0.1:0", tmp_path / "lines")
    url = "ws://{}:{}/feed".format(*feed.address())

    async def subscribe(followers):
        """Read the feed, and have the next subscriber join after a hundred messages."""
        async with connect(url, proxy=None, max_queue=None) as socket:
            assert socket.compressed
            received = [await socket.recv() for _ in range(100)]
            if followers:
                subscribers.create_task(subscribe(followers - 1))
            received += [await socket.recv() for _ in range(1400)]
        first = lines.index(received[0])
        assert received == (lines * 2)[first : first + 1500]

    async with asyncio.TaskGroup() as subscribers:
        await subscribe(4)


@pytest.mark.parametrize("route", ["echo", "echo/quick", "echo/model", "echo/zstd", "unchanged"])
@pytest.mark.parametrize("own", [None, "chat"])
async def test_an_axum_echo_server(start, rust, tmp_path, route, own):
    host, port = start(rust["web_peer"], tmp_path, MODEL_FILE).address()
    url, subprotocols = f"ws://{host}:{port}/{route}", own and [own]
    async with connect(url, proxy=None, subprotocols=subprotocols, models=MODEL) as socket:
        assert (socket.compressed, socket.subprotocol) == (route != "unchanged", own)
        for message in [*AWKWARD, "größer"]:
            await socket.send(message)
            assert await socket.recv() == message
        await socket.send(["in ", "pieces"])
        assert await socket.recv() == "in pieces"


async def test_a_tungstenite_client(start, rust):
    async def describe(socket):
        async for message in socket:
            await socket.send(f"{socket.compressed} {message}")

    async with serve(describe, "127.0.0.1", 0) as server:
        url = "ws://{}:{}".format(*server.sockets[0].getsockname())
        replies = await ask_all(start(rust["python_peer"], "ask-ws", url), trades(300))
    assert replies == [b"True " + each for each in trades(300)]


@pytest.mark.parametrize("codec", tightwire.CODECS)
def test_the_command_line(rust, codec):
    data, program = b"\n".join(trades(2000)), rust["tightwire"]
    theirs = subprocess.check_output([program, "compress", "--codec", codec], input=data)
    assert tightwire.decompress(theirs) == data
    ours = tightwire.compress(data, codec)
    assert subprocess.check_output([program, "decompress"], input=ours) == data
