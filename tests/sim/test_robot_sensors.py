import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.io.bag.writer import write_bag
from plumbline_slam.io.folder.writer import write_folder
from plumbline_slam.io.recording import open_recording
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.range_sensors import RANGE_SENSORS
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed
from plumbline_slam.sim.section import section
from plumbline_slam.sim.simulation import SimSettings, Simulation, settings_for

NO_ERRORS = {"odometry_scale_error": 0, "odometry_heading_drift": 0, "odometry_noise": 0}
WALL = np.array([[[-50.0, 3.0], [50.0, 3.0]]])


def block(**settings):
    return Simulation("block", 0, SimSettings(width=32, height=24, **settings))


def odometry_steps(truth, seed=0, times=None, **errors):
    settings, rng = SimSettings(**NO_ERRORS, **errors), np.random.default_rng(seed)
    poses = wheel_odometry(np.array(truth), settings, rng, times)
    return se3.to_vector(se3.invert(poses[:-1]) @ poses[1:])


def test_a_worlds_defaults_yield_to_what_is_set_even_to_the_general_default():
    settings = settings_for("flat", SimSettings(width=640, shake=0.0))
    assert (settings.width, settings.height, settings.shake) == (640, 240, 0.0)
    assert (settings.depth, settings.odometry, settings.ranges) == (False, True, "sonar")
    assert settings_for("room").model_dump() == SimSettings().model_dump()


@pytest.mark.parametrize(
    ("world", "settings", "message"),
    [
        ("block", {"variant": "dark"}, "block has no variant 'dark'"),
        ("room", {"ranges": "laser"}, "set odometry=true"),
        ("flat", {"out_of_true": 1.0}, "cannot be out_of_true"),
    ],
)
def test_settings_that_a_world_cannot_honour_are_refused(world, settings, message):
    with pytest.raises(InputError, match=message):
        Simulation(world, 0, SimSettings(**settings))


def test_a_robot_without_odometry_gives_images_alone():
    frame = block(odometry=False).frame(3)
    assert (frame.odom_from_base, frame.base_from_camera, frame.ranges) == (None, None, None)


def test_turns_on_the_spot_have_their_error_and_noise():
    spin = [placed(1, 2, 0, angle) for angle in np.linspace(0, 4, 21)]
    assert odometry_steps(spin, odometry_turn_error=0.01)[:, 5].sum() == pytest.approx(4.04)
    turns = [
        odometry_steps(spin, seed, odometry_turn_noise=0.01)[:, 5].sum() for seed in range(200)
    ]
    assert np.std(turns) == pytest.approx(0.02, rel=0.15)


def test_slips_have_the_stated_frequency_length_and_size():
    times = np.arange(20_000) / 4
    steps = odometry_steps([placed(t, 0, 0) for t in times], times=times, odometry_slips=1 / 40)
    extra = steps[:, [0, 5]] - (0.25, 0.0)
    slipping = np.abs(extra).max(axis=1) > 1e-9
    spells = np.flatnonzero(np.diff(slipping, prepend=False, append=False)).reshape(-1, 2)
    assert len(spells) == pytest.approx(125, rel=0.25)
    single = [extra[first:after].sum(axis=0) for first, after in spells if after - first == 5]
    assert len(single) > 0.9 * len(spells)
    metres, degrees = np.abs(single).T * [[1], [180 / np.pi]]
    is_turn = degrees > 1e-6
    assert 0.3 < is_turn.mean() < 0.7
    assert 0.05 <= metres[~is_turn].min() < metres[~is_turn].max() <= 0.25
    assert 2 <= degrees[is_turn].min() < degrees[is_turn].max() <= 8


def test_the_mounting_is_reported_as_set_and_is_truly_a_little_off():
    simulation = block(mount_height=0.4, mount_tilt=-15, mount_yaw=20, shake=0)
    reported = simulation.frame(0).base_from_camera
    x, y, z = reported[:3, 2]
    np.testing.assert_allclose(np.degrees([np.arcsin(z), np.arctan2(y, x)]), [-15, 20])
    np.testing.assert_allclose(reported[:3, 3], [0.1, 0, 0.4])
    true = se3.invert(simulation.world_from_base) @ simulation.ground_truth.poses
    errors = se3.rotation_vector(true[:, :3, :3] @ reported[:3, :3].T)
    np.testing.assert_allclose(np.degrees(np.abs(errors)) - [0.5, 0.5, 0], 0, atol=1e-6)


def test_shake_is_in_the_truth_and_not_in_the_odometry():
    simulation = block(rate=10)
    shaken = se3.invert(simulation.world_from_base) @ simulation.ground_truth.poses
    steady = simulation.true_base_from_camera[:3, :3]
    roll, pitch, yaw = np.degrees(se3.rotation_vector(shaken[:, :3, :3] @ steady.T)).T
    np.testing.assert_allclose([roll.std(), pitch.std(), yaw.std()], [0.3, 0.3, 0], atol=0.03)
    assert np.corrcoef(roll[3:], roll[:-3])[0, 1] == pytest.approx(np.exp(-1), abs=0.1)
    np.testing.assert_array_equal(simulation.odom_from_base, block(rate=10, shake=0).odom_from_base)


def test_a_section_cuts_only_what_reaches_its_height():
    builder = SceneBuilder(np.random.default_rng(0))
    builder.add_box(placed(1, 2, 0.5), (2, 4, 0.2), Paint())
    scene = builder.build()
    assert len(section(scene, 0.1)) == 0
    for segments in (section(scene, 0.45), section(scene, 0.1, 1.0)):
        lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
        np.testing.assert_allclose(sorted(lengths), [2, 2, 4, 4], atol=1e-4)
        np.testing.assert_allclose(segments.mean(axis=(0, 1)), [1, 2])


def test_a_sonar_hears_the_nearest_point_of_its_cone():
    facing_wall, rng = placed(7, 1, 0, np.pi / 2), np.random.default_rng(0)
    reads = [RANGE_SENSORS["sonar"].read(5, facing_wall, WALL, rng) for _ in range(300)]
    distances = np.array([read.distances for read in reads])
    slanted = (2 - 0.16 * np.cos(np.pi / 4)) / np.cos(np.radians(45 - 12.5))
    np.testing.assert_allclose(np.median(distances, 0), [3, slanted, 1.84, slanted, 3], atol=0.02)
    heard = np.array([read.has_echo for read in reads])
    np.testing.assert_allclose(heard.mean(axis=0), [0, 0.98, 0.98, 0.98, 0], atol=0.025)
    assert distances[heard[:, 2], 2].std() == pytest.approx(0.028, rel=0.2)


def test_a_laser_scan_lies_on_the_wall():
    pose = placed(7, 1, 0, 0.4)
    rays = RANGE_SENSORS["laser"].read(5, pose, WALL, np.random.default_rng(0))
    ends = se3.apply(pose, rays.origins + rays.distances[:, None] * rays.directions)
    assert rays.has_echo.sum() == pytest.approx(2 * np.degrees(np.arccos(2 / 6)), abs=4)
    np.testing.assert_allclose(ends[rays.has_echo, 1], 3, atol=0.05)


@pytest.mark.parametrize("ranges", ["sonar", "laser"])
def test_a_bag_gives_back_the_ranges_of_frames_without_depth(tmp_path, ranges):
    simulation = block(ranges=ranges, duration=4)
    write_bag(tmp_path, simulation.frames(), simulation.ground_truth, compressed=True)
    recording = open_recording(tmp_path)
    for written, read in zip(simulation.frames(), recording.frames(), strict=True):
        assert (written.depth, read.depth) == (None, None)
        np.testing.assert_allclose(read.odom_from_camera, written.odom_from_camera, atol=1e-9)
        for name, column in vars(written.ranges).items():
            np.testing.assert_allclose(getattr(read.ranges, name), column, atol=1e-5)
    assert recording.notes == []


def test_a_folder_holds_frames_without_depth(tmp_path):
    simulation = block(duration=2)
    write_folder(tmp_path, simulation.frames(), simulation.ground_truth)
    recording = open_recording(tmp_path)
    assert (recording.has_depth, recording.has_odometry, recording.notes) == (False, True, [])
    for written, read in zip(simulation.frames(), recording.frames(), strict=True):
        np.testing.assert_array_equal(read.image, written.image)
