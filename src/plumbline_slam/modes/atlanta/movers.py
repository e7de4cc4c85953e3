"""Finding things that move, such as people, so that neither the pose nor the map leans on them.

A near body has the most precise depths in the image, so it cannot be outvoted. It gives itself
away by standing where a keyframe saw through, or by leaving a place where the keyframe saw it.
All here works on a coarse image of inverse depth, with a pixel for each cell of the surface.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.kernels import kernel
from plumbline_slam.modes.atlanta.keyframe_bank import Reference
from plumbline_slam.pipeline.messages import Structure
from plumbline_slam.structure.planes import extract_planes
from plumbline_slam.vision.surface import CELL, measure_surface
from plumbline_slam.vision.template import Template
from plumbline_slam.vision.view import View

CLEARANCE = 0.8
"""A point is in free space if its depth is below this share of all that was seen round its ray."""
MIN_EVIDENCE = 0.003
"""The share of the image that must be so. Less comes from mixed pixels and thin things."""
MIN_WITNESSED = 0.04
MIN_CARRIED = 0.5
"""A body moves if the first share of it shows so, or if the second is where a mover just was."""
AT_REST, MAX_RESTING = 0.02, 0.5
"""A cell has not moved if its depth is as expected to the first share. A mover has at most the
second share of such cells."""
SAME_DEPTH = 1.3
"""The ratio of depths within which two sightings are of one body."""
BODY_STEP = 0.12
"""A step in depth of this share, over three cells, parts two bodies."""
MAX_BODY_WIDTH = 1.5
"""Metres. Anything wider is the building, or touches it."""
UPWARD = 0.8
"""The cosine with the vertical from which a surface is a floor, which joins all bodies."""
MEMORY = NS_PER_SECOND
"""What has not been seen to move for so long counts as still again."""
NEAR_MEMORY, MIN_HOLE = 3 * MEMORY, 9
"""For so long, a hole in the depth of so many cells a side may be a mover that has come too near
for the sensor. Its outline would be taken for an edge of what lies behind."""
BESIDE_HOLE = 0.8
"""Metres. With such a hole in view, all that is nearer is the rest of that mover."""
NEIGHBOURS, FRINGE, TRAIL = 1, 2, 4
"""Cells: by which a pose may be off; that a body has outside its smooth core; and between the
place that it has left and the body."""
READOUT = 0.015
"""Seconds by which a rolling shutter reads a row early or late. In a turn, that moves outlines."""


class Movers:
    """Call `carry` for each frame, and `detect` once that has a pose."""

    def __init__(self) -> None:
        self._inverse = np.zeros((1, 1), np.float32)
        self._cores = self._mask = np.zeros((1, 1), bool)
        """The latest frame's cells; those inside its movers; and those with the movers' fringes."""
        self._evidence_at = -math.inf
        self._latest: dict[int, Array] = {}

    def cells_at(self, stamp: int) -> Array:
        """Those of this frame or the one before, with its movers, for a keyframe to keep."""
        return self._latest[stamp]

    def may_be_near(self, stamp: int) -> bool:
        return stamp - self._evidence_at < NEAR_MEMORY

    def carry(
        self, seen: Structure, last_from_now: Array, key: Reference | None, key_from_camera: Array
    ) -> None:
        """Find the last frame's movers in this one, at its predicted pose."""
        before, self._inverse = self._inverse * self._cores, _coarse(seen.view)
        self._latest = dict([*self._latest.items(), (seen.stamp, self._inverse)][-2:])
        self._cores = self._mask = np.zeros(self._inverse.shape, bool)
        if self.may_be_near(seen.stamp) and self._inverse.any():
            holes, square = (self._inverse == 0).astype(np.uint8), np.ones((MIN_HOLE, MIN_HOLE))
            self._mask = cv2.morphologyEx(holes, cv2.MORPH_OPEN, square.astype(np.uint8)) > 0
            if self._mask.any():
                self._cores = self._inverse > 1 / BESIDE_HOLE
                self._mask = self._mask | self._cores
        if key is not None and before.any() and seen.stamp - self._evidence_at < MEMORY:
            again = self._is_on(_grown(before, FRINGE), last_from_now, seen.view.camera)
            self._add_bodies(
                seen, again, MIN_CARRIED, self._at_rest(key, key_from_camera, seen.view.camera)
            )

    def detect(
        self, seen: Structure, key: Reference, key_from_camera: Array, turning: float
    ) -> bool:
        """Compare the frame with a keyframe. Gives whether that shows new movers.

        `turning` is the sum of the camera's rates in both, in rad/s.
        """
        camera, theirs, least = seen.view.camera, key.cells, MIN_EVIDENCE * self._mask.size
        slack = NEIGHBOURS + int(min(turning * READOUT * camera.fx / CELL, len(theirs)))
        come = _in_free_space(self._inverse, theirs, key_from_camera, camera, slack)
        gone = _in_free_space(theirs, self._inverse, se3.invert(key_from_camera), camera, slack)
        if come.sum() + gone.sum() < least:
            return False
        # The trail of a known mover would only mark the furniture that it has passed.
        trail = _grown(_coarse(key.view) * gone, TRAIL)
        signs = self._is_on(trail, key_from_camera, camera)
        signs |= self._is_on(_grown(self._inverse * come, FRINGE), np.eye(4), camera)
        known = self._mask.sum()
        if self._add_bodies(
            seen, signs, MIN_WITNESSED, self._at_rest(key, key_from_camera, camera)
        ):
            self._evidence_at = seen.stamp
        return bool(self._mask.sum() - known > least)

    def removed_from(self, seen: Structure) -> Structure:
        """The frame with no depth on its movers, and so with none of their planes."""
        if not self._mask.any():
            return seen
        view = seen.view.masked(self._hidden(seen.view))
        surface = measure_surface(view.inverse_depth, view.camera)
        planes = extract_planes(surface, seen.directions.constrained())
        return replace(seen, view=view, surface=surface, planes=planes)

    def unhidden(self, template: Template, key_from_camera: Array) -> Template:
        """A template without the samples that have moved away."""
        if not self._mask.any():
            return template
        camera_from_key, intrinsics = se3.invert(key_from_camera), _intrinsics(template.camera)
        nearest = _nearest_round(self._inverse, NEIGHBOURS)

        def kept(table: Array) -> Array:
            points = np.ascontiguousarray(table[:, :3])
            return table[~(_depth_ratios(points, camera_from_key, intrinsics, nearest) < CLEARANCE)]

        surface, edges = (list(map(kept, each)) for each in (template.surface, template.edges))
        return replace(template, surface=surface, edges=edges)

    def _with_rim(self) -> Array:
        """The movers, their sides that are too slanting to give a depth, and their outlines."""
        sides = (_grown(self._mask.astype(np.uint8), TRAIL) > 0) & (self._inverse == 0)
        return _grown((self._mask | sides).astype(np.uint8), NEIGHBOURS) > 0

    def _hidden(self, view: View) -> Array:
        mask = self._with_rim()
        margins = [(0, side % CELL) for side in view.image.shape]
        return np.pad(mask.repeat(CELL, axis=0).repeat(CELL, axis=1), margins, "edge")

    def _is_on(self, theirs: Array, their_from_own: Array, camera: Camera) -> Array:
        ratios = _ratios(self._inverse, theirs, their_from_own, camera)
        return (ratios > 1 / SAME_DEPTH) & (ratios < SAME_DEPTH)

    def _at_rest(self, key: Reference, key_from_camera: Array, camera: Camera) -> Array:
        """The cells that lie on a surface of the keyframe."""
        ratios = _ratios(self._inverse, _coarse(key.view), key_from_camera, camera)
        return np.abs(ratios - 1) < AT_REST

    def _add_bodies(self, seen: Structure, signs: Array, share: float, at_rest: Array) -> bool:
        """Take the bodies that have `signs` on this share of them for movers, if there are any.

        One that is mostly `at_rest` is furniture, whose outline a slightly wrong pose has marked.
        """
        inverse, up = self._inverse, seen.directions.up
        farthest = -_grown(np.where(inverse > 0, -inverse, -np.inf), 1)
        core = (inverse > 0) & (_grown(inverse, 1) - farthest < BODY_STEP * inverse)
        if up is not None:
            core &= seen.surface.normals @ up < UPWARD
        count, found = cv2.connectedComponents(core.astype(np.uint8), connectivity=4)
        labels = np.asarray(found, np.int32)
        sizes, signed, resting = (
            np.bincount(labels[core & each], minlength=count) for each in (core, signs, at_rest)
        )
        signed[resting > np.maximum(signed, MAX_RESTING * sizes)] = 0
        points, chosen = _points(inverse, _intrinsics(seen.view.camera)), np.zeros(count, bool)
        for body in np.flatnonzero((signed > 0) & (signed >= share * sizes)):
            own = points[labels.ravel() == body]
            level = own if up is None else own - np.outer(own @ up, up)
            chosen[body] = np.linalg.norm(np.ptp(level, axis=0)) < MAX_BODY_WIDTH
        self._cores = self._cores | chosen[labels]
        near = _grown(inverse * self._cores, FRINGE)
        self._mask = self._mask | self._cores | (~core & (near > 0) & (inverse * SAME_DEPTH > near))
        return bool(chosen.any())


def _coarse(view: View) -> Array:
    rows, columns = (side // CELL for side in view.image.shape)
    middles = view.inverse_depth[CELL // 2 :: CELL, CELL // 2 :: CELL]
    return np.ascontiguousarray(middles[:rows, :columns], np.float32)


def _intrinsics(camera: Camera) -> tuple[float, float, float, float]:
    fx, fy, cx, cy = camera.intrinsics
    return fx / CELL, fy / CELL, (cx - CELL // 2) / CELL, (cy - CELL // 2) / CELL


def _grown(image: Array, cells: int) -> Array:
    return cv2.dilate(image, np.ones((2 * cells + 1,) * 2, np.uint8))


def _nearest_round(inverse: Array, cells: int) -> Array:
    """Where there is no reading, something may have been very near."""
    return _grown(np.where(inverse > 0, inverse, np.float32(np.inf)), cells)


def _in_free_space(
    own: Array, theirs: Array, their_from_own: Array, camera: Camera, slack: int
) -> Array:
    return _ratios(own, _nearest_round(theirs, slack), their_from_own, camera) < CLEARANCE


def _ratios(own: Array, theirs: Array, their_from_own: Array, camera: Camera) -> Array:
    intrinsics = _intrinsics(camera)
    ratios = _depth_ratios(_points(own, intrinsics), their_from_own, intrinsics, theirs)
    return ratios.reshape(own.shape)


@kernel
def _points(inverse: Array, intrinsics: tuple[float, float, float, float]) -> Array:
    """Nx3, row by row; NaN where there is no reading."""
    fx, fy, cx, cy = intrinsics
    height, width = inverse.shape
    points = np.empty((height * width, 3), np.float32)
    for row in range(height):
        for column in range(width):
            z, i = 1.0 / inverse[row, column] if inverse[row, column] > 0 else np.nan, row * width
            points[i + column, 0] = (column - cx) / fx * z
            points[i + column, 1], points[i + column, 2] = (row - cy) / fy * z, z
    return points


@kernel
def _depth_ratios(
    points: Array, pose: Array, intrinsics: tuple[float, float, float, float], inverse: Array
) -> Array:
    """Each point's depth in another view, over the depth seen there; NaN if it is out of view."""
    fx, fy, cx, cy = intrinsics
    ratios = np.full(len(points), np.nan, np.float32)
    for i in range(len(points)):
        a, b, c = points[i, 0], points[i, 1], points[i, 2]
        z = pose[2, 0] * a + pose[2, 1] * b + pose[2, 2] * c + pose[2, 3]
        u = fx * (pose[0, 0] * a + pose[0, 1] * b + pose[0, 2] * c + pose[0, 3]) / z + cx + 0.5
        v = fy * (pose[1, 0] * a + pose[1, 1] * b + pose[1, 2] * c + pose[1, 3]) / z + cy + 0.5
        if z > 0 and 0 <= u < inverse.shape[1] and 0 <= v < inverse.shape[0]:
            ratios[i] = z * inverse[int(v), int(u)]
    return ratios
