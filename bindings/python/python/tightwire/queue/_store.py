"""What a store of models must do."""

import re
from collections.abc import Awaitable, Iterable
from typing import Protocol, TypeAlias

from .._native import Model

MAX_MODEL_SIZE = 4 << 20
# The hex digits of its id by which an envelope names a model.
TAG_LEN = 5


class ModelStore(Protocol):
    """Somewhere that models are filed under their `id`. Whatever it returns is verified.

    Two methods are enough for a consumer. A producer that follows the fleet also calls
    `read_note(name)`, for the text last written under that name or None. One with a model of its
    own calls `put(model)`.
    """

    def find(self, tag: str, /) -> Iterable[str]:
        """Return the ids that start with `tag`, which is five hex digits: nearly always one."""

    def get(self, model_id: str, max_size: int, /) -> bytes:
        """Return a model's file. It need read no more than one byte past `max_size`."""


class AsyncModelStore(Protocol):
    """A `ModelStore` whose methods are coroutines."""

    async def find(self, tag: str, /) -> Iterable[str]:
        """Return the ids that start with `tag`."""

    async def get(self, model_id: str, max_size: int, /) -> bytes:
        """Return a model's file."""


class _Notes(Protocol):
    def read_note(self, name: str, /) -> Awaitable[str | None] | str | None: ...
    def get(self, model_id: str, max_size: int, /) -> Awaitable[bytes] | bytes: ...


class _Shelf(Protocol):
    def find(self, tag: str, /) -> Awaitable[Iterable[str]] | Iterable[str]: ...
    def put(self, model: Model, /) -> object: ...


# For a producer that follows the fleet, and for one with a model of its own.
ProducerStore: TypeAlias = _Notes | _Shelf


def is_model_id(name: str) -> bool:
    """Return whether `name` has the form of a model's `id`."""
    return re.fullmatch("[0-9a-f]{64}", name) is not None
