"""Pictures of boards from known poses, drawn without the package's own description of a board."""

from functools import cache

import cv2
import numpy as np

from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

CAMERA = Camera(640, 480, 520.0, 520.0, 325.0, 236.0)
SQUARE = 0.025
TEXELS = 60
"""Along a square. A print has one square of white margin."""
SUPERSAMPLING = 2


def plain_print(columns=9, rows=6):
    """By its inner corners, with the top left square black."""
    squares = np.indices((rows + 1, columns + 1)).sum(axis=0) % 2 * 255
    return _with_margin(np.kron(squares, np.ones((TEXELS, TEXELS))))


def charuco_print(columns=9, rows=6, dictionary="DICT_4X4_250"):
    """As OpenCV draws it."""
    aruco, squares = cv2.aruco, (columns + 1, rows + 1)
    markers = aruco.getPredefinedDictionary(getattr(aruco, dictionary))
    size = squares[0] * TEXELS, squares[1] * TEXELS
    if hasattr(aruco, "CharucoBoard_create"):
        return _with_margin(aruco.CharucoBoard_create(*squares, 1.0, 0.7, markers).draw(size))
    return _with_margin(aruco.CharucoBoard(squares, 1.0, 0.7, markers).generateImage(size))


def _with_margin(pattern):
    return np.pad(pattern, TEXELS, constant_values=255).astype(np.uint8)


def looking(distance=0.5, tilt=(20, -15), spin=0, aside=(0, 0)):
    """`board_from_camera`: angles in degrees, and the board's middle `aside` by these metres."""
    face_on = np.diag([1.0, -1, -1, 1])
    tilted = se3.from_vector(np.array([*aside, distance, *np.radians(tilt), 0]))
    spun = se3.from_vector(np.array([0, 0, 0, 0, 0, np.radians(spin)]))
    return se3.invert(tilted @ face_on @ spun)


def photograph(sheet, board_from_camera, camera=CAMERA, seed=0):
    """A grey, slightly noisy image of the print on a grey table."""
    rotation, position = board_from_camera[:3, :3], board_from_camera[:3, 3]
    scale, middle = TEXELS / SQUARE, (np.array(sheet.shape[::-1]) - 1) / 2
    onto_plane = np.column_stack([position[2] * np.eye(3)[:, :2] * -1, [*position[:2], 1]])
    to_texels = np.array([[scale, 0, middle[0]], [0, -scale, middle[1]], [0, 0, 1]])
    places = cv2.perspectiveTransform(_rays(camera), to_texels @ onto_plane @ rotation)
    ink = cv2.GaussianBlur(30 + sheet * np.float32(0.75), (0, 0), 1.0)
    fine = cv2.remap(ink, places, None, cv2.INTER_LINEAR, borderValue=120)
    image = cv2.resize(fine, (camera.width, camera.height), interpolation=cv2.INTER_AREA)
    noise = np.random.default_rng(seed).normal(0, 1.5, image.shape)
    return (cv2.GaussianBlur(image, (0, 0), 0.6) + noise).round().astype(np.uint8)


@cache
def _rays(camera):
    """At depth one, behind each fine pixel. The lens may have k1."""
    shape = camera.height * SUPERSAMPLING, camera.width * SUPERSAMPLING
    pixels = (np.dstack(np.indices(shape)[::-1]) + 0.5) / SUPERSAMPLING - 0.5
    rays = bent = camera.rays(pixels)[..., :2].astype(np.float32)
    for _ in range(12 if camera.is_distorted else 0):
        rays = bent / (1 + camera.distortion[0] * (rays[..., :1] ** 2 + rays[..., 1:] ** 2))
    return np.ascontiguousarray(rays)


def pose_error(found, truth):
    """Metres and degrees."""
    apart = se3.to_vector(se3.invert(truth) @ found)
    return np.linalg.norm(apart[:3]), np.degrees(np.linalg.norm(apart[3:]))
