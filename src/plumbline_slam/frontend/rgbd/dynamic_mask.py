"""Masking dynamic objects, such as people, so that neither pose nor map depends on them.

A near body has the most precise depths in the image, so a robust loss cannot reject it. Evidence of
motion is a point in a keyframe's free space, a keyframe's point in this frame's free space, or a
cell masked in the last frame. Such cells vote for a whole body; cells that lie on the keyframe's
surfaces vote against it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.cells import (
    cells_of,
    components,
    depth_ratios,
    dilated,
    nearest_round,
    opened,
    pixels_of,
    points_of,
    splatted,
)
from plumbline_slam.frontend.rgbd.surface import CELL, Surface
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera

CLEARANCE, FLICKER = 0.9, 0.04
"""A point is in free space if its depth is below CLEARANCE times the nearest depth round its ray.
FLICKER (1/m) is first added to that inverse depth, since far readings are intermittent."""
AT_REST = 0.03
"""A point lies on a surface if their depths agree to this share."""
SAME_BODY = 1.15
"""The ratio of depths within which two cells are taken to be of one body."""
MIN_EVIDENCE = 0.003
"""Least share of the image for a dynamic mask. Less comes from mixed pixels and thin objects."""
MIN_BODY_EVIDENCE = 0.1
"""Least share of a body's cells that must show evidence of motion."""
MAX_AREA = 2.5
"""Square metres. A larger patch is the building, or touches it."""
MEMORY = 1.0
"""Seconds for which a body stays masked with no new evidence of motion."""
BODY_STEP = 0.12
"""Relative depth step, over three cells, that separates two bodies."""
UPWARD = 0.8
"""A surface whose normal has this cosine with the vertical is floor, which would join all
bodies."""
FRINGE, TRAIL, HOLE = 2, 4, 3
"""In cells. FRINGE: a body's extent beyond its smooth core. TRAIL: the gap between a body and the
place that it has left. HOLE: the radius of a depth hole that may be a body too near to measure."""

Placed = tuple[Array, Array]
"""A keyframe's background and `key_from_camera`. The background is the cells of its static scene,
with what earlier keyframes saw behind its dynamic mask."""


@dataclass(frozen=True)
class DynamicMask:
    """The dynamic objects in one frame, per cell."""

    cells: Array
    """The frame's own coarse inverse depth."""
    ages: Array
    """Seconds since each masked cell's body last showed motion; infinite if not masked."""
    camera: Camera

    @staticmethod
    def empty(view: View) -> "DynamicMask":
        cells = cells_of(view)
        return DynamicMask(cells, np.full(cells.shape, np.inf, np.float32), view.camera)

    @cached_property
    def mask(self) -> Array:
        return self.ages < np.inf

    @cached_property
    def share(self) -> float:
        return np.count_nonzero(self.mask) / self.mask.size

    def applied_to(self, view: View) -> View:
        """The view masked by the bodies, their outlines, and their sides that give no depth."""
        sides = dilated(self.mask, TRAIL) & (self.cells == 0)
        return view.masked(pixels_of(dilated(self.mask | sides, 1), self.camera))

    def remaining(self, template: Template, key_from_camera: Array) -> Template:
        """A template without the samples that have moved away."""
        if not self.share:
            return template
        where = nearest_round(self.cells, 1), se3.invert(key_from_camera), self.camera

        def kept(table: Array) -> Array:
            return table[~(depth_ratios(table[:, :3], *where) < CLEARANCE)]

        surface, edges = (list(map(kept, each)) for each in (template.surface, template.edges))
        return replace(template, surface=surface, edges=edges)

    def background(self, keys: Sequence[Placed]) -> Array:
        """Background cells for a keyframe made of this frame; `keys` fill in the masked ones."""
        behind = np.max([splatted(key, se3.invert(pose), self.camera) for key, pose in keys], 0)
        behind = np.where(behind > 0, behind, dilated(behind, 1))
        return np.where(dilated(self.mask, 1), behind, self.cells)

    def at_rest(self, theirs: Array, their_from_own: Array) -> Array:
        """For each masked cell with a reading, whether it lies on a surface of another view."""
        points = points_of(self.cells, self.camera)[self.mask & (self.cells > 0)]
        return np.abs(depth_ratios(points, theirs, their_from_own, self.camera) - 1) < AT_REST


@dataclass(frozen=True)
class MotionDetector:
    """Compares one frame with keyframes' backgrounds, and with the frame before."""

    frame: DynamicMask
    surface: Surface
    up: Array | None
    last: DynamicMask
    last_from_now: Array
    seconds: float
    """Since the last frame."""

    def detect(self, keys: Sequence[Placed], slack: float) -> DynamicMask:
        """`slack` is the angle (rad) by which pose error or rolling shutter may shift an edge."""
        cells, camera = self.frame.cells, self.frame.camera
        radius = 1 + int(min(slack * camera.fx / CELL, len(cells)))
        appeared, trail, at_rest = np.any([self._compared(*key, radius) for key in keys], axis=0)
        if not (appeared.any() or trail.any() or self.last.share):
            return self.frame
        evidence = self._is_on(self.last.cells * self.last.mask, 0, self.last_from_now)
        evidence |= self._is_on(cells * appeared, FRINGE + radius, np.eye(4))
        evidence = evidence & ~at_rest | appeared | trail
        ages = self.seconds - dilated(-self.last.ages, TRAIL + radius)
        ages[appeared | trail] = 0.0
        ages = np.where(appeared, 0.0, self._bodies(evidence, at_rest & ~evidence, ages))
        mask = ages < MEMORY
        mask |= ~at_rest & self._is_on(cells * mask, FRINGE, np.eye(4))
        mask |= self._too_near(mask, *keys[0])
        if mask.mean() < MIN_EVIDENCE:
            return self.frame
        return replace(self.frame, ages=np.where(mask, ages.clip(max=MEMORY), np.float32(np.inf)))

    @cached_property
    def _points(self) -> Array:
        return points_of(self.frame.cells, self.frame.camera)

    def _compared(
        self, theirs: Array, key_from_camera: Array, radius: int
    ) -> tuple[Array, Array, Array]:
        """Cell masks: in the keyframe's free space; beside what has moved away; on its surfaces."""
        cells, camera = self.frame.cells, self.frame.camera
        appeared = depth_ratios(self._points, _in_front(theirs, radius), key_from_camera, camera)
        free, camera_from_key = _in_front(cells, radius), se3.invert(key_from_camera)
        gone = depth_ratios(points_of(theirs, camera), free, camera_from_key, camera)
        appeared, gone = (opened(each < CLEARANCE, 1) for each in (appeared, gone))
        trail = self._is_on(theirs * gone, TRAIL + radius, key_from_camera) if gone.any() else gone
        ratios = depth_ratios(self._points, theirs, key_from_camera, camera)
        return appeared, trail, np.abs(ratios - 1) < AT_REST

    def _is_on(self, bodies: Array, radius: int, their_from_own: Array) -> Array:
        """The cells at about the depth of another view's `bodies`, and within `radius` of them."""
        ratios = depth_ratios(
            self._points, dilated(bodies, radius), their_from_own, self.frame.camera
        )
        return (ratios > 1 / SAME_BODY) & (ratios < SAME_BODY)

    def _bodies(self, evidence: Array, at_rest: Array, ages: Array) -> Array:
        """Per-cell ages of the smooth patches whose motion evidence outvotes their static cells."""
        cells = self.frame.cells
        farthest = -dilated(np.where(cells > 0, -cells, -np.inf), 1)
        core = (cells > 0) & (dilated(cells, 1) - farthest < BODY_STEP * cells)
        if self.up is not None:
            core &= self.surface.normals @ self.up < UPWARD
        count, labels = components(core)
        sizes, moving, resting = (
            np.bincount(labels[core & each], minlength=count) for each in (core, evidence, at_rest)
        )
        areas = np.bincount(labels[core], (CELL / self.frame.camera.fx / cells[core]) ** 2, count)
        moves = (moving > np.maximum(resting, MIN_BODY_EVIDENCE * sizes)) & (areas < MAX_AREA)
        newest, has_evidence = np.full(count, np.inf, np.float32), moves[labels] & evidence
        np.minimum.at(newest, labels[has_evidence], ages[has_evidence])
        return newest[labels]

    def _too_near(self, mask: Array, background: Array, key_from_camera: Array) -> Array:
        """Holes in the depth where the background has none, next to a body or where one just was.

        Their outlines would be mistaken for edges of the background.
        """
        expected = splatted(background, se3.invert(key_from_camera), self.frame.camera)
        holes = opened((self.frame.cells == 0) & (dilated(expected, 1) > 0), HOLE)
        count, labels = components(holes)
        beside = holes & dilated(mask | self.last.mask, FRINGE)
        return (np.bincount(labels[beside], minlength=count) > 0)[labels]


def _in_front(cells: Array, radius: int) -> Array:
    return nearest_round(cells, radius) + np.float32(FLICKER)
