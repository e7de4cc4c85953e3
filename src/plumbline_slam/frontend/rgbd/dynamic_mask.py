"""Finding what moves past the camera, such as people, so that neither pose nor map leans on it.

A near body has the most precise depths in the image, so it cannot be outvoted. It gives itself away
by standing where a keyframe saw through, or by leaving a place where the keyframe saw it. Such
signs, and those of having been masked in the last frame, vote for a whole body; cells that lie on
the keyframe's surfaces vote against it.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.cells import (
    cells_of,
    depth_ratios,
    dilated,
    nearest_round,
    opened,
    pixels_of,
    points_of,
    splatted,
)
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.vision.surface import CELL, Surface
from plumbline_slam.vision.template import Template
from plumbline_slam.vision.view import View

CLEARANCE = 0.85
"""A point is in free space if its depth is below this share of all that was seen round its ray."""
AT_REST = 0.03
"""A point lies on a surface if their depths agree to this share."""
SAME_BODY = 1.15
"""The ratio of depths within which two cells are taken to be of one body."""
MIN_EVIDENCE = 0.003
"""The share of the image that must have signs. Less comes from mixed pixels and thin things."""
MIN_SIGNED = 0.1
"""The share of a body that must have signs."""
BODY_STEP = 0.12
"""A step in depth of this share, over three cells, parts two bodies."""
UPWARD = 0.8
"""The cosine with the vertical from which a surface is a floor, which joins all bodies."""
FRINGE, TRAIL, HOLE = 2, 4, 3
"""Cells: that a body has outside its smooth core; between the place that it has left and the body;
and the radius of a hole in the depth that may be a body too near for the sensor."""
SETTLING = 10 * NS_PER_SECOND
"""What has hidden the same background for this long is taken for furniture."""


@dataclass(frozen=True)
class Background:
    """A keyframe's static scene, with what earlier keyframes saw behind its dynamic mask."""

    cells: Array
    hidden_since: int
    """The stamp of the first keyframe in a row that had to be filled in so."""


@dataclass(frozen=True)
class DynamicMask:
    """Of one frame."""

    cells: Array
    """The frame's own coarse inverse depth."""
    mask: Array
    camera: Camera

    @staticmethod
    def empty(view: View) -> "DynamicMask":
        cells = cells_of(view)
        return DynamicMask(cells, np.zeros(cells.shape, bool), view.camera)

    @property
    def share(self) -> float:
        return np.count_nonzero(self.mask) / self.mask.size

    def applied_to(self, view: View) -> View:
        """With the bodies' outlines, and their sides that are too slanting to give a depth."""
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

    def background(
        self, stamp: int, parent: Background | None, parent_from_camera: Array
    ) -> Background:
        """For a keyframe made of this frame."""
        if parent is None or not self.share:
            return Background(self.cells, stamp)
        if stamp - parent.hidden_since > SETTLING:
            return Background(self.cells, stamp)
        behind = splatted(parent.cells, se3.invert(parent_from_camera), self.camera)
        behind = np.where(behind > 0, behind, dilated(behind, 1))
        return Background(np.where(dilated(self.mask, 1), behind, self.cells), parent.hidden_since)


@dataclass(frozen=True)
class MotionDetector:
    """Compares one frame with a keyframe's background, and with the frame before."""

    frame: DynamicMask
    surface: Surface
    up: Array | None
    last: DynamicMask
    last_from_now: Array

    def detect(self, background: Background, key_from_camera: Array, slack: float) -> DynamicMask:
        """`slack` is the angle by which the pose, or a rolling shutter, may misplace an outline."""
        cells, camera, theirs = self.frame.cells, self.frame.camera, background.cells
        radius = 1 + int(min(slack * camera.fx / CELL, len(cells)))
        points, camera_from_key = points_of(cells, camera), se3.invert(key_from_camera)
        free = nearest_round(theirs, radius)
        come = depth_ratios(points, free, key_from_camera, camera) < CLEARANCE
        free, their_points = nearest_round(cells, radius), points_of(theirs, camera)
        gone = depth_ratios(their_points, free, camera_from_key, camera) < CLEARANCE
        least = MIN_EVIDENCE * cells.size
        if np.count_nonzero(come) + np.count_nonzero(gone) < least and not self.last.share:
            return self.frame

        def is_on(bodies: Array, radius: int, their_from_own: Array) -> Array:
            ratios = depth_ratios(points, dilated(bodies, radius), their_from_own, camera)
            return (ratios > 1 / SAME_BODY) & (ratios < SAME_BODY)

        at_rest = np.abs(depth_ratios(points, theirs, key_from_camera, camera) - 1) < AT_REST
        come, gone = opened(come, 1), opened(gone, 1)
        signs = is_on(cells * come, FRINGE + radius, np.eye(4))
        signs |= is_on(self.last.cells * self.last.mask, 0, self.last_from_now)
        signs = signs & ~at_rest | is_on(theirs * gone, TRAIL + radius, key_from_camera)
        mask = self._bodies(signs, at_rest & ~signs) | come
        mask |= ~at_rest & is_on(cells * mask, FRINGE, np.eye(4))
        mask |= self._too_near(mask, splatted(theirs, camera_from_key, camera))
        return replace(self.frame, mask=mask) if np.count_nonzero(mask) >= least else self.frame

    def _bodies(self, signs: Array, at_rest: Array) -> Array:
        """The smooth patches of the surface whose signs outvote their cells at rest."""
        cells = self.frame.cells
        farthest = -dilated(np.where(cells > 0, -cells, -np.inf), 1)
        core = (cells > 0) & (dilated(cells, 1) - farthest < BODY_STEP * cells)
        if self.up is not None:
            core &= self.surface.normals @ self.up < UPWARD
        count, labels = cv2.connectedComponents(core.view(np.uint8), connectivity=4)
        sizes, signed, resting = (
            np.bincount(labels[core & each], minlength=count) for each in (core, signs, at_rest)
        )
        return (signed > np.maximum(resting, MIN_SIGNED * sizes))[labels]

    def _too_near(self, mask: Array, expected: Array) -> Array:
        """Holes in the depth where the background has none, next to a body or where one just was.

        Their outlines would be taken for edges of what lies behind.
        """
        holes = opened((self.frame.cells == 0) & (dilated(expected, 1) > 0), HOLE)
        count, labels = cv2.connectedComponents(holes.view(np.uint8))
        beside = holes & dilated(mask | self.last.mask, FRINGE)
        return (np.bincount(labels[beside], minlength=count) > 0)[labels]
