import numpy as np
from numpy.testing import assert_allclose

from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.session_alignment import _fit


def test_level_maps_are_joined_by_yaw_alone_unless_one_lies_on_its_side():
    points = np.random.default_rng(0).normal(size=(50, 3))
    tilted, sideways = (se3.from_vector(np.array([1, 2, 0, roll, 0, 0.5])) for roll in (0.02, 1.5))
    assert_allclose(_fit(points, se3.apply(tilted, points), True)[2, :3], (0, 0, 1), atol=1e-12)
    assert_allclose(_fit(points, se3.apply(sideways, points), True), sideways, atol=1e-9)
