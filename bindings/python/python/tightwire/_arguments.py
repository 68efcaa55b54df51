"""Arguments that may come in several shapes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, TypeAlias

from ._native import Model

if TYPE_CHECKING:
    from typing_extensions import Buffer

Models: TypeAlias = Model | Iterable[Model] | None
Codecs: TypeAlias = str | Iterable[str] | None

# Between pieces Python looks at signals, and only a piece of a mutable buffer is copied at a time.
_PIECE_LEN = 1 << 20


def accepted(models: Models, own: Model | None = None) -> tuple[Model, ...]:
    """Return `models` in a form that can be read again, with the one that this side writes with."""
    given = (models,) if isinstance(models, Model) else tuple(models or ())
    return given if own is None else (*given, own)


def as_bytes(data: Buffer) -> bytes:
    """Return the contents of `data`. Unlike `bytes`, it refuses a number or a list."""
    if type(data) is bytes:
        return data
    if isinstance(data, str):
        raise TypeError("a bytes-like object is required, not 'str'; encode it first")
    return memoryview(data).tobytes()


def pieces(data: Buffer) -> Iterator[memoryview]:
    """Yield the bytes of `data` in pieces, none of them empty."""
    view = memoryview(data)
    flat = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
    for start in range(0, len(flat), _PIECE_LEN):
        yield flat[start : start + _PIECE_LEN]
