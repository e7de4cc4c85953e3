from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from plumbline_slam.sim import optics, renderer
from plumbline_slam.sim.detour import Detour
from plumbline_slam.sim.drive import ROBOT_RADIUS
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.section import section
from plumbline_slam.sim.settings import SimSettings
from plumbline_slam.sim.visibility import Surroundings
from plumbline_slam.sim.worlds import building

LENGTH = 200.0


@pytest.fixture(scope="module")
def world():
    return building.build(np.random.default_rng(3), 0.0, Detour(), LENGTH, repeats=1)


def test_the_route_mixes_new_ground_with_old_and_its_repeat_has_only_old(world):
    ((start, end),) = world.hard_intervals
    route, times = world.route, np.arange(0.0, end, 0.5)
    assert np.interp(start, route.times, route.distances) == pytest.approx(LENGTH, abs=35)
    places = route.at(times)[:, :2]
    earliest = np.array([min(near) for near in KDTree(places).query_ball_point(places, 0.7)])
    is_old = times[earliest] < times - 20
    for part in np.array_split(is_old[times < start], 3)[1:]:
        assert 0.15 < part.mean() < 0.75
    assert is_old[times > start].mean() > 0.97


def test_the_robot_touches_nothing(world):
    ends = section(world.scene, 0.02, 1.3)
    shares = np.linspace(0, 1, 120)[:, None, None]
    outlines = (ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])).reshape(-1, 2)
    places = world.route.at(np.arange(0.0, world.route.duration, 0.2))[:, :2]
    assert KDTree(outlines).query(places)[0].min() > ROBOT_RADIUS


def test_the_part_in_sight_looks_like_the_whole_and_has_no_hole(world):
    camera = optics.camera_of(SimSettings(width=48, height=32, field_of_view=100))
    rays, surroundings = optics.pixel_rays(camera), Surroundings(world.scene)
    for pose in world.route.driven(np.linspace(0.0, world.route.duration, 25)):
        part = surroundings.scene(pose)
        whole, seen = (renderer.view_of(s, pose, rays, 1 / camera.fx) for s in (world.scene, part))
        assert np.array_equal(whole.inverse_depth, seen.inverse_depth)
        assert seen.inverse_depth.min() > 0


def test_a_wing_out_of_sight_adds_no_work(world):
    scene, pose = world.scene, world.route.driven(np.zeros(1))[0]
    larger = scene.with_faces_of(scene.moved(placed(200.0, 0.0, 0.0)))
    small, large = map(Surroundings, (scene, replace(larger, visibility=scene.visibility)))
    assert len(large.scene(pose).faces) == len(small.scene(pose).faces) < len(scene.faces)
    assert len(large.obstacles(pose)) == len(small.obstacles(pose))
