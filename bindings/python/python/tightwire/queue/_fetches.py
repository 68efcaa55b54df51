"""The fetches that the tasks of one consumer share."""

from __future__ import annotations

import asyncio
from dataclasses import dataclass, field

from ._access import Access
from ._cache import Cache, Entry

_MAX_CONCURRENT = 4


@dataclass(slots=True)
class _Fetch:
    task: asyncio.Task[Entry] = field(init=False)
    waiters: int = 0
    has_begun: bool = False


class Fetches:
    """One fetch at a time for each tag, and a few at a time in all.

    Each is a task of its own, so it needs no caller to make progress or to time out.
    """

    def __init__(self, cache: Cache, store: Access) -> None:
        self._cache, self._store = cache, store
        self._by_tag: dict[str, _Fetch] = {}
        self._permits = asyncio.Semaphore(_MAX_CONCURRENT)

    async def beyond(self, tag: str, tried: Entry) -> Entry:
        """Return the entry for `tag`, after asking the store if it may have more than `tried`."""
        if (fetch := self._by_tag.get(tag)) is None:
            entry = self._cache.entry(tag)
            if entry is not tried or not self._cache.is_worth_asking(tag):
                return entry
            fetch = self._start(tag)
        fetch.waiters += 1
        try:
            return await asyncio.shield(fetch.task)
        finally:
            fetch.waiters -= 1
            # Left in the queue, a fetch that nobody wants would go ahead of those that are wanted.
            if not fetch.waiters and not fetch.has_begun:
                fetch.task.cancel()
                self._forget(tag, fetch)

    def _start(self, tag: str) -> _Fetch:
        fetch = self._by_tag[tag] = _Fetch()
        fetch.task = asyncio.create_task(self._run(tag, fetch))
        return fetch

    async def _run(self, tag: str, fetch: _Fetch) -> Entry:
        try:
            async with self._permits:
                fetch.has_begun = True
                return await self._cache.fetch(self._store, tag)
        finally:
            self._forget(tag, fetch)

    def _forget(self, tag: str, fetch: _Fetch) -> None:
        if self._by_tag.get(tag) is fetch:
            del self._by_tag[tag]
