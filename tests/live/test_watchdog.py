import pytest

from plumbline_slam.live.settings import NodeSettings
from plumbline_slam.live.watchdog import Watchdog

SECOND, DEFAULTS = 10**9, NodeSettings()


def fresh_until(watchdog, clock_rate=1.0):
    """The last hundredth of a second, from 100 s on, at which a transform would be sent."""
    times = (step / 100 for step in range(1000))
    return max(t for t in times if watchdog.is_fresh(round((100 + t * clock_rate) * SECOND), t))


@pytest.fixture
def watchdog():
    fed = Watchdog(DEFAULTS.sensor_timeout)
    assert not fed.is_fresh(100 * SECOND, 0.0), "nothing is sent for a camera that never started"
    fed.feed(100 * SECOND, 0.0)
    return fed


def test_the_last_transform_is_dated_within_a_second_of_the_last_frame(watchdog):
    assert 2 / 3 < fresh_until(watchdog) < 1 - DEFAULTS.transform_tolerance, "3 Hz may lose one"


def test_a_slow_simulator_gets_its_time_but_one_that_has_stopped_does_not(watchdog):
    assert fresh_until(watchdog, clock_rate=0.25) == pytest.approx(3.0, abs=0.02)
    assert fresh_until(watchdog, clock_rate=0.0) < 3.5


def test_a_pause_holds_only_while_it_is_renewed(watchdog):
    watchdog.hold(5.0)
    assert fresh_until(watchdog) == pytest.approx(5.75, abs=0.02)
