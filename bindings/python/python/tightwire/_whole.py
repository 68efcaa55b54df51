"""Whole streams in memory."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

from ._arguments import Codecs, Models, pieces
from ._limits import MAX_COLLECTED, MAX_FILE_MEMORY
from ._native import ByteCompressor, ByteDecompressor, Model

if TYPE_CHECKING:
    from typing_extensions import Buffer


def compress(
    data: Buffer, codec: str = "predict", *, level: int | None = None, model: Model | None = None
) -> bytes:
    """Return `data` as one stream, which names its codec and model, and carries checks.

    That costs about 20 bytes, and setting up tables. For short messages use a `Packer` or a
    `MessageCompressor`.
    """
    compressor, stream = ByteCompressor(codec, level, model), io.BytesIO()
    for piece in pieces(data):
        stream.write(compressor.compress(piece))
    stream.write(compressor.finish())
    return stream.getvalue()


def decompress(
    data: Buffer,
    models: Models = (),
    *,
    max_size: int | None = MAX_COLLECTED,
    max_memory: int | None = MAX_FILE_MEMORY,
    accept_only: Codecs = None,
) -> bytes:
    """Return the contents of a stream in any codec, or of several in a row.

    It also reads the files of gzip, zstd, SRZ4 and splay. `max_size` bounds the result, and
    `max_memory` the tables that the stream may ask for. None lifts either limit. `accept_only`
    names the codecs to read, if not all.
    """
    decompressor = ByteDecompressor(models, max_size, max_memory, accept_only)
    contents = io.BytesIO()
    for piece in pieces(data):
        decompressor.feed(piece)
        contents.writelines(iter(decompressor.read, b""))
    contents.writelines(iter(decompressor.finish, b""))
    return contents.getvalue()
