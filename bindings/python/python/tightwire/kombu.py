"""tightwire as a compression of kombu, and so of Celery. It needs the extra `tightwire[kombu]`.

::

    tightwire.kombu.register(model=Model.load("tasks.model"))
    app.conf.task_compression = "tightwire"
"""

from __future__ import annotations

import time
from typing import cast

from kombu import compression

from ._arguments import Codecs, Models, accepted
from ._errors import MissingModelError
from ._limits import MAX_MESSAGE
from ._native import Model
from .queue import Consumer, ModelStore, Producer
from .queue._store import ProducerStore

__all__ = ["register"]

_RETRY_SECONDS = 0.25


def register(
    codec: str = "predict",
    *,
    level: int | None = None,
    model: Model | None = None,
    models: Models = (),
    store: ModelStore | None = None,
    group: str = "",
    max_size: int | None = MAX_MESSAGE,
    accept_only: Codecs = None,
    patience: float = 30.0,
) -> None:
    """Register the compression "tightwire". Call it in every process, and in workers first.

    The arguments are those of a `Producer` and a `Consumer`. Celery discards a message that it
    cannot decode, so this waits up to `patience` seconds for a model that `store` does not yield.
    """
    if not patience >= 0:
        raise ValueError(f"patience must be at least 0, not {patience}")
    models = accepted(models, model)
    consumer = Consumer(
        store, models=models, max_size=max_size, accept_only=accept_only, retry_after=_RETRY_SECONDS
    )
    # A store that can only be read still serves the consumer.
    can_guide = hasattr(store, "read_note" if model is None else "put")
    producer = Producer(
        codec,
        level=level,
        model=model,
        store=cast(ProducerStore, store) if can_guide else None,
        group=group,
        max_size=max_size,
    )

    def unpack(payload: bytes) -> bytes:
        deadline = time.monotonic() + patience
        while True:
            try:
                return consumer.unpack(payload)
            except MissingModelError:
                if store is None or time.monotonic() >= deadline:
                    raise
            time.sleep(_RETRY_SECONDS)

    compression.register(producer.pack, unpack, "application/x-tightwire", aliases=["tightwire"])
