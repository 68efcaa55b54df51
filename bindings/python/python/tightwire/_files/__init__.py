"""Compressed files."""

from __future__ import annotations

import builtins
import io
import os
import re
from contextlib import ExitStack
from functools import partial
from types import EllipsisType
from typing import IO, Any, Literal, TypeAlias, TypedDict, Unpack, overload

from .._arguments import Codecs, Models, accepted
from .._limits import MAX_COLLECTED, MAX_FILE_MEMORY
from .._native import ByteCompressor, ByteDecompressor, Model, codec_names
from .reader import BinaryReader, Decompressing, TextReader
from .writer import Writer, WriterOfText

_Name: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_File: TypeAlias = _Name | IO[bytes] | io.BufferedIOBase | io.RawIOBase


class _Options(TypedDict, total=False):
    codec: str
    level: int | None
    model: Model | None
    models: Models
    max_size: int | None
    max_memory: int | None
    accept_only: Codecs


@overload
def open(
    file: _File, mode: Literal["r", "rb"] = "rb", **options: Unpack[_Options]
) -> io.BufferedReader: ...
@overload
def open(
    file: _File, mode: Literal["w", "wb", "a", "ab", "x", "xb"], **options: Unpack[_Options]
) -> Writer: ...
@overload
def open(
    file: _File,
    mode: Literal["rt", "wt", "at", "xt"],
    *,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    **options: Unpack[_Options],
) -> io.TextIOWrapper: ...
@overload
def open(file: _File, mode: str, **options: Any) -> io.BufferedIOBase | io.TextIOWrapper: ...
def open(  # type: ignore[misc]
    file: _File,
    mode: str = "rb",
    *,
    codec: str = "predict",
    level: int | None = None,
    model: Model | None = None,
    models: Models = (),
    max_size: int | EllipsisType | None = ...,
    max_memory: int | None = MAX_FILE_MEMORY,
    accept_only: Codecs = None,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
) -> io.BufferedIOBase | io.TextIOWrapper:
    """Open a compressed file, as `gzip.open` does.

    `file` is a path, or a binary file object that stays open afterwards. `mode` is "r", "w", "a" or
    "x", with "t" for text. The other arguments are those of `compress` and `decompress`.

    `max_size` bounds all that is read. Left out, a file of any length can be read in pieces, but
    one call of `read()`, `readline()` or `readlines()` collects at most 256 MiB.
    """
    if not re.fullmatch("[rwax][bt]?", mode):
        raise ValueError(f"invalid mode: {mode!r}")
    # Every argument is tried before a file is opened, and perhaps emptied.
    accept_only = codec_names(accept_only)
    is_text = mode.endswith("t")
    if is_text:
        encoding = io.text_encoding(encoding)
        io.TextIOWrapper(io.BytesIO(), encoding, errors, newline).close()
    elif (encoding, errors, newline) != (None, None, None):
        raise ValueError("encoding, errors and newline are only for text mode")

    if not mode.startswith("r"):
        compressor = ByteCompressor(codec, level, model)
        writer = (WriterOfText if is_text else Writer)(*_underlying(file, mode[0]), compressor)
        return io.TextIOWrapper(writer, encoding, errors, newline) if is_text else writer

    max_total, max_collected = (None, MAX_COLLECTED) if max_size is ... else (max_size, None)
    new_decompressor = partial(
        ByteDecompressor, accepted(models, model), max_total, max_memory, accept_only
    )
    decompressor = new_decompressor()
    raw = Decompressing(*_underlying(file, "r"), decompressor, new_decompressor, max_collected)
    return TextReader(raw, encoding, errors, newline) if is_text else BinaryReader(raw)


def _underlying(file: Any, mode: str) -> tuple[IO[bytes], ExitStack]:
    """Return the file object that `file` stands for, and what closes it if it is ours."""
    owned = ExitStack()
    if isinstance(file, str | bytes | os.PathLike):
        return owned.enter_context(builtins.open(file, mode + "b")), owned
    if isinstance(file, io.TextIOBase) or not hasattr(file, "read" if mode == "r" else "write"):
        raise TypeError(f"file must be a path or a binary file object, not {type(file).__name__}")
    return file, owned
