"""Compressing frames as the library writes them."""

from contextvars import ContextVar

from websockets.extensions import Extension
from websockets.frames import DATA_OPCODES, Frame, Opcode
from websockets.protocol import Protocol, Side
from websockets.typing import ExtensionName

from .._native import PayloadCompressor

is_secret: ContextVar[bool] = ContextVar("is_secret", default=False)
"""Whether the task is inside `store`. It cannot be a flag, since `send` may wait for another."""


class Outgoing(Extension):
    """An extension that is never negotiated, and only uses the library's hook for one.

    Every way of sending passes that hook, `broadcast` too, and nothing is awaited between it and
    the write. So payloads leave in the order of their coding, whatever is cancelled.
    """

    name = ExtensionName("tightwire")

    def __init__(
        self, protocol: Protocol, compressor: PayloadCompressor, greeting: str | None
    ) -> None:
        self._protocol, self._compressor, self._greeting = protocol, compressor, greeting
        self._is_text = False
        self._fragments: list[bytes] = []

    def greet(self) -> None:
        """Queue the greeting for writing, if it is due. Later messages are compressed."""
        if self._greeting is not None:
            frame, self._greeting = Frame(Opcode.TEXT, self._greeting.encode()), None
            is_client = self._protocol.side is Side.CLIENT
            self._protocol.writes.append(frame.serialize(mask=is_client))

    def decode(self, frame: Frame, *, max_size: int | None = None) -> Frame:
        """Leave decoding to `recv`, so that messages wait in their compressed form."""
        return frame

    def encode(self, frame: Frame) -> Frame:
        """Put a message's whole payload in its last frame, and leave any others empty."""
        if frame.opcode not in DATA_OPCODES:
            return frame
        if frame.opcode is Opcode.CONT and self._greeting is not None:
            # This message began before the server's greeting came.
            return frame
        self.greet()
        opcode = Opcode.CONT
        if frame.opcode is not Opcode.CONT:
            opcode, self._is_text = Opcode.BINARY, frame.opcode is Opcode.TEXT
        self._fragments.append(bytes(frame.data))
        if not frame.fin:
            return Frame(opcode, b"", fin=False)
        message, self._fragments = b"".join(self._fragments), []
        payload = self._compressor.compress(
            message, is_text=self._is_text, is_secret=is_secret.get()
        )
        return Frame(opcode, payload)
