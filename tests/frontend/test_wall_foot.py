"""The floor's boundary and the features on it, in corridors whose geometry is known."""

import numpy as np
import pytest

from plumbline_slam.frontend.floor.level_view import FloorMarks, LevelView
from plumbline_slam.frontend.floor.wall_floor_features import histogram, wall_floor_features
from plumbline_slam.frontend.floor.wall_foot import straight_points, wall_foot
from plumbline_slam.frontend.image.thumbnail import aligned, thumbnail
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.landmarks.floor_corners import on_floor
from plumbline_slam.sim import optics, renderer, sensors
from plumbline_slam.sim.gloss import with_reflections
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed
from plumbline_slam.sim.walls import add_wall, walls_round
from scenes import camera_at

CAMERA = Camera(320, 180, 208.0, 208.0, 159.5, 89.5)
LEFT, RIGHT, END = 1.2, -0.9, 5.0
DOOR = (3.0, 3.9)  # metres along the left wall


def corridor_image(pose, gloss=0.0, tiles=False):
    rng = np.random.default_rng(0)
    scene = SceneBuilder(rng)
    corners = np.array([[-1, RIGHT], [END, RIGHT], [END, LEFT], [-1, LEFT]])
    walls = walls_round(corners, 0.0, rng)
    for wall in walls:
        add_wall(scene, wall, Paint((215.0,) * 3), Paint((50.0,) * 3))
    door = walls[2].face(END - np.mean(DOOR), 0.014, 1.0)
    scene.add_face(door, (np.ptp(DOOR), 2.0), Paint((90.0,) * 3))
    rows, columns = np.mgrid[:256, :256] // 32
    chequer = np.dstack([np.where((rows + columns) % 2, 255, 160)] * 3).astype(np.uint8)
    floor = Paint((170.0,) * 3, scene.add_texture(chequer), 3.0) if tiles else Paint((150.0,) * 3)
    scene.add_face(placed(2.0, 0.0, 0.0), (8.0, 4.0), floor)
    sight = scene.build(), pose, optics.pixel_rays(CAMERA), 1 / CAMERA.fx
    colour = with_reflections(renderer.view_of(*sight), *sight, gloss)
    return sensors.sensed_image(colour, 1.0, 1.5, rng)[..., 0].copy()


def found(pose, **looks):
    """The features and the boundary, on the floor of the world."""
    view = LevelView.of(corridor_image(pose, **looks), CAMERA, pose[:3, :3])
    foot = wall_foot(view)
    return [
        on_floor(FloorMarks.of(view, marks, np.eye(3)), np.eye(3), pose[2, 3], (0.0, 0.0, 0.0))
        for marks in (wall_floor_features(view, foot), straight_points(foot, 1))
    ]


def off_the_walls(points):
    return np.abs(points[:, [1, 1, 0]] - (LEFT, RIGHT, END)).min(axis=1)


@pytest.mark.parametrize("gloss", [0.0, 0.6])
@pytest.mark.parametrize("attitude", [{"pitch": 0.0}, {"pitch": 0.25, "roll": -0.08, "yaw": 0.15}])
def test_one_view_places_a_doors_feet_and_no_reflection(attitude, gloss):
    features, _ = found(camera_at(z=1.0, **attitude), gloss=gloss)
    assert off_the_walls(features.poses).max() < 0.08
    for along, polarity in zip(DOOR, (-1, 1), strict=True):
        nearest = np.hypot(*(features.poses[:, :2] - (along, LEFT)).T).argmin()
        assert features.poses[nearest] == pytest.approx([along, LEFT, 0.0], abs=0.15)
        assert features.polarities[nearest] == polarity


@pytest.mark.parametrize("looks", [{}, {"gloss": 0.6}, {"tiles": True}])
def test_the_boundary_is_the_bottom_of_the_skirting(looks):
    _, foot = found(camera_at(z=1.0, pitch=0.1), **looks)
    assert len(foot.poses) > 60
    assert np.median(off_the_walls(foot.poses)) < 0.03, "its top would be 0.1 m or more beyond"


def test_a_blank_image_has_neither():
    view = LevelView.of(np.full((180, 320), 90, np.uint8), CAMERA, camera_at()[:3, :3])
    foot = wall_foot(view)
    assert np.isnan(foot).all()
    assert len(wall_floor_features(view, foot)) == len(straight_points(foot, 1)) == 0


@pytest.mark.parametrize(("across", "down", "bin"), [(9, 0, 0), (-9, 0, 0), (6, 6, 2), (0, -9, 4)])
def test_a_histogram_sums_the_patchs_steps_by_direction(across, down, bin):
    bins = histogram(*(np.full((20, 20), each, np.float32) for each in (across, down)), 10, 10)
    assert bins == pytest.approx(49 * np.hypot(across, down) * np.eye(8)[bin])


def test_thumbnails_give_the_turn_between_two_views_of_a_place_whatever_their_tilt():
    def small(yaw, x=0.0, **tilt):
        image = corridor_image(camera_at(x=x, yaw=yaw, **tilt))
        return thumbnail(image, CAMERA, camera_at(**tilt)[:3, :3])

    old = small(0.0, pitch=0.0)
    difference, turn = aligned(small(np.radians(8), pitch=0.1, roll=0.05), old, 0.0, 0.25)
    assert (difference < 0.05, np.degrees(turn)) == (True, pytest.approx(8))
    assert aligned(small(np.pi, x=4.0, pitch=0.0), old, 0.0, 0.25)[0] > 5 * difference
    assert aligned(np.full_like(old, 90), old, 0.0, 0.25)[0] == np.inf
