import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from plumbline_slam import open_recording
from plumbline_slam.io.clock_jumps import ClockJumps

SECOND, PERIOD = 10**9, 10**8
START = 1_700_000_000 * SECOND


def stamps(count, first=START):
    return [first + PERIOD * n for n in range(count)]


@pytest.mark.parametrize("on_tf", [False, True])
def test_a_bag_recorded_from_a_loop_plays_every_pass_with_its_depth_and_odometry(bag, scene, on_tf):
    own, passes = stamps(20), 3
    bag.info()
    bag.mounting()
    for lap in range(passes):
        for n, stamp in enumerate(own):
            at = stamp + lap * 2 * SECOND
            bag.raw("/camera/image", stamp, scene.image(20 * lap + n), "bgr8", at=at)
            depth = scene.depth(20 * lap + n).astype("<f4")
            # Depth and odometry are recorded after the next image, so they straddle the jump.
            bag.raw("/camera/depth", stamp, depth, "32FC1", at=at + PERIOD + 1)
            pose = scene.odom_from_base(stamp + lap * SECOND)
            if on_tf:
                bag.tf("/tf", stamp, "odom", "base_link", pose)
            else:
                bag.odometry()
                del bag.entries[1 - len(bag.between_frames()) :]
                bag.entries[-1][2].header = bag.header(stamp, "odom")
                bag.entries[-1][2].pose.pose = bag.pose(pose)
            bag.entries[-1] = (at + PERIOD + 2, *bag.entries[-1][1:])
    recording = open_recording(bag.write())
    frames = list(recording.frames())
    lap_time = own[-1] - own[0] + SECOND
    assert [f.stamp for f in frames] == [s + lap * lap_time for lap in range(passes) for s in own]
    for number, frame in enumerate(frames):
        lap, n = divmod(number, 20)
        np.testing.assert_array_equal(frame.image, scene.image(number))
        np.testing.assert_allclose(frame.depth, scene.depth(number), atol=1e-6)
        truth = scene.odom_from_base(own[n] + lap * SECOND)
        np.testing.assert_allclose(frame.odom_from_base, truth, atol=1e-9)
    assert [note for note in recording.notes if "jumps: 2" in note] == recording.notes != []


@pytest.mark.parametrize("length", [1, 4, 20])
@pytest.mark.parametrize("first", [0, 5 * SECOND, START + 10**6 * SECOND])
def test_a_burst_of_wrong_stamps_is_no_jump(length, first):
    read = stamps(100)
    read[50 : 50 + length] = stamps(length, first)
    assert not ClockJumps(read)


def test_a_pause_is_no_jump_and_a_clock_that_is_set_back_is_one():
    assert not ClockJumps(stamps(30) + stamps(30, START + 100 * SECOND))
    assert len(ClockJumps(stamps(60) + stamps(60, START + 4 * SECOND))) == 1


@given(st.lists(st.tuples(st.integers(-(2**61), 2**61), st.integers(1, 8)), min_size=1, max_size=8))
def test_any_stamps_are_read(runs):
    read = [stamp for first, count in runs for stamp in stamps(count, first)]
    assert len(ClockJumps(read)) < len(runs)
