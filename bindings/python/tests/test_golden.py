"""Every file that pins a format opens here too."""

import shutil

import pytest

import tightwire
from support import GOLDEN, eventually, records
from tightwire import MessageDecompressor, Model, Unpacker
from tightwire._native import Invitation, PayloadDecompressor
from tightwire.queue import FolderStore, Producer

MODELS = [Model.load(path) for path in GOLDEN.rglob("*.model")]
FILES = sorted(str(path.relative_to(GOLDEN)) for path in GOLDEN.rglob("*") if path.is_file())


def numbers(state):
    """The generator behind the Rust tests' messages."""
    while True:
        state = (state * 6_364_136_223_846_793_005 + 1_442_695_040_888_963_407) % 2**64
        yield state >> 33


def events(seed, count):
    dice = numbers(seed)
    shape = b'{"type":"trade","id":%d,"side":"%s","price":"%d.50","venue":"north"}'
    sides = [b"buy", b"sell"]
    return [shape % (1000 + n, sides[next(dice) % 2], next(dice) % 10_000) for n in range(count)]


def text(size):
    return b"\n".join(events(3, size // 60 + 1))[:size]


WHOLE = {
    "v1/corners/stateless.stream": text(2000),
    "quick/stateless.stream": text(2000),
    "v1/corners/blocks.envelope": text(70_000),
    "v1/corners/escape.envelope": b"x" * 200,
}


def messages_for(name):
    folder = name.split("/")[0]
    return records(
        (GOLDEN / (folder if folder in ("quick", "shape") else "v1") / "messages").read_bytes()
    )


def read_messages(file):
    decompressor = MessageDecompressor(MODELS)
    messages = list(decompressor.decompress(file))
    decompressor.finish()
    return messages


def flagged(body):
    """Each message of a gRPC body, with its compressed flag."""
    while body:
        end = 5 + int.from_bytes(body[1:5])
        yield body[0], body[5:end]
        body = body[end:]


def grpc_messages(body):
    return [Unpacker(MODELS).unpack(each) if flag else each for flag, each in flagged(body)]


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF


def grpc_stream_messages(coding, body):
    """Reads a stateful stream as the manual describes it, by putting back its header and heads."""
    _, size, algorithm, *model = coding.split("-")
    fields = [1, {"predict": 1, "quick": 14}[algorithm], int(size[6:]), 3 if model else 1]
    header = b"\xf7TW" + bytes(fields) + bytes.fromhex("".join(model))
    stream = MessageDecompressor(MODELS)
    assert not list(stream.decompress(header + crc32c(header).to_bytes(4, "little")[:2]))
    *messages, end = flagged(body)
    assert end == (1, bytes([len(messages) % 64 << 2 | 3]))
    for number, (flag, message) in enumerate(messages):
        if not flag:
            yield message
            continue
        form, rest = message[0] & 3, message[1:]
        assert message[0] >> 2 == number % 64
        if form < 3:
            length = len(rest) - 2
            digits = [length & 127 | 128, length >> 7] if length > 127 else [length]
            yield from stream.decompress(bytes([0xF0 | form << 2, *digits]) + rest)
        elif rest[0] < 0xC0:
            yield Unpacker(MODELS).unpack(rest)
        else:
            yield from stream.decompress(rest)


def read_payloads(payloads):
    decompressor = PayloadDecompressor(MODELS, None, None)
    for payload in payloads:
        decoded = decompressor.begin(payload, None)
        while decoded is None:
            decoded = decompressor.resume()
        yield decoded


def is_utf8(message):
    return message.decode(errors="ignore").encode() == message


def test_the_files_are_there():
    assert len(FILES) > 60


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith("/messages")])
def test_it_opens(name, tmp_path):
    path = GOLDEN / name
    file = path.read_bytes()
    match path.suffix:
        case ".stream" if name in WHOLE:
            assert tightwire.decompress(file, MODELS) == WHOLE[name]
        case ".stream" if path.stem == "long":
            messages = read_messages(file)
            assert (len(messages), messages[:1500]) == (5256, events(9, 1500))
        case ".stream":
            assert read_messages(file) == messages_for(name)
            assert tightwire.decompress(file, MODELS) == b"".join(messages_for(name))
        case ".envelope":
            assert Unpacker(MODELS).unpack(file) == WHOLE[name]
        case ".envelopes":
            assert list(map(Unpacker(MODELS).unpack, records(file))) == messages_for(name)
            assert Unpacker(MODELS).unpack_many(records(file)) == messages_for(name)
        case ".payloads":
            opened = read_payloads(records(file))
            assert list(opened) == [(each, is_utf8(each)) for each in messages_for(name)]
        case ".txt":
            offer, _, _, greeting = file.splitlines()
            invitation = Invitation.find(offer.decode().split(", "))
            assert invitation.read_greeting(greeting) == (True, "chat")
        case ".model":
            assert Model.from_bytes(file).id == file[-32:].hex()
        case ".body":
            assert grpc_messages(file) == messages_for(name)
        case ".numbered":
            assert list(grpc_stream_messages(path.stem, file)) == messages_for(name)
        case ".note":
            # The roster's first model has been removed.
            shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)
            store, model = FolderStore(tmp_path), Model.load(GOLDEN / "v1/trained.model")
            store.put(model)
            producer = Producer(store=store, group="trades")
            assert eventually(lambda: producer.model) == model
            assert Producer(store=store, group="other").model is None
        case _:
            pytest.fail("no test reads this kind of file")


@pytest.mark.parametrize("name", ["v1/predict", "quick/quick", "shape/shape"])
def test_python_writes_the_same_envelopes_as_rust(name):
    packer = tightwire.Packer(name.split("/")[1], model=Model.load(GOLDEN / "v1/trained.model"))
    expected = records((GOLDEN / f"{name}+trained.envelopes").read_bytes())
    assert packer.pack_many(messages_for(name)) == expected
