"""The exact view of a scene, before any sensor noise."""

from typing import NamedTuple

import numpy as np

from plumbline_slam.arrays import Array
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
    camera_from_world = se3.invert(world_from_camera)
    faces = camera_from_world[:3, :3] @ scene.faces
    faces[:, :, 2] += camera_from_world[:3, 3]
    facing = np.linalg.det(faces) < -MIN_FACE_VOLUME
    face_from_ray = np.linalg.inv(faces[facing])
    looks = scene.colours[facing], scene.mappings[facing], scene.textures[facing], scene.texels

    height, width = rays.shape[:2]
    colour = np.zeros((height, width, 3), np.float32)
    inverse_depth, incidence = np.empty((2, height, width), np.float32)
    fragments = np.empty(raycast.TILE * width * raycast.EDGE_RAYS, raycast.FRAGMENT)
    for top in range(0, height, raycast.TILE):
        band = slice(top, top + raycast.TILE)
        count = raycast.cast(
            face_from_ray, rays[band], pixel_size, inverse_depth[band], incidence[band], fragments
        )
        shading.shade(face_from_ray, *looks, fragments[:count], pixel_size, colour[band])
    return View(colour, inverse_depth, incidence)
