"""A frame's lines, vanishing points and planes as named columns.

docs/reference/messages.md explains each.
"""

from collections.abc import Callable

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.structure.findings import Findings
from plumbline_slam.structure.planes import nearest_direction

Columns = dict[str, Array]

DEPTH_SAMPLES = 9
"""Number of depth samples along a line segment."""
MAX_DEPTH_RESIDUAL = 0.03
"""Largest relative residual of a sample's inverse depth from the linear fit along the segment."""
VERTICAL_COSINE = 0.9
"""The directions are vertical or horizontal, so any value well between would do."""


def line_columns(found: Findings, camera: Camera) -> Columns:
    pixels = camera.project(found.camera.rays(found.segments))
    ends = segment_ends(found)
    return {
        **_named("x y z", ends.mean(axis=1)),
        **_named("x1 y1 z1 x2 y2 z2", ends),
        **_named("u1 v1 u2 v2", pixels),
        **_named("normal_x normal_y normal_z", found.lines.normals),
        "direction": found.followed,
    }


def vanishing_point_columns(found: Findings, camera: Camera) -> Columns:
    directions = found.directions
    forward = np.where(directions.vectors[:, 2:] < 0, -directions.vectors, directions.vectors)
    up = np.zeros(3) if directions.up is None else directions.up
    with np.errstate(divide="ignore", invalid="ignore"):
        pixels = camera.project(forward)
    return {
        **_named("x y z", forward),
        **_named("u v", pixels),
        "sigma": directions.sigmas,
        "track": directions.tracks.astype(int),
        "is_vertical": (np.abs(forward @ up) > VERTICAL_COSINE).astype(int),
    }


def plane_columns(found: Findings, _: Camera) -> Columns:
    assert found.depth is not None
    planes = found.depth.planes
    return {
        **_named("x y z", planes.centres),
        **_named("normal_x normal_y normal_z", planes.normals),
        "distance": 1 / np.linalg.norm(planes.coefficients, axis=1),
        "share": planes.shares,
        "direction": nearest_direction(planes.normals, found.directions.vectors),
    }


def tables_of(mode: Mode) -> dict[str, Callable[[Findings, Camera], Columns]]:
    """The tables that a mode can fill, by topic."""
    of_depth = {"planes": plane_columns} if mode.needs_depth else {}
    return {"lines": line_columns, "vanishing_points": vanishing_point_columns, **of_depth}


def segment_ends(found: Findings) -> Array:
    """Nx2x3 in the optical frame; NaN where a segment's depth is missing or not straight."""
    segments, camera = found.segments, found.camera
    if found.depth is None:
        return np.full((len(segments), 2, 3), np.nan)
    # An edge belongs to the nearer of the surfaces that meet in the image.
    nearest = cv2.dilate(found.depth.inverse_depth, np.ones((3, 3), np.uint8))
    shares = (np.arange(DEPTH_SAMPLES) + 0.5) / DEPTH_SAMPLES
    blend = np.column_stack([1 - shares, shares])
    last = (camera.width - 1, camera.height - 1)
    pixels = np.clip(np.rint(blend @ segments), 0, last).astype(int)
    # Along a straight line, inverse depth is linear in the image.
    samples = nearest[pixels[..., 1], pixels[..., 0]]
    at_ends = samples @ np.linalg.pinv(blend).T
    is_straight = np.abs(at_ends @ blend.T - samples) < MAX_DEPTH_RESIDUAL * samples
    is_known = is_straight.all(axis=1) & (at_ends > 0).all(axis=1)
    return camera.rays(segments) / np.where(is_known[:, None], at_ends, np.nan)[..., None]


def _named(names: str, values: Array) -> Columns:
    keys = names.split()
    return dict(zip(keys, values.reshape(-1, len(keys)).T, strict=True))
