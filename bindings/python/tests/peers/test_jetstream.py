"""nats-py beside async-nats."""

import asyncio
import base64
from unittest.mock import AsyncMock

import nats
import pytest

from fleet import publish_through_two_models, tags_in
from support import TRADE, envelope_naming, envelope_of, trades, trained, until, visits
from tightwire import MissingModelError
from tightwire.nats import NatsStore
from tightwire.queue import AsyncConsumer, AsyncProducer


@pytest.fixture
async def jetstream(nats_port):
    async with await nats.connect(f"127.0.0.1:{nats_port}") as client:
        context = client.jetstream()
        await context.add_stream(name="events", subjects=["events"])
        yield context


@pytest.fixture(autouse=True)
async def bucket(jetstream):
    return await jetstream.create_object_store("models")


@pytest.fixture
def store(jetstream):
    return NatsStore(jetstream, "models")


@pytest.fixture
def peer(start, rust, nats_port):
    return lambda role: start(rust["python_peer"], role, "nats", f"127.0.0.1:{nats_port}")


async def pack_until_it_has_a_model(producer):
    while producer.model is None:
        await producer.pack(TRADE)
        await asyncio.sleep(0.01)


async def test_rust_trains_twice_and_python_reads_it_all(jetstream, store, peer):
    await jetstream.publish("events", b"from before the upgrade")
    consumer, subscription = AsyncConsumer(store), await jetstream.subscribe("events")
    publishing = asyncio.create_task(asyncio.to_thread(publish_through_two_models, peer("publish")))
    payloads, received = [], []
    while not publishing.done() or len(received) <= len(publishing.result()[0]):
        try:
            message = await subscription.next_msg(timeout=0.2)
        except TimeoutError:
            continue
        payloads.append(message.data)
        received.append(await consumer.unpack(message.data))
        await message.ack()
    sent, models = publishing.result()
    assert received == [b"from before the upgrade", *sent]
    assert tags_in(payloads) >= {model[:5] for model in models}


@pytest.mark.parametrize("codec", ["predict", "quick"])
async def test_rust_reads_what_python_packs_with_the_fleets_model_or_its_own(
    jetstream, store, peer, codec
):
    reader = peer("consume")
    assert reader.line() == b"ready"
    _, models = await asyncio.to_thread(publish_through_two_models, publisher := peer("publish"))
    publisher.ask(b"the end")
    await asyncio.to_thread(lambda: list(iter(reader.line, b"the end")))

    for options, messages, model in [
        ({}, visits(200, seed=5), models[-1]),
        ({"model": trained()}, trades(200, seed=5), trained().id),
    ]:
        producer = AsyncProducer(codec, store=store, **options)
        await pack_until_it_has_a_model(producer)
        payloads = [await producer.pack(message) for message in [*messages, b""]]
        for payload in payloads:
            await jetstream.publish("events", payload)
        assert [reader.line() for _ in payloads] == [*messages, b""]
        assert tags_in(payloads[:-1]) == {model[:5]}


async def test_a_model_without_a_note_is_found_by_listing(bucket, store):
    await bucket.put(trained().id, trained().to_bytes())
    assert await AsyncConsumer(store).unpack(envelope_of(TRADE, trained())) == TRADE


async def write_record(jetstream, name, record):
    await jetstream.publish(
        f"$O.models.M.{base64.urlsafe_b64encode(name.encode()).decode()}", record
    )


@pytest.mark.parametrize("record", [b"", b"not JSON", b"[]", b'{"name":5}'])
async def test_a_record_that_does_not_parse_spoils_no_listing_and_is_written_over(
    jetstream, bucket, store, record
):
    first, second = trained(), trained(visits)
    await jetstream.publish("$O.models.M.x", record)
    await bucket.put(first.id, first.to_bytes())
    for name in (f"{first.id[:5]}.tag", f"{second.id[:5]}.tag", second.id):
        await write_record(jetstream, name, record)
    assert await AsyncConsumer(store).unpack(envelope_of(TRADE, first)) == TRADE
    assert await store.find(second.id[:5]) == []

    await store.put(second)
    assert await store.read_note(f"{second.id[:5]}.tag") == second.id
    assert await AsyncConsumer(store).unpack(envelope_of(TRADE, second)) == TRADE


async def test_a_payload_that_did_not_open_opens_from_a_retry_subject(jetstream, store):
    await jetstream.add_stream(name="retries", subjects=["retries"])
    consumer = AsyncConsumer(store, retry_after=0)
    await jetstream.publish("events", await AsyncProducer(model=trained()).pack(TRADE))
    message = await (await jetstream.subscribe("events")).next_msg(60)
    with pytest.raises(MissingModelError):
        await consumer.unpack(message.data)
    await jetstream.publish("retries", message.data, headers=message.headers)
    await store.put(trained())
    retried = await (await jetstream.subscribe("retries")).next_msg(60)
    assert await consumer.unpack(retried.data) == TRADE


async def test_unknown_tags_cause_few_listings_and_hide_no_new_model(store, monkeypatch):
    listings, list_all = [], NatsStore._list
    monkeypatch.setattr(NatsStore, "_list", lambda *own: listings.append(1) or list_all(*own))
    monkeypatch.setattr("tightwire.nats._RECOVERY_SECONDS", 1000)
    consumer = AsyncConsumer(store)
    for tag in range(200):
        with pytest.raises(MissingModelError, match="lacks"):
            await consumer.unpack(envelope_naming(tag))
    await store.put(trained())
    assert await consumer.unpack(envelope_of(TRADE, trained())) == TRADE
    assert len(listings) == 4


async def test_an_object_too_large_for_a_model_is_not_downloaded(bucket, store):
    await bucket.put(trained().id, bytes(5 << 20))
    with pytest.raises(MissingModelError, match="the limit is"):
        await AsyncConsumer(store).unpack(envelope_of(TRADE, trained()))


async def test_a_bucket_may_come_after_its_consumer(jetstream):
    consumer = AsyncConsumer(store := NatsStore(jetstream, "later"), retry_after=0)
    with pytest.raises(MissingModelError, match="BucketNotFound"):
        await consumer.unpack(envelope_of(TRADE, trained()))
    await jetstream.create_object_store("later")
    await store.put(trained())
    assert await consumer.unpack(envelope_of(TRADE, trained())) == TRADE


async def test_a_model_that_was_deleted_is_put_again(bucket, store):
    await store.put(trained())
    await bucket.delete(trained().id)
    producer = AsyncProducer(model=trained(), store=store)
    await pack_until_it_has_a_model(producer)
    assert (await bucket.get(trained().id)).data == trained().to_bytes()


async def test_a_read_that_gets_no_answer_is_tried_again_and_leaves_no_subscription(
    jetstream, bucket, store, monkeypatch
):
    monkeypatch.setattr("tightwire.nats._SILENCE_SECONDS", (0.2, 0.2, 60))
    await store.put(trained())
    chunks = f"$O.models.C.{(await bucket.get_info(trained().id)).nuid}"
    await jetstream.purge_stream("OBJ_models", subject=chunks)
    before = set(jetstream._nc._subs)
    with pytest.raises(MissingModelError, match="no progress"):
        await AsyncConsumer(store, timeout=2).unpack(envelope_of(TRADE, trained()))
    await until(lambda: set(jetstream._nc._subs) == before)

    monkeypatch.setattr("tightwire.nats._SILENCE_SECONDS", (0.2,) * 300)
    monkeypatch.setattr(store, "_download", download := AsyncMock(wraps=store._download))
    reading = asyncio.create_task(store.get(trained().id, 1 << 20))
    await until(lambda: download.call_count > 1 or reading.done())
    await store.put(trained())
    assert await reading == trained().to_bytes()


async def test_a_broker_with_a_small_max_payload_takes_a_model(broker):
    settings = "listen: 127.0.0.1:{port}\nmax_payload: 2048\n"
    port = broker("nats-server", ["-js", "-sd", ".", "-c"], settings)
    async with await nats.connect(f"127.0.0.1:{port}") as client:
        await client.jetstream().create_object_store("models")
        await (store := NatsStore(client.jetstream(), "models")).put(trained())
        assert len(trained().to_bytes()) > 2048
        assert await AsyncConsumer(store).unpack(envelope_of(TRADE, trained())) == TRADE
