import pytest
from hypothesis import HealthCheck, settings

from tightwire.queue import _log

# No test is timed.
settings.register_profile("untimed", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")


@pytest.fixture(autouse=True)
def _no_warning_is_held_back_for_an_earlier_test():
    _log._quiet.clear()
