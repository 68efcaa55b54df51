import time

import pytest
from hypothesis import HealthCheck, settings

from tightwire.queue import _log

# No test is timed.
settings.register_profile("untimed", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")


@pytest.fixture(autouse=True)
def _no_warning_is_held_back_for_an_earlier_test():
    _log._quiet.clear()


class Clock:
    """What `time.monotonic` and the event loop go by. It stands still until it is advanced."""

    def __init__(self):
        self.now = time.monotonic()

    def advance(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    return clock
