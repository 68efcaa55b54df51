from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from typing import Final, Self, TypeAlias, final

from typing_extensions import Buffer

from ._arguments import Codecs, Models

_Path: TypeAlias = str | PathLike[str]

__all__ = [
    "CODECS",
    "ByteCompressor",
    "ByteDecompressor",
    "Invitation",
    "MessageCompressor",
    "MessageDecompressor",
    "Model",
    "Packer",
    "PayloadCompressor",
    "PayloadDecompressor",
    "Unpacker",
    "__version__",
    "agreement",
    "answer",
    "codec_names",
    "codec_of",
    "is_envelope",
    "is_own",
    "may_be_the_offers_fault",
    "model_of",
]

__version__: Final[str]
CODECS: Final[tuple[str, ...]]

@final
class Model:
    """What typical messages look like. It holds many of its training messages word for word."""

    @classmethod
    def train(cls, samples: Iterable[Buffer]) -> Model:
        """Train on a few thousand `samples`, in the order in which they were sent."""

    @classmethod
    def load(cls, path: _Path) -> Model:
        """Read and verify a model's file."""

    @classmethod
    def from_bytes(cls, file: Buffer, /) -> Model:
        """Read and verify what `to_bytes` gave."""

    def save(self, path: _Path) -> None:
        """Write the model's file. Readers see the old file or the new one, never a part."""

    def to_bytes(self) -> bytes:
        """Return the model's file."""

    @property
    def id(self) -> str:
        """The hash of its content, as 64 hex digits. Input names a model by the first few."""

    def __eq__(self, other: object, /) -> bool: ...
    def __hash__(self) -> int: ...

@final
class Packer:
    """Packs each message in an envelope that decodes by itself. Short ones need a `model`."""

    def __new__(
        cls,
        codec: str = "predict",
        *,
        level: int | None = None,
        model: Model | None = None,
        max_size: int | None = 16777216,
    ) -> Self: ...
    def pack(self, message: Buffer, /) -> bytes:
        """Return an envelope of `message`."""

    def pack_many(self, messages: Iterable[Buffer], /) -> list[bytes]:
        """Return a list with an envelope of each of `messages`."""

    def store(self, message: Buffer, /) -> bytes:
        """Return an envelope of `message` uncompressed, so that its size gives no secret away."""

    def _pack_briefly(self, message: Buffer, /) -> bytes | None: ...

@final
class Unpacker:
    """Opens envelopes in any codec, or those in `accept_only`, with the `models` they name."""

    def __new__(
        cls, models: Models = (), *, max_size: int | None = 16777216, accept_only: Codecs = None
    ) -> Self: ...
    def unpack(self, envelope: Buffer, /) -> bytes:
        """Return the message in `envelope`."""

    def unpack_many(self, envelopes: Iterable[Buffer], /) -> list[bytes]:
        """Return a list with the message in each of `envelopes`. An error's note has its index."""

    def _unpack_briefly(self, envelope: Buffer, /) -> bytes | None: ...
    def _unpack_at_length(self, envelope: Buffer, /) -> bytes: ...

@final
class MessageCompressor:
    """Compresses messages in order. All that it returns must reach one reader, in that order."""

    def __new__(
        cls,
        codec: str = "predict",
        *,
        level: int | None = None,
        model: Model | None = None,
        memory: int | None = None,
        max_size: int | None = 16777216,
    ) -> Self: ...
    def compress(self, message: Buffer, /) -> bytes:
        """Return `message` compressed. It decodes at once, given all that went before."""

    def store(self, message: Buffer, /) -> bytes:
        """Return `message` uncompressed, and learn nothing from it. This is for secrets."""

    def finish(self) -> bytes:
        """Return the end marker, which tells the reader that nothing is missing."""

@final
class MessageDecompressor:
    """Decompresses what a `MessageCompressor` wrote. After an error it keeps failing."""

    def __new__(
        cls,
        models: Models = (),
        *,
        max_size: int | None = 16777216,
        max_memory: int | None = 67108864,
        require_finish: bool = True,
        accept_only: Codecs = None,
    ) -> Self: ...
    def decompress(self, data: Buffer, /) -> Iterator[bytes]:
        """Take in `data`, a piece of any size, and iterate over the messages that are now whole."""

    def finish(self) -> None:
        """Say that the input has ended. Raise `TruncatedError` unless the stream has ended too."""

    @property
    def finished(self) -> bool:
        """Whether all input so far has been read, and ends with an end marker."""

    def _take_briefly(self) -> bytes | None: ...
    @property
    def _needs_decoding(self) -> bool: ...
    def _decode_at_length(self) -> None: ...

def is_envelope(payload: Buffer, /) -> bool:
    """Return whether `payload` starts as an envelope does. Text never does, but binary data may."""

# The rest is for the package's own modules.

@final
class ByteCompressor:
    def __new__(cls, codec: str, level: int | None, model: Model | None) -> Self: ...
    def compress(self, data: Buffer) -> bytes: ...
    def flush(self) -> bytes: ...
    def finish(self) -> bytes: ...

@final
class ByteDecompressor:
    def __new__(
        cls, models: Models, max_size: int | None, max_memory: int | None, accept_only: Codecs
    ) -> Self: ...
    def feed(self, data: Buffer) -> None: ...
    def read(self) -> bytes: ...
    def finish(self) -> bytes: ...

@final
class PayloadCompressor:
    def __new__(
        cls, codec: str, level: int | None, model: Model | None, memory: int | None
    ) -> Self: ...
    def compress(self, message: Buffer, *, is_text: bool, is_secret: bool) -> bytes: ...

@final
class PayloadDecompressor:
    def __new__(
        cls,
        models: Models,
        max_size: int | None,
        max_memory: int | None,
        accept_only: Codecs = None,
    ) -> Self: ...
    def begin(self, payload: str | Buffer, max_size: int | None) -> tuple[bytes, bool] | None: ...
    def resume(self) -> tuple[bytes, bool] | None: ...
    @property
    def refusal(self) -> tuple[int, str] | None: ...

def codec_names(accept_only: Codecs, /) -> list[str] | None: ...
def codec_of(envelope: Buffer, /) -> str | None: ...
def model_of(envelope: Buffer, /) -> str | None: ...

@final
class Invitation:
    def __new__(cls, nonce: int) -> Self: ...
    @staticmethod
    def find(offered: Sequence[str]) -> Invitation | None: ...
    @property
    def name(self) -> str: ...
    def offer(self, own: Sequence[str]) -> list[str]: ...
    def greeting(self, chosen: str | None) -> str: ...
    def read_greeting(self, text: Buffer) -> tuple[bool, str | None]: ...

def is_own(name: str) -> bool: ...
def may_be_the_offers_fault(status: int, has_own_names: bool) -> bool: ...
def answer(offered: Sequence[str], chosen: str | None) -> str | None: ...
def agreement(answer: str | None) -> tuple[bool, str | None]: ...
