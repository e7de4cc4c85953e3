from functools import cache

import cv2
import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.sim.scene import placed
from plumbline_slam.sim.simulation import SimSettings, Simulation

SEEDS = range(5)
INNER_CORNERS = {"plain": (9, 6), "charuco": (9, 6), "even": (8, 6), "upright": (9, 6)}
LOOK = 60


@cache
def tour(seed=0, **settings):
    return Simulation("tour", seed, SimSettings(**settings))


def grid(columns, rows):
    """Points 4 cm apart about the board's origin, in reading order."""
    x, y = np.meshgrid(np.arange(columns) - (columns - 1) / 2, (rows - 1) / 2 - np.arange(rows))
    return 0.04 * np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])


def pixels_of(simulation, world_from_camera, points):
    seen = se3.apply(se3.invert(world_from_camera) @ simulation.world.world_from_board, points)
    camera = simulation.camera
    pixels = camera.fx * seen[:, :2] / seen[:, 2:] + (camera.cx, camera.cy)
    return np.where(seen[:, 2:] > 0, pixels, np.inf)


def share_in_view(simulation, points):
    pixels = np.array([pixels_of(simulation, p, points) for p in simulation.ground_truth.poses])
    return np.all((pixels >= 0) & (pixels <= (639, 479)), axis=-1).mean(axis=1)


def face_on(simulation):
    """A view from 0.6 m with the print the right way up."""
    return simulation.world.world_from_board @ placed(0, 0, 0.6) @ np.diag([1.0, -1, -1, 1])


def grey(frame):
    return cv2.cvtColor(frame.image, cv2.COLOR_BGR2GRAY)


def test_defaults_are_those_of_a_webcam_in_the_hand():
    simulation = tour()
    frame = simulation.frame(0)
    assert frame.image.shape == (480, 640, 3)
    assert frame.depth is None
    assert frame.odom_from_base is None
    assert len(simulation) == 24 * 30 + 1


def test_other_worlds_have_no_board_and_point_to_this_one():
    assert Simulation("room").world.world_from_board is None
    with pytest.raises(InputError, match="use the world tour"):
        Simulation("room", 0, SimSettings(variant="charuco"))


@pytest.mark.parametrize("seed", SEEDS)
def test_path_steps_aside_then_circles_looking_outward(seed):
    simulation = tour(seed)
    poses = simulation.ground_truth.poses
    assert 0.7 < np.linalg.norm(poses[0, :3, 3] - simulation.world.world_from_board[:3, 3]) < 0.9
    assert 0.2 < abs((se3.invert(poses[0]) @ poses[LOOK])[0, 3]) < 0.3
    np.testing.assert_allclose(poses[-1], poses[0], atol=1e-9)

    circle = poses[LOOK:-LOOK]
    ground, gaze = circle[:, :2, 3], circle[:, :3, 2]
    assert np.linalg.norm(np.diff(ground, axis=0), axis=1).sum() == pytest.approx(8.0, abs=0.01)
    headings = np.unwrap(np.arctan2(gaze[:, 1], gaze[:, 0]))
    assert headings[-1] - headings[0] == pytest.approx(2 * np.pi, abs=0.04)
    assert np.sum(se3.unit(ground) * gaze[:, :2], axis=1)[90:-90].min() > 0.97
    assert np.degrees(np.arcsin(gaze[90:-90, 2])).mean() == pytest.approx(-10, abs=1)

    steps = se3.to_vector(se3.invert(poses[:-1]) @ poses[1:])
    assert np.degrees(np.linalg.norm(steps[:, 3:], axis=1)).max() < 1.5
    assert np.abs(np.diff(steps, axis=0)).max() < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("odometry", [False, True])
@pytest.mark.parametrize("variant", ["plain", "upright"])
@pytest.mark.parametrize("seed", SEEDS)
def test_board_is_in_view_at_both_ends_and_seldom_between(seed, variant, odometry):
    simulation = tour(seed, variant=variant, odometry=odometry)
    shares = share_in_view(simulation, grid(11, 8))
    assert shares[:LOOK].min() == shares[-LOOK:].min() == 1
    assert np.mean(shares[LOOK:-LOOK] == 0) > 0.75
    assert simulation.world.world_from_board[2, 1 if variant == "upright" else 2] == pytest.approx(
        1
    )


def test_base_keeps_its_mounting_all_the_way():
    simulation = tour(odometry=True)
    np.testing.assert_allclose(simulation.world_from_base[:, 2], [(0, 0, 1, 0)] * 721, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_views_have_bare_wall_but_are_never_blank(seed):
    simulation = tour(seed, width=160, height=120, image_noise=0, rate=3)
    edges = [np.mean(cv2.Canny(grey(frame), 30, 60) > 0) for frame in simulation.frames()]
    assert min(edges) > 0.015
    assert np.median(edges) < 0.15


@pytest.mark.parametrize("variant", ["plain", "even", "upright"])
@pytest.mark.parametrize("index", [0, LOOK, -1])
def test_opencv_finds_the_corners_where_the_truth_puts_them(variant, index):
    simulation, size = tour(1, variant=variant), INNER_CORNERS[variant]
    image = grey(simulation.frame(index))
    found, corners = cv2.findChessboardCornersSB(image, size)
    assert found
    corners = cv2.cornerSubPix(image, corners, (5, 5), (-1, -1), (cv2.TERM_CRITERIA_COUNT, 30, 0))
    truth = pixels_of(simulation, simulation.ground_truth.poses[index], grid(*size))
    errors = np.linalg.norm(corners.reshape(-1, 1, 2) - truth, axis=-1).min(axis=0)
    assert errors.mean() < 0.08


@pytest.mark.parametrize(("variant", "symmetric"), [("plain", False), ("even", True)])
def test_print_is_crisp_and_starts_with_a_black_square(variant, symmetric):
    simulation, (columns, rows) = tour(variant=variant), INNER_CORNERS[variant]
    pose = face_on(simulation)
    image = grey(simulation.render(pose))

    def is_white(points):
        x, y = np.rint(pixels_of(simulation, pose, points)).astype(int).T
        assert np.all((image[y, x] < 50) | (image[y, x] > 170))
        return image[y, x] > 128

    # 2.5 mm, or two pixels, from two edges of each square.
    squares = is_white(grid(columns + 1, rows + 1) + np.array([0.0175, 0.0175, 0]))
    assert not squares[0]
    assert np.array_equal(squares, squares[::-1]) == symmetric
    ring = is_white(grid(columns + 3, rows + 3)).reshape(rows + 3, -1)
    assert ring[[0, -1]].all()
    assert ring[:, [0, -1]].all()


@pytest.mark.skipif(not hasattr(cv2.aruco, "CharucoDetector"), reason="needs OpenCV 4.7")
@pytest.mark.parametrize("seed", SEEDS)
def test_opencv_reads_the_partly_hidden_charuco_board(seed):
    simulation = tour(seed, variant="charuco")
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    detector = cv2.aruco.CharucoDetector(cv2.aruco.CharucoBoard((10, 7), 0.04, 0.03, dictionary))
    for pose, least in (face_on(simulation), 34), (simulation.ground_truth.poses[0], 20):
        corners, numbers, _, _ = detector.detectBoard(grey(simulation.render(pose)))
        assert least <= len(numbers) <= 42
        truth = pixels_of(simulation, pose, grid(9, 6))[numbers.ravel()]
        assert np.linalg.norm(corners.reshape(-1, 2) - truth, axis=1).max() < 1.5


def test_book_hides_a_fifth_of_the_charuco_board():
    simulation = tour(variant="charuco", depth=True, depth_noise=0)
    pose = face_on(simulation)
    x, y = np.rint(pixels_of(simulation, pose, grid(100, 70) / 10)).astype(int).T
    assert np.mean(simulation.render(pose).depth[y, x] < 0.595) == pytest.approx(0.2, abs=0.02)
