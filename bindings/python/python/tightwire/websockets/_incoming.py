"""Sorting frames as the library parses them."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable

from websockets.exceptions import PayloadTooBig
from websockets.frames import DATA_OPCODES, Frame, Opcode
from websockets.protocol import Protocol, Side

from .._native import Invitation, agreement


def _with_room(size: int | None) -> int | None:
    """Return the length of a payload for `size` bytes that do not shrink."""
    return None if size is None else size + size // 64 + 64


class Incoming:
    """Finds where the peer's payloads begin, and holds them to the library's limits.

    It sits inside the parser, because the frames behind a greeting or a handshake are parsed
    together with it. On a connection where no greeting can come, it takes itself out.
    """

    def __init__(self, protocol: Protocol, on_greeting: Callable[[str | None], None]) -> None:
        self.max_message_size = protocol.max_message_size
        self.max_fragment_size = protocol.max_fragment_size
        self.invitation: Invitation | None = None
        self.has_payloads = False
        self.is_plain = False
        self._is_settled = False
        self.plain_messages = 0
        """The messages in the library's queue that came before the greeting."""
        self.fragment_counts: deque[int] = deque()
        """For each payload in that queue, how many frames it came in."""
        self.changed = asyncio.Event()
        self._protocol, self._on_greeting = protocol, on_greeting
        self._first_opcode, self._payload, self._fragment_count = Opcode.BINARY, bytearray(), 0
        self._pass_on = protocol.recv_frame
        protocol.recv_frame = self._recv_frame  # type: ignore[method-assign]
        protocol.max_message_size = _with_room(self.max_message_size)
        protocol.max_fragment_size = _with_room(self.max_fragment_size)

    def settle(self) -> None:
        """Act on the subprotocol that the handshake has ended with."""
        self._is_settled = True
        if agreement(self._protocol.subprotocol)[0]:
            self.has_payloads, self.invitation = True, None
        elif self.invitation is None and not self.has_payloads:
            self._withdraw()

    def _withdraw(self) -> None:
        protocol, self.is_plain, self.invitation = self._protocol, True, None
        protocol.recv_frame = self._pass_on  # type: ignore[method-assign]
        protocol.max_message_size = self.max_message_size
        protocol.max_fragment_size = self.max_fragment_size

    def _recv_frame(self, frame: Frame) -> None:
        if frame.opcode not in DATA_OPCODES:
            return self._pass_on(frame)
        if not self.has_payloads:
            self.changed.set()
            # The library has read the response, though `handshake` may not have returned yet.
            if not self._is_settled and self._protocol.side is Side.CLIENT:
                self.settle()
        if self.has_payloads:
            return self._join(frame)
        if self._take_greeting(frame):
            return None
        self._check_plain(len(frame.data))
        self._pass_on(frame)
        self.plain_messages += frame.opcode is not Opcode.CONT
        return None

    def _take_greeting(self, frame: Frame) -> bool:
        is_whole = frame.fin and self._protocol.current_size is None
        if self.invitation is None or frame.opcode is not Opcode.TEXT or not is_whole:
            return False
        is_greeting, chosen = self.invitation.read_greeting(frame.data)
        if is_greeting:
            self._on_greeting(chosen)
            self.has_payloads, self.invitation = True, None
        return is_greeting

    def _check_plain(self, size: int) -> None:
        """Apply the exact limits to a frame that was parsed with room for a payload."""
        limits = [self.max_fragment_size]
        if self.max_message_size is not None:
            limits.append(self.max_message_size - (self._protocol.current_size or 0))
        for limit in limits:
            if limit is not None and size > limit:
                raise PayloadTooBig(size, limit)

    def _join(self, frame: Frame) -> None:
        """Queue each payload as one frame, however many it came in."""
        protocol = self._protocol
        self._pass_on(frame)
        self._fragment_count += 1
        if frame.opcode is not Opcode.CONT:
            self._first_opcode = frame.opcode
        if self._fragment_count > 1 or not frame.fin:
            protocol.events.pop()
            self._payload += frame.data
            if frame.fin:
                protocol.events.append(Frame(self._first_opcode, self._payload))
                self._payload = bytearray()
        if frame.fin:
            self.fragment_counts.append(self._fragment_count)
            self._fragment_count = 0
        # A sender may put the whole payload in its last frame, so each frame allows as much again.
        if self.max_fragment_size is not None:
            allowed = _with_room(self.max_fragment_size * (self._fragment_count + 1)) or 0
            protocol.max_fragment_size = allowed - len(self._payload)
