"""The tree against tf2's rules, and against what publishers get wrong."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from live_robot import transforms
from plumbline_slam.geometry import se2
from plumbline_slam.io.tf import link as transform_link
from plumbline_slam.io.tf import tree as transform_tree
from plumbline_slam.io.tf.tree import TransformTree

SECOND = 10**9
GAP, MEMORY = SECOND // 2, 10 * SECOND


@pytest.fixture(params=[None, MEMORY], ids=["recorded", "live"])
def tree(request):
    return TransformTree(request.param)


def put(tree, parent, child, x, seconds=None, yaw=0.0):
    link = parent, child, se2.lifted((x, 0.0, yaw))
    return tree.add(transforms(link, stamp=round((seconds or 0) * SECOND)), seconds is None)


def driven(tree, seconds, base="base"):
    pose = tree.odometry("odom", base, round(seconds * SECOND), GAP)
    return None if pose is None else round(pose[0, 3], 6)


def mounted(tree, seconds=0, sensor="camera"):
    pose = tree.mounting("base", sensor, round(seconds * SECOND))
    return None if pose is None else round(pose[0, 3], 6)


def test_a_leading_slash_names_the_same_frame_and_the_last_static_value_holds(tree):
    put(tree, "/base", "camera", 0.1)
    put(tree, "base", "/camera", 0.3)
    assert mounted(tree, 12345) == 0.3


def test_a_new_static_parent_takes_the_place_of_the_old(tree):
    put(tree, "base", "camera", 0.1)
    put(tree, "mast", "camera", 0.2)
    assert (mounted(tree), tree.static_root("camera")) == (0.1, "mast"), "no other route yet"
    put(tree, "base", "mast", 0.5)
    assert mounted(tree) == 0.7
    put(tree, "base", "camera", 0.1)
    assert mounted(tree) == 0.1


def test_odometry_that_moves_to_another_child_is_followed(tree):
    for tick in range(20):
        put(tree, "odom", "base", tick / 10, 100 + tick / 10)
    put(tree, "footprint", "base", 0.0)
    for tick in range(20, 40):
        put(tree, "odom", "footprint", tick / 10, 100 + tick / 10)
    assert [driven(tree, seconds) for seconds in (101, 103.55)] == [1.0, 3.55]
    assert tree.newest_odometry("odom", "base") == round(103.9 * SECOND)


def test_odometry_takes_over_from_a_static_placeholder(tree):
    put(tree, "odom", "base", 0.0)
    assert not tree.has_odometry("odom", "base")
    for tick in range(1, 4):
        put(tree, "odom", "base", tick / 10, 100 + tick / 10)
    assert driven(tree, 100.25) == 0.25


def test_a_repeated_placeholder_does_not_wipe_out_a_recordings_odometry():
    tree = TransformTree()
    for tick in range(3):
        put(tree, "odom", "base", tick / 10, 100 + tick / 10)
    put(tree, "odom", "base", 0.0)
    assert driven(tree, 100.15) == 0.15


def test_odometry_is_never_extrapolated_while_a_joint_is_held(tree):
    for x, seconds in ((0.0, 100), (0.2, 100.2), (0.3, 101)):
        put(tree, "odom", "base", x, seconds)
        put(tree, "base", "camera", x, seconds)
    times = 99.99, 100.1, 100.6, 101, 101.01
    assert [driven(tree, each) for each in times] == [None, 0.1, None, 0.3, None]
    assert [mounted(tree, each) for each in times] == [0.0, 0.1, 0.25, 0.3, 0.3]


@pytest.mark.parametrize(("x", "yaw"), [(0.3, 0.0), (40.0, 0.0), (0.0, 0.5)])
def test_nothing_is_interpolated_across_a_reset(tree, x, yaw):
    for tick in range(6):
        before = tick < 3
        put(tree, "odom", "base", x * before + tick / 100, 100 + tick / 50, yaw * before)
    assert driven(tree, 100.05) is None
    assert [driven(tree, each) for each in (100.03, 100.06, 100.07)] == [x + 0.015, 0.03, 0.035]


def test_a_fast_robot_makes_no_leap(tree):
    for tick in range(4):
        put(tree, "odom", "base", 1.2 * tick, 100 + tick / 10)
    assert [driven(tree, each) for each in (100.05, 100.25)] == [0.6, 3.0]


@pytest.mark.parametrize("wrong", [0, 50, 103, 2e9])
def test_one_wrong_stamp_costs_no_other_pose(tree, wrong):
    for x, seconds in ((0.0, 100), (0.1, 100.1), (0.2, 100.2), (0.3, wrong), (0.4, 100.4)):
        put(tree, "odom", "base", x, seconds)
    assert [driven(tree, each) for each in (100.05, 100.3)] == [0.05, 0.3]


def test_a_live_tree_forgets_the_past_and_a_clock_that_jumped_back():
    tree = TransformTree(MEMORY)
    for seconds in [*range(100, 120), 50, 51, 52]:
        put(tree, "odom", "base", seconds / 10, seconds)
        if seconds == 119:
            assert [driven(tree, each) for each in (105, 110)] == [None, 11.0]
    assert [driven(tree, each) for each in (51, 119)] == [5.1, None]


def test_a_live_tree_is_bounded(monkeypatch):
    monkeypatch.setattr(transform_tree, "MAX_MOVING_LINKS", 5)
    monkeypatch.setattr(transform_link, "MAX_POSES", 5)
    tree = TransformTree(MEMORY)
    put(tree, "base", "camera", 0.3)
    for tick in range(20):
        put(tree, "odom", "base", tick / 100, 100 + tick / 100)
        put(tree, "base", f"person_{tick}", 1.0, 100 + tick / 100)
    assert [tick for tick in range(20) if mounted(tree, 0, f"person_{tick}")] == [16, 17, 18, 19]
    assert (mounted(tree), driven(tree, 100.1), driven(tree, 100.15)) == (0.3, None, 0.15)


def test_a_loop_of_frames_ends_every_search(tree):
    for parent, child in (("base", "mast"), ("mast", "camera"), ("camera", "base")):
        put(tree, parent, child, 0.0)
    assert (mounted(tree), mounted(tree, 0, "absent"), tree.static_root("camera")) == (
        0,
        None,
        None,
    )


@pytest.mark.parametrize(
    ("child", "row", "words"),
    [
        ("camera", (0, 0, 0, 0, 0, 0, 0), "not of unit length"),
        ("camera", (math.nan, 0, 0, 0, 0, 0, 1), "NaN"),
        ("camera", (1e300, 0, 0, 0, 0, 0, 1), "m long"),
        ("/base", (0, 0, 0, 0, 0, 0, 1), "two different frames"),
        ("", (0, 0, 0, 0, 0, 0, 1), "two different frames"),
    ],
)
def test_junk_is_named_and_changes_nothing(tree, child, row, words):
    sound = "base", "camera", se2.lifted((0.3, 0.0, 0.0))
    assert words in tree.add(transforms(sound, ("base", child, row)), is_static=True)
    assert (mounted(tree), tree.static_root("camera")) == (0.3, "base")


FRAMES = st.sampled_from(["odom", "/base", "base", "mast", "camera", ""])
STAMPS = st.integers(-(2**61), 2**61) | st.integers(0, 30).map(lambda tick: tick * SECOND // 10)
TURNS = st.sampled_from([(0, 0, 0, 1), (0, 0, 1, 0), (0.5, 0.5, 0.5, -0.52), (0, 0, 0, 0)])
PLACES = st.tuples(st.floats() | st.floats(-1, 1), st.just(0.0), st.floats(-1, 1))


@pytest.mark.parametrize("memory", [None, MEMORY])
@given(st.lists(st.tuples(FRAMES, FRAMES, st.none() | STAMPS, PLACES, TURNS), min_size=8), STAMPS)
def test_any_transforms_give_a_rigid_pose_or_none(memory, entries, stamp):
    tree = TransformTree(memory)
    for parent, child, when, place, turn in entries:
        tree.add(transforms((parent, child, (*place, *turn)), stamp=when or 0), when is None)
    base = tree.usual_base("odom", "camera")
    for pose in (tree.odometry("odom", base, stamp, GAP), tree.mounting(base, "camera", stamp)):
        if pose is not None:
            assert np.isfinite(pose).all()
            np.testing.assert_allclose(pose[:3, :3] @ pose[:3, :3].T, np.eye(3), atol=1e-6)


def test_a_name_is_found_with_or_without_a_robots_prefix():
    tree, still = TransformTree(), (0, 0, 0, 0, 0, 0, 1)
    for robot in ("r1", "r2"):
        tree.add_pose(f"{robot}/odom", f"{robot}/base_link", 1, still)
    tree.add_pose("r2/base_link", "lens", None, still)
    assert tree.resolved("odom", "lens") == "r2/odom"
    assert tree.resolved("odom") == "odom"
    assert tree.resolved("r2/lens") == "lens"
    assert tree.usual_base("odom", "lens") == "r2/base_link"
