import numpy as np
import pytest
from numpy.testing import assert_allclose

from plumbline_slam.geometry import se3
from plumbline_slam.pipeline.history import PoseHistory
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.smoothing import ACCELERATION, smoothed
from plumbline_slam.pipeline.tracking_state import TrackingState

RNG = np.random.default_rng(0)
STAMPS = np.cumsum(RNG.integers(30_000_000, 37_000_000, 200))
SECONDS = STAMPS[:, None] / 1e9


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0))


def test_steady_motion_at_uneven_stamps_stays_as_it_is():
    line = SECONDS * [1.0, -0.5, 0.2]
    assert_allclose(
        smoothed(STAMPS, line, np.tile(0.03**2 * np.eye(3), (200, 1, 1))), line, atol=1e-9
    )


def test_noise_is_taken_out_along_the_direction_that_has_it():
    truth, axes = 0.3 * np.sin(SECONDS * [1.0, 2.0, 1.5]), se3.rotation_from_vector(np.ones(3))
    sigmas = np.array([0.01, 1e-4, 1e-4])
    noisy = truth + RNG.normal(0, sigmas, truth.shape) @ axes.T
    result = smoothed(STAMPS, noisy, np.tile(axes * sigmas**2 @ axes.T, (200, 1, 1)))
    assert (rms((result - truth) @ axes) < [0.005, 1.2e-4, 1.2e-4]).all()


@pytest.mark.parametrize("motion", ["leap", "shaking"])
def test_motion_far_beyond_the_usual_acceleration_is_kept(motion):
    truth = (SECONDS > 3) * [2.0, 0, 0] if motion == "leap" else RNG.normal(0, 0.1, (200, 3))
    assert np.abs(np.diff(truth, 2, axis=0)).max() * 30**2 > 50 * ACCELERATION
    result = smoothed(STAMPS, truth, np.tile(0.005**2 * np.eye(3), (200, 1, 1)))
    assert np.abs(result - truth).max() < 0.002


def test_frames_share_the_correction_of_their_edge_by_how_far_they_have_come():
    history, good = PoseHistory(), TrackingState.GOOD
    tracked = se3.from_vector(np.outer(np.arange(5), [0.23, 0, 0, 0, 0, 0]))
    for stamp, pose in enumerate(tracked[:4]):
        history.add(Pose(stamp, pose, np.eye(6), good, 0, 0, pose))
    history.add(Pose(4, tracked[4], np.eye(6), good, 0, 1, np.eye(4), None, tracked[4]))
    adjusted = se3.from_vector(np.outer([0, 0.8], np.eye(6)[0]))
    assert_allclose(history.corrected(adjusted).positions[:, 0], 0.2 * np.arange(5), atol=1e-3)
