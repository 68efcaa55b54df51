"""`accept_only` means the same to every reader."""

import asyncio
import gzip
import io
from contextlib import asynccontextmanager

import pytest
from kombu import compression
from websockets.exceptions import ConnectionClosedError

import tightwire
import tightwire.kombu
from support import TRADE, envelope_of, trained
from tightwire import MessageCompressor, MessageDecompressor, Packer, Unpacker, UnsupportedError
from tightwire.queue import AsyncConsumer, Consumer, FolderStore
from tightwire.streams import Connection
from tightwire.websockets import connect, serve

# It shrinks in every codec. An envelope that is stored names none.
MESSAGE = TRADE * 20


async def decompress(codec, **options):
    return tightwire.decompress(tightwire.compress(MESSAGE, codec), **options)


async def file(codec, **options):
    with tightwire.open(io.BytesIO(tightwire.compress(MESSAGE, codec)), **options) as opened:
        opened.raw.read(1)
        # This makes a second decompressor from the same arguments.
        opened.raw.seek(0)
        return opened.read()


async def unpacker(codec, **options):
    return Unpacker(**options).unpack(Packer(codec).pack(MESSAGE))


async def message_decompressor(codec, **options):
    return next(
        MessageDecompressor(**options).decompress(MessageCompressor(codec).compress(MESSAGE))
    )


async def consumer(codec, **options):
    return Consumer(**options).unpack(Packer(codec).pack(MESSAGE))


async def async_consumer(codec, **options):
    return await AsyncConsumer(**options).unpack(Packer(codec).pack(MESSAGE))


async def kombu(codec, **options):
    tightwire.kombu.register(**options)
    return compression.decompress(Packer(codec).pack(MESSAGE), "application/x-tightwire")


async def connection(codec, **options):
    def send(_, writer):
        writer.write(MessageCompressor(codec).compress(MESSAGE))
        writer.close()

    async with await asyncio.start_server(send, "127.0.0.1") as server:
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        try:
            return await Connection(reader, writer, **options).recv()
        finally:
            writer.close()
            await writer.wait_closed()


@asynccontextmanager
async def websockets(server_options, client_options):
    accepted = asyncio.Queue()

    async def hold(socket):
        accepted.put_nowait(socket)
        await socket.wait_closed()

    async with serve(hold, "127.0.0.1", 0, **server_options) as server:
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with connect(url, proxy=None, **client_options) as client:
            yield await accepted.get(), client


async def cross(sender, receiver):
    await sender.send(MESSAGE)
    try:
        return await receiver.recv()
    except ConnectionClosedError as error:
        raise error.__cause__ from None


async def websocket_server(codec, **options):
    async with websockets(options, {"codec": codec}) as (server, client):
        return await cross(client, server)


async def websocket_client(codec, **options):
    async with websockets({"codec": codec}, options) as (server, client):
        return await cross(server, client)


@pytest.mark.parametrize(
    "read",
    [
        *(decompress, file, unpacker, message_decompressor, connection),
        *(consumer, async_consumer, kombu, websocket_server, websocket_client),
    ],
)
async def test_every_reader_obeys_the_list(read):
    for accept_only in (None, "zstd", ["quick", "ZSTD"], iter(["zstd"])):
        assert await read("zstd", accept_only=accept_only) == MESSAGE
    for accept_only in ("quick", {"predict", "quick"}, iter(["quick"]), []):
        with pytest.raises(UnsupportedError, match=r"in zstd.*\(accept_only\)"):
            await read("zstd", accept_only=accept_only)
    for accept_only in ("zsdt", ["zstd", ""]):
        with pytest.raises(ValueError, match="no codec"):
            await read("zstd", accept_only=accept_only)
    for accept_only in (b"zstd", 13):
        with pytest.raises(TypeError):
            await read("zstd", accept_only=accept_only)


@pytest.mark.parametrize("make", [Consumer, AsyncConsumer])
async def test_a_consumer_fetches_no_model_for_a_codec_that_it_refuses(make, tmp_path):
    class Counting(FolderStore):
        def find(self, tag):
            asked.append(tag)
            return super().find(tag)

    async def unpack(codec):
        result = reader.unpack(envelope_of(TRADE, trained(), codec))
        return await result if make is AsyncConsumer else result

    asked, store = [], Counting(tmp_path)
    store.put(trained())
    reader = make(store, accept_only=iter(["Quick"]), retry_after=0)
    for fetches in (0, 1):
        with pytest.raises(UnsupportedError):
            await unpack("zstd")
        assert len(asked) == fetches
        assert await unpack("quick") == TRADE


def test_a_stored_envelope_is_in_no_codec():
    assert Unpacker(accept_only=[]).unpack(Packer("zstd").store(TRADE)) == TRADE


def test_the_list_holds_for_the_files_of_other_programs():
    assert tightwire.decompress(gzip.compress(TRADE), accept_only="gzip") == TRADE
    with pytest.raises(UnsupportedError):
        tightwire.decompress(gzip.compress(TRADE), accept_only="predict")
