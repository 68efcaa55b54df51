"""Writing a compressed file."""

from __future__ import annotations

import errno
import io
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from copy import copy
from functools import partial
from typing import IO, TYPE_CHECKING

from .._arguments import pieces
from .._native import ByteCompressor

if TYPE_CHECKING:
    from typing_extensions import Buffer


class Writer(io.BufferedIOBase):
    """Compresses what is written. `flush` makes it readable, and `close` ends the stream."""

    def __init__(self, file: IO[bytes], owned: ExitStack, compressor: ByteCompressor) -> None:
        self._file, self._owned, self._compressor = file, owned, compressor
        self._lock = threading.RLock()
        self._position = 0
        self._has_gap = False

    @property
    def name(self) -> str:
        return getattr(self._file, "name", "")

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Buffer, /) -> int:
        with self._lock:
            self._check_open()
            start = self._position
            for piece in pieces(data):
                self._emit(partial(self._compressor.compress, piece))
                self._position += len(piece)
            return self._position - start

    def flush(self) -> None:
        with self._lock:
            self._check_open()
            self._emit(self._compressor.flush)
            if hasattr(self._file, "flush"):
                self._file.flush()

    def close(self) -> None:
        with self._lock:
            if not self.closed:
                with self._owned, ExitStack() as afterwards:
                    afterwards.callback(super().close)
                    self._emit(self._compressor.finish)

    def _check_open(self) -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")

    def _emit(self, step: Callable[[], bytes]) -> None:
        # The compressor has moved on, so what follows a lost piece could never be read.
        if self._has_gap:
            # Closing on the way out must not turn Ctrl-C into an error that callers catch.
            if isinstance(interruption := sys.exception(), KeyboardInterrupt | SystemExit):
                raise copy(interruption)
            raise OSError("an earlier write failed, so the file cannot be completed")
        self._has_gap = True
        rest = step()
        while rest:
            written = self._file.write(rest)
            if not isinstance(self._file, io.RawIOBase):
                break
            if not written:
                raise BlockingIOError(errno.EAGAIN, "the file must be in blocking mode")
            rest = rest[written:]
        self._has_gap = False


class WriterOfText(Writer):
    """`TextIOWrapper` writes a byte order mark only at position 0 of a file that claims to seek."""

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        is_appending = "a" in str(getattr(self._file, "mode", "")) and self._file.seekable()
        return self._position or (self._file.tell() if is_appending else 0)
