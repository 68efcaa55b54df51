"""Compression for small messages.

=================================  ===================================================
You have                           Use
=================================  ===================================================
bytes in memory                    `compress`, `decompress`
a file                             `open`
messages that each decode alone    `Packer`, `Unpacker`, and a `Model`
messages in order                  `MessageCompressor`, `MessageDecompressor`
a message queue                    `tightwire.queue`, `tightwire.nats`, `tightwire.kombu`
an asyncio connection              `tightwire.streams`
a WebSocket                        `tightwire.websockets`
=================================  ===================================================

Writers take any of `CODECS`, and readers read them all unless `accept_only` names fewer.
Compressing a secret beside text that an attacker chooses leaks it through the size, so each writer
of messages has `store`.
"""

from ._errors import (
    CorruptError,
    LimitError,
    MissingModelError,
    TightwireError,
    TruncatedError,
    UnsupportedError,
)
from ._files import open
from ._native import (
    CODECS,
    MessageCompressor,
    MessageDecompressor,
    Model,
    Packer,
    Unpacker,
    __version__,
    is_envelope,
)
from ._whole import compress, decompress

__all__ = [
    "CODECS",
    "CorruptError",
    "LimitError",
    "MessageCompressor",
    "MessageDecompressor",
    "MissingModelError",
    "Model",
    "Packer",
    "TightwireError",
    "TruncatedError",
    "Unpacker",
    "UnsupportedError",
    "__version__",
    "compress",
    "decompress",
    "is_envelope",
    "open",
]
