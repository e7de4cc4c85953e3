import pytest
from hypothesis import given
from hypothesis import strategies as st

from plumbline_slam.io.pairing import QUEUE_LENGTH, Pairer

MS = 1_000_000


def play(pairer, events):
    """The image and depth, in milliseconds, of each pair that the events settle."""
    pushes = {"image": pairer.push_image, "depth": pairer.push_depth}
    return [pair[1:] for kind, time in events for pair in pushes[kind](time * MS, time)]


@given(
    st.sets(st.integers(0, 900), max_size=20),
    st.sets(st.integers(0, 900), max_size=20),
    st.integers(-900, 900),
)
def test_each_image_gets_its_nearest_depth_however_late(images, depths, delay):
    events = [("image", time) for time in images] + [("depth", time) for time in depths]
    events.sort(key=lambda event: event[1] + delay * (event[0] == "depth"))
    pairer = Pairer(20 * MS)
    pairs = play(pairer, events) + [pair[1:] for pair in pairer.flush()]
    near = {i: [(abs(d - i), d) for d in depths if abs(d - i) <= 20] for i in images}
    assert pairs == [(i, min(near[i])[1] if near[i] else None) for i in sorted(images)]


def test_images_do_not_pile_up_without_depth():
    pairs = play(Pairer(MS), [("image", time) for time in range(QUEUE_LENGTH + 2)])
    assert pairs == [(0, None), (1, None)]


def test_fast_depth_that_resumes_after_a_pause_is_used_at_once():
    events = [("image", time) for time in range(0, 6000, 500)]
    events += [("depth", time) for time in range(3000, 6000, 20)]
    pairs = play(Pairer(MS), sorted(events, key=lambda event: event[1]))
    assert pairs == [(time, time if time >= 3000 else None) for time in range(0, 6000, 500)]


def test_late_messages_are_dropped_and_counted():
    pairer = Pairer(MS)
    events = [(kind, time) for time in (10, 30, 20, 30, 40) for kind in ("image", "depth")]
    assert play(pairer, events) == [(10, 10), (30, 30), (40, 40)]
    assert pairer.dropped == 4


def test_pairing_goes_on_after_the_clock_jumps_back():
    times = [5000, 5100, 0, 100]
    for kinds in (("image", "depth"), ("depth", "image")):
        events = [(kind, time) for time in times for kind in kinds]
        assert play(Pairer(MS), events) == [(time, time) for time in times]


@pytest.mark.parametrize(("period", "slip", "paired"), [(66, 33, 9), (100, 33, 9), (200, 100, 0)])
def test_with_no_gap_given_slow_streams_may_slip_by_a_sensors_frame(period, slip, paired):
    pairer, pairs = Pairer(0), []
    for n in range(10):
        pairs += pairer.push_image(n * period * 10**6, n)
        pairs += pairer.push_depth((n * period + slip) * 10**6, n)
    assert sum(depth is not None for _, _, depth in pairs[1:]) == paired


def test_at_30_hz_a_lost_depth_is_not_made_up_by_its_neighbour():
    pairer, pairs = Pairer(0), []
    for n in range(10):
        pairs += pairer.push_image(n * 33 * 10**6, n)
        pairs += pairer.push_depth(n * 33 * 10**6, n) if n != 5 else []
    assert [depth for _, _, depth in pairs] == [0, 1, 2, 3, 4, None, 6, 7, 8, 9]
