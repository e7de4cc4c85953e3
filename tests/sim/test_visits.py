import numpy as np
import pytest
from scipy.spatial import KDTree

from plumbline_slam.geometry import se3
from plumbline_slam.sim.drive import ROBOT_RADIUS
from plumbline_slam.sim.drone import DRONE_RADIUS
from plumbline_slam.sim.flight import Flight
from plumbline_slam.sim.section import section
from plumbline_slam.sim.simulation import SimSettings, Simulation

RADII = {"halls": DRONE_RADIUS, "course": DRONE_RADIUS}


def visit(world, number, **settings):
    return Simulation(world, 2, SimSettings(width=64, height=48, rate=2, visit=number, **settings))


def views(simulation):
    """A radian between two gazes counts as two metres."""
    poses = simulation.ground_truth.poses
    return np.hstack([poses[:, :2, 3], 2 * poses[:, :2, 2]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "world", ["room", "ring", "corridor", "tour", "flat", "block", "circle", "halls", "course"]
)
def test_a_later_visit_sees_the_same_building_from_beside_the_first_and_hits_nothing(world):
    first, later = visit(world, 0), visit(world, 1)
    np.testing.assert_array_equal(first.world.scene.faces, later.world.scene.faces)
    np.testing.assert_array_equal(first.true_base_from_camera, later.true_base_from_camera)
    assert 0.15 < np.median(KDTree(views(first)).query(views(later))[0]) < 0.7

    poses = later.ground_truth.poses
    places = poses if later.world_from_base is None else later.world_from_base
    segments = section(later.world.scene, poses[0, 2, 3])
    outlines = [np.linspace(a, b, int(100 * np.linalg.norm(b - a)) + 2) for a, b in segments]
    clearances = KDTree(np.concatenate(outlines)).query(places[:, :2, 3])[0]
    assert clearances.min() > RADII.get(world, ROBOT_RADIUS)
    if later.return_frame is not None and world != "halls":
        np.testing.assert_allclose(poses[later.return_frame], poses[0], atol=1e-3)


def test_each_visit_has_its_own_path_and_noise_and_repeats_them():
    settings = {"odometry": True, "ranges": "laser", "exposure_drift": 0}
    one, again, other = (visit("room", number, **settings) for number in (1, 1, 2))
    np.testing.assert_array_equal(one.frame(3).image, again.frame(3).image)
    np.testing.assert_array_equal(one.odom_from_base, again.odom_from_base)
    assert np.abs(one.ground_truth.positions - other.ground_truth.positions).max() > 0.1

    pose, base = one.ground_truth.poses[0], one.world_from_base[0]
    first, second = one.render(pose), other.render(pose)
    assert np.std(first.image.astype(float) - second.image) == pytest.approx(2 * 2**0.5, rel=0.1)
    assert np.mean(first.depth != second.depth) > 0.3
    assert np.mean(one.ranges(0, base).distances != other.ranges(0, base).distances) > 0.9


def test_a_later_drive_beside_a_bend_goes_the_way_that_it_faces():
    bases = visit("circle", 1).world_from_base
    steps = (se3.invert(bases[:-1]) @ bases[1:])[:, :2, 3]
    assert np.abs(steps[:, 1]).max() < 0.02 * steps[:, 0].max()


def test_a_later_flight_in_closed_loop_meets_other_gusts():
    drifts = []
    for number in (0, 1):
        flight = Flight("halls", 2, SimSettings(width=64, height=48, rate=1, visit=number))
        start = flight.drone.state.copy()
        flight.fly(0.0, 0.0, 0.0)
        drifts.append(flight.drone.state - start)
    assert np.abs(drifts[0] - drifts[1]).max() > 1e-3


def test_light_scales_the_image_and_leaves_the_depth():
    bright, dim = (visit("room", 0, light=light).frame(0) for light in (1.0, 0.7))
    assert dim.image.mean() / bright.image.mean() == pytest.approx(0.7, abs=0.01)
    np.testing.assert_array_equal(dim.depth, bright.depth)
