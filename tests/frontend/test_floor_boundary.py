import cv2
import numpy as np
import pytest

from plumbline_slam.frontend.floor.boundary import COLUMNS, floor_boundary
from scenes import CAMERA, camera_at

LOW = camera_at(x=0.1, z=0.07, pitch=np.radians(-8.7))
BOARD_WIDTH, SEAM_WIDTH = 0.12, 0.004


def view(pose, wall_at, camera=CAMERA, wall_shade=190, gain=1.0, board_shades=(102, 118)):
    """Floorboards of several shades with dark seams, up to a plain wall across x."""
    fine = camera.scaled(3)
    rows, columns = np.mgrid[: fine.height, : fine.width]
    rays = fine.rays(np.dstack([columns, rows])) @ pose[:3, :3].T
    x = pose[0, 3] + rays[..., 0] * pose[2, 3] / np.maximum(-rays[..., 2], 1e-6)
    rng = np.random.default_rng(0)
    boards = rng.uniform(*board_shades, 50)[(x // BOARD_WIDTH % 50).astype(int)]
    floor = np.where(x % BOARD_WIDTH < SEAM_WIDTH, 60, boards)
    size = camera.width, camera.height
    image = cv2.resize(np.where(x < wall_at, floor, wall_shade), size, interpolation=cv2.INTER_AREA)
    return (gain * image + rng.normal(0, 2, image.shape)).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("pose", "wall_at"),
    [
        (LOW, 0.55),
        (LOW, 1.1),
        (camera_at(z=0.07, pitch=0.1, yaw=0.2, roll=0.1), 0.7),
        (camera_at(z=0.3, pitch=0.0, roll=np.pi), 1.5),
        (camera_at(z=0.3, pitch=0.2, roll=np.pi / 2), 1.5),
        (camera_at(z=1.2, pitch=0.3), 3.0),
        (camera_at(z=1.2, pitch=0.8), 1.5),
    ],
    ids=["near", "far", "askew", "upside down", "on its side", "high", "steep"],
)
@pytest.mark.parametrize("wall_shade", [40, 190])
def test_the_floor_ends_at_the_wall_and_not_at_a_seam(pose, wall_at, wall_shade):
    points, is_obstacle = floor_boundary(view(pose, wall_at, wall_shade=wall_shade), CAMERA, pose)
    assert is_obstacle.sum() >= 0.75 * COLUMNS
    assert np.abs(points[is_obstacle, 0] - wall_at).max() < 0.05


@pytest.mark.parametrize("factor", [0.5, 2])
def test_other_sizes_of_image_give_the_same_wall(factor):
    camera = CAMERA.scaled(factor)
    points, is_obstacle = floor_boundary(view(LOW, 0.7, camera), camera, LOW)
    assert is_obstacle.sum() >= 0.75 * COLUMNS
    assert np.abs(points[is_obstacle, 0] - 0.7).max() < 0.05


def test_a_wall_of_nearly_the_floors_shade_is_found_because_it_crosses_the_horizon():
    image = view(LOW, 0.7, wall_shade=128, board_shades=(110, 110))
    points, is_obstacle = floor_boundary(image, CAMERA, LOW)
    assert is_obstacle.sum() >= 0.75 * COLUMNS
    assert np.median(points[is_obstacle, 0]) == pytest.approx(0.7, abs=0.05)


def test_a_far_wall_leaves_the_floor_free_to_the_limit_of_trust():
    points, is_obstacle = floor_boundary(view(LOW, 4.0), CAMERA, LOW)
    assert len(points) >= 0.75 * COLUMNS
    assert not is_obstacle.any()
    assert np.linalg.norm(points - LOW[:2, 3], axis=1) == pytest.approx(1.41, abs=0.02)


@pytest.mark.parametrize(
    ("pose", "wall_at", "gain"),
    [
        (LOW, 1.0, 0.05),
        (LOW, 0.2, 1.0),
        (camera_at(z=1.2, pitch=-0.5), 3.0, 1.0),
        (camera_at(z=1.2, pitch=0.0), 1.0, 1.0),
        (camera_at(z=0.0), 1.0, 1.0),
    ],
    ids=["dark", "facing a wall", "looking up", "high before a wall", "no height"],
)
def test_no_floor_in_view_gives_nothing(pose, wall_at, gain):
    points, is_obstacle = floor_boundary(view(pose, wall_at, gain=gain), CAMERA, pose)
    assert points.shape == (0, 2)
    assert is_obstacle.shape == (0,)
