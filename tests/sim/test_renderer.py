import cv2
import numpy as np
import pytest

from plumbline_slam.geometry import se3
from plumbline_slam.sim import optics
from plumbline_slam.sim.renderer import view_of
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed
from plumbline_slam.sim.settings import SimSettings
from plumbline_slam.sim.simulation import Simulation
from plumbline_slam.sim.walls import FACING_DOWN

# Neither side is a whole number of tiles.
CAMERA = optics.camera_of(SimSettings(width=100, height=75))
WHITE, BLACK = Paint(glows=True), Paint((0.0, 0.0, 0.0))


@pytest.fixture
def scene():
    return SceneBuilder(np.random.default_rng(0))


def facing(x, y, z):
    """A face that looks back at a camera whose frame is the world's."""
    return placed(x, y, z) @ FACING_DOWN


def seen(scene, world_from_camera=None, camera=CAMERA):
    pose = np.eye(4) if world_from_camera is None else world_from_camera
    return view_of(scene.build(), pose, optics.pixel_rays(camera), 1 / camera.fx)


def unit_depth_rays(camera=CAMERA):
    return camera.rays(np.dstack(np.meshgrid(np.arange(camera.width), np.arange(camera.height))))


def test_tilted_box_matches_the_slab_method(scene):
    size = np.array([0.5, 0.8, 0.6])
    world_from_camera = se3.from_vector(np.array([1.0, -2.0, 0.5, 0.3, -0.8, 1.1]))
    camera_from_box = se3.from_vector(np.array([0.1, -0.1, 2.0, 0.5, 0.7, -0.2]))
    scene.add_box(world_from_camera @ camera_from_box, size, WHITE)
    view = seen(scene, world_from_camera)

    rays = unit_depth_rays() @ camera_from_box[:3, :3]
    origin = se3.invert(camera_from_box)[:3, 3]
    entry, leave = np.sort([(-size / 2 - origin) / rays, (size / 2 - origin) / rays], axis=0)
    hit = entry.max(axis=-1) < leave.min(axis=-1)
    cosines = np.take_along_axis(np.abs(se3.unit(rays)), entry.argmax(-1)[..., None], -1)[..., 0]
    assert 500 < hit.sum() < hit.size / 2
    np.testing.assert_allclose(view.inverse_depth, hit / entry.max(axis=-1), rtol=1e-5)
    np.testing.assert_allclose(view.incidence, hit * cosines, atol=1e-5)


def test_tiles_drop_no_face_of_a_crowded_scene():
    simulation = Simulation("clutter")
    pose = simulation.ground_truth.poses[110]
    view = view_of(simulation.world.scene, pose, optics.pixel_rays(CAMERA), 1 / CAMERA.fx)

    rays, nearest = unit_depth_rays() @ pose[:3, :3].T, np.zeros((CAMERA.height, CAMERA.width))
    for first, second, centre in simulation.world.scene.faces.transpose(0, 2, 1):
        normal = np.cross(first, second)
        depth = (centre - pose[:3, 3]) @ normal / (rays @ normal)
        offset = pose[:3, 3] + depth[..., None] * rays - centre
        inside = (abs(offset @ first) < first @ first) & (abs(offset @ second) < second @ second)
        nearest = np.maximum(nearest, inside / depth)
    np.testing.assert_allclose(view.inverse_depth, nearest, rtol=1e-5)


@pytest.mark.parametrize("covered", [0.1, 0.35, 0.6, 0.85])
def test_edge_blends_colour_but_not_depth(scene, covered):
    edge = (59.5 + covered - CAMERA.cx) / CAMERA.fx
    scene.add_face(facing(edge - 5, 0, 1), (10, 10), WHITE)
    scene.add_face(facing(0, 0, 4), (20, 20), BLACK)
    view = seen(scene)
    np.testing.assert_allclose(view.colour[30, 59:62, 0] / 255, [1, covered, 0], atol=0.025)
    np.testing.assert_allclose(view.inverse_depth[30, 60], 1 if covered > 0.5 else 0.25)


def test_line_between_pixel_centres_keeps_its_brightness(scene):
    scene.add_face(facing(0, 0, 1), (0.3 / CAMERA.fx, 10), WHITE)
    scene.add_face(facing(0, 0, 2), (20, 20), BLACK)
    view = seen(scene)
    np.testing.assert_allclose(view.inverse_depth, 0.5)
    np.testing.assert_allclose(view.colour.sum(axis=1) / 255, 0.3, atol=0.05)


def test_line_where_faces_cross_is_blended(scene):
    crossing = (60.2 - CAMERA.cx) / CAMERA.fx
    scene.add_face(facing(0, 0, 1), (20, 20), BLACK)
    slant = se3.from_vector(np.array([0, 0, 0, 0, 0.3, 0]))
    scene.add_face(facing(crossing, 0, 1) @ slant, (4, 4), WHITE)
    np.testing.assert_allclose(seen(scene).colour[30, 59:62, 0] / 255, [1, 0.7, 0], atol=0.025)


@pytest.mark.parametrize(("distance", "slant"), [(3.0, 0.0), (3.0, 1.0), (10.0, 0.5)])
def test_texture_finer_than_a_pixel_turns_grey(scene, distance, slant):
    chequers = np.kron(np.indices((64, 64)).sum(axis=0) % 2 * 200, np.ones((2, 2)))
    texture = scene.add_texture(np.dstack([chequers] * 3).astype(np.uint8))
    pose = facing(0, 0, distance) @ se3.from_vector(np.array([0, 0, 0, slant, 0, 0]))
    scene.add_face(pose, (100, 100), Paint(texture=texture, repeat=0.5, glows=True))
    np.testing.assert_allclose(seen(scene).colour[25:50], 100, atol=1)


@pytest.mark.parametrize("distortion", [0.0, -0.2, 0.3])
def test_spot_of_a_texture_lands_where_opencv_projects_it(scene, distortion):
    camera = optics.camera_of(SimSettings(width=200, height=150, distortion=distortion))
    image = np.zeros((256, 256, 3), np.uint8)
    image[60:68, 220:228] = 255
    scene.add_face(facing(0, 0, 2), (2.56, 2.56), Paint(texture=scene.add_texture(image)))
    moments = cv2.moments(seen(scene, camera=camera).colour[..., 0])

    spot = np.array([[2.24 - 1.28, 1.28 - 0.64, 2.0]])
    terms = np.array([distortion, 0, 0, 0])
    pixel = cv2.projectPoints(spot, np.zeros(3), np.zeros(3), camera.matrix, terms)[0].ravel()
    centroid = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
    np.testing.assert_allclose(centroid, pixel, atol=0.05)


def test_second_view_is_the_first_one_warped():
    settings = SimSettings(width=320, height=240, image_noise=0, exposure_drift=0, depth_noise=0)
    simulation = Simulation("room", 1, settings)
    first, second = simulation.frame(40), simulation.frame(44)
    poses, camera = simulation.ground_truth.poses, simulation.camera
    points = unit_depth_rays(camera) * first.depth[..., None]
    moved = se3.apply(se3.invert(poses[44]) @ poses[40], points.reshape(-1, 3))
    pixels = camera.project(moved).reshape(240, 320, 2).astype(np.float32)
    warped = cv2.remap(second.image, pixels, None, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)
    errors = cv2.absdiff(warped, first.image).reshape(-1, 3)[camera.sees(moved)]
    assert cv2.absdiff(second.image, first.image).mean() > 10
    assert errors.mean() < 0.7
