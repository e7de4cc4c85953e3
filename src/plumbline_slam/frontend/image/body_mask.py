"""Finding what is fixed to the camera: the robot's own body, or a person who keeps pace.

Such an object corrupts tracking, so no pose is used. Each image cell keeps a gradient template.
Whenever the scene has moved, a cell's score rises if it still fits its template, and falls if not.
Four things are static in the image without being fixed to the camera, and gain no score:

- all the scene, before a camera at rest. So there must be more that moves than that stays, across
  the image's width, and odometry must agree;
- an edge that slides along itself, as in a corridor. So the scene's flow must cross an edge;
- the floor's depth. So depth counts only on what stands out from its surroundings;
- a far scene, under translation. So a cell must be near, low in the image, or last through a turn.
"""

import cmath
import math
from typing import NamedTuple

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.body_region import (
    DEPTH_JUMP,
    MIN_AREA,
    SQUARE,
    closed,
    grown,
    is_behind,
    occluders,
    parts_of,
    parts_with,
)
from plumbline_slam.frontend.image.cell_change import CellChange, CellImage, blend, swayed_tensor
from plumbline_slam.frontend.image.scene_flow import fitted_flow, odometry_flow

MOVED, STILL, RIGID = 0.3, 0.8, 0.93
"""Correlations with a template, for shifts of about 2, 0.7 and 0.4 pixels of the small image."""
MAX_SWAY = 3
"""Pixels of the small image by which an occluder may shift as a whole."""
DEPTH_SWAY = 1.06
"""Factor by which a cell's depth may change and still count as steady."""
MIN_MOVED = 0.03
MIN_SPREAD = 0.15
"""The scene has moved if a share MIN_MOVED of the cells has, and the sigma of their columns exceeds
MIN_SPREAD of the image's width."""
MIN_ISOTROPY = 0.15
"""Least eigenvalue ratio of the structure tensor that rules out the aperture problem."""
MIN_CROSSING, MIN_SINE = 2.0, 0.55
"""Least flow across an edge: in pixels (MIN_CROSSING), and as a share of the flow (MIN_SINE)."""
NEAR, FAR = 0.6, 0.85
"""Shares of the scene's depth, below which a cell is near, and above which it is far."""
LOW = 0.2
"""The bottom share of the image, where indoors nothing is far."""
FOUND, MOST, LEAST = 4.0, 10.0, -3.0
"""Cell scores, in comparisons passed: the masking threshold, the upper and the lower bound."""
MIN_STEP, MIN_TURN = 0.02, math.radians(3.0)
"""Odometry thresholds: MIN_STEP (m or rad) exceeds jitter; MIN_TURN (rad) shifts a far scene."""
DISTANCES = 0.3, 4.0
"""Metres between which an edge is taken to lie, for the flow that odometry predicts."""
MIN_VEER = math.radians(30.0)
"""Without odometry: a change in the flow's direction that one straight translation cannot give."""
TEMPLATE_GAIN = 0.25
"""Gain of the running mean that updates a persistent cell's template, so the background fades."""


class _Comparison(NamedTuple):
    """One image compared with the templates. The arrays have one entry per cell."""

    image: CellImage
    change: CellChange
    moved: Array
    still: Array
    corners: Array
    """Still cells whose still 3x3 neighbourhood has edges of several directions."""
    near: Array
    far: Array
    """A cell without depth is neither near nor far."""
    has_depth: bool
    """Whether the moving part of the scene has depth readings."""


class BodyDetector:
    """For the images of one camera, in order."""

    def __init__(self, first: CellImage) -> None:
        shape = first.depth.shape
        self.region = np.zeros(shape, bool)
        """The cells that are fixed to the camera."""
        self.has_compared = False
        """Whether the scene had moved enough for the last image to count."""
        self.is_settled = False
        """Whether the last comparison left no undecided cells, so that the next can be deferred."""
        self._before = first
        """The last image at which the scene had moved."""
        self._template = first.gradients.copy()
        self._score = np.zeros(shape, np.float32)
        self._streak = np.zeros(shape, np.int64)
        """Number of comparisons for which each cell has been still. A failed one halves it."""
        self._is_close = np.zeros(shape, bool)
        """Whether a cell has been shown not to be part of a far scene."""
        self._is_low = np.zeros(shape, bool)
        self._is_low[round((1 - LOW) * shape[0]) :] = True
        self._is_border = np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)
        self._least = MIN_AREA * self.region.size
        self._comparisons = 0
        self._flow_direction: float | None = None

    def update(self, now: CellImage) -> None:
        change = CellChange.between(self._template, now.gradients)
        # What lies behind an outline may turn from darker to brighter.
        still = change.is_textured & (np.abs(change.correlation) > STILL)
        moved = change.is_textured & (change.correlation < MOVED) & ~still
        self._release(now, moved, still)
        self.has_compared = False
        step, turn = _motion(self._before.odom_from_camera, now.odom_from_camera)
        if np.count_nonzero(moved) < MIN_MOVED * moved.size or max(step, turn) < MIN_STEP:
            return
        # Occluders may move independently, so they are no evidence of camera motion.
        objects = occluders(now.depth, FAR * _upper_quartile(now.depth.ravel()))
        scene = moved & (cv2.dilate((objects > 0).view(np.uint8), SQUARE) == 0)
        if (count := np.count_nonzero(scene)) < MIN_MOVED * moved.size:
            return
        comparison = self._compare(now, change, moved, still, scene)
        at_rest = (
            comparison.corners & ~comparison.near & ~self.region & (comparison.far | ~self._is_low)
        )
        if 2 * np.count_nonzero(at_rest) > count:
            return
        self._comparisons += 1
        # A body is mostly there from the start, and takes a few comparisons to show.
        self.has_compared, self.is_settled = True, self._comparisons > 2 * FOUND
        self._streak = np.where(still, self._streak + 1, self._streak // 2)
        gains, swaying = self._losses(comparison), np.zeros_like(still)
        is_driven = not math.isnan(step)
        if is_driven or np.nonzero(scene)[1].std() > MIN_SPREAD * moved.shape[1]:
            gains += self._gains(comparison, is_driven, turn > MIN_TURN)
            swaying = self._score_occluders(comparison, objects, gains)
        self._score = np.clip(self._score + gains, LEAST, np.where(comparison.far, 0, MOST))
        self._is_close = (self._is_close | self.region) & (self._score > 0)
        self._outline(comparison, objects)
        shares = np.where(self._streak > FOUND, TEMPLATE_GAIN, self._streak == 0)
        blend(self._template, now.gradients, shares * ~swaying)
        self._before = now
        self._unsettle(self._score > 0.5)

    def _unsettle(self, cells: Array) -> None:
        if np.count_nonzero(cells & ~self.region) >= 2 * self._least:
            self.is_settled = False

    def _release(self, now: CellImage, moved: Array, still: Array) -> None:
        """Forget each part of the region that has gone, even if the camera is at rest."""
        found = self.region & (self._score >= FOUND)
        if np.count_nonzero(found & moved) < self._least / 2:
            return
        stays = _is_steady(self._before.depth, now.depth)
        count, parts = parts_of(self.region)
        against, in_favour = (
            np.bincount(parts[found & each], minlength=count)
            for each in (moved & ~stays, still | stays)
        )
        gone = (against > FOUND * in_favour)[parts]
        self._score[gone], self._streak[gone], self.region = 0, 0, self.region & ~gone

    def _compare(
        self, now: CellImage, change: CellChange, moved: Array, still: Array, scene: Array
    ) -> _Comparison:
        # Take the nearer of the two depths, so that newly uncovered background does not count.
        limit = FAR * _upper_quartile(np.minimum(self._before.depth, now.depth)[scene])
        has_depth = (now.depth < np.inf) & (limit > 0)
        nearest = cv2.erode(now.depth, SQUARE)
        if len(own := nearest[self.region & has_depth & still & (self._score >= 2 * FOUND)]):
            # A close wall must not make the known body count as far.
            limit = max(limit, DEPTH_JUMP * float(np.median(own)))
        near, far = has_depth & (nearest < limit * NEAR / FAR), has_depth & (nearest > limit)
        same = still & (change.correlation > 0)
        sums = cv2.boxFilter(change.tensor * same[..., None], -1, (3, 3), normalize=False)
        corners = same & _is_isotropic(sums) & (sums[..., 0] + sums[..., 2] > 3)
        return _Comparison(now, change, moved, still, corners, near, far, limit > 0)

    def _losses(self, comparison: _Comparison) -> Array:
        """Per-cell score change from contrary evidence, and the recovery of negative scores."""
        depths, score = (comparison.image.depth, self._before.depth), self._score
        deep = np.maximum(*depths)
        stepped = (deep < np.inf) & (deep / DEPTH_JUMP > np.minimum(*depths)) & ~comparison.still
        losses = -2.0 * (comparison.moved | stepped) - 0.5 * (~comparison.still & (score > 0))
        # An outline that has lasted is now and then hidden by the texture behind it.
        losses[self._streak >= FOUND] /= 4
        is_quiet = ~comparison.change.is_textured & ~stepped
        is_kept = self.region & comparison.still & (self._streak >= 2 * FOUND)
        return losses + (score < 0) * (0.25 * is_quiet + comparison.still) + 0.5 * is_kept

    def _gains(self, comparison: _Comparison, is_driven: bool, has_turned: bool) -> Array:
        """Per-cell score gain for staying still where the scene would have moved."""
        corners = comparison.corners & ~comparison.far
        edges = comparison.still & ~comparison.corners & ~comparison.far & (self._streak >= FOUND)
        # With nothing but images, only a common flow tells the camera's motion from a crowd's.
        is_proven = is_driven or comparison.has_depth
        passed, crossed = corners & (is_proven | self.region), np.zeros_like(edges)
        is_sure = (self._score >= 2 * FOUND) & self._is_close
        unproven = corners & ~(passed & (is_driven | comparison.near | self._is_low | self.region))
        if np.count_nonzero(unproven | edges & ~is_sure) > self._least:
            if is_driven:
                flows = [odometry_flow(self._before, comparison.image, each) for each in DISTANCES]
                crossed = _is_crossed(comparison.change.tensor, *flows)
            elif (flow := fitted_flow(self._before, comparison.image, comparison.moved)) is None:
                # The flow may be found over a shorter interval.
                self._unsettle(edges)
            else:
                crossed = _is_crossed(comparison.change.tensor, flow, flow)
                if not is_proven and self._shows_rest(comparison, crossed):
                    return -2.0 * (comparison.still & ~self.region)
                has_turned = self._has_veered(flow)
        gains = (passed | corners & crossed) + 2.0 * (edges & crossed)
        self._is_close |= (gains > 0) & (comparison.near | self._is_low | has_turned)
        return gains

    def _shows_rest(self, comparison: _Comparison, crossed: Array) -> bool:
        """Whether a static part touches no image border, like background between passing people."""
        stayed = closed(comparison.still & crossed | self.region, 1)
        floating = comparison.corners & crossed & ~parts_with(stayed, self._is_border, 1)
        return bool(np.count_nonzero(floating) > self._least / 2)

    def _has_veered(self, flow: Array) -> bool:
        shifts, before = flow[..., 0] + 1j * flow[..., 1], self._flow_direction
        if abs(shifts.mean()) < 2 * shifts.std():
            return False
        direction = cmath.phase(shifts.mean())
        has_veered = before is not None and abs(math.sin(direction - before)) > math.sin(MIN_VEER)
        if has_veered or before is None:
            self._flow_direction = direction
        return has_veered

    def _score_occluders(self, comparison: _Comparison, objects: Array, gains: Array) -> Array:
        """Set `gains` of the occluders that fit their template as a whole. Returns swaying
        cells."""
        swaying = np.zeros(objects.shape, bool)
        is_steady = _is_steady(self._before.depth, comparison.image.depth)
        for label in np.flatnonzero(np.bincount(objects.ravel())[1:] > 2 * self._least) + 1:
            cells = objects == label
            inner = comparison.change.is_textured & (cv2.erode(cells.view(np.uint8), SQUARE) > 0)
            if not cells[self._is_border].any():
                continue
            is_cornered = np.count_nonzero(comparison.corners & inner) > self._least / 2
            fit = np.median(comparison.change.correlation[inner]) if is_cornered else 0.0
            # The scene may touch the occluder, so use only cells of steady depth.
            own = cells & is_steady
            if np.count_nonzero(inner) < self._least:
                # An untextured occluder is judged by its outline.
                outline = cv2.dilate(cells.view(np.uint8), SQUARE) > 0
                if np.count_nonzero(gains[outline] > 1) < self._least / 2:
                    gains[own & self.region & ~comparison.moved] = 0
                    continue
                gains[own] = 2
            elif fit > STILL:
                # Mask a rigid occluder with no contrary evidence at once: tracking cannot wait.
                own &= ~comparison.moved
                gains[own] = np.where((fit > RIGID) & (self._score[own] >= 0), FOUND, 1)
            else:
                tensor = swayed_tensor(self._template, comparison.image.gradients, inner, MAX_SWAY)
                if not (tensor[0] + tensor[2] > STILL and _is_isotropic(tensor)):
                    continue
                gains[own] = np.where(self._score[own] < 0, 1, 0.6)
                swaying |= cells
            self._is_close |= own
            self.is_settled &= bool(self.region[own].any())
        return swaying

    def _outline(self, comparison: _Comparison, objects: Array) -> None:
        score = self._score
        seeds = (score >= FOUND) & self._is_close
        if np.count_nonzero(seeds) < self._least:
            self.region = np.zeros_like(seeds)
            return
        is_open = (score > 0) | ~comparison.change.is_textured & (score >= 0)
        depth = comparison.image.depth
        reach = DEPTH_JUMP * _upper_quartile(depth[seeds & ~is_behind(depth)])
        is_open &= (depth == np.inf) | (depth < reach) & ~is_behind(depth)
        # Extend along the whole persistent outline: the flow may have crossed only parts of it.
        outline = grown(seeds, closed(self._streak >= 2 * FOUND, 1) & ~comparison.far)
        outline = parts_with(closed(outline, 1), seeds, self._least / 2)
        region = grown(outline, is_open) | self.region & is_open
        region |= parts_with((objects > 0) & (score >= 0), seeds, self._least)
        region = parts_with(closed(region, 2), outline & ~self._is_border, self._least)
        self.region = parts_with(region, self._is_border, 1)


def _motion(before: Array | None, now: Array | None) -> tuple[float, float]:
    """Translation (m) and rotation of the optical axis (rad); NaN without odometry."""
    if before is None or now is None:
        return math.nan, math.nan
    return math.dist(before[:3, 3], now[:3, 3]), math.dist(before[:3, 2], now[:3, 2])


def _is_steady(depth: Array, other: Array) -> Array:
    return (depth < DEPTH_SWAY * other) & (other < DEPTH_SWAY * depth)


def _upper_quartile(depths: Array) -> float:
    """Upper quartile of the depth readings (m); zero unless over a quarter of cells have one."""
    read = np.sort(depths[depths < np.inf])
    return float(read[3 * len(read) // 4]) if 4 * len(read) > len(depths) else 0.0


def _is_isotropic(tensor: Array) -> Array:
    xx, xy, yy = tensor[..., 0], tensor[..., 1], tensor[..., 2]
    mean, gap = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return mean - gap > MIN_ISOTROPY * (mean + gap)


def _is_crossed(tensor: Array, flow: Array, other: Array) -> Array:
    """Whether two flows, and so all between them, cross each cell's edges the same way."""
    xx, xy, yy = tensor.transpose(2, 0, 1)
    (u, v), (p, q) = flow.transpose(2, 0, 1), other.transpose(2, 0, 1)
    is_crossed = xx * u * p + xy * (u * q + v * p) + yy * v * q > 0
    for x, y in ((u, v), (p, q)):
        least = np.maximum(MIN_CROSSING**2, MIN_SINE**2 * (x * x + y * y))
        is_crossed &= xx * x * x + 2 * xy * x * y + yy * y * y > least
    return is_crossed
