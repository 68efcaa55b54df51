"""What bad data raises. A bad argument is a `ValueError` or a `TypeError`.

Every field is in `args`, so that an exception pickles whole.
"""


class TightwireError(Exception):
    """Data could not be compressed or decompressed."""

    __module__ = "tightwire"

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""


class CorruptError(TightwireError):
    """The input is damaged, or is not in the expected format."""

    __module__ = "tightwire"


# It is no EOFError, because loops over pickle.load and the like take that for a clean end.
class TruncatedError(CorruptError):
    """The input is cut short."""

    __module__ = "tightwire"


class UnsupportedError(TightwireError):
    """The input is in a version or codec that this release lacks, or `accept_only` leaves out."""

    __module__ = "tightwire"


class LimitError(TightwireError):
    """Something is larger than a limit allows."""

    __module__ = "tightwire"

    limit: str | None
    """The argument that sets the limit, if one does: "max_size" or "max_memory"."""
    size: int
    """The size that was declared, or that had been reached."""
    max: int
    """The most bytes allowed."""

    def __init__(self, message: str, limit: str | None, size: int, max: int) -> None:
        super().__init__(message, limit, size, max)
        self.limit, self.size, self.max = limit, size, max


class MissingModelError(TightwireError):
    """The input needs a model that is not at hand. With that model, it may open later."""

    __module__ = "tightwire"

    model: str
    """The first hex digits of that model's `id`."""

    def __init__(self, message: str, model: str) -> None:
        super().__init__(message, model)
        self.model = model
