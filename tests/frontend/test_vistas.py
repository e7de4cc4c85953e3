import numpy as np
import pytest

from plumbline_slam.frontend.features.vistas import Blobs, detect_blobs, steering_vista, vistas
from plumbline_slam.geometry import se3
from scenes import CAMERA, camera_at

MOTION = np.array([0.6, 0.0, 0.0])


def seen_from(position, points):
    offsets = np.array(points) - position
    return Blobs(se3.unit(offsets), 100 / np.linalg.norm(offsets, axis=1))


@pytest.mark.parametrize(
    ("point", "is_vista"),
    [
        ((20.0, 0.5, 0.2), True),
        ((7.0, 0.05, 0.0), True),
        ((3.0, 0.0, 0.0), False),  # it stays put, but grows
        ((12.0, 4.0, 0.0), False),  # it hardly grows, but moves
        ((-20.0, 0.0, 0.0), False),
    ],
)
def test_a_vista_neither_grows_nor_moves(point, is_vista):
    before, now = seen_from(0 * MOTION, [point]), seen_from(MOTION, [point])
    assert vistas(before, now, MOTION, 208.0, 5.0).tolist() == [is_vista]


def test_the_steering_vista_is_the_one_nearest_to_their_mean():
    rays = se3.unit(np.array([[1, -0.1, 0], [1, 0.03, 0], [1, 0.2, 0]]))
    assert steering_vista(rays) == pytest.approx(rays[1])


def test_a_blob_has_its_ray_and_a_size_in_proportion():
    def blob(sigma):
        rows, columns = np.mgrid[: CAMERA.height, : CAMERA.width]
        image = 60 + 150 * np.exp(-((columns - 200) ** 2 + (rows - 100) ** 2) / (2 * sigma**2))
        return detect_blobs(image.astype(np.uint8), CAMERA, level)

    level = camera_at(pitch=0.1)[:3, :3]
    small, large = blob(4.0), blob(5.0)
    assert CAMERA.project(small.rays @ level)[0] == pytest.approx([200, 100], abs=0.4)
    assert large.sizes[0] / small.sizes[0] == pytest.approx(1.25, abs=0.04)
