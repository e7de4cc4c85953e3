"""Range readings in the grid of the `atlanta` mode: offline, and through the stations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from plumbline_slam import System, open_recording
from plumbline_slam.geometry import se2, se3
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.map.grid.cells import centres_of, values_at
from plumbline_slam.map.grid.extent import unknown_grid
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.map.slam_map import FREE, OCCUPIED, UNKNOWN
from plumbline_slam.modes.atlanta.messages import Keyframe, LoopQuery
from plumbline_slam.modes.atlanta.scans import Scans
from plumbline_slam.modes.atlanta.settings import AtlantaGridSettings
from plumbline_slam.pipeline.messages import RangeScan
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.sim.simulation import SimSettings, Simulation
from scenes import mapped
from station_network import Network

BEARINGS = np.radians(np.arange(-180.0, 180.0, 0.5))
AROUND = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])


@pytest.fixture(scope="module")
def simulation():
    """That of the sample bag, with a laser."""
    same = {"width": 320, "height": 240, "rate": 8, "speed": 1.09, "odometry": True}
    return Simulation("room", 0, SimSettings(**same, ranges="laser"))


@pytest.fixture(scope="module")
def frames(room_frames, simulation):
    """With no wheel odometry, and each scan two frames late."""
    scans = [None] * 2 + [simulation.ranges(n, simulation.world_from_base[n]) for n in range(30)]
    return [replace(f, odom_from_base=None, ranges=s) for f, s in zip(room_frames, scans)]  # noqa: B905


def echoes(simulation, numbers):
    """In a map that starts at the base."""
    bases, points = se3.invert(simulation.world_from_base[0]) @ simulation.world_from_base, []
    for number in numbers:
        rays = simulation.ranges(number, simulation.world_from_base[number])
        ends = rays.origins + rays.distances[:, None] * rays.directions
        points.append(se3.apply(bases[number], ends[rays.has_echo])[:, :2])
    return np.vstack(points)


def obstacles(grid):
    return centres_of(grid.cells == OCCUPIED, grid)


def share_near(points, others, metres=0.1):
    return np.mean(KDTree(others).query(points)[0] < metres)


def standing(frame, distances, has_echo=True):
    """A robot's frames at 2 Hz, each with one row of `distances` round it."""
    count = len(BEARINGS)
    for number, row in enumerate(distances):
        stamp = frame.stamp + number * 5 * 10**8
        rays = np.tile([0.0, 0.0, 0.15], (count, 1)), np.pad(AROUND, ((0, 0), (0, 1)))
        readings = row * np.ones(count), np.full(count, has_echo), np.full(count, 0.01)
        yield replace(frame, stamp=stamp, ranges=Ranges(np.full(count, stamp), *rays, *readings))


def test_a_robot_that_stands_maps_glass_and_what_is_behind_it_but_no_passer_by(frames):
    distances = np.tile(np.where(AROUND[:, 0] > 0, 1.0, 7.0), (40, 1))
    distances[:16, :40] = distances[16, 20:60] = 2.0
    scans, depth_alone = [], mapped(frames[:1]).map.grid
    system = System(_listener=lambda each: isinstance(each, RangeScan) and scans.append(each))
    system.feed_all(standing(frames[0], distances))
    grid = system.finish().map.grid
    assert len(scans) == 4 + 1 + 4, "while the person stands, as they leave, and after that"
    assert (values_at(depth_alone.cells, depth_alone, AROUND[340:380]) == FREE).all()
    assert share_near(distances[-1, :, None] * AROUND, obstacles(grid), 0.05) > 0.98
    assert (values_at(grid.cells, grid, 2.0 * AROUND[:60]) == FREE).all()


def test_a_free_ray_clears_nothing_that_depth_saw(frames):
    depth_alone = mapped(frames[:1]).map.grid
    grid = mapped(standing(frames[0], [np.inf] * 8, has_echo=False)).map.grid
    assert len(obstacles(depth_alone)) > 30
    np.testing.assert_allclose(obstacles(grid), obstacles(depth_alone), atol=1e-9)
    assert values_at(grid.cells, grid, np.array([[-4.0, 0], [-5.0, 0]])).tolist() == [FREE, UNKNOWN]


def test_scans_follow_their_keyframe_and_stay_out_with_it():
    scans, rays = Scans(), Rays([[0, 0]], [[1, 0]], [2.0], [True], [0.0])
    for stamp, keyframe in enumerate([0, 0, 1, 1]):
        scans.add(RangeScan(stamp, keyframe, se2.lifted((0.52, 0.02, 0.0)), rays))
    poses = np.array([np.eye(4), se2.lifted((3.0, 1.0, np.pi / 2))])
    empty = unknown_grid(np.zeros((1, 2)), 0.05)
    grid = scans.drawn_on(empty, poses, np.array([False, True]), AtlantaGridSettings())
    np.testing.assert_allclose(obstacles(grid), [[2.975, 3.525]])


def test_late_scans_are_placed_without_wheels_and_survive_an_extension(frames, simulation):
    depth_alone = mapped(replace(frame, ranges=None) for frame in frames[:16]).map.grid
    first, truth = mapped(frames[:16]).map, echoes(simulation, range(14))
    assert share_near(truth, obstacles(depth_alone)) < 0.5
    assert share_near(truth, obstacles(first.grid)) > 0.97
    assert share_near(obstacles(first.grid), np.vstack([truth, obstacles(depth_alone)])) > 0.99
    system = System(map=first)
    system.feed_all(frames[10:])
    extended = system.finish().map
    assert len(extended.keyframes) > len(first.keyframes)
    assert share_near(obstacles(first.grid), obstacles(extended.grid), 0.01) == 1.0
    assert share_near(echoes(simulation, range(28)), obstacles(extended.grid)) > 0.97


def test_a_bag_with_no_odometry_gives_its_scans(frames, simulation, tmp_path):
    write_bag(tmp_path / "bag", frames[:16], simulation.ground_truth, compressed=False)
    grid = mapped(open_recording(tmp_path / "bag").frames()).map.grid
    assert share_near(echoes(simulation, range(5)), obstacles(grid)) > 0.9


def test_every_scan_arrives_through_losses_and_restarts(frames, room_capture, simulation):
    network = Network(room_capture, faults=0.2)
    network.play(frames[:10])
    network.start("mapping")
    network.play(frames[10:16])
    network.start("loop_closing")
    network.idle(30.0)
    sent = sorted({scan.stamp for scan in network.said(RangeScan)})
    assert [scan.stamp for scan in network.heard("mapping", RangeScan)] == sent
    keyframes = len(network.heard("mapping", Keyframe))
    assert network.runners["tracking"].heartbeat.made == keyframes
    assert len(network.heard("loop_closing", LoopQuery)) == keyframes
    assert not network.runners["mapping"].is_catching_up(network.now)
    assert share_near(echoes(simulation, range(14)), obstacles(network.map().grid)) > 0.97
