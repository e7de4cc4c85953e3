"""Finding what is fixed to the camera: the robot's own body, or a person who keeps pace.

Such a thing fools a tracker, so no pose is used. Each cell of the image keeps a template of its
gradients. Whenever the scene has moved, a cell that still fits its template gains in score, and one
that does not loses. Four things stay put without being fixed to the camera, and gain nothing:

- all the scene, before a camera at rest. So there must be more that moves than that stays, across
  the image's width, and odometry must agree;
- an edge that slides along itself, as in a corridor. So the scene's flow must cross an edge;
- the floor's depth. So depth counts only on what stands out from its surroundings;
- a far scene, under translation. So a cell must be near, low in the image, or last through a turn.
"""

import cmath
import math

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.image.body_region import (
    DEPTH_JUMP,
    MIN_AREA,
    SQUARE,
    closed,
    grown,
    is_behind,
    occluders,
    parts_with,
    share_of_label,
)
from plumbline_slam.frontend.image.cell_change import CellChange, CellImage, blend
from plumbline_slam.frontend.image.scene_flow import scene_flow

MOVED, SWAYING, STILL, RIGID = 0.3, 0.5, 0.8, 0.95
"""Correlations with a template, for shifts of about 2, 1.3, 0.7 and 0.3 small pixels."""
MIN_MOVED = 0.03
MIN_SPREAD = 0.15
"""The scene has moved if this share of the cells has, with this sigma over the image's width."""
MIN_ISOTROPY = 0.15
"""The ratio of the structure tensor's eigenvalues from which a cell cannot slide along itself."""
MIN_CROSSING, MIN_SINE = 2.0, 0.55
"""The flow crosses an edge if it does by so many pixels, and by this share of its length."""
NEARER = 0.7
"""A cell is near at this share of the median depth of what has moved."""
LOW = 0.25
"""The bottom share of the image, where indoors nothing is far."""
FOUND, MOST, LEAST = 4.0, 10.0, -3.0
"""Scores, in comparisons that a cell has passed: to be masked, and the bounds."""
MIN_STEP, MIN_TURN = 0.005, math.radians(3.0)
"""By odometry: a move, in metres or radians, and a turn that would shift a far scene."""
MIN_VEER = math.radians(30.0)
"""Without odometry: a change in the flow's direction that one straight translation cannot give."""
TEMPLATE_GAIN = 0.25
"""The template of a found cell is a running mean, from which what passes behind it fades."""


class BodyDetector:
    """For the images of one camera, in order."""

    def __init__(self, first: CellImage, odom_from_camera: Array | None) -> None:
        shape = first.depth.shape
        self.region = np.zeros(shape, bool)
        """The cells that are fixed to the camera."""
        self.is_settled = False
        """Whether the last comparison left nothing in doubt, so that the next can wait."""
        self._before, self._odometry = first, odom_from_camera
        """When the scene last had moved."""
        self._template = first.gradients.copy()
        self._score = np.zeros(shape, np.float32)
        self._streak = np.zeros(shape, np.int64)
        self._is_close = np.zeros(shape, bool)
        """Whether a cell has been shown not to be part of a far scene."""
        self._is_low = np.zeros(shape, bool)
        self._is_low[round((1 - LOW) * shape[0]) :] = True
        self._is_border = np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)
        self._least = MIN_AREA * self.region.size
        self._flow_direction: float | None = None

    def update(self, now: CellImage, odom_from_camera: Array | None) -> None:
        change = CellChange.between(self._template, now.gradients)
        # What lies behind an outline may turn from darker to brighter.
        still = change.is_textured & (np.abs(change.correlation) > STILL)
        moved = change.is_textured & (change.correlation < MOVED) & ~still
        self._release(now, moved, still)
        step, turn = _motion(self._odometry, odom_from_camera)
        if np.count_nonzero(moved) < MIN_MOVED * moved.size or max(step, turn) < MIN_STEP:
            return
        limit = NEARER * _median_depth(np.minimum(self._before.depth, now.depth)[moved])
        near = (now.depth < np.inf) & (cv2.erode(now.depth, SQUARE) < limit)
        far = (now.depth < np.inf) & ~near & (limit > 0)
        corners = _corners(change, still)
        at_rest = corners & ~near & ~self.region & (far | ~self._is_low)
        if 2 * np.count_nonzero(at_rest) > np.count_nonzero(moved):
            return
        self._streak = (self._streak + 1) * still
        is_driven, things = not math.isnan(step), occluders(now.depth, limit)
        passed = corners & ~far
        if is_driven or np.nonzero(moved)[1].std() > MIN_SPREAD * moved.shape[1]:
            edges = still & ~corners & ~far & (self._streak >= FOUND)
            passed, has_turned = self._by_flow(now, change, moved, passed, edges, near, is_driven)
            self._is_close |= passed & (near | self._is_low | has_turned | (turn > MIN_TURN))
        else:
            passed[:] = False
        self._count(now, change, (moved, still, far), passed, corners, things)
        self._outline(now, change.is_textured, far, things)
        is_found = self._score >= FOUND
        blend(self._template, now.gradients, np.where(is_found, TEMPLATE_GAIN, ~still))
        self._before, self._odometry = now, odom_from_camera
        doubtful = (self._score > 1) & ~self.region
        self.is_settled = np.count_nonzero(doubtful) < 2 * self._least

    def _release(self, now: CellImage, moved: Array, still: Array) -> None:
        """Forget each part of the region that has gone, even if the camera is at rest."""
        found = self.region & (self._score >= FOUND)
        if np.count_nonzero(found & moved) < self._least / 2:
            return
        parts = cv2.connectedComponents(self.region.view(np.uint8))[1]
        gone = share_of_label(parts, found & moved, found & (moved | still)) > STILL
        self._score[gone], self.region = 0, self.region & ~gone

    def _by_flow(
        self,
        now: CellImage,
        change: CellChange,
        moved: Array,
        corners: Array,
        edges: Array,
        near: Array,
        is_driven: bool,
    ) -> tuple[Array, bool]:
        needs_proof = (
            not is_driven and np.count_nonzero(corners & ~near & ~self.region) > self._least
        )
        if not needs_proof and np.count_nonzero(edges & (self._score < MOST - 2)) < self._least:
            return corners, False
        flow = scene_flow(self._before, now, moved)
        if flow is None:
            return corners & (is_driven | near | self.region), False
        (u, v), (xx, xy, yy) = flow.transpose(2, 0, 1), change.tensor.transpose(2, 0, 1)
        crossing = xx * u * u + 2 * xy * u * v + yy * v * v
        crossed = crossing > np.maximum(MIN_CROSSING**2, MIN_SINE**2 * (u * u + v * v))
        passed = (corners | edges) & crossed | corners & (near | self.region)
        return passed, not is_driven and self._has_veered(u + 1j * v)

    def _has_veered(self, flow: Array) -> bool:
        shift, before = complex(flow.mean()), self._flow_direction
        if abs(shift) < 2 * flow.std():
            return False
        direction = cmath.phase(shift)
        has_veered = before is not None and abs(math.sin(direction - before)) > math.sin(MIN_VEER)
        if has_veered or before is None:
            self._flow_direction = direction
        return has_veered

    def _count(self, now, change, kinds, passed, corners, things):
        (moved, still, far), score, textured = kinds, self._score, change.is_textured
        shallow, deep = (
            np.minimum(now.depth, self._before.depth),
            np.maximum(now.depth, self._before.depth),
        )
        stepped = (deep < np.inf) & (deep > DEPTH_JUMP * shallow) & ~still
        gains = passed - 2.0 * (moved | stepped) - 0.5 * (~still & (score > 0))
        gains += 0.25 * (~textured & ~stepped & (score < 0))
        if things.any():
            inner = textured & (cv2.erode((things > 0).view(np.uint8), SQUARE) > 0)
            fit = share_of_label(things, inner * change.correlation, inner)
            if passed.any():
                is_cornered = share_of_label(things, corners & inner & passed, inner) > 0.1
                sways = (fit > SWAYING) & is_cornered
                gains[sways] = 1
                gains[sways & (fit > RIGID) & (score >= 0)] = FOUND
                self._is_close |= sways
        score += gains
        score[far] = np.minimum(score[far], 0)
        np.clip(score, LEAST, MOST, out=score)
        self._is_close &= score > 0

    def _outline(self, now: CellImage, is_textured: Array, far: Array, things: Array) -> None:
        score = self._score
        seeds = (score >= FOUND) & self._is_close
        if np.count_nonzero(seeds) < self._least:
            self.region = np.zeros_like(seeds)
            return
        is_open = ((score > 0) | ~is_textured & (score >= 0)) & ~far
        is_open &= ~is_behind(now.depth)
        seeds = parts_with(closed(seeds, 1), seeds, self._least / 2)
        region = grown(seeds, is_open) | self.region & is_open
        region |= parts_with(things > 0, seeds, self._least)
        region = parts_with(closed(region, 2), seeds & ~self._is_border, self._least)
        self.region = parts_with(region, self._is_border, 1)


def _motion(before: Array | None, now: Array | None) -> tuple[float, float]:
    """Metres, and radians of the optical axis. NaN without odometry."""
    if before is None or now is None:
        return math.nan, math.nan
    return math.dist(before[:3, 3], now[:3, 3]), math.dist(before[:3, 2], now[:3, 2])


def _median_depth(depths: Array) -> float:
    """Zero if most have no reading."""
    read = np.sort(depths[depths < np.inf])
    return float(read[len(read) // 2]) if 4 * len(read) > len(depths) else 0.0


def _corners(change: CellChange, still: Array) -> Array:
    """The still cells that have, with the still ones round them, edges of several directions."""
    still = still & (change.correlation > 0)
    sums = cv2.boxFilter(change.tensor * still[..., None], -1, (3, 3), normalize=False)
    xx, xy, yy = sums.transpose(2, 0, 1)
    mean, gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return still & (mean - gap > MIN_ISOTROPY * (mean + gap)) & (xx + yy > 3)
