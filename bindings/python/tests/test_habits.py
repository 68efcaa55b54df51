"""Buffers, errors, limits and documentation."""

import array
import ctypes
import importlib
import inspect
import mmap
import pickle
import subprocess
import sys
import textwrap

import pytest

import tightwire
from support import TRADE, envelope_of, trained
from tightwire import (
    LimitError,
    MessageCompressor,
    MessageDecompressor,
    MissingModelError,
    Model,
    Packer,
    Unpacker,
)
from tightwire.queue import Consumer, Producer


def mapped(data):
    file = mmap.mmap(-1, len(data))
    file.write(data)
    return file


class Disguised(bytes):
    def __bytes__(self):
        return b"something else"


BUFFERS = {
    "bytearray": bytearray,
    "view": memoryview,
    "strided": lambda data: memoryview(bytes(b for byte in data for b in (byte, 0)))[::2],
    "reversed": lambda data: memoryview(data[::-1])[::-1],
    "table": lambda data: memoryview(data).cast("B", (1, len(data))),
    "signed": lambda data: array.array("b", data),
    "ctypes": lambda data: (ctypes.c_ubyte * len(data)).from_buffer_copy(data),
    "mmap": mapped,
    "subclass": Disguised,
}

TAKE_BYTES = [
    tightwire.compress,
    tightwire.decompress,
    tightwire.is_envelope,
    Model.from_bytes,
    Packer().pack,
    Unpacker().unpack,
    MessageCompressor().compress,
    MessageDecompressor().decompress,
    Producer().pack,
    Consumer().unpack,
]


def run_python(code):
    return subprocess.check_output([sys.executable, "-c", textwrap.dedent(code)], text=True)


@pytest.mark.parametrize("wrap", BUFFERS.values(), ids=BUFFERS)
def test_any_buffer_is_accepted(wrap):
    assert tightwire.decompress(wrap(tightwire.compress(wrap(TRADE)))) == TRADE
    assert Unpacker().unpack(wrap(Packer().pack(wrap(TRADE)))) == TRADE
    assert Unpacker().unpack_many(map(wrap, Packer().pack_many([wrap(TRADE)]))) == [TRADE]
    assert Consumer().unpack(wrap(Producer().pack(wrap(TRADE)))) == TRADE
    wire = MessageCompressor().compress(wrap(TRADE))
    assert list(MessageDecompressor().decompress(wrap(wire))) == [TRADE]
    assert Model.train([wrap(TRADE)]) == Model.from_bytes(wrap(Model.train([TRADE]).to_bytes()))


def test_wide_items_count_as_their_bytes():
    numbers = array.array("d", range(300_000))
    assert tightwire.decompress(tightwire.compress(numbers, "zstd")) == numbers.tobytes()
    assert Unpacker().unpack(Packer("zstd").pack(numbers)) == numbers.tobytes()


@pytest.mark.parametrize("wrong", ["text", 5, None, [1, 2]])
def test_what_is_no_buffer_is_refused(wrong):
    for take in TAKE_BYTES:
        with pytest.raises(TypeError, match="bytes-like"):
            take(wrong)


@pytest.mark.parametrize(
    ("attempt", "kind", "complaint"),
    [
        (lambda: Packer("lz77"), ValueError, "choose from predict"),
        (lambda: Packer("zstd", level=23), ValueError, "from 1 to 22"),
        (lambda: Packer("zstd", level=2**80), ValueError, "level"),
        (lambda: Packer("zstd", level=1.5), TypeError, "integer"),
        (lambda: Packer(level=3), ValueError, "does not support levels"),
        (lambda: Packer("gzip", model=trained()), ValueError, "does not support models"),
        (lambda: Packer(model="a.model"), TypeError, "Model"),
        (lambda: Packer().pack_many(b""), TypeError, "list of messages"),
        (lambda: MessageCompressor(memory=1), ValueError, "memory size"),
        (lambda: Unpacker("a.model"), TypeError, "tightwire.Model"),
        (lambda: Unpacker(max_size=-1), ValueError, "negative"),
        (lambda: Model.train([]), ValueError, "nothing to train on"),
        (lambda: Model.train(["text"]), TypeError, "encode it"),
        (lambda: Model.train(TRADE), TypeError, "list of messages"),
    ],
)
def test_a_wrong_argument_says_what_is_wrong(attempt, kind, complaint):
    with pytest.raises(kind, match=complaint):
        attempt()


def test_a_missing_model_is_named_even_after_a_pickle():
    stream = tightwire.compress(TRADE, model=trained())
    envelope = envelope_of(TRADE, trained())
    for read, data, digits in [
        (tightwire.decompress, stream, 12),
        (Unpacker().unpack, envelope, 5),
    ]:
        with pytest.raises(MissingModelError) as caught:
            read(data)
        error = pickle.loads(pickle.dumps(caught.value))
        assert error.model == trained().id[:digits]
        assert str(error) == f"the input needs model {error.model}"


def test_a_limit_is_exact_and_is_named_even_after_a_pickle():
    data = bytes(5000)
    readers = [
        lambda size: tightwire.decompress(tightwire.compress(data), max_size=size),
        lambda size: Unpacker(max_size=size).unpack(Packer().pack(data)),
        lambda size: Unpacker().unpack(Packer(max_size=size).pack(data)),
        lambda size: next(MessageDecompressor(max_size=size).decompress(tightwire.compress(data))),
    ]
    for read in readers:
        assert read(5000) == read(None) == read(2**80) == data
        with pytest.raises(LimitError, match="max_size") as caught:
            read(4999)
        error = pickle.loads(pickle.dumps(caught.value))
        assert (error.limit, error.max, error.size) == ("max_size", 4999, 5000)


def test_limits_are_finite_by_default():
    message = bytes((16 << 20) + 1)
    stream = MessageCompressor("zstd", max_size=None).compress(message)
    hungry = MessageCompressor("sr", memory=128 << 20).finish()
    for attempt, setting, limit in [
        (lambda: Unpacker().unpack(Packer("zstd", max_size=None).pack(message)), "max_size", 16),
        (lambda: next(MessageDecompressor().decompress(stream)), "max_size", 16),
        (lambda: next(MessageDecompressor().decompress(hungry)), "max_memory", 64),
        (lambda: tightwire.decompress(tightwire.compress(message, "zstd") * 16), "max_size", 256),
    ]:
        with pytest.raises(LimitError) as caught:
            attempt()
        assert (caught.value.limit, caught.value.max) == (setting, limit << 20)


def test_input_from_a_later_release_is_told_apart_from_damage():
    with pytest.raises(tightwire.UnsupportedError, match="upgrade"):
        Unpacker().unpack(b"\x9f12345")


def test_running_out_of_memory_is_an_exception():
    assert "no room" in run_python("""
        import resource, tightwire
        bomb = tightwire.compress(bytes(64 << 20), "zstd") * 100
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        try:
            tightwire.decompress(bomb, max_size=None)
        except MemoryError:
            print("no room")
    """)


def test_the_core_imports_no_extra():
    modules = run_python("""
        import sys, tightwire.queue, tightwire.streams
        print(*sys.modules)
    """).split()
    assert "tightwire._native" in modules
    assert not {"kombu", "nats", "websockets", "typing_extensions"} & set(modules)


@pytest.mark.parametrize("name", ["", ".queue", ".streams", ".websockets", ".nats", ".kombu"])
def test_everything_public_has_a_docstring(name):
    module = importlib.import_module("tightwire" + name)
    items = [item for item in map(vars(module).get, module.__all__) if callable(item)]
    members = [
        getattr(item, member)
        for item in filter(inspect.isclass, items)
        for member in vars(item)
        if not member.startswith("_")
    ]
    assert [item for item in [module, *items, *members] if not inspect.getdoc(item)] == []
