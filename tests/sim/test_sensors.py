import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.sim import sensors
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.settings import SimSettings

SHAPE = (300, 400)


def sensed(depth, incidence=1.0, **settings):
    exact = (np.full(SHAPE, value, np.float32) for value in (1 / depth, incidence))
    return sensors.sensed_depth(*exact, SimSettings(**settings), np.random.default_rng(0))


@pytest.mark.parametrize("noise", [0.0015, 0.003])
@pytest.mark.parametrize("distance", [0.7, 2.0, 4.5])
def test_depth_noise_grows_with_the_square_of_the_range(distance, noise):
    errors = sensed(distance, depth_noise=noise) - distance
    assert errors.std() == pytest.approx(noise * distance**2, rel=0.06)
    assert abs(errors.mean()) < 0.1 * errors.std()


def test_depth_noise_is_correlated_over_a_few_pixels_only():
    depth = sensed(2.0)
    near, far = (np.corrcoef(depth[:, n:].ravel(), depth[:, :-n].ravel())[0, 1] for n in (1, 10))
    assert near > 0.5
    assert abs(far) < 0.05


def test_depth_comes_in_even_steps_of_disparity():
    disparities = 0.075 * 580 / np.unique(sensed(3.0))
    assert len(disparities) > 2
    np.testing.assert_allclose(-np.diff(disparities), 1 / 8, rtol=0.01)


@pytest.mark.parametrize(
    ("distance", "degrees", "share"),
    [(0.35, 0, 0), (0.45, 0, 1), (5.5, 0, 1), (6.5, 0, 0), (2, 70, 1), (2, 82, 0.5), (2, 88, 0)],
)
def test_depth_is_lost_out_of_range_and_at_grazing_angles(distance, degrees, share):
    depth = sensed(distance, np.cos(np.radians(degrees)))
    assert np.mean(depth > 0) == pytest.approx(share, abs=0.03)


def test_depth_is_lost_at_a_step_but_not_at_a_door_frame():
    profile = np.repeat([1.5, 2.0, 1.96, 1.96], 100)
    lost = sensed(profile) == 0
    assert np.flatnonzero(lost.any(axis=0)).tolist() == [99, 100]
    np.testing.assert_allclose(sensed(profile, 0.01, depth_noise=0)[0], profile, rtol=1e-6)


def test_image_has_the_gain_and_noise_asked_for_and_saturates():
    colour = np.full((*SHAPE, 3), (100, 250, 0), np.float32)
    image = sensors.sensed_image(colour, 1.2, 4.0, np.random.default_rng(0))
    assert image[..., 0].mean() == pytest.approx(120, abs=0.05)
    assert image[..., 0].std() == pytest.approx(4.0, rel=0.02)
    assert image[..., 1].min() == 255
    assert image[..., 2].max() < 20


def test_exposure_drifts_slowly_over_its_whole_range():
    times = np.arange(0, 200, 0.1)
    gains = np.array([sensors.exposure_gain(t, 0.1, np.random.default_rng(0)) for t in times])
    assert 0.09 < np.abs(gains - 1).max() <= 0.1
    assert np.abs(np.diff(gains)).max() < 0.01


def straight_drive(steps, seed=0, **errors):
    """The odometry's last pose, as a vector, after 10 m."""
    truth = placed(3, 4, 0, 1.0) @ np.array([placed(x, 0, 0) for x in np.linspace(0, 10, steps)])
    errors = {"scale_error": 0, "heading_drift": 0, "noise": 0} | errors
    settings = SimSettings(**{f"odometry_{name}": value for name, value in errors.items()})
    return se3.to_vector(wheel_odometry(truth, settings, np.random.default_rng(seed))[-1])


def test_odometry_has_the_scale_error_and_drift_asked_for():
    np.testing.assert_allclose(straight_drive(50, scale_error=0.03), np.eye(6)[0] * 10.3, atol=1e-9)
    assert np.degrees(straight_drive(50, heading_drift=0.5)[5]) == pytest.approx(5.0)


@pytest.mark.parametrize("steps", [5, 40])
def test_odometry_noise_depends_on_distance_and_not_on_rate(steps):
    headings = [straight_drive(steps, seed, noise=0.01)[5] for seed in range(200)]
    assert np.std(headings) == pytest.approx(0.01 * np.sqrt(10), rel=0.15)
