"""`tightwire.streams`, between two Python ends."""

import asyncio
import socket
import ssl
import struct
from contextlib import asynccontextmanager

import pytest
import trustme

import tightwire
from support import AWKWARD, TRADE, flipped, noise, trades, turns_during, until
from tightwire import MessageCompressor, TruncatedError
from tightwire.streams import Connection


@asynccontextmanager
async def streams(server_tls=None, client_tls=None):
    """Yield the reader and writer of both ends of a TCP connection."""
    accepted = asyncio.Queue()
    accept = asyncio.start_server(
        lambda *ends: accepted.put_nowait(ends), "127.0.0.1", ssl=server_tls
    )
    async with await accept as server:
        near = await asyncio.open_connection(*server.sockets[0].getsockname(), ssl=client_tls)
        far = await accepted.get()
        try:
            yield near, far
        finally:
            for _, writer in (near, far):
                writer.transport.abort()
            await asyncio.sleep(0)


@pytest.fixture
async def ends():
    async with streams() as both:
        yield both


@pytest.fixture(params=["tcp", "tls"])
async def either(request):
    authority, client = trustme.CA(), ssl.create_default_context()
    server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.configure_trust(client)
    async with streams(server, client) if request.param == "tls" else streams() as both:
        yield both


async def collect(connection):
    async with connection:
        return [message async for message in connection]


async def send_all(connection, messages):
    async with connection:
        for message in messages:
            await connection.send(message)


async def test_a_half_close_leaves_the_other_direction_open(either):
    near, far = Connection(*either[0]), Connection(*either[1], codec="zstd")
    await near.send(TRADE)
    await near.finish()
    assert [message async for message in far] == [TRADE]
    _, received = await asyncio.gather(send_all(far, AWKWARD), collect(near))
    assert received == AWKWARD


async def test_a_sender_that_closes_first_loses_nothing_to_a_peer_that_answers_slowly(
    either, clock
):
    near, far = Connection(*either[0], codec="quick"), Connection(*either[1], codec="quick")
    messages, received = [noise(50_000 + n) for n in range(30)], []
    # So that everything is sent, and the closing has begun, before the peer reads anything.
    either[0][1].transport.set_write_buffer_limits(1 << 30)
    for message in messages:
        await near.send(message)

    async def acknowledge():
        async with far:
            async for message in far:
                received.append(message)
                clock.advance(0.01)
                await asyncio.sleep(0)
                await far.send(b"ok")

    await asyncio.gather(near.close(), acknowledge())
    assert received == messages


async def test_closing_says_so_if_the_peer_does_not_read(ends):
    near = Connection(*ends[0], codec="quick", close_timeout=0.2)
    ends[0][1].transport.set_write_buffer_limits(1 << 30)
    for _ in range(30):
        await near.store(bytes(1 << 20))
    with pytest.raises(TimeoutError, match="may not have read"):
        await near.close()


async def test_a_reset_comes_after_the_messages_before_it_and_fails_a_close(ends):
    near, far = Connection(*ends[0]), Connection(*ends[1])
    await near.send(TRADE)
    await far.send(b"last words")
    at_once = struct.pack("ii", 1, 0)
    ends[1][1].get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, at_once)
    far.abort()
    await until(ends[0][0].exception)
    assert await near.recv() == b"last words"
    for attempt in (near.recv, near.close):
        with pytest.raises(ConnectionResetError):
            await attempt()


async def test_closing_may_be_done_twice_at_once(either):
    near, far = Connection(*either[0]), Connection(*either[1])
    await near.send(TRADE)
    assert await asyncio.gather(near.close(), near.close(), collect(far)) == [None, None, [TRADE]]


async def test_closing_says_so_if_the_peer_refused_what_was_sent(either):
    near, far = Connection(*either[0]), Connection(*either[1], max_size=9)
    sending, refusing = await asyncio.gather(
        send_all(near, trades(10)), collect(far), return_exceptions=True
    )
    assert isinstance(sending, ConnectionError)
    assert isinstance(refusing, tightwire.LimitError)


@pytest.mark.parametrize(("answers", "require_finish"), [(True, True), (False, False)])
async def test_a_peer_may_hang_up_once_it_has_answered_or_if_that_is_allowed(
    ends, answers, require_finish
):
    near, far = Connection(*ends[0], require_finish=require_finish), Connection(*ends[1])

    async def serve():
        received = [message async for message in far]
        if answers:
            await far.send(b"ok")
        far.abort()
        return received

    assert await asyncio.gather(send_all(near, [TRADE]), serve()) == [None, [TRADE]]


async def test_closing_over_unread_input_loses_nothing_that_was_sent(ends):
    near, far = Connection(*ends[0], codec="quick"), Connection(*ends[1], codec="quick")
    ends[1][1].get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)
    messages = [noise(100_000)] * 20
    await far.store(noise(300_000))

    async def store_all():
        async with near:
            for message in messages:
                await near.store(message)

    assert (await asyncio.gather(store_all(), collect(far)))[1] == messages


async def test_an_exception_is_no_clean_end_for_the_peer(ends):
    with pytest.raises(TypeError):
        await send_all(Connection(*ends[0]), [TRADE, "text"])
    far = Connection(*ends[1])
    assert await far.recv() == TRADE
    for _ in range(2):
        with pytest.raises(TruncatedError):
            await far.recv()


async def test_damage_comes_after_the_good_messages(ends):
    compressor, far = MessageCompressor(), Connection(*ends[1])
    ends[0][1].write(compressor.compress(TRADE) + flipped(compressor.compress(TRADE), -1))
    assert await far.recv() == TRADE
    for _ in range(2):
        with pytest.raises(tightwire.CorruptError):
            await far.recv()


async def test_cancelling_either_side_loses_and_repeats_nothing(ends):
    near, far = Connection(*ends[0], codec="quick"), Connection(*ends[1])
    messages, received = [*trades(300), *AWKWARD * 9], []

    async def soon_cancelled(call):
        task = asyncio.ensure_future(call)
        await asyncio.sleep(0)
        task.cancel()
        return await asyncio.gather(task, return_exceptions=True)

    for message in messages:
        await soon_cancelled(near.send(message))
    while len(received) < len(messages):
        received += [each for each in await soon_cancelled(far.recv()) if isinstance(each, bytes)]
    assert received == messages


async def test_a_refused_message_leaves_the_stream_whole(ends):
    near, far = Connection(*ends[0], max_size=100), Connection(*ends[1])
    with pytest.raises(tightwire.LimitError):
        await near.send(bytes(101))
    assert (await asyncio.gather(send_all(near, [TRADE]), collect(far)))[1] == [TRADE]
    with pytest.raises(ValueError, match="closed"):
        await near.send(TRADE)


async def test_closing_ends_a_task_that_waits_to_receive(ends):
    near = Connection(*ends[0])
    waiting = asyncio.create_task(near.recv())
    await asyncio.sleep(0)
    await near.close()
    assert await waiting is None


async def test_a_little_input_that_holds_much_lets_other_tasks_run(ends):
    compressor, reader = MessageCompressor("zstd"), asyncio.StreamReader()
    reader.feed_data(b"".join(compressor.compress(bytes(1 << 20)) for _ in range(50)))
    reader.feed_data(compressor.finish())
    reader.feed_eof()

    async def total():
        return sum([len(message) async for message in Connection(reader, ends[0][1])])

    size, turns = await turns_during(total())
    assert size == 50 << 20
    assert turns >= 50
