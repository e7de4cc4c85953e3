import math
from functools import cache

import cv2
import numpy as np
import pytest
from scipy.spatial import KDTree

from plumbline_slam.geometry import se3
from plumbline_slam.sim.drive import ROBOT_RADIUS
from plumbline_slam.sim.floor_plan import random_plan
from plumbline_slam.sim.people import VISIT_TIME
from plumbline_slam.sim.section import section
from plumbline_slam.sim.simulation import SimSettings, Simulation

VARIANTS = ["plain", "people", "dark", "blank", "askew", "wing"]


@cache
def flat(variant):
    depth = {"depth": True, "depth_noise": 0, "min_depth": 0}
    return Simulation("flat", 1, SimSettings(variant=variant, width=80, height=60, **depth))


def length_of(simulation):
    return np.linalg.norm(np.diff(simulation.world_from_base[:, :2, 3], axis=0), axis=1).sum()


def clearances(points, segments):
    outlines = [np.linspace(*ends, int(math.dist(*ends) / 0.01) + 2) for ends in segments]
    return KDTree(np.concatenate(outlines)).query(points)[0]


def share_off_square(simulation):
    """Of the length of all that stands on the floor."""
    x, y = np.diff(section(simulation.world.scene, 0.05), axis=1)[:, 0].T
    return np.average(np.abs(np.sin(2 * np.arctan2(y, x))) > 0.1, weights=np.hypot(x, y))


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_robot_drives_400_m_near_things_but_clear_of_them_and_returns(variant):
    simulation = flat(variant)
    poses, bases = simulation.ground_truth.poses, simulation.world_from_base
    assert 400 < length_of(simulation) < 480
    assert simulation.return_frame == len(simulation) - 1
    np.testing.assert_allclose(poses[-1], poses[0], atol=1e-9)
    clear = clearances(bases[:, :2, 3], section(simulation.world.scene, 0.05))
    assert clear.min() > ROBOT_RADIUS
    assert np.mean(clear < 0.3) > 0.2
    steps = 3 * se3.to_vector(se3.invert(bases[:-1]) @ bases[1:])
    assert steps[:, 0].max() == pytest.approx(0.35)
    assert np.degrees(np.abs(steps[:, 5]).max()) == pytest.approx(45)
    assert np.abs(steps[:, 1]).max() < 0.003  # A step may hold the end of a turn.


@pytest.mark.parametrize("turn", [0.0, np.pi / 6, -np.pi / 6])
def test_plans_have_the_size_of_a_flat_and_rooms_that_do_not_overlap(turn):
    counts = set()
    for seed in range(30):
        plan = random_plan(np.random.default_rng(seed), turn)
        outlines = [room.corners.astype(np.float32) for room in [plan.hall, *plan.rooms]]
        assert 65 < sum(map(cv2.contourArea, outlines)) < 92
        for number, outline in enumerate(outlines):
            assert not any(cv2.intersectConvexConvex(outline, o)[0] for o in outlines[:number])
        assert [len(plan.openings(room.walls[0])) for room in plan.rooms] == [1] * len(plan.rooms)
        counts.add(len(plan.rooms))
    assert counts == {5, 6}


@pytest.mark.parametrize("variant", ["plain", "askew", "wing"])
def test_every_room_is_visited_and_the_flat_has_no_holes(variant):
    simulation = flat(variant)
    walls = np.array([(wall.start, wall.end) for wall in simulation.world.walls])
    path = simulation.world_from_base[:, :2, 3]
    for room in walls.reshape(-1, 4, 2, 2):
        outline = room[:, 0].astype(np.float32)
        assert sum(cv2.pointPolygonTest(outline, point, False) > 0 for point in path.tolist()) > 100
    for index in range(0, len(simulation), 40):
        assert simulation.frame(index).image.max(axis=-1).min() > 5


def test_a_seed_gives_the_same_flat_and_frames_whatever_comes_to_pass_in_it():
    plain, dark = flat("plain").frame(100), flat("dark").frame(100)
    np.testing.assert_array_equal(plain.image, dark.image)
    np.testing.assert_array_equal(plain.odom_from_base, dark.odom_from_base)
    np.testing.assert_array_equal(plain.ranges.distances, dark.ranges.distances)


def test_people_block_a_fifth_of_the_frames():
    people, plain = flat("people"), flat("plain")
    assert len(people.hard_frames) / len(people) == pytest.approx(0.2, abs=0.01)
    hidden = [
        np.mean(people.frame(index).depth != plain.frame(index).depth)
        for index in people.hard_frames[::15]
    ]
    assert np.mean(np.array(hidden) > 0.05) > 0.9
    assert np.median(hidden) > 0.2


def test_people_keep_clear_of_the_robot_and_echo_its_sonar():
    people, plain = flat("people"), flat("plain")
    for visit in people.world.visits:
        times = visit.start + np.arange(0, VISIT_TIME, 0.25)
        offsets = visit.positions(times) - people.world.route.at(times)[:, :2]
        assert np.linalg.norm(offsets, axis=1).min() > 0.4
    nearer = [
        (people.frame(index).ranges.distances < plain.frame(index).ranges.distances).any()
        for index in people.hard_frames[::30]
    ]
    assert np.mean(nearer) > 0.6


def test_the_lights_are_off_for_tens_of_metres():
    simulation = flat("dark")
    first, last = simulation.hard_frames[0], simulation.hard_frames[-1]
    steps = np.diff(simulation.world_from_base[first:last, :2, 3], axis=0)
    assert 29 < np.linalg.norm(steps, axis=1).sum() < 40
    for dark, lit in ((first, first - 1), (last, last + 1)):
        assert simulation.frame(dark).image.mean() < 6 < 40 < simulation.frame(lit).image.mean()
        assert simulation.frame(dark).image.std() > 2.5


def test_blank_spells_are_long_and_show_only_a_wall_and_the_floor():
    simulation = flat("blank")
    assert len(simulation.hard_frames) > 400
    for index in simulation.hard_frames[::20]:
        above_the_horizon = simulation.frame(index).image[:36].mean(axis=-1)
        assert above_the_horizon.std() < 1.5


def test_only_askew_and_wing_have_things_off_square():
    assert share_off_square(flat("plain")) == 0
    assert share_off_square(flat("askew")) > 0.1
    np.testing.assert_allclose(np.degrees(flat("askew").wall_angles), [0, 90], atol=1e-6)
    turns = np.degrees(np.diff(flat("wing").wall_angles))
    np.testing.assert_allclose(sorted(turns[:2]), [30, 60])


def test_block_is_120_m_round_and_goes_on_past_its_start():
    simulation = Simulation("block", 3)
    poses, back = simulation.ground_truth.poses, simulation.return_frame
    assert length_of(simulation) == pytest.approx(124, abs=0.01)
    np.testing.assert_allclose(poses[back], poses[0], atol=1e-9)
    bases = simulation.world_from_base[:, :2, 3]
    assert np.linalg.norm(bases[-1] - bases[0]) == pytest.approx(4)
    np.testing.assert_allclose(np.ptp(bases, axis=0), [40, 20])
    assert simulation.frame(0).image.shape == (240, 320, 3)
    assert Simulation("block", 3, SimSettings(duration=60)).return_frame is None
