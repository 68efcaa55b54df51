"""kombu and Celery over Redis."""

import base64
import json
import os
import subprocess
import sys
import threading

import kombu
import pytest
import redis

import tightwire.kombu
from fleet import publish_through_two_models, tags_in
from support import TRADE, envelope_of, trades, trained, visits
from tightwire import MissingModelError
from tightwire.queue import FolderStore

TASKS = """
import os, celery, tightwire.kombu, tightwire.queue

tightwire.kombu.register(store=tightwire.queue.FolderStore("models"))
app = celery.Celery("tasks", broker=os.environ["REDIS"], backend=os.environ["REDIS"])
app.conf.task_compression = "tightwire"

@app.task
def shout(text):
    return text.upper()
"""

CALLER = """
import tasks, tightwire, tightwire.kombu, tightwire.queue

model = tightwire.Model.train(b'[["order %d"], {}, {"callbacks": null}]' % n for n in range(99))
tightwire.kombu.register(model=model, store=tightwire.queue.FolderStore("models"))
print(tasks.shout.delay("order 7").get(timeout=120))
"""


def test_messages_cross_redis_in_the_model_that_rust_trained(
    start, rust, redis_port, mqtt_port, tmp_path
):
    publisher = start(rust["python_peer"], "publish", "mqtt", mqtt_port, tmp_path)
    _, models = publish_through_two_models(publisher)
    tightwire.kombu.register(store=FolderStore(tmp_path))
    bodies = [visit.decode() for visit in visits(50, seed=5)]
    with (
        kombu.Connection(f"redis://127.0.0.1:{redis_port}") as connection,
        connection.SimpleQueue("events") as events,
        redis.Redis("127.0.0.1", redis_port) as server,
    ):
        for body in bodies:
            events.put(body, compression="tightwire")
        events.put("plain")
        stored = [json.loads(each)["body"] for each in server.lrange("events", 1, -1)]
        assert tags_in(map(base64.b64decode, stored)) == {models[-1][:5]}
        for body in [*bodies, "plain"]:
            message = events.get(timeout=60)
            assert message.payload == body
            message.ack()


def test_a_reader_with_no_model_follows_a_change_of_model_midway(redis_port, tmp_path):
    store, models = FolderStore(tmp_path), [trained(), trained(visits)]
    halves = [[each.decode() for each in kind(50, seed=5)] for kind in (trades, visits)]
    with (
        kombu.Connection(f"redis://127.0.0.1:{redis_port}") as connection,
        connection.SimpleQueue("events") as events,
        redis.Redis("127.0.0.1", redis_port) as server,
    ):
        for model, bodies in zip(models, halves, strict=True):
            store.put(model)
            tightwire.kombu.register(model=model)
            for body in bodies:
                events.put(body, compression="tightwire")
        stored = [json.loads(each)["body"] for each in server.lrange("events", 0, -1)]
        assert tags_in(map(base64.b64decode, stored)) == {model.id[:5] for model in models}
        tightwire.kombu.register(store=store)
        for body in halves[0] + halves[1]:
            message = events.get(timeout=60)
            assert message.payload == body
            message.ack()


def test_a_celery_worker_fetches_the_model_of_its_caller(start, redis_port, tmp_path):
    (tmp_path / "tasks.py").write_text(TASKS)
    place = {"cwd": tmp_path, "env": os.environ | {"REDIS": f"redis://127.0.0.1:{redis_port}"}}
    worker = [sys.executable, "-m", "celery", "-A", "tasks", "worker", "--pool=solo"]
    start(*worker, "--without-mingle", stdout=subprocess.DEVNULL, **place)
    assert subprocess.check_output([sys.executable, "-c", CALLER], **place) == b"ORDER 7\n"
    assert len(list(tmp_path.glob("models/*.model"))) == 1


def test_a_late_model_is_waited_for_but_not_for_ever(tmp_path):
    store, envelope = FolderStore(tmp_path), envelope_of(TRADE, trained())
    tightwire.kombu.register(store=store, patience=0.1)
    with pytest.raises(MissingModelError):
        kombu.compression.decompress(envelope, "tightwire")
    tightwire.kombu.register(store=store)
    threading.Timer(0.3, store.put, [trained()]).start()
    assert kombu.compression.decompress(envelope, "tightwire") == TRADE
