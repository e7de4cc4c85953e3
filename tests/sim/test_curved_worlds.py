from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.sim.bends import Bends
from plumbline_slam.sim.simulation import SimSettings, Simulation
from plumbline_slam.sim.walls import CEILING_HEIGHT

WORLDS = ["circle", "curve"]


@cache
def exact(world, seed=1):
    return Simulation(world, seed, SimSettings(image_noise=0))


def steps_of(simulation):
    bases = simulation.world_from_base
    return se3.to_vector(se3.invert(bases[:-1]) @ bases[1:])


def test_two_opposite_quarter_circles_end_where_geometry_says():
    line = Bends(np.array([np.pi, np.pi / 2]), np.array([0.5, -1.0]))
    along = np.array([0.0, np.pi, 1.5 * np.pi])
    np.testing.assert_allclose(
        line.at(along), [[0, 0, 0], [2, 2, np.pi / 2], [3, 3, 0]], atol=1e-12
    )
    np.testing.assert_allclose(line.at(along, 0.5)[:, :2], [[0, 0.5], [1.5, 2], [3, 3.5]])


def test_circle_is_driven_once_round_and_4_m_on():
    simulation = exact("circle")
    poses, back = simulation.ground_truth.poses, simulation.return_frame
    steps = steps_of(simulation)
    np.testing.assert_allclose(poses[back], poses[0], atol=1e-9)
    assert 60 < steps[:back, 0].sum() < 70
    assert abs(steps[:back, 5].sum()) == pytest.approx(2 * np.pi)
    assert steps[back:, 0].sum() == pytest.approx(4, abs=0.01)


def test_curve_is_50_m_long_and_its_radius_and_sense_vary_by_seed():
    senses = set()
    for seed in range(4):
        steps = steps_of(exact("curve", seed))
        assert steps[:, 0].sum() == pytest.approx(50, abs=0.01)
        radii = steps[[10, -10], 0] / steps[[10, -10], 5]
        assert (np.abs(radii) > 25).all()
        assert (np.abs(radii) < 60).all()
        senses.add(tuple(np.sign(radii)))
    assert len(senses) > 1
    assert exact("curve").return_frame is None


@pytest.mark.parametrize("world", WORLDS)
def test_the_robot_follows_the_middle_without_stopping_or_sliding(world):
    simulation = exact(world)
    steps = 3 * steps_of(simulation)[: simulation.return_frame]
    np.testing.assert_allclose(steps[1:-3, 0], 0.35, atol=1e-3)
    assert np.abs(steps[:, 1]).max() < 0.003
    outlines = [np.linspace(wall.start, wall.end, 20) for wall in simulation.world.walls]
    clear = KDTree(np.concatenate(outlines)).query(simulation.world_from_base[:, :2, 3])[0]
    assert 0.94 < clear.min() < clear.max() < clear.min() + 0.01 < 1.17


@pytest.mark.parametrize("world", WORLDS)
def test_the_corridor_has_no_holes_ahead_or_behind(world):
    simulation = exact(world)
    about = se3.from_vector(np.array([0, 0, 0, 0, np.pi, 0]))
    for pose in simulation.ground_truth.poses[::100]:
        for view in (pose, pose @ about):
            assert simulation.render(view).image.max(axis=-1).min() > 5


@pytest.mark.parametrize("world", WORLDS)
def test_the_joints_of_a_wall_are_fainter_than_one_grey_level(world):
    scene = exact(world).world.scene
    is_plaster = np.isclose(scene.faces[:, 2, 2], CEILING_HEIGHT / 2)
    jumps = np.abs(np.diff(scene.colours[is_plaster], axis=0)).max(axis=1)
    assert len(jumps) > 80
    # From one side to the other, and on to each end wall.
    assert np.sum(jumps > 1) <= {"circle": 1, "curve": 3}[world]


@pytest.mark.parametrize("world", WORLDS)
def test_curved_walls_cannot_be_out_of_true(world):
    with pytest.raises(InputError, match="leave out_of_true at 0"):
        Simulation(world, 1, SimSettings(out_of_true=1))
