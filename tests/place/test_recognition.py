import numpy as np
import pytest

import relocalising
from plumbline_slam.frontend.features.detection import Features
from revisited_images import revisited

PER_STEP, IN_VIEW = 60, 180


def walk(steps):
    """The features at each step sideways past a row of points, two thirds shared with the last."""
    rng, count = np.random.default_rng(0), 40 * PER_STEP
    points = rng.uniform((0, -1, 2), (0, 1, 5), (count, 3))
    points[:, 0] = np.arange(count) / PER_STEP
    descriptors = rng.integers(0, 256, (count, 32), np.uint8)
    for step in steps:
        shown = slice(step * PER_STEP, step * PER_STEP + IN_VIEW)
        seen = points[shown] - rng.normal((step + 1.5, 0, 0), 0.05)
        yield Features(
            seen / seen[:, 2:], np.zeros(IN_VIEW), np.full(IN_VIEW, 0.004), descriptors[shown]
        )


def test_a_second_lap_is_recognised_from_its_second_image_on():
    found = list(revisited(list(walk([*range(20), 2, 3, 4, 5]))))
    assert found == [None] * 21 + [3, 4, 5]


def test_a_single_image_of_an_old_place_is_not_believed():
    assert set(revisited(list(walk([*range(20), 2, 20, 21])))) == {None}


@pytest.mark.slow
def test_revisits_of_real_corridors_are_found_with_no_false_one(public_data):
    found, total, false = relocalising.revisit_counts(public_data / "rtabmap_corridor")
    assert found >= 0.85 * total
    assert false == 0
