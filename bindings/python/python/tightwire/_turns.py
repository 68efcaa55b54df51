"""Letting other tasks run."""

import asyncio

_TURN_LEN = 64 << 10
_MESSAGE_COST = 256


class Turns:
    """Counts work that needed no waiting, since a few bytes of input can hold a great deal."""

    def __init__(self) -> None:
        self._spent = 0

    def count(self, size: int) -> None:
        """Count a message or a piece of input."""
        self._spent += size + _MESSAGE_COST

    async def give_way(self) -> None:
        """Yield to the event loop if this task has had its turn."""
        if self._spent >= _TURN_LEN:
            self._spent = 0
            await asyncio.sleep(0)
