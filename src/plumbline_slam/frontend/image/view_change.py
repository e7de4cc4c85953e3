"""Whether a camera has stayed where it was, by the edges that two of its small images share."""

from collections.abc import Sequence
from functools import cached_property

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.cell_change import CellChange, CellImage
from plumbline_slam.frontend.image.scene_flow import motion_field

DARK = 25.0
"""Mean grey level below which an image with no edges is of darkness, and not of a blank wall."""
KEPT = 0.7
"""Correlation from which a cell's edges are those of the other image."""
STRIP, INTACT = 5, 0.7
"""A vertical strip, STRIP cells wide, is intact if a share INTACT of its edges is kept."""
MIN_SHARE = 0.15
"""Least share of the motion-sensitive edges that lies in intact strips if the camera has not moved.
The rest may be hidden by a passer-by."""
ALIGNED_SHARE = 0.35
"""Least intact share after a search for the best alignment, which also lines up unrelated edges."""
STILL_SHARE = 0.9
"""Least intact share in a view that has not changed at all."""
DECK = 1 / 3
"""Edges in this share of the image, at its bottom, may be of the robot and prove no standstill."""
MIN_EDGES = 0.01
"""Sensitivity, as a share of a fully textured image's, from which a view can show a motion."""
ALONG_FLOW = 0.1
"""An edge with a smaller squared sine to the flow slides along itself, as a corridor's edges do."""
MAX_SHIFT = 0.09
"""Largest shift, in image widths, between two views that count as the same: about 6 degrees."""
NUDGED_ZOOMS = (1.03, 0.97, 1.06, 0.94)
"""Scale changes to try: those of a camera pushed about 0.1 m in a room."""
SATURATION = 32.0
"""Sobel response at which an edge counts fully in the search for that shift."""


class SmallView:
    def __init__(self, image: CellImage, mask: Array | None, ahead: Array) -> None:
        """`mask` is the full image's. `ahead` is the direction of travel in the optical frame."""
        self.image, self._mask, self._ahead = image, mask, ahead

    @cached_property
    def sensitivity(self) -> Array:
        """2 x rows x columns: how much each cell would change in a step ahead, and in a pan."""
        own = CellChange.between(self.image.gradients, self.image.gradients)
        rows, columns = own.is_textured.shape
        u, v = np.moveaxis(motion_field(self.image, self._ahead, np.zeros(3)), 2, 0)
        xx, xy, yy = np.moveaxis(own.tensor, 2, 0)
        squares = u**2 + v**2
        step = (xx * u**2 + 2 * xy * u * v + yy * v**2 - ALONG_FLOW * squares) / squares.max()
        is_used = own.is_textured
        if self._mask is not None:
            cells = cv2.resize(self._mask.view(np.uint8), (columns, rows), None, 0, 0, 0)
            is_used = is_used & (cells == 0)
        return np.array([step, xx - ALONG_FLOW]).clip(0.0) * is_used / is_used.size

    @property
    def edges(self) -> Array:
        """Total sensitivity to a step ahead, and to a pan."""
        return self.sensitivity.sum(axis=(1, 2))

    def turned(self, new_from_own: Array) -> "SmallView":
        """The view of a camera that is turned on the spot by this rotation (3x3)."""
        grey, camera = self.image.grey, self.image.camera
        height, width = grey.shape
        small = camera.resized(width, height, width / camera.width, height / camera.height)
        homography = small.matrix @ new_from_own @ np.linalg.inv(small.matrix)
        grey = cv2.warpPerspective(
            grey, homography, (width, height), borderMode=cv2.BORDER_REPLICATE
        )
        image = self.image._replace(grey=grey, gradients=np.array(cv2.spatialGradient(grey)))
        return SmallView(image, self._mask, self._ahead)

    @property
    def is_dark(self) -> bool:
        return bool(self.image.grey.mean() < DARK and self.edges.min() < MIN_EDGES)


def is_same_view(before: SmallView, now: SmallView, zooms: Sequence[float] = ()) -> bool:
    """Whether the views match, up to a passer-by, or else up to a small turn and one of `zooms`.

    Two views with no edges match.
    """
    richer, poorer = np.maximum(before.edges, now.edges), np.minimum(before.edges, now.edges)

    def keeps(gradients: Array, needed: Array) -> bool:
        intact = _intact(before, gradients).sum(axis=1)
        return bool(((intact >= needed) | (richer < MIN_EDGES)).all())

    # Edges that only one view has may be a passer-by's, unless the other has next to none.
    if keeps(now.image.gradients, MIN_SHARE * np.maximum(poorer, MIN_SHARE * richer)):
        return True
    zoomed = (_zoomed(now.image.grey, zoom) for zoom in (1.0, *zooms))
    aligned = (_shifted_onto(before.image.gradients, gradients) for gradients in zoomed)
    return any(keeps(gradients, ALIGNED_SHARE * richer) for gradients in aligned)


def is_still(before: SmallView, now: SmallView, motion: int) -> bool:
    """Whether the images rule out a `motion` of the camera: 0 for a step, 1 for a pan."""
    cells = before.sensitivity[motion]
    # A dark image's fixed-pattern noise stays in place however the camera moves.
    if (
        before.image.grey.mean() < DARK
        or cells[: round((1 - DECK) * len(cells))].sum() < MIN_EDGES / 4
    ):
        return False
    return bool(_intact(before, now.image.gradients)[motion].sum() >= STILL_SHARE * cells.sum())


def _intact(before: SmallView, gradients: Array) -> Array:
    """2 x strips: the sensitivity of each strip that is unchanged in `gradients`; else zero."""
    is_kept = CellChange.between(before.image.gradients, gradients).correlation > KEPT
    starts = np.arange(0, is_kept.shape[1], STRIP)
    whole, kept = (
        np.add.reduceat(cells.sum(axis=1), starts, axis=1)
        for cells in (before.sensitivity, before.sensitivity * is_kept)
    )
    return kept * (kept >= INTACT * whole)


def _zoomed(grey: Array, zoom: float) -> Array:
    """The gradients of the image, scaled about its middle."""
    height, width = grey.shape
    scaling = cv2.getRotationMatrix2D((width / 2, height / 2), 0.0, zoom)
    scaled = cv2.warpAffine(grey, scaling, (width, height), borderMode=cv2.BORDER_REPLICATE)
    return np.array(cv2.spatialGradient(scaled))


def _shifted_onto(target: Array, gradients: Array) -> Array:
    """`gradients`, moved by the whole pixels at which they correlate best with `target`."""
    reach = round(MAX_SHIFT * target.shape[2])
    first, second = (
        np.tanh(np.moveaxis(each, 0, 2) / np.float32(SATURATION)) for each in (target, gradients)
    )
    scores = cv2.matchTemplate(second, first[reach:-reach, reach:-reach], cv2.TM_CCORR)
    down, across = np.unravel_index(scores.argmax(), scores.shape)
    return np.roll(gradients, (reach - down, reach - across), axis=(1, 2))
