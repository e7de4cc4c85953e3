import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.settings import checked
from plumbline_slam.geometry import se3
from plumbline_slam.sim.simulation import SimSettings, Simulation


def small(world="room", seed=0, **settings):
    return Simulation(world, seed, SimSettings(width=64, height=48, **settings))


def test_frames_depend_on_seed_and_index_only():
    in_order = list(small(duration=0.5).frames())
    again = small()
    for index in (5, 0, 5):
        assert again.frame(index).stamp == in_order[index].stamp == again.ground_truth.stamps[index]
        np.testing.assert_array_equal(again.frame(index).image, in_order[index].image)
        np.testing.assert_array_equal(again.frame(index).depth, in_order[index].depth)
    other = small(seed=1)
    assert np.abs(other.wall_angles - again.wall_angles).max() > 0.01


def test_each_index_has_noise_of_its_own():
    simulation = small(exposure_drift=0)
    first, second = (simulation.render(simulation.ground_truth.poses[0], i) for i in (0, 1000))
    assert np.std(first.image.astype(float) - second.image) == pytest.approx(2 * 2**0.5, rel=0.05)
    assert np.mean(first.depth != second.depth) > 0.3


def test_rate_speed_and_duration_sample_the_same_path():
    slow, fast = small(rate=10), small(rate=10, speed=2, duration=3)
    assert (len(slow), len(fast)) == (121, 30)
    assert set(np.diff(fast.ground_truth.stamps)) == {100_000_000}
    np.testing.assert_allclose(fast.ground_truth.poses, slow.ground_truth.poses[:60:2], atol=1e-12)
    assert fast.frame(-1).stamp == fast.ground_truth.stamps[29]
    with pytest.raises(IndexError):
        fast.frame(30)


def test_field_of_view_spans_the_image():
    camera = small(field_of_view=90).camera
    edges = camera.rays(np.array([[-0.5, -0.5], [63.5, 47.5]]))
    np.testing.assert_allclose(edges, [[-1, -0.75, 1], [1, 0.75, 1]])


def test_odometry_without_errors_gives_the_true_motion_of_a_planar_base():
    errors = {"odometry_scale_error": 0, "odometry_heading_drift": 0, "odometry_noise": 0}
    simulation = small(odometry=True, **errors)
    first, later = simulation.frame(0), simulation.frame(70)
    truth = simulation.ground_truth.poses
    moved = se3.invert(first.odom_from_camera) @ later.odom_from_camera
    np.testing.assert_allclose(moved, se3.invert(truth[0]) @ truth[70], atol=1e-9)
    np.testing.assert_allclose(later.odom_from_base[2], [0, 0, 1, 0], atol=1e-12)
    np.testing.assert_allclose(later.odom_from_camera[2], truth[70, 2], atol=1e-12)
    assert np.all(later.base_from_camera[:3, 3] > 0)
    assert small().frame(0).odom_from_camera is None


@pytest.mark.parametrize(
    ("world", "seed", "settings", "message"),
    [
        ("attic", 0, {}, "unknown world 'attic'; choose one of room, ring"),
        ("room", -1, {}, "seed is -1"),
        ("room", 0, {"distortion": "-0.4"}, "folds the corners .* above -0.22"),
        ("room", 0, {"rate": "0"}, "rate = 0"),
        ("room", 0, {"duration": "nan"}, "duration = 'nan'"),
    ],
)
def test_bad_arguments_are_named(world, seed, settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(world, seed, checked(SimSettings, settings))
