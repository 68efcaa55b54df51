"""Coding a connection's outgoing messages in order, the long ones off the event loop."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from ._turns import Turns


@dataclass(frozen=True, slots=True)
class Job:
    """One message, or the end marker."""

    code: Callable[[], bytes]
    write: Callable[[bytes], None]
    size: int = 0
    is_brief: bool = True


class SendQueue:
    """Jobs that wait for a thread, and those that came after them.

    A task of its own runs them. A compressor has learnt from a message once it has coded it, so
    the message must be written whatever becomes of its sender.
    """

    def __init__(self, abort: Callable[[], None]) -> None:
        self._abort = abort
        self._jobs: deque[tuple[Job, asyncio.Future[None]]] = deque()
        self._worker: asyncio.Task[None] | None = None
        self._current: asyncio.Future[None] | None = None
        self._turns = Turns()

    @property
    def is_idle(self) -> bool:
        """Whether a brief job may be done at once, without passing another."""
        return self._worker is None

    def add(self, job: Job) -> asyncio.Future[None]:
        """Return the outcome of `job`. Cancelling that does not stop the job."""
        outcome = asyncio.get_running_loop().create_future()
        self._jobs.append((job, outcome))
        if self._worker is None:
            self._worker = asyncio.create_task(self._work())
            self._worker.add_done_callback(self._on_done)
        return outcome

    def clear(self) -> None:
        """Fail every job that has not been written."""
        for outcome in (self._current, *(outcome for _, outcome in self._jobs)):
            _settle(outcome, ConnectionResetError("the connection is lost"))
        self._jobs.clear()

    async def _work(self) -> None:
        while self._jobs:
            job, self._current = self._jobs.popleft()
            try:
                job.write(job.code() if job.is_brief else await asyncio.to_thread(job.code))
            except Exception as error:
                _settle(self._current, error)
            else:
                _settle(self._current, None)
            if job.is_brief:
                self._turns.count(job.size)
                await self._turns.give_way()
        self._worker = None

    def _on_done(self, worker: asyncio.Task[None]) -> None:
        # Cancelled with its loop, or ended by a panic: a message may be coded and never written.
        if worker is self._worker:
            self._worker = None
            self._abort()
            self.clear()


def _settle(outcome: asyncio.Future[None] | None, failure: Exception | None) -> None:
    if outcome is None or outcome.done():
        return
    if failure is None:
        outcome.set_result(None)
    else:
        outcome.set_exception(failure)
