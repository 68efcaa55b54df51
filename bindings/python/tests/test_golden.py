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
    return records(
        (GOLDEN / ("quick" if name.startswith("quick/") else "v1") / "messages").read_bytes()
    )


def read_messages(file):
    decompressor = MessageDecompressor(MODELS)
    messages = list(decompressor.decompress(file))
    decompressor.finish()
    return messages


def grpc_messages(body):
    while body:
        end = 5 + int.from_bytes(body[1:5])
        yield Unpacker(MODELS).unpack(body[5:end]) if body[0] else body[5:end]
        body = body[end:]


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
            assert list(grpc_messages(file)) == messages_for(name)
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


@pytest.mark.parametrize("name", ["v1/predict", "quick/quick"])
def test_python_writes_the_same_envelopes_as_rust(name):
    packer = tightwire.Packer(name.split("/")[1], model=Model.load(GOLDEN / "v1/trained.model"))
    expected = records((GOLDEN / f"{name}+trained.envelopes").read_bytes())
    assert packer.pack_many(messages_for(name)) == expected
