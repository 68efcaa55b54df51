"""paho-mqtt beside rumqttc, with models in a folder."""

import queue
import threading

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from fleet import publish_through_two_models, tags_in
from support import eventually, visits
from tightwire.queue import Consumer, FolderStore, Producer


@pytest.fixture
def client(mqtt_port):
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", mqtt_port)
    client.loop_start()
    yield client
    client.disconnect()
    client.loop_stop()


def test_a_model_that_rust_changes_midway_is_read_and_then_written(
    start, rust, client, mqtt_port, tmp_path
):
    store, subscribed, arrivals = FolderStore(tmp_path), threading.Event(), queue.Queue()
    consumer = Consumer(store)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _, __, each: arrivals.put(
        (each.payload, consumer.unpack(each.payload))
    )
    client.subscribe("events", qos=1)
    assert subscribed.wait(60)

    publisher = start(rust["python_peer"], "publish", "mqtt", mqtt_port, tmp_path)
    sent, models = publish_through_two_models(publisher)
    payloads, received = zip(*(arrivals.get(timeout=60) for _ in sent), strict=True)
    assert list(received) == sent
    assert tags_in(payloads) >= {model[:5] for model in models}

    reader = start(rust["python_peer"], "consume", "mqtt", mqtt_port, tmp_path)
    assert reader.line() == b"ready"
    producer, messages = Producer("quick", store=store), visits(200, seed=5)
    assert eventually(lambda: producer.model).id == models[-1]
    for message in messages:
        client.publish("events", producer.pack(message), qos=1)
    assert [reader.line() for _ in messages] == messages
