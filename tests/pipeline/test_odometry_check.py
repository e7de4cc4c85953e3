"""What breaks the odometry, and what only seems to."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from plumbline_slam.frontend.image.cell_change import CellImage
from plumbline_slam.geometry import se2
from plumbline_slam.pipeline.odometry_check import OdometryCheck
from vehicle_scenes import HALL, driven, mounting, restamped

STEP = 0.06  # metres


@cache
def seen(x, y=0.0, degrees=0.0):
    return driven(HALL, [(x, y, np.radians(degrees))], mounting())[0]


def verdicts(images, wheels=None):
    """Five steps, a standstill with those images, and five more steps from the last one's place."""
    before, end = [seen(STEP * k) for k in range(-4, 1)], images[-1].odom_from_base[0, 3]
    after = [seen(end + STEP * k) for k in range(1, 6)]
    wheels = [0.0] * len(images) if wheels is None else wheels
    counted = [*(STEP * np.arange(-4, 1)), *wheels, *(wheels[-1] + STEP * np.arange(1, 6))]
    frames, check = restamped(before + images + after), OdometryCheck()
    said = [
        check.judge(
            replace(frame, odom_from_base=se2.lifted((x, 0.0, 0.0))), partial(CellImage.of, frame)
        )
        for frame, x in zip(frames, counted, strict=True)
    ]
    return [each.is_suspect for each in said[5:-5]], sum(each.is_broken for each in said)


def lit(frame, gain):
    noise = np.random.default_rng(0).normal(0, 1.5, frame.image.shape)
    return replace(frame, image=(gain * frame.image + noise).clip(0, 255).astype(np.uint8))


def blocked(frame, share):
    image, columns = frame.image.copy(), round(share * frame.camera.width)
    image[:, :columns] = seen(3.0, 0.0, 70.0).image[::-1, :columns]
    return replace(frame, image=image)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [lambda f: lit(f, 0.5), lambda f: blocked(f, 0.5)],
    ids=["dimmed", "a passer-by"],
)
def test_a_robot_that_stands_is_not_doubted(change):
    assert verdicts([seen(0.0)] * 4 + [change(seen(0.0))] * 6) == ([False] * 10, 0)


@pytest.mark.parametrize("change", [lambda f: lit(f, 0.02), lambda f: blocked(f, 1.0)])
def test_a_view_that_is_lost_is_doubted_until_it_is_back(change):
    images = [seen(0.0)] * 2 + [change(seen(0.0))] * 6 + [seen(0.0)] * 2
    assert verdicts(images) == ([False] * 2 + [True] * 6 + [False] * 2, 0)


def test_a_robot_may_drive_off_in_the_dark():
    assert verdicts([seen(0.0)] * 3 + [lit(seen(0.0), 0.02)] * 6)[1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("place", [(0.08,), (0.0, 0.0, 3.0)])
def test_a_small_push_breaks_nothing(place):
    assert verdicts([seen(0.0)] * 4 + [seen(*place)] * 6)[1] == 0


def test_odometry_that_starts_late_breaks_nothing():
    assert verdicts([seen(0.0)] * 6 + [seen(0.4)])[1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("place", [(4.0,), (0.7,), (0.0, 0.0, 20.0), (0.0, 0.5)])
def test_another_view_while_the_wheels_stand_breaks_the_odometry_once(place):
    assert verdicts([seen(0.0)] * 3 + [seen(*place)] * 5) == ([False] * 3 + [True] * 5, 1)


@pytest.mark.slow
def test_odometry_that_sticks_is_broken_unless_it_catches_up():
    images = [seen(STEP * k) for k in range(1, 16)]
    assert verdicts(images)[1] == 1
    assert verdicts(images, [0.0] * 14 + [15 * STEP])[1] == 0


@pytest.mark.parametrize(("frames", "breaks"), [(5, 0), (15, 1)])
def test_wheels_that_spin_are_doubted_and_then_broken(frames, breaks):
    doubts, broken = verdicts([seen(0.0)] * frames, STEP * np.arange(1, frames + 1))
    assert doubts[-1]
    assert broken == breaks
