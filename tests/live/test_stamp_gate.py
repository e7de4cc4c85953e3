import pytest

from plumbline_slam.live.stamp_gate import Stamped, StampGate, Timeline

SECOND = 10**9


def passed(gate, seconds, stream="image"):
    """The stamps that get through, of messages that arrive at once."""
    pushed = (gate.push(Stamped(stream, s * SECOND, None), 0.0) for s in seconds)
    return [message.stamp // SECOND for messages in pushed for message in messages]


@pytest.mark.parametrize("odd", [[0], [101], [100], [9000], [50, 51], [52, 51, 50], [50, 50, 50]])
def test_wrong_stamps_cost_only_their_own_messages(odd):
    gate = StampGate()
    assert passed(gate, [100, 101, *odd, 102, 103]) == [100, 101, 102, 103]
    assert (gate.dropped["image"], gate.jumps) == (len(odd), 0)


@pytest.mark.parametrize("start", [10, 9000])
def test_three_odd_stamps_are_a_new_clock_and_none_is_lost(start):
    gate = StampGate()
    assert passed(gate, [100, 101, start, start + 1]) == [100, 101]
    assert passed(gate, [start + 2, start + 3]) == [start, start + 1, start + 2, start + 3]
    assert (gate.dropped["image"], gate.jumps) == (0, 1)


def test_a_pause_is_no_jump():
    gate, later = StampGate(), Stamped("image", 160 * SECOND, "after the pause")
    passed(gate, [100])
    assert gate.push(later, 60.0) == [later]
    assert gate.jumps == 0


def test_streams_on_one_clock_jump_once_and_together():
    gate = StampGate()
    got = [
        (message.stream, message.stamp // SECOND)
        for seconds in (100, 10, 11, 12, 13)
        for stream in ("image", "depth")
        for message in gate.push(Stamped(stream, seconds * SECOND, None), 0.0)
    ]
    assert got == [(stream, s) for s in (100, 10, 11, 12, 13) for stream in ("image", "depth")]
    assert gate.jumps == 1


def shifted(timeline, seconds):
    return [s + timeline.shift_for(s * SECOND) / SECOND for s in seconds]


def test_time_rises_through_a_looped_bag():
    assert shifted(Timeline(), [100, 102, 105] * 3) == [100, 102, 105, 106, 108, 111, 112, 114, 117]


def test_a_gap_is_kept_unless_it_is_huge():
    assert shifted(Timeline(), [100, 700, 10**9, 10**9 + 2]) == [100, 700, 701, 703]


def test_the_sensors_own_time_returns_when_only_it_fits():
    assert shifted(Timeline(), [10**6, 5, 6, 10**6 + 9]) == [10**6, 10**6 + 1, 10**6 + 2, 10**6 + 9]


def test_a_new_timeline_goes_on_from_where_tracking_is():
    behind, ahead = Timeline(), Timeline()
    for timeline in (behind, ahead):
        timeline.not_before(200 * SECOND)
    assert shifted(behind, [100, 102]) == [201, 203]
    assert shifted(ahead, [205, 207]) == [205, 207]
