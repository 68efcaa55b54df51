"""Both consumers, with stores that misbehave."""

import asyncio
import hashlib
import itertools
import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest

from support import (
    TRADE,
    envelope_naming,
    envelope_of,
    eventually,
    flipped,
    running,
    trades,
    trained,
    turns_during,
    until,
    visits,
)
from tightwire import CODECS, CorruptError, LimitError, MissingModelError, Model, Packer, Unpacker
from tightwire.queue import AsyncConsumer, Consumer, FolderStore, _cache, _log
from tightwire.queue._access import report_progress

ENVELOPE = envelope_of(TRADE, trained())


class OwnStore:
    def __init__(self, *models):
        self.files = {model.id: model.to_bytes() for model in models}
        self.finds = self.gets = 0
        self.failure = None

    def find(self, tag):
        self.finds += 1
        if self.failure:
            raise self.failure
        return (name for name in self.files if name.startswith(tag))

    def get(self, model_id, max_size):
        self.gets += 1
        return self.files[model_id]


class HeldStore(OwnStore):
    """Gives no model until it is released."""

    def __init__(self, *models):
        super().__init__(*models)
        self.released = threading.Event()

    def get(self, model_id, max_size):
        self.released.wait(60)
        return super().get(model_id, max_size)


class SlowStore:
    """Gives the model when told to."""

    def __init__(self):
        self.asked, self.may_answer = asyncio.Event(), asyncio.Event()

    async def find(self, tag):
        return [trained().id]

    async def get(self, model_id, max_size):
        self.asked.set()
        await self.may_answer.wait()
        return trained().to_bytes()


@pytest.fixture(params=["blocking", "asyncio"])
def unpacker(request):
    """Makes the `unpack` of either consumer, as a plain function."""
    with asyncio.Runner() as runner:

        def make(*arguments, **options):
            if request.param == "blocking":
                return Consumer(*arguments, **options).unpack
            consumer = AsyncConsumer(*arguments, **options)
            return lambda payload: runner.run(consumer.unpack(payload))

        yield make


def sample_model(number):
    file = b"\xf7TM\x01\x00" + TRADE + b"%d" % number
    return file + hashlib.sha256(file).digest()


def twins():
    """Return two models whose ids start with the same five digits."""
    seen = {}
    for file in map(sample_model, itertools.count()):
        if (other := seen.setdefault(file[-32:].hex()[:5], file)) != file:
            return Model.from_bytes(other), Model.from_bytes(file)


@pytest.mark.parametrize("payload", [b"", TRADE, "größer".encode(), b"\xff\x00"])
def test_a_plain_payload_passes_through(unpacker, payload):
    assert unpacker()(payload) == payload


def test_a_model_comes_from_a_folder(unpacker, tmp_path):
    store = FolderStore(tmp_path / "new")
    unpack = unpacker(store, retry_after=0)
    with pytest.raises(MissingModelError, match="which the store lacks") as caught:
        unpack(ENVELOPE)
    assert trained().id.startswith(caught.value.model)
    store.put(trained())
    assert unpack(ENVELOPE) == TRADE


def test_a_given_model_needs_no_store(unpacker):
    assert unpacker(store := OwnStore(), models=iter([trained()]))(ENVELOPE) == TRADE
    assert store.finds == 0
    with pytest.raises(MissingModelError):
        unpacker()(ENVELOPE)


def test_a_store_that_is_down_is_the_cause_and_is_not_pestered(unpacker):
    store = OwnStore(trained())
    store.failure = ConnectionError("down")
    patient, eager = unpacker(store, retry_after=999), unpacker(store, retry_after=0)
    for unpack in [patient] * 20 + [eager]:
        with pytest.raises(MissingModelError, match="down") as caught:
            unpack(ENVELOPE)
        assert caught.value.__cause__ is store.failure
    assert store.finds == 2
    store.failure = None
    assert eager(ENVELOPE) == TRADE


@pytest.mark.parametrize(
    "file",
    [trained(visits).to_bytes(), flipped(trained().to_bytes(), 99), b"", bytes(5 << 20), None],
    ids=["another", "damaged", "empty", "huge", "no bytes"],
)
def test_what_a_store_gives_is_verified(unpacker, file):
    store = OwnStore()
    store.files[trained().id] = file
    with pytest.raises(MissingModelError) as caught:
        unpacker(store)(ENVELOPE)
    assert isinstance(caught.value.__cause__, CorruptError | LimitError | TypeError)


def test_damage_and_size_are_not_blamed_on_the_store(unpacker):
    unpack = unpacker(store := OwnStore(trained()), max_size=1000, retry_after=999)
    for _ in range(9):
        with pytest.raises(CorruptError):
            unpack(flipped(ENVELOPE, 5))
        with pytest.raises(LimitError):
            unpack(envelope_of(TRADE * 99, trained()))
        assert unpack(ENVELOPE) == TRADE
    assert (store.finds, store.gets) == (2, 1)


def test_a_later_model_with_the_same_tag_is_found(unpacker):
    first, second = twins()
    unpack = unpacker(store := OwnStore(first))
    assert unpack(envelope_of(TRADE, first, "zstd")) == TRADE
    store.files[second.id] = second.to_bytes()
    assert [unpack(envelope_of(TRADE, each, "zstd")) for each in (second, first)] == [TRADE] * 2


def test_after_a_fetch_only_new_models_are_tried(unpacker, monkeypatch):
    class Recording:
        def __init__(self, models, **options):
            self.models, self.inner = list(models), Unpacker(models, **options)

        def _unpack_briefly(self, envelope):
            return None

        def unpack(self, envelope):
            attempts.append(self.models)
            return self.inner.unpack(envelope)

        _unpack_at_length = unpack

    monkeypatch.setattr(_cache, "Unpacker", Recording)
    (first, second), attempts = twins(), []
    unpack = unpacker(store := OwnStore(first), retry_after=0)
    unpack(envelope := envelope_of(TRADE, first, "zstd"))
    for expected in ([[first]], [[first], [second]]):
        attempts.clear()
        with pytest.raises(CorruptError):
            unpack(flipped(envelope, 5))
        assert attempts == expected
        store.files[second.id] = second.to_bytes()


def test_the_brief_attempt_is_the_last_unless_more_room_could_help():
    with pytest.raises(CorruptError):
        Unpacker()._unpack_briefly(flipped(Packer().pack(TRADE * 9), 2))
    with pytest.raises(LimitError):
        Unpacker(max_size=99)._unpack_briefly(Packer().pack(TRADE * 9))


@pytest.mark.parametrize("codec", CODECS)
def test_a_short_envelope_that_needs_more_room_gets_it(codec):
    for message in (bytes(8193), bytes(300_000), TRADE * 130, TRADE + bytes(99_000) + TRADE):
        assert Unpacker().unpack(Packer(codec).pack(message)) == message


def test_a_twins_failure_does_not_hide_the_need_for_more_room():
    reader = Unpacker(models := twins())
    for message in (TRADE, TRADE * 999):
        for model in models:
            assert reader.unpack(envelope_of(message, model, "zstd")) == message


def test_failures_are_logged_at_a_bounded_rate_and_without_payloads(unpacker, caplog, monkeypatch):
    monkeypatch.setattr(_log, "_INTERVAL", 1e9)
    unpack = unpacker(store := OwnStore())
    store.failure = ConnectionError("down")
    damaged = flipped(Packer().store(b"confidential"), 2)
    for tag in range(50):
        for payload in (envelope_naming(tag), damaged):
            with pytest.raises((MissingModelError, CorruptError)):
                unpack(payload)
    assert caplog.messages == [
        "cannot fetch model 00000: ConnectionError('down')",
        "cannot open a payload of 12 bytes, with model 00000: MissingModelError",
        "cannot open a payload of 17 bytes, with model None: CorruptError",
    ]
    monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 2e9)
    with pytest.raises(CorruptError):
        unpack(damaged)
    assert caplog.messages[-1].endswith("(and 49 more since the last report)")


def test_the_least_used_model_goes_and_unknown_tags_push_none_out(unpacker, caplog):
    models = [Model.from_bytes(sample_model(number)) for number in range(3)]
    unpack = unpacker(store := OwnStore(*models), max_models=2)
    for index in (0, 1, 0, 2):
        assert unpack(envelope_of(TRADE, models[index], "zstd")) == TRADE
    for tag in range(300):
        with pytest.raises(MissingModelError):
            unpack(envelope_naming(tag))
    assert unpack(envelope_of(TRADE, models[0], "zstd")) == TRADE
    assert store.gets == 3
    assert "max_models" in caplog.text


def test_many_threads_fetch_a_model_once(monkeypatch):
    consumer, messages = Consumer(store := HeldStore(trained())), trades(200)
    monkeypatch.setattr(consumer, "_fetch", fetch := Mock(wraps=consumer._fetch))
    with ThreadPoolExecutor(16) as pool:
        opened = pool.map(consumer.unpack, Packer(model=trained()).pack_many(messages))
        eventually(lambda: len(fetch.call_args_list) == 16)
        store.released.set()
        assert list(opened) == messages
    assert (store.finds, store.gets) == (1, 1)


@pytest.mark.usefixtures("clock")
async def test_many_tasks_fetch_a_model_once():
    consumer, messages = AsyncConsumer(store := HeldStore(trained())), trades(200)
    opened = asyncio.gather(*map(consumer.unpack, Packer(model=trained()).pack_many(messages)))
    await until(lambda: sum(fetch.waiters for fetch in consumer._fetches._by_tag.values()) == 200)
    store.released.set()
    assert await opened == messages
    assert (store.finds, store.gets) == (1, 1)


async def test_a_fetch_outlives_the_task_that_began_it_and_holds_up_no_other_message():
    consumer = AsyncConsumer(store := SlowStore())
    first = asyncio.create_task(consumer.unpack(ENVELOPE))
    await store.asked.wait()
    second = asyncio.create_task(consumer.unpack(ENVELOPE))
    first.cancel()
    assert await consumer.unpack(Packer().pack(TRADE)) == TRADE
    store.may_answer.set()
    assert await second == TRADE


async def test_a_silent_store_times_out_and_gets_another_try(clock):
    consumer = AsyncConsumer(store := SlowStore(), timeout=0.5, retry_after=0)
    opening = asyncio.create_task(consumer.unpack(ENVELOPE))
    await store.asked.wait()
    clock.advance(0.6)
    with pytest.raises(MissingModelError, match="no progress"):
        await opening
    store.may_answer.set()
    assert await consumer.unpack(ENVELOPE) == TRADE


async def test_a_blocking_store_that_hangs_holds_up_no_other_work():
    class Hanging(OwnStore):
        def find(self, tag):
            released.wait()

    released = threading.Event()
    consumer = AsyncConsumer(Hanging(), timeout=0.01)
    try:
        for tag in range(80):
            with pytest.raises(MissingModelError, match=r"no progress|have not returned"):
                await consumer.unpack(envelope_naming(tag))
        assert await consumer.unpack(Packer("bwt").pack(TRADE * 999)) == TRADE * 999
    finally:
        released.set()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_fetch_does_not_wait_for_it():
    class SlowInParent(OwnStore):
        def find(self, tag):
            if multiprocessing.parent_process() is None:
                asked.set()
                released.wait()
            return super().find(tag)

    asked, released = threading.Event(), threading.Event()
    consumer = Consumer(SlowInParent(trained()))
    child = multiprocessing.get_context("fork").Process(target=consumer.unpack, args=[ENVELOPE])
    with running(lambda: consumer.unpack(ENVELOPE)):
        asked.wait()
        child.start()
        child.join(60)
        child.kill()
        released.set()
    assert child.exitcode == 0


async def test_a_store_that_makes_progress_may_take_longer_than_the_timeout(clock):
    class Trickling(SlowStore):
        async def get(self, model_id, max_size):
            for _ in range(150):
                clock.advance(0.1)
                await asyncio.sleep(0)
                report_progress()
            return trained().to_bytes()

    assert await AsyncConsumer(Trickling(), timeout=1).unpack(ENVELOPE) == TRADE


async def test_a_short_envelope_of_megabytes_leaves_the_loop_free():
    zeros = bytes(8 << 20)
    message, turns = await turns_during(AsyncConsumer().unpack(Packer("bwt").pack(zeros)))
    assert message == zeros
    assert turns > 1


def test_the_wrong_kind_of_store_is_refused_at_once():
    with pytest.raises(TypeError, match="needs an AsyncConsumer"):
        Consumer(SlowStore())
    with pytest.raises(TypeError, match="FolderStore"):
        AsyncConsumer("models")


def test_a_folder_reads_nothing_outside_itself(tmp_path):
    store = FolderStore(tmp_path)
    for attempt in (lambda: store.get("../x", 9), lambda: store.read_note("../x")):
        with pytest.raises(ValueError, match="is not a"):
            attempt()
