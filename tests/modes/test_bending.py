import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.modes.chessboard.inconsistency import inconsistency_covariance
from plumbline_slam.place.measurement import PoseMeasurement


def placings(miss, claimed_sigma):
    stored = se3.from_vector(np.array([1.0, 2.0, 0.5, 0.1, -0.4, 0.9]))
    fix = PoseMeasurement(stored @ se3.from_vector(np.array(miss)), claimed_sigma**2 * np.eye(6))
    return [(stored, fix)] * 3


def test_a_map_that_is_as_good_as_it_claims_adds_no_doubt():
    assert not inconsistency_covariance(placings([0.01, 0, 0, 0, 0.01, 0], 0.01)).any()
    assert not inconsistency_covariance([]).any()


def test_keyframes_that_disagree_in_rotation_share_the_miss_and_one_outlier_does_not_count():
    outlier = placings([3.0, 0, 0, 0, 0, 1.0], 0.0)[:1]
    added = inconsistency_covariance(placings([0, 0, 0, 0, 0.06, 0], 0.0) + outlier)
    np.testing.assert_allclose(added, np.diag([0, 0, 0, *[0.06**2 / 6] * 3]), atol=1e-12)
