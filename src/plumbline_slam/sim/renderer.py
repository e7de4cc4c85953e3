"""The exact view of a scene, before any sensor noise."""

from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.sim import raycast, shading
from plumbline_slam.sim.scene import Scene

MIN_FACE_VOLUME = 1e-12
"""A face is seen edge-on if the determinant of its matrix is smaller, in cubic metres."""


class View(NamedTuple):
    """Float32 images, which are zero where nothing is hit."""

    colour: Array
    """HxWx3 BGR, the mean over each pixel."""
    inverse_depth: Array
    """HxW, at each pixel's centre."""
    incidence: Array
    """HxW, the cosine between the ray through the centre and the surface's normal."""


def view_of(scene: Scene, world_from_camera: Array, rays: Array, pixel_size: float) -> View:
    """The view along `rays`: x and y at depth one (HxWx2), about `pixel_size` apart."""
    faces = scene.moved(se3.invert(world_from_camera)).faces
    near_view = _near_view(faces, rays, pixel_size)
    facing = near_view[np.linalg.det(faces[near_view]) < -MIN_FACE_VOLUME]
    face_from_ray = np.linalg.inv(faces[facing])
    materials = scene.colours[facing], scene.mappings[facing], scene.textures[facing], scene.texels

    height, width = rays.shape[:2]
    colour = np.zeros((height, width, 3), np.float32)
    inverse_depth, incidence = np.empty((2, height, width), np.float32)
    fragments = np.empty(raycast.TILE * width * raycast.EDGE_RAYS, raycast.FRAGMENT)
    for top in range(0, height, raycast.TILE):
        band = slice(top, top + raycast.TILE)
        count = raycast.cast(
            face_from_ray, rays[band], pixel_size, inverse_depth[band], incidence[band], fragments
        )
        shading.shade(face_from_ray, *materials, fragments[:count], pixel_size, colour[band])
    return View(colour, inverse_depth, incidence)


def _near_view(faces: Array, rays: Array, pixel_size: float) -> Array:
    """The indices of the faces that do not lie wholly beside, above or below the rays."""
    x = np.abs(rays[:, [0, -1], 0]).max() + pixel_size
    y = np.abs(rays[[0, -1], :, 1]).max() + pixel_size
    inwards = np.array([[1, 0, x], [-1, 0, x], [0, 1, y], [0, -1, y]])
    side, other_side, centre = faces.transpose(2, 0, 1) @ inwards.T
    return np.flatnonzero((centre + np.abs(side) + np.abs(other_side) > 0).all(axis=1))
