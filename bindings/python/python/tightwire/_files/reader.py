"""Reading a compressed file."""

from __future__ import annotations

import errno
import io
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import IO, TYPE_CHECKING, AnyStr

from .._errors import LimitError, TightwireError
from .._native import ByteDecompressor

if TYPE_CHECKING:
    from typing_extensions import Buffer

_READ_LEN = 64 << 10
# An object and its place in a list.
_LINE_OVERHEAD = 48


class Decompressing(io.RawIOBase):
    """The decompressed bytes of a file. Seeking back reads it again from its start."""

    def __init__(
        self,
        file: IO[bytes],
        owned: ExitStack,
        decompressor: ByteDecompressor,
        new_decompressor: Callable[[], ByteDecompressor],
        max_collected: int | None,
    ) -> None:
        self._file, self._owned, self._new_decompressor = file, owned, new_decompressor
        self._max_collected = max_collected
        # On a pipe, `read` would hold back what has come until it had all that was asked for.
        self._read: Callable[[int], bytes | None] = getattr(file, "read1", file.read)
        self._start(decompressor)

    def _start(self, decompressor: ByteDecompressor) -> None:
        self._decompressor = decompressor
        self._piece = memoryview(b"")
        self._position = self._taken = 0
        self._has_input_ended = False
        # A call that fails drops what it had collected, so reading on would skip that.
        self._failure: Callable[[], Exception] | None = None

    @property
    def name(self) -> str:
        return getattr(self._file, "name", "")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return hasattr(self._file, "seekable") and self._file.seekable()

    def tell(self) -> int:
        return self._position

    def close(self) -> None:
        with self._owned:
            super().close()

    def readinto(self, buffer: Buffer, /) -> int:
        with memoryview(buffer).cast("B") as room:
            piece = self._take(len(room))
            room[: len(piece)] = piece
            return len(piece)

    def readall(self) -> bytes:
        contents = io.BytesIO()
        while contents.write(self._take(_READ_LEN)):
            self._check_collected(contents.tell())
        return contents.getvalue()

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_END:
            while self._take(_READ_LEN):
                pass
        target = offset if whence == io.SEEK_SET else self._position + offset
        if target < 0:
            raise ValueError(f"negative seek position {target}")
        if target < self._position:
            self._file.seek(-self._taken, io.SEEK_CUR)
            self._start(self._new_decompressor())
        while self._position < target and self._take(target - self._position):
            pass
        return self._position

    def bounded_line(self, readline: Callable[[int], AnyStr], size: int | None) -> AnyStr:
        """Call a buffer's `readline`, with a bound if the caller has set none."""
        if size is not None and size >= 0:
            return readline(size)
        line = readline(-1 if self._max_collected is None else self._max_collected + 1)
        self._check_collected(len(line))
        return line

    def bounded_lines(self, file: Iterable[AnyStr], hint: int | None) -> list[AnyStr]:
        """Do what `readlines` does. A line counts for the memory that it takes, even if empty."""
        lines, size = [], 0
        for line in file:
            lines.append(line)
            size += len(line)
            self._check_collected(size + len(lines) * _LINE_OVERHEAD)
            if hint is not None and 0 < hint < size:
                break
        return lines

    def _check_collected(self, size: int) -> None:
        """Fail, now and from now on, if one call has collected too much."""
        limit = self._max_collected
        if limit is not None and size > limit:
            complaint = f"one read of {size} bytes or more is over the limit of {limit} (max_size)"
            self._failure = partial(LimitError, complaint, "max_size", size, limit)
        if self._failure is not None:
            raise self._failure()

    def _take(self, most: int) -> memoryview:
        if self._failure is not None:
            raise self._failure()
        if not self._piece:
            try:
                self._piece = memoryview(self._next_piece())
            except TightwireError:
                raise  # The decompressor keeps failing by itself.
            except BaseException as error:
                self._failure = partial(OSError, f"an earlier read failed with {error!r}")
                raise
        taken, self._piece = self._piece[:most], self._piece[most:]
        self._position += len(taken)
        return taken

    def _next_piece(self) -> bytes:
        while not self._has_input_ended:
            if piece := self._decompressor.read():
                return piece
            data = self._read(_READ_LEN)
            if data is None:
                raise BlockingIOError(errno.EAGAIN, "the file must be in blocking mode")
            self._decompressor.feed(data)
            self._taken += len(data)
            self._has_input_ended = not data
        return self._decompressor.finish()


class BinaryReader(io.BufferedReader):
    """A compressed file, open for reading bytes."""

    def __init__(self, raw: Decompressing) -> None:
        super().__init__(raw, _READ_LEN)
        self._source = raw

    def readline(self, size: int | None = -1, /) -> bytes:
        return self._source.bounded_line(super().readline, size)

    def readlines(self, hint: int | None = -1, /) -> list[bytes]:
        return self._source.bounded_lines(self, hint)


class TextReader(io.TextIOWrapper):
    """A compressed file, open for reading text."""

    def __init__(
        self, raw: Decompressing, encoding: str | None, errors: str | None, newline: str | None
    ) -> None:
        super().__init__(BinaryReader(raw), encoding, errors, newline)
        self._source = raw

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return self._source.bounded_line(super().readline, size)

    def readlines(self, hint: int | None = -1, /) -> list[str]:  # type: ignore[override]
        return self._source.bounded_lines(self, hint)
