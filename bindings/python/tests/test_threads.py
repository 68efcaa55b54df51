"""The GIL, and objects that threads share."""

import io
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import tightwire
from support import AWKWARD, TRADE, envelope_of, eventually, noise, running, trades, trained
from tightwire import MessageCompressor, MessageDecompressor, Model, Packer, Unpacker

TEXT = b"".join(trades(40_000))
ZEROS = bytes(8 << 20)


@pytest.fixture
def _no_preemption():
    """Threads then change only where one lets go of the GIL."""
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    yield
    sys.setswitchinterval(interval)


def lets_another_thread_run(work):
    is_working = has_run = is_over = False

    def watch():
        nonlocal has_run
        while not is_over:
            has_run |= is_working
            time.sleep(0.0001)

    with running(watch):
        is_working = True
        try:
            work()
        finally:
            is_working, is_over = False, True
    return has_run


def cold_model():
    return Model.from_bytes(trained().to_bytes())


def warm(call, argument):
    call(argument)
    return call


def next_message(wire):
    return next(MessageDecompressor().decompress(wire))


LONG_WORK = {
    "compress": lambda: (tightwire.compress, TEXT),
    "decompress": lambda: (tightwire.decompress, tightwire.compress(ZEROS)),
    "pack": lambda: (warm(Packer().pack, TRADE), TEXT),
    "pack_many": lambda: (Packer().pack_many, trades(20_000)),
    "a short envelope of megabytes": lambda: (Unpacker().unpack, Packer("bwt").pack(ZEROS)),
    "unpack_many": lambda: (Unpacker().unpack_many, [Packer().pack(TRADE * 3)] * 9000),
    "a message": lambda: (warm(MessageCompressor().compress, TRADE), TEXT),
    "short frames of megabytes": lambda: (next_message, MessageCompressor().compress(ZEROS)),
    "train": lambda: (Model.train, trades(400)),
    "a model's first pack": lambda: (Packer("quick", model=cold_model()).pack, TRADE),
    "a model's first unpack": lambda: (
        Unpacker(cold_model()).unpack,
        envelope_of(TRADE, trained(), "quick"),
    ),
}


@pytest.mark.usefixtures("_no_preemption")
@pytest.mark.parametrize("prepare", LONG_WORK.values(), ids=LONG_WORK)
def test_long_work_releases_the_gil(prepare):
    def attempt():
        call, argument = prepare()
        return lets_another_thread_run(lambda: call(argument))

    # A busy machine may not wake the other thread in time.
    eventually(attempt)


@pytest.mark.usefixtures("_no_preemption")
def test_short_work_keeps_the_gil():
    pack = warm(Packer("quick", model=trained()).pack, TRADE)
    unpack = warm(Unpacker(trained()).unpack, pack(TRADE))
    assert not lets_another_thread_run(lambda: [unpack(pack(TRADE)) for _ in range(20_000)])


def test_threads_share_a_packer_and_an_unpacker():
    packer, unpacker, messages = Packer("quick", model=trained()), Unpacker(trained()), AWKWARD * 20
    with ThreadPoolExecutor(20) as pool:
        assert list(pool.map(lambda each: unpacker.unpack(packer.pack(each)), messages)) == messages


@pytest.mark.usefixtures("_no_preemption")
def test_a_stream_refuses_a_second_thread_and_is_unharmed():
    compressor, wire = MessageCompressor(), []
    with (
        running(lambda: wire.append(compressor.compress(TEXT * 5))),
        pytest.raises(RuntimeError, match="another thread"),
    ):
        compressor.compress(TRADE)
    assert tightwire.decompress(wire[0] + compressor.finish()) == TEXT * 5


def test_threads_share_a_file():
    file, lines = io.BytesIO(), [trade * 99 + b"\n" for trade in trades(300)]
    with tightwire.open(file, "wb", codec="quick") as writer, ThreadPoolExecutor(8) as pool:
        list(pool.map(writer.write, lines))
    assert sorted(tightwire.decompress(file.getvalue()).splitlines(keepends=True)) == sorted(lines)


def test_a_buffer_that_another_thread_changes_is_read_in_one_of_its_states():
    states, is_over = [noise(200_000), TEXT[:300_000]], threading.Event()
    buffer = bytearray(states[0])

    def change():
        while not is_over.is_set():
            for state in states:
                with suppress(BufferError):
                    buffer[:] = state

    with running(change):
        try:
            envelopes = [Packer("bwt").pack(buffer) for _ in range(20)]
        finally:
            is_over.set()
    assert set(Unpacker().unpack_many(envelopes)) <= set(states)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("delay", [0.001, 0.004, 0.016])
def test_a_child_can_use_a_model_whose_first_use_the_fork_interrupted(delay):
    packer = Packer(model=Model.from_bytes(trained().to_bytes()))
    child = multiprocessing.get_context("fork").Process(target=packer.pack, args=[TRADE])
    with running(lambda: packer.pack(TRADE)):
        time.sleep(delay)
        child.start()
    child.join(30)
    child.kill()
    assert child.exitcode == 0
