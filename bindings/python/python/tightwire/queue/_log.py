"""Reporting failures and fallbacks, at a rate that no traffic can raise."""

import logging
import time

logger = logging.getLogger("tightwire")

_INTERVAL = 10.0

# For each template: when it may be logged again, and how often it has been held back since. It is
# for the whole process, because some programs make a consumer for each message.
_quiet: dict[str, tuple[float, int]] = {}


def warn(template: str, *arguments: object) -> None:
    """Log a warning, or only count it if one with this `template` is under ten seconds old.

    Pass nothing that holds a payload, such as an exception from decoding with its traceback.
    """
    now = time.monotonic()
    until, held_back = _quiet.get(template, (now, 0))
    if now < until:
        _quiet[template] = until, held_back + 1
        return
    _quiet[template] = now + _INTERVAL, 0
    suffix = f" (and {held_back} more since the last report)" if held_back else ""
    logger.warning(template + suffix, *arguments, stacklevel=2)
