"""Which model a producer packs with."""

import hashlib
import time
from functools import partial

from .._native import Model, Packer
from ._access import Access
from ._log import logger, warn
from ._store import TAG_LEN, is_model_id

_MAX_LISTED = 8
# A store seldom loses a model, and finding one may take a listing.
_INTERVALS_BETWEEN_CHECKS = 12


class Choice:
    """The model in use and its packer. It takes up no model that the store does not have."""

    def __init__(
        self,
        codec: str,
        level: int | None,
        model: Model | None,
        max_size: int | None,
        group: str,
        refresh_interval: float,
        *,
        has_store: bool,
    ) -> None:
        if not refresh_interval >= 0:
            raise ValueError(f"refresh_interval must be at least 0, not {refresh_interval}")
        self._new_packer = partial(Packer, codec, level=level, max_size=max_size)
        self._given, self._interval = model, refresh_interval
        self._roster_name = hashlib.sha256(group.encode()).hexdigest()[:32] + ".current"
        self._next_look = 0.0 if has_store else float("inf")
        self._unusable: set[str] = set()
        # Made even if it must wait for the store, so that a model unfit for the codec fails here.
        self.model, self.packer = model, self._new_packer(model=model)
        if has_store:
            self.model, self.packer = None, self._new_packer()

    @property
    def store_methods(self) -> tuple[str, ...]:
        """What `look` needs of a store."""
        return ("read_note", "get") if self._given is None else ("find", "put")

    def is_due(self) -> bool:
        """Return whether it is time to look at the store."""
        return time.monotonic() >= self._next_look

    async def look(self, store: Access) -> None:
        """Switch to the model that should be in use, or else carry on as before."""
        try:
            if self._given is None:
                await self._follow(store)
            else:
                await self._publish(store, self._given)
        except Exception as error:
            warn("keeping the current model: %r", error)
        is_settled = self._given is not None and self.model is not None
        intervals = _INTERVALS_BETWEEN_CHECKS if is_settled else 1
        self._next_look = time.monotonic() + intervals * self._interval

    async def _publish(self, store: Access, model: Model) -> None:
        if model.id not in await store.call("find", model.id[:TAG_LEN]):
            await store.call("put", model)
        if self.model is None:
            await self._switch(store, model)

    async def _follow(self, store: Access) -> None:
        """Take up the newest model on the group's roster that can be had."""
        roster = listed_in(await store.call("read_note", self._roster_name) or "")
        self._unusable.intersection_update(roster)
        if not roster and self.model is None:
            warn("packing with no model: the store lists none for this group yet")
        for model_id in roster:
            if self.model is not None and self.model.id == model_id:
                return
            if model_id not in self._unusable:
                try:
                    return await self._switch(store, await store.load(model_id))
                except Exception as error:
                    warn("cannot take up model %s: %r", model_id, error)

    async def _switch(self, store: Access, model: Model) -> None:
        try:
            packer = self._new_packer(model=model)
        except ValueError:
            self._unusable.add(model.id)
            raise
        # This derives the model's tables, so that no real message waits for that.
        await store.compute(packer.pack, b"\n")
        self.model, self.packer = model, packer
        logger.info("switching to model %s", model.id)


def listed_in(roster: str) -> list[str]:
    """Return the ids in lines of `model ID RATIO`, and pass over whatever a later release adds."""
    lines = (line.split() for line in roster.splitlines() if line.startswith("model "))
    return [words[1] for words in lines if len(words) > 2 and is_model_id(words[1])][:_MAX_LISTED]
