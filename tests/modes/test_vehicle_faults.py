"""The three modes with one camera and odometry, where the scene, the lens or the wheels fail."""

from collections import deque
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import scenes
from capped import refusals
from plumbline_slam import Frame, InputError, System, TrackingState, load_map, save_map
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.modes import load_mode
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.pipeline.stages import route_of
from plumbline_slam.sensors.frame import Ranges
from plumbline_slam.sim.people import Visit
from plumbline_slam.vehicle.spot import MAX_VIEWS, Spot
from vehicle_scenes import HALL, RATE, driven, followed, mounting, restamped

every_mode = pytest.mark.parametrize("mode", ["manhattan", "particle", "wall_floor"])
MOUNTING = mounting(ahead=0.3, pitch=15.0)
STRAIGHT = np.array([(0.11 * k, 0.0, 0.0) for k in range(60)])
SPIN = np.array([(0.0, 0.0, k * np.pi / 15) for k in range(30)])
SPELL = range(30, 45)
NEAR = {"manhattan": 0.05, "particle": 0.08, "wall_floor": 0.3}  # metres from the true path


@cache
def straight(corners=HALL, count=60):
    return driven(corners, STRAIGHT[:count], MOUNTING)


@cache
def spin(ahead):
    return driven(HALL, SPIN, mounting(ahead))


def sigmas_of(poses):
    return np.sqrt([np.linalg.eigvalsh(pose.covariance[:2, :2])[-1] for pose in poses])


def misses(bases, path):
    """Metres and degrees."""
    away = bases - path[: len(bases)]
    return np.hypot(*away[:, :2].T), np.degrees(np.abs(se2.wrapped(away[:, 2])))


def spoilt(frames, spoil):
    return [spoil(frame, k) if k in SPELL else frame for k, frame in enumerate(frames)]


@pytest.mark.slow
@every_mode
@pytest.mark.parametrize(
    ("corners", "walls"),
    [((), []), (((-2, -3), (12, 2)), [19.7]), (((-2, -1.5), (8, -1.5), (3, 7.16)), [0, 120])],
    ids=["no wall", "one wall", "two walls at 60 degrees"],
)
def test_too_few_walls_give_no_false_frame_and_no_jump(mode, corners, walls):
    system = System(mode)
    poses, bases = followed(system, straight(corners, 36))
    metres, degrees = misses(bases, STRAIGHT)
    assert metres.max() < NEAR[mode]
    assert degrees.max() < 1
    for angle in np.degrees(system.finish().map.wall_angles):
        assert np.abs(se2.wrapped(angle - np.array(walls), 90)).min(initial=90) < 1
    assert any(pose.state == TrackingState.GOOD for pose in poses) == bool(walls)


def lights_off(frame, k):
    return replace(frame, image=np.random.default_rng(k).integers(0, 8, frame.image.shape, "u1"))


def covered(frame, k):
    """A hand, with some light round its edge."""
    rows, columns = np.indices(frame.image.shape[:2])
    return replace(frame, image=(20 + np.hypot(rows - 60, columns - 3 * k) / 4).astype(np.uint8))


@pytest.mark.slow
@every_mode
@pytest.mark.parametrize("spoil", [lights_off, covered])
def test_a_blind_camera_coasts_in_growing_doubt_and_recovers(mode, spoil):
    poses, bases = followed(System(mode), spoilt(straight(), spoil))
    states, sigmas = np.array([pose.state for pose in poses]), sigmas_of(poses)
    assert TrackingState.GOOD not in states[SPELL]
    assert TrackingState.GOOD in states[SPELL.stop : SPELL.stop + int(RATE)]
    assert (np.diff(sigmas[SPELL][::4]) > 0).all()
    assert (np.diff([poses[k].covariance[5, 5] for k in SPELL[::4]]) > 0).all()
    assert misses(bases, STRAIGHT)[0].max() < NEAR[mode]


@cache
def with_a_passer_by():
    clothes = np.array([[40.0, 50.0, 60.0], [120.0, 60.0, 40.0]])
    person = Visit(SPELL.start / RATE, np.array([[5.0, -0.8], [6.0, 0.9]]), clothes)
    return driven(HALL, STRAIGHT, MOUNTING, visits=(person,))


@pytest.mark.slow
@every_mode
def test_a_person_who_walks_past_leaves_no_error_and_no_good_pose_that_is_wrong(mode):
    frames = with_a_passer_by()
    hidden = [(frames[k].image != straight()[k].image).mean() for k in SPELL]
    assert max(hidden) > 0.1
    poses, bases = followed(System(mode), frames)
    metres, degrees = misses(bases, STRAIGHT)
    assert metres.max() < NEAR[mode]
    is_good = np.array([pose.state == TrackingState.GOOD for pose in poses])
    assert degrees[is_good].max() < 1.5
    assert is_good[-int(RATE) :].any()


def silent(frame, _):
    return replace(frame, odom_from_base=None)


@every_mode
def test_while_the_odometry_pauses_the_pose_goes_on_in_a_doubt_that_ends_with_the_pause(mode):
    poses, bases = followed(System(mode), spoilt(straight(), silent))
    metres, sigmas = misses(bases, STRAIGHT)[0], sigmas_of(poses)
    assert {poses[k].state for k in SPELL} == {TrackingState.COASTING}
    assert (np.diff(sigmas[SPELL]) > 0).all()
    assert (metres < 2 * sigmas + 0.02).all()
    assert metres[SPELL[-1]] < 0.5 * len(SPELL) * 0.11
    assert metres[SPELL.stop :].max() < NEAR[mode]
    assert sigmas[-1] < sigmas[SPELL[-1]] / 2
    assert poses[-1].state == TrackingState.GOOD


@pytest.mark.parametrize("drives_on", [True, False])
def test_odometry_that_counted_nothing_in_a_pause_is_doubted_unless_it_stands(drives_on):
    frames, last = spoilt(straight(), silent), SPELL.start - 1
    later = (
        replace(frame, odom_from_base=frames[last].odom_from_base @ se2.lifted((0.11 * k, 0, 0)))
        for k, frame in enumerate(frames[SPELL.stop :])
    )
    rest = list(later) if drives_on else [frames[last]] * 5
    poses, bases = followed(System("manhattan"), restamped(frames[: SPELL.stop] + rest))
    assert (sigmas_of(poses)[-1] > 1) == drives_on
    assert not drives_on or (misses(bases, STRAIGHT)[0] < 2 * sigmas_of(poses) + 0.02).all()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["manhattan", "wall_floor"])
def test_a_pause_of_the_odometry_does_not_lose_the_place_in_a_stored_map(mode):
    stored = scenes.mapped(straight(), mode).map
    system = System(mode, map=stored, localize=True)
    frames = [silent(f, k) if 42 <= k < 54 else f for k, f in enumerate(straight())]
    poses = [system.feed(frame) for frame in frames][41:]
    assert None not in poses
    assert sigmas_of(poses)[12] > 1 > 4 * sigmas_of(poses)[-1]
    assert poses[-1].map_from_camera[0, 3] == pytest.approx(STRAIGHT[-1, 0] + 0.3, abs=NEAR[mode])


@pytest.mark.slow
@every_mode
@pytest.mark.parametrize(
    "slips",
    [[(0.05, 0.0, np.radians(1.5))] * 8, [(0.0, 0.0, np.radians(5.0))] * 3],
    ids=["ahead and in turning", "a sudden turn"],
)
def test_after_a_slip_the_heading_is_right_and_the_covariance_covers_the_position(mode, slips):
    frames, counted = [], np.eye(4)
    for k, frame in enumerate(straight()):
        if 0 <= k - SPELL.start < len(slips):
            counted = counted @ se2.lifted(slips[k - SPELL.start])
        frames.append(replace(frame, odom_from_base=counted))
        counted = counted @ se2.lifted(STRAIGHT[1])
    poses, bases = followed(System(mode), frames)
    metres, degrees = misses(bases, STRAIGHT)
    is_good = np.array([pose.state == TrackingState.GOOD for pose in poses])
    assert is_good[-int(RATE) :].any()
    assert degrees[-int(RATE) :].max() < 2
    assert (metres < 3 * sigmas_of(poses) + 0.02)[is_good].all()


def keyframes_heard(mode):
    heard = []

    def listen(message):
        if route_of(message).name == "keyframe":
            heard.append(message.stamp)

    return System(mode, _listener=listen), heard


@pytest.mark.parametrize("mode", ["manhattan", "particle"])
def test_a_spin_about_the_camera_gives_no_line_a_depth(mode):
    result = scenes.mapped(restamped(spin(0.0) * 2), mode)
    assert len(result.map.keyframes) > 30
    assert len(result.map.lines) == 0


@pytest.mark.slow
@every_mode
def test_in_a_long_spin_the_base_stays_put_z_is_up_and_the_map_stops_growing(mode):
    turning, (system, heard) = restamped(spin(0.3) * 5), keyframes_heard(mode)
    poses, bases = followed(system, turning)
    metres, degrees = misses(bases, np.tile(SPIN, (5, 1)))
    assert metres.max() < 0.1
    assert degrees.max() < 2.5
    for pose in poses:
        np.testing.assert_allclose(pose.map_from_camera[2], MOUNTING[2], atol=0.03)
    by_lap = np.bincount(np.searchsorted([f.stamp for f in turning], heard) // len(SPIN), None, 5)
    assert by_lap[-1] < by_lap[0] / 4

    _, bases = followed(system, restamped(turning + straight()[:15])[len(turning) :])
    assert misses(bases, STRAIGHT)[0].max() < NEAR[mode]
    result = system.finish()
    assert np.abs(result.trajectory.positions - result.online.positions).max() < 0.1
    feet = result.map.lines.mean(axis=1)[:, :2]
    corners = np.min(HALL, axis=0), np.max(HALL, axis=0)
    off_walls = np.abs(np.hstack([feet - corner for corner in corners])).min(axis=1)
    assert len(feet)
    assert (off_walls < 0.1 + 0.1 * np.hypot(*feet.T)).all()


def test_a_spot_admits_a_bounded_number_of_keyframes_until_the_vehicle_leaves_it():
    spot, base = Spot(radius=0.1, degrees=10.0), np.array([-0.3, 0.0])
    cameras = [np.array(se2.compose((0.0, 0.0, 0.2 * k), (0.3, 0.0, 0.0))) for k in range(1000)]
    assert sum(spot.admits(camera, base) for camera in cameras) == 36 * MAX_VIEWS
    assert spot.admits(cameras[0] + (0.11, 0.0, 0.0), base)


def test_the_odometrys_scale_does_not_stretch_the_cameras_swing():
    path = np.vstack([STRAIGHT, SPIN + STRAIGHT[-1]])
    frames = [
        replace(frame, odom_from_base=se2.lifted((0.75 * x, 0.0, yaw)))
        for frame, (x, _, yaw) in zip(straight() + straight()[-1:] * 30, path, strict=True)
    ]
    system = System("wall_floor")
    frames[60:] = [lights_off(frame, 0) for frame in frames[60:]]
    _, bases = followed(system, restamped(frames))
    assert system.map().mode_arrays["odometry_stretch"][0] > 1.2
    assert np.ptp(bases[64:, :2], axis=0).max() < 0.02


@every_mode
def test_a_vehicle_at_rest_keeps_nothing_of_its_frames(mode):
    mode, count = load_mode(mode), 5
    ahead = np.tile([1.0, 0.0, 0.0], (count, 1))
    runner, sizes = OfflineRunner(mode.build(mode.settings())), []
    for k, frame in enumerate(restamped(straight()[:15] + straight()[14:15] * 85)):
        stamps, distances = np.full(count, frame.stamp), np.full(count, 2.0)
        ranges = Ranges(stamps, 0.1 * ahead, ahead, distances, distances > 0, distances / 10)
        runner.feed(replace(frame, ranges=ranges))
        if k in (79, 99):
            sizes.append(items_in(runner, set()))
    assert sizes[1] < sizes[0] + 10
    assert len(runner.stages.mapping.snapshot().keyframes) <= 15


def items_in(value, seen):
    """How many entries the containers hold that can be reached from it; an array counts as one."""
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray | type):
        return 0
    parts = vars(value) if hasattr(value, "__dict__") and not isinstance(value, dict) else value
    parts = list(parts.values()) if isinstance(parts, dict) else parts
    if not isinstance(parts, list | tuple | deque):
        return 0
    return len(parts) + sum(items_in(part, seen) for part in parts)


@every_mode
@pytest.mark.parametrize("keyframes", [0, 1, 3])
def test_a_map_of_hardly_any_keyframes_opens_and_can_be_used(mode, keyframes, tmp_path):
    frames = straight()[: 3 * keyframes : 3]
    if frames:
        frames.append(replace(frames[-1], stamp=frames[-1].stamp + 3 * 10**9))
    save_map(tmp_path / "map.npz", scenes.mapped(frames, mode).map)
    stored = load_map(tmp_path / "map.npz")
    assert len(stored.keyframes) == keyframes
    for localize in (False, True):
        if not keyframes:
            with pytest.raises(InputError, match="no keyframes; make a new map"):
                System(mode, map=stored, localize=localize)
            continue
        system = System(mode, map=stored, localize=localize)
        for frame in straight()[:8]:
            system.feed(frame)
        result = system.finish()
        assert len(result.map.keyframes) >= 1
        assert np.isfinite(result.trajectory.poses).all()


@every_mode
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("width", "height", "focal", "pitch"),
    [(48, 48, 40.0, 0), (49, 301, 5.0, 90), (481, 49, 400.0, -60), (161, 97, 1e6, 50)],
)
def test_odd_images_lenses_and_mountings_give_finite_poses(mode, width, height, focal, pitch):
    rng, (rows, columns) = np.random.default_rng(0), np.indices((height, width))
    chequered = ((rows // 17 + columns // 17) % 2 * 255).astype(np.uint8)
    images = [chequered] * 3 + [rng.integers(0, 256, rows.shape, "u1"), chequered | 255, chequered]
    camera, mounted = Camera(width, height, focal, focal, width / 2, height / 2), mounting(0, pitch)
    frames = [
        Frame(k * 10**9, camera, image, None, se2.lifted((0.3 * k, 0.0, 0.1 * k)), mounted)
        for k, image in enumerate(images)
    ]
    result = scenes.mapped(frames, mode)
    assert len(result.trajectory) == len(frames)
    for values in (result.trajectory.poses, result.position_sigmas, result.map.lines):
        assert np.isfinite(values).all()


def test_settings_that_size_memory_or_time_are_refused_past_their_limits():
    limits = [
        ("particle", "filter.particles", 2000),
        ("particle", "structure.max_width", 4096),
        ("manhattan", "structure.max_width", 4096),
        ("wall_floor", "structure.max_width", 4096),
        ("wall_floor", "grid.max_range", 100),
    ]
    calls = (f"System({mode!r}, {{{key!r}: 10**9}})" for mode, key, _ in limits)
    said = refusals(*calls, imports="from plumbline_slam import System")
    for line, (_, key, limit) in zip(said, limits, strict=True):
        assert key in line
        assert f"less than or equal to {limit}" in line
