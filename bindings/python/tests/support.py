"""Messages, models and small helpers for every test."""

import asyncio
import functools
import random
import struct
import threading
import time
from contextlib import contextmanager
from pathlib import Path

from tightwire import Model, Packer

CRATE = Path(__file__).resolve().parents[3]
GOLDEN = CRATE / "tests/data/golden"
MODEL_CODECS = ("predict", "quick", "zstd", "skrot-lzma", "skrot-lz4")
DEFAULT_ROSTER = "e3b0c44298fc1c149afbf4c8996fb924.current"


def trades(count, seed=0):
    dice = random.Random(seed)
    shape = b'{"type":"trade","id":%d,"side":"%s","price":"%d.50","venue":"north"}'
    sides = [b"buy", b"sell"]
    return [shape % (1000 + n, dice.choice(sides), dice.randrange(10_000)) for n in range(count)]


def visits(count, seed=0):
    dice = random.Random(seed)
    shape = b"10.0.0.%d - GET %s HTTP/1.1 200 %dms Mozilla/5.0 (X11; Linux)"
    pages = [b"/", b"/cart", b"/search?q=wire"]
    return [shape % (dice.randrange(256), dice.choice(pages), n % 90) for n in range(count)]


def noise(size):
    return random.Random(size).randbytes(size)


TRADE = trades(1, seed=99)[0]
AWKWARD = [b"", b"\0", bytes(range(256)), noise(1025), noise(70_001), bytes(150_000), *trades(20)]


@functools.cache
def trained(kind=trades, seed=1):
    return Model.train(kind(400, seed))


def envelope_of(message, model, codec="predict"):
    return Packer(codec, model=model).pack(message)


def envelope_naming(tag):
    """Return one that names a model which no store has."""
    return b"\xa1" + tag.to_bytes(2) + bytes(9)


def records(file):
    """Split records that each follow a 4-byte little-endian length."""
    found, at = [], 0
    while at < len(file):
        (size,) = struct.unpack_from("<I", file, at)
        found.append(file[at + 4 : at + 4 + size])
        at += 4 + size
    return found


def flipped(data, at):
    damaged = bytearray(data)
    damaged[at] ^= 0x10
    return bytes(damaged)


def eventually(attempt):
    deadline = time.monotonic() + 60
    while not (found := attempt()):
        assert time.monotonic() < deadline, "it never came"
        time.sleep(0.01)
    return found


async def until(is_so):
    """Let other tasks run until `is_so()`. The test's own timeout bounds the wait."""
    while not is_so():  # noqa: ASYNC110
        await asyncio.sleep(0)


@contextmanager
def running(target):
    thread = threading.Thread(target=target)
    thread.start()
    try:
        yield thread
    finally:
        thread.join()


async def turns_during(work):
    """Return what `work` gives, and how often another task ran meanwhile."""
    task, turns = asyncio.ensure_future(work), 0
    while not task.done():
        turns += 1
        await asyncio.sleep(0)
    return task.result(), turns
