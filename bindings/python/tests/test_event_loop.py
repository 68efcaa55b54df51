"""Sharing the event loop. These tests count turns and threads, and never time."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import tightwire
from support import (
    TRADE,
    envelope_naming,
    envelope_of,
    flipped,
    noise,
    trades,
    trained,
    turns_during,
    until,
)
from tightwire import CorruptError, MessageCompressor, MissingModelError, Packer
from tightwire.queue import AsyncConsumer, AsyncProducer
from tightwire.streams import Connection

LONG = b"".join(trades(5000))


class Threads(ThreadPoolExecutor):
    """Counts the jobs that leave the loop, and holds them while `may_run` is clear."""

    def __init__(self):
        super().__init__()
        self.jobs, self.may_run = 0, threading.Event()
        self.may_run.set()

    def submit(self, job, *arguments):
        self.jobs += 1
        return super().submit(lambda: self.may_run.wait() and job(*arguments))


@pytest.fixture
async def threads():
    asyncio.get_running_loop().set_default_executor(executor := Threads())
    yield executor
    executor.may_run.set()


@pytest.fixture
async def ends():
    both = [await asyncio.open_connection(sock=end) for end in socket.socketpair()]
    yield both
    for _, writer in both:
        writer.transport.abort()
    await asyncio.sleep(0)


def reading(ends, wire, **options):
    """Return a connection whose whole input is ready."""
    reader = asyncio.StreamReader()
    reader.feed_data(wire)
    reader.feed_eof()
    return Connection(reader, ends[0][1], **options)


async def begun(call):
    task = asyncio.ensure_future(call)
    for _ in range(10):
        await asyncio.sleep(0)
    return task


async def collect(connection):
    return [message async for message in connection]


@pytest.mark.parametrize(
    ("options", "message", "expected"),
    [
        ({}, LONG, [1, 1, 1]),
        ({"codec": "br", "level": 11}, TRADE, [1, 1, 1]),
        ({"codec": "zstd", "level": 19}, TRADE * 99, [1, 1, 1]),
        ({"codec": "zstd", "level": 19}, TRADE, [1, 0, 0]),
        ({"model": trained()}, TRADE, [1, 0, 0]),
        ({"memory": 16 << 20}, TRADE, [1, 0, 0]),
        *(({"codec": codec}, TRADE, [0, 0, 0]) for codec in tightwire.CODECS),
    ],
    ids=lambda value: str(len(value)) if isinstance(value, bytes) else str(value)[:40],
)
async def test_only_long_work_is_sent_from_a_thread(ends, threads, options, message, expected):
    near = Connection(*ends[0], **options)
    ends[0][1].transport.set_write_buffer_limits(1 << 30)
    # Neither of these builds the tables.
    await near.store(TRADE)
    await near.send(b"")
    jobs = []
    for _ in expected:
        threads.jobs = 0
        await near.send(message)
        jobs.append(threads.jobs)
    assert jobs == expected


async def test_a_long_message_gives_its_thread_up_for_other_connections(ends, threads):
    message = bytes(16 << 20)
    wire = MessageCompressor("sr").compress(message)
    assert len(wire) < 64 << 10
    assert await reading(ends, wire).recv() == message
    assert threads.jobs > 1


def after_another_stream(codec, message):
    first = MessageCompressor()
    return first.compress(TRADE) + first.finish() + MessageCompressor(codec).compress(message)


@pytest.mark.parametrize(
    ("wire", "skipped", "message"),
    [
        (lambda: MessageCompressor().compress(LONG), 0, LONG),
        (lambda: MessageCompressor().compress(noise(60_000)), 0, noise(60_000)),
        (lambda: MessageCompressor().compress(bytes(16 << 20)), 0, bytes(16 << 20)),
        (lambda: MessageCompressor("bwt").compress(bytes(2 << 20)), 0, bytes(2 << 20)),
        (lambda: after_another_stream("bwt", bytes(2 << 20)), 1, bytes(2 << 20)),
        (lambda: MessageCompressor(model=trained()).compress(TRADE), 0, TRADE),
        (lambda: MessageCompressor(memory=16 << 20).compress(TRADE), 0, TRADE),
    ],
    ids=["long", "one frame", "bomb", "one block", "second stream", "model", "large tables"],
)
async def test_long_work_is_received_on_a_thread_and_outlives_its_caller(
    ends, threads, wire, skipped, message
):
    far = reading(ends, wire(), models=trained())
    for _ in range(skipped):
        await far.recv()
    threads.may_run.clear()
    for _ in range(2):
        receiving = await begun(far.recv())
        assert not receiving.done()
        receiving.cancel()
    threads.may_run.set()
    assert await far.recv() == message


async def test_a_secret_does_not_count_as_a_models_first_use(ends, threads):
    compressor, reader = MessageCompressor(model=trained()), asyncio.StreamReader()
    far = Connection(reader, ends[0][1], models=trained())
    for code in (compressor.store, compressor.compress):
        threads.jobs = 0
        reader.feed_data(code(TRADE))
        assert await far.recv() == TRADE
        assert threads.jobs == 1


@pytest.mark.parametrize(
    "options",
    [{"model": trained()}, *({"codec": codec} for codec in tightwire.CODECS if codec != "bwt")],
    ids=lambda options: options.get("codec", "model"),
)
async def test_short_messages_are_received_on_the_loop(ends, threads, options):
    near, far = Connection(*ends[0], **options), Connection(*ends[1], **options)
    for message in trades(200):
        await near.send(message)
        assert await far.recv() == message
    # A process that is preempted in the middle of a message may finish that one on a thread.
    assert threads.jobs < 50


@pytest.mark.parametrize("end", [Connection.finish, Connection.close])
async def test_messages_behind_a_long_one_keep_their_order_whoever_is_cancelled(ends, threads, end):
    near, far = Connection(*ends[0], max_size=len(LONG)), Connection(*ends[1])
    threads.may_run.clear()
    reused = bytearray(LONG)
    calls = [near.send(reused), near.send(b"1"), near.send(LONG + b"!"), near.store(b"2")]
    first, second, refused, last = [await begun(call) for call in calls]
    reused.clear()
    first.cancel()
    second.cancel()
    ending = await begun(end(near))
    threads.may_run.set()
    assert await collect(far) == [LONG, b"1", b"2"]
    with pytest.raises(tightwire.LimitError):
        await refused
    await asyncio.gather(last, ending, far.close())


async def test_aborting_leaves_no_sender_waiting(ends, threads):
    near = Connection(*ends[0])
    threads.may_run.clear()
    sending = [await begun(near.send(message)) for message in (LONG, TRADE)]
    near.abort()
    for task in sending:
        with pytest.raises(ConnectionResetError):
            await task
    threads.may_run.set()
    with pytest.raises(ConnectionResetError):
        await near.finish()


async def test_a_panic_fails_the_connection_and_leaves_no_sender_waiting(ends, monkeypatch):
    class Panic(BaseException):
        pass

    def panic(*_):
        raise Panic

    monkeypatch.setattr(Connection, "_compress", panic)
    near = Connection(*ends[0])
    outcomes = await asyncio.gather(near.send(LONG), near.store(TRADE), return_exceptions=True)
    assert [type(outcome) for outcome in outcomes] == [ConnectionResetError] * 2


async def test_closing_reads_past_a_long_message_that_a_cancelled_caller_left(ends, threads):
    near, far = Connection(*ends[0]), Connection(*ends[1], codec="bwt")
    await near.send(TRADE)
    await far.send(LONG)
    threads.may_run.clear()
    (await begun(near.recv())).cancel()
    closing = await begun(near.close())
    threads.may_run.set()
    assert await collect(far) == [TRADE]
    await asyncio.gather(closing, far.close())


@pytest.mark.parametrize(
    ("make", "payload"),
    [
        (lambda: AsyncConsumer().unpack, Packer().pack(TRADE * 9)),
        (lambda: AsyncConsumer().unpack, flipped(Packer().pack(TRADE * 9), 2)),
        (lambda: AsyncConsumer().unpack, TRADE),
        (lambda: AsyncProducer().pack, TRADE),
        (lambda: AsyncProducer().pack, b""),
    ],
    ids=["envelopes", "damaged", "plain", "packing", "tombstones"],
)
async def test_a_backlog_that_is_always_ready_lets_other_tasks_run(threads, make, payload):
    call = make()

    async def work(count):
        for _ in range(count):
            with suppress(CorruptError):
                await call(payload)

    await work(1)
    threads.jobs = 0
    _, turns = await turns_during(work(5000))
    assert turns >= 15
    assert threads.jobs == 0


async def test_fetches_that_nobody_waits_for_do_not_go_first():
    class Gated:
        async def find(self, tag):
            asked.append(tag)
            await may_answer.wait()
            return [trained().id]

        async def get(self, model_id, max_size):
            return trained().to_bytes()

    asked, may_answer = [], asyncio.Event()
    consumer = AsyncConsumer(Gated())
    abandoned = [asyncio.create_task(consumer.unpack(envelope_naming(tag))) for tag in range(50)]
    await until(lambda: len(consumer._fetches._by_tag) >= 50 and len(asked) >= 4)
    for task in abandoned:
        task.cancel()
    await asyncio.wait(abandoned)
    may_answer.set()
    assert await consumer.unpack(envelope_of(TRADE, trained())) == TRADE
    assert len(asked) == 5


async def test_cancelled_callers_do_not_start_a_producers_first_wait_again(monkeypatch, clock):
    class Silent:
        async def read_note(self, name):
            await asyncio.Event().wait()

        get = read_note

    monkeypatch.setattr("tightwire.queue._producer._FIRST_LOOK_SECONDS", 0.1)
    producer = AsyncProducer(store=Silent(), timeout=999)
    (await begun(producer.pack(b""))).cancel()
    clock.advance(0.2)
    assert (await begun(producer.pack(b""))).done()


@pytest.mark.parametrize(
    ("failure", "blocks"),
    [(SystemExit, True), (StopIteration, True), (asyncio.CancelledError, False)],
)
async def test_any_exception_from_a_store_reaches_all_that_wait(failure, blocks):
    class Blocking:
        def find(self, tag):
            raise failure

        get = find

    class Awaited(Blocking):
        async def find(self, tag):
            raise failure

    consumer = AsyncConsumer(Blocking() if blocks else Awaited(), timeout=999)
    calls = [consumer.unpack(envelope_naming(1)) for _ in range(3)]
    outcomes = await asyncio.gather(*calls, return_exceptions=True)
    assert [type(outcome) for outcome in outcomes] == [MissingModelError] * 3
