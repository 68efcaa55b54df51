"""Decoding payloads in order, the long ones off the event loop."""

from __future__ import annotations

import asyncio

from websockets.typing import Data

from .._errors import TightwireError
from .._native import PayloadDecompressor
from .._turns import Turns


class Decoder:
    """One connection's decompressor.

    A long message is decoded by a task of its own, so a `recv` that is cancelled loses nothing.
    """

    def __init__(self, decompressor: PayloadDecompressor) -> None:
        self.decompressor = decompressor
        self.turns = Turns()
        self._rest: asyncio.Task[tuple[bytes, bool] | TightwireError] | None = None

    @property
    def is_busy(self) -> bool:
        """Whether a message has been begun, and waits for `finish`."""
        return self._rest is not None

    def begin(self, payload: Data, max_size: int | None) -> tuple[bytes, bool] | None:
        """Return the message in `payload` and whether it is text, if that is brief work."""
        decoded = self.decompressor.begin(payload, max_size)
        if decoded is None:
            self._rest = asyncio.create_task(self._decode_rest())
        else:
            self.turns.count(len(payload) + len(decoded[0]))
        return decoded

    async def finish(self) -> tuple[bytes, bool]:
        """Return the message that `begin` has left unfinished."""
        if self._rest is None:
            raise RuntimeError("no message has been begun")
        outcome = await asyncio.shield(self._rest)
        self._rest = None
        if isinstance(outcome, TightwireError):
            raise outcome
        return outcome

    async def _decode_rest(self) -> tuple[bytes, bool] | TightwireError:
        # An error is returned, since asyncio would log one that nobody has waited for.
        try:
            while (decoded := await asyncio.to_thread(self.decompressor.resume)) is None:
                pass
        except TightwireError as error:
            return error
        return decoded
