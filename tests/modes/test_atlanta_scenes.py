"""The whole mode, in scenes with too little structure, in a spin, and with things that move."""

from dataclasses import replace

import numpy as np
import pytest

from plumbline_slam import Frame, System, TrackingState
from plumbline_slam.geometry import se3
from scenes import CAMERA, FLOOR, ROOM, camera_at, mapped, pattern, pose_error, view_of

SWEEP = np.array(
    [camera_at(0.03 * k, 0.015 * k, yaw=0.5 * np.sin(k / 5), pitch=0.2) for k in range(24)]
)
WALL = [-1, 0, 0, -2.5]
SIXTY_DEGREES = [[-0.5, -np.sqrt(0.75), 0, -1.5], [-0.5, np.sqrt(0.75), 0, -1.5]]


def filmed(planes, poses, **look):
    views = (
        view_of(np.array(planes, float), pose, noise=0.001, seed=k, **look)
        for k, pose in enumerate(poses)
    )
    return [
        Frame(k * 10**8, CAMERA, view.image, 1 / view.inverse_depth.clip(0.01))
        for k, view in enumerate(views)
    ]


def inside_a_ball(pose, index, radius=2.0):
    rays = CAMERA.rays(np.dstack(np.meshgrid(range(320), range(240)))) @ pose[:3, :3].T
    off_centre = pose[:3, 3] - SWEEP[0, :3, 3]
    squares, along = (rays**2).sum(axis=2), rays @ off_centre
    depth = (np.sqrt(along**2 - squares * (off_centre @ off_centre - radius**2)) - along) / squares
    image = pattern(pose[:3, 3] + rays * depth[..., None]).astype(np.uint8)
    noise = np.random.default_rng(index).normal(0, 0.001, depth.shape)
    return Frame(index * 10**8, CAMERA, image, 1 / (1 / depth + noise))


def step_errors(result, true_poses):
    """Metres and degrees, of each step of the pose as it was given."""
    poses = result.online.poses
    return pose_error(*(se3.invert(each[:-1]) @ each[1:] for each in (poses, true_poses)))


@pytest.mark.parametrize("planes", [0, 1])
def test_no_plane_or_one_patterned_wall_gives_no_frame_and_no_jump(planes):
    frames = filmed([WALL], SWEEP) if planes else map(inside_a_ball, SWEEP, range(len(SWEEP)))
    result = mapped(frames)
    assert (result.states == TrackingState.GOOD).all()
    assert (step_errors(result, SWEEP) < (0.02, 0.5)).all()
    assert not result.map.is_level
    assert len(result.map.wall_angles) == 0


def test_two_blank_walls_at_sixty_degrees_stay_so_and_leave_the_height_in_doubt():
    result = mapped(filmed(SIXTY_DEGREES, SWEEP, textured=False))
    turn = se3.to_vector(result.map_from_live)[5]
    live_angles = np.sort((result.map.wall_angles - turn) % np.pi)
    assert np.degrees(live_angles) == pytest.approx([60, 120], abs=0.3)
    assert (result.states[1:] == TrackingState.WEAK).all()
    assert (step_errors(result, SWEEP) < (0.01, 0.3)).all()
    assert (np.diff(result.position_sigmas[::4]) > 0).all()


def test_in_a_spin_the_base_stays_put_and_the_second_turn_adds_no_more(simulated):
    simulation, _ = simulated("room", 31, rate=30, duration=0.01)
    mounting = camera_at(0.3, 0.0, 0.6, pitch=np.radians(15))
    bases = se3.from_vector(np.outer(np.arange(36), [0, 0, 0, 0, 0, np.radians(10)]))
    turn = [
        replace(
            simulation.render(base @ mounting, k), base_from_camera=mounting, odom_from_base=base
        )
        for k, base in enumerate(bases)
    ]
    frames = [replace(frame, stamp=k * 10**8) for k, frame in enumerate(turn * 2)]
    result = mapped(frames)
    on_floor = result.online.poses @ se3.invert(mounting)
    assert (pose_error(on_floor, np.tile(bases, (2, 1, 1))) < (0.02, 0.5)).all()
    assert result.map.floor_height == pytest.approx(0, abs=0.02)
    assert len(result.map.keyframes) > 16
    assert (result.map.keyframes.stamps >= frames[len(turn)].stamp).sum() <= 2, (
        "where the turns meet"
    )


@pytest.mark.slow
def test_a_thing_that_is_put_down_is_left_out_at_first_and_mapped_once_it_has_stayed():
    poses = np.array([camera_at(0.03 * k) for k in range(30)])
    frames, board = filmed(ROOM, poses), filmed([FLOOR, [-1, 0, 0, -1.8]], poses)
    rows, columns = slice(20, 110), slice(110, 210)
    for frame, nearer in zip(frames[3:], board[3:], strict=True):
        frame.image[rows, columns] = nearer.image[rows, columns]
        frame.depth[rows, columns] = nearer.depth[rows, columns]

    system = System("atlanta", {"keyframes.max_baseline": 0.05})

    def points_on_it(part):
        for frame in part:
            system.feed(frame)
        x, y, z = system.map().points.T
        return ((np.abs(x - 1.8) < 0.1) & (np.abs(y) < 0.5) & (np.abs(z) < 0.6)).sum()

    assert points_on_it(frames[:12]) == 0
    assert points_on_it(frames[12:]) > 20
