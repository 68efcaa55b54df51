"""Which messages a stream's compressor codes briefly enough for the event loop."""

from ._native import Model

# Each length takes a millisecond or two at the most: in `predict`, at a slow level, and stored.
_BRIEF_LEN = 8 << 10
_SLOW_BRIEF_LEN = 1 << 10
MAX_BRIEF_STORED_LEN = 1 << 20
# Building this much of tables takes milliseconds.
_HEAVY_MEMORY = 8 << 20


class Pace:
    """Follows one compressor. A thread costs more than a short message does, so few go to one."""

    def __init__(
        self, codec: str, level: int | None, model: Model | None, memory: int | None
    ) -> None:
        self._max_len = _BRIEF_LEN
        # The messages that may still build large tables, or derive them from the model.
        self._set_ups = int(model is not None or (memory or 0) >= _HEAVY_MEMORY)
        match codec.lower(), level:
            case "br", int(quality) if quality >= 10:
                self._max_len = 0
            case "br", int(quality) if quality >= 5:
                # Brotli allocates its window only at the second message.
                self._max_len, self._set_ups = _SLOW_BRIEF_LEN, 2
            case "zstd", int(level) if level >= 5:
                self._max_len, self._set_ups = _SLOW_BRIEF_LEN if level >= 13 else _BRIEF_LEN, 1
            case "skrot-lzma", _:
                self._max_len = _SLOW_BRIEF_LEN

    def is_brief(self, size: int) -> bool:
        """Return whether a message of `size` bytes would be brief work now."""
        return size <= self._max_len and not self._set_ups

    def count(self, size: int) -> None:
        """Count a message that has been compressed."""
        if size and self._set_ups:
            self._set_ups -= 1
