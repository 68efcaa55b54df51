"""Payloads on any message queue, beside Rust's producers and consumers.

A consumer passes plain payloads through, and fetches each model that it lacks from a store. A
producer packs with the model that you give it, or follows the one that the fleet has trained::

    store = FolderStore("models")
    payload = Producer(store=store).pack(b'{"celsius":71}')
    message = Consumer(store).unpack(payload)

They acknowledge nothing, and report through the logger "tightwire".
"""

from ._consumer import AsyncConsumer, Consumer
from ._folder import FolderStore
from ._producer import AsyncProducer, Producer
from ._store import AsyncModelStore, ModelStore

__all__ = [
    "AsyncConsumer",
    "AsyncModelStore",
    "AsyncProducer",
    "Consumer",
    "FolderStore",
    "ModelStore",
    "Producer",
]
