"""A consumer's models."""

from __future__ import annotations

import itertools
import time
from dataclasses import dataclass
from functools import partial

from .._arguments import Codecs, Models, accepted
from .._errors import MissingModelError, TightwireError
from .._native import Model, Unpacker, codec_names, codec_of
from ._access import Access
from ._log import warn
from ._store import is_model_id
from ._threads import lock_against_fork

# More models with one tag than this are not an accident.
_MAX_TWINS = 4
_MAX_REMEMBERED = 256

_changing = lock_against_fork()


@dataclass(slots=True)
class Entry:
    """The fetched models of one tag, and an unpacker with those and the given ones.

    Dropping it frees all that came of the fetched models.
    """

    models: list[Model]
    unpacker: Unpacker
    last_use: int


@dataclass(frozen=True)
class _Miss:
    """A question to the store that brought nothing."""

    at: float
    failure: Exception | None


class Cache:
    """Keeps the most recently used models, and remembers which the store did not have."""

    def __init__(
        self,
        models: Models,
        max_size: int | None,
        accept_only: Codecs,
        max_models: int,
        retry_after: float,
    ) -> None:
        if not max_models >= 1:
            raise ValueError(f"max_models must be at least 1, not {max_models}")
        if not retry_after >= 0:
            raise ValueError(f"retry_after must be at least 0, not {retry_after}")
        self._given = accepted(models)
        self._max_models, self._retry_after = max_models, retry_after
        self._codecs = codec_names(accept_only)
        self._new_unpacker = partial(Unpacker, max_size=max_size, accept_only=self._codecs)
        self._only_given = Entry([], self._new_unpacker(self._given), 0)
        self._entries: dict[str | None, Entry] = {}
        # Apart from the entries, so that a flood of bad tags cannot push a model out.
        self._misses: dict[str, _Miss] = {}
        self._uses = itertools.count()

    def entry(self, tag: str | None) -> Entry:
        """Return what is in hand for `tag`. A fetch makes a new entry."""
        if (entry := self._entries.get(tag)) is None:
            return self._only_given
        entry.last_use = next(self._uses)
        return entry

    def accepts(self, envelope: bytes) -> bool:
        """Return whether the codec of `envelope`, which names a model, is one to read."""
        return self._codecs is None or codec_of(envelope) in self._codecs

    def untried(self, entry: Entry, tried: Entry, failure: TightwireError) -> Unpacker | None:
        """Return an unpacker with the models that `entry` has beyond `tried`, if there are any."""
        if not (models := [model for model in entry.models if model not in tried.models]):
            return None
        # If nothing has been decoded yet, the entry's own unpacker repeats nothing, and stays warm.
        if isinstance(failure, MissingModelError):
            return entry.unpacker
        return self._new_unpacker(models)

    def is_worth_asking(self, tag: str) -> bool:
        """Return whether the store's last answer about `tag` has lapsed."""
        miss = self._misses.get(tag)
        return miss is None or time.monotonic() - miss.at >= self._retry_after

    async def fetch(self, store: Access, tag: str) -> Entry:
        """Ask for models with `tag` that are not in hand, and return what `entry` then does."""
        models = list(entry.models) if (entry := self._entries.get(tag)) else []
        known, failure = len(models), None
        try:
            await self._add_twins(store, tag, models)
        except Exception as error:
            warn("cannot fetch model %s: %r", tag, error)
            failure = error
        with _changing:
            self._misses.pop(tag, None)
            if len(models) > known:
                self._keep(tag, models)
            else:
                self._misses[tag] = _Miss(time.monotonic(), failure)
                if len(self._misses) > _MAX_REMEMBERED:
                    del self._misses[next(iter(self._misses))]
            has_dropped = self._make_room()
            entry = self.entry(tag)
        if has_dropped:
            warn("dropped a model to keep %d; see max_models", self._max_models)
        return entry

    def explain(self, error: TightwireError) -> TightwireError:
        """Return `error`, with the store's part in it if a model is missing."""
        if not isinstance(error, MissingModelError):
            return error
        failure = miss.failure if (miss := self._misses.get(error.model)) else None
        reason = "which the store lacks" if failure is None else f"and the store gave {failure!r}"
        explained = MissingModelError(f"{error}, {reason}", error.model)
        explained.__cause__ = failure
        return explained

    async def _add_twins(self, store: Access, tag: str, models: list[Model]) -> None:
        in_hand = {model.id for model in (*self._given, *models)}
        found = {each for each in await store.call("find", tag) if is_model_id(each)} - in_hand
        wanted = sorted(each for each in found if each.startswith(tag))
        failures = []
        for model_id in wanted[: _MAX_TWINS - len(models)]:
            try:
                models.append(await store.load(model_id))
            except Exception as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def _keep(self, tag: str, models: list[Model]) -> None:
        unpacker = self._new_unpacker((*self._given, *models))
        self._entries[tag] = Entry(models, unpacker, next(self._uses))

    def _make_room(self) -> bool:
        if is_full := len(self._entries) > self._max_models:
            del self._entries[min(self._entries, key=lambda tag: self._entries[tag].last_use)]
        return is_full
