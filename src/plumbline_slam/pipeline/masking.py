"""Adding what is fixed to the camera, such as the robot's deck, to each frame's mask."""

from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image.body_mask import BodyDetector
from plumbline_slam.frontend.image.body_region import MIN_AREA, SQUARE, grown, occluders, parts_with
from plumbline_slam.frontend.image.cell_change import CellChange, CellImage, blend, swayed_tensor
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.sensors.frame import Frame

PERIOD = NS_PER_SECOND * 9 // 100
"""Minimum time between two detector updates."""
SETTLED_STRIDE = 5
"""While the detector is settled, it is updated only once in this many periods."""
MAX_BUDGET, BUDGET_GAIN = 20.0, 0.25
"""Maximum budget of consecutive updates while unsettled, and the budget regained per wait. This
bounds the cost in a scene that never settles, such as a corridor."""
NOTE_AFTER = 5
"""Number of detections, enough to know the outline, after which the user is told."""
GIVEN_REACH = 4
"""Distance in half cells within which a detection counts as part of the user's mask."""
MAX_MISSED, MAX_EXCESS = 0.002, 1.1
"""The mask is rebuilt once the body outside it exceeds this fraction of the image, or once the
mask's area exceeds the needed area by this factor."""


def load_body_kernels(frame: Frame) -> None:
    """Compile the kernels that run only once the scene moves or a body is detected."""
    image = CellImage.of(frame)
    cells = occluders(image.depth, 1.0) > 0
    CellChange.between(image.gradients, image.gradients)
    blend(image.gradients, image.gradients, np.zeros(cells.shape))
    swayed_tensor(image.gradients, image.gradients, cells, 0)
    grown(cells, cells)


class BodyMask:
    def __init__(self) -> None:
        self._detector: BodyDetector | None = None
        self._next_update, self._waits = 0, 0
        self._budget = MAX_BUDGET
        self._cells: Array | None = None
        """The detected mask in half cells, dilated by one for the body's outline and sway."""
        self._given: Array | None = None
        self._mask: Array | None = None
        """The union of the detected and the given mask."""
        self._detections = 0
        self.notes: tuple[str, ...] = ()
        """For the user, once something has been found."""

    def masked(self, frame: Frame, reduced: Callable[[], CellImage]) -> Frame:
        """`reduced` gives the frame's small image, and is called only when an update is due."""
        cells = self._detect(frame, reduced()) if self._is_due(frame.stamp) else self._cells
        if cells is not self._cells or frame.mask is not self._given:
            self._cells, self._given = cells, frame.mask
            self._mask = _union(cells, frame)
        return frame if self._mask is frame.mask else replace(frame, mask=self._mask)

    def _is_due(self, stamp: int) -> bool:
        if self._detector is not None and stamp < self._next_update:
            return False
        self._next_update, self._waits = stamp + PERIOD, self._waits - 1
        return self._waits < 0

    def _detect(self, frame: Frame, now: CellImage) -> Array | None:
        """Update the detector. Returns the cells to mask: the same array while it still fits."""
        if self._detector is None:
            self._detector = BodyDetector(now)
            return None
        self._detector.update(now)
        if self._detector.is_settled or self._budget < 1:
            self._waits, self._budget = (
                SETTLED_STRIDE - 1,
                min(self._budget + BUDGET_GAIN, MAX_BUDGET),
            )
        elif self._detector.has_compared:
            self._budget -= 1
        region, old = self._detector.region, self._cells
        if not region.any():
            return None
        halves = region.repeat(2, axis=0).repeat(2, axis=1)
        cells = cv2.dilate(halves.view(np.uint8), SQUARE) > 0
        if frame.mask is not None:
            # Where the user gave a mask, its outline is the more accurate.
            given = cv2.resize(frame.mask.view(np.uint8), cells.shape[::-1])
            is_new = cv2.dilate(given, SQUARE, iterations=GIVEN_REACH) == 0
            cells = parts_with(cells, is_new, MIN_AREA * cells.size)
            if not cells.any():
                return None
        self._detections += self._detector.has_compared
        if self._detections >= NOTE_AFTER and not self.notes:
            self.notes = (_note(region),)
        if old is None or np.count_nonzero(halves & cells & ~old) > MAX_MISSED * cells.size:
            return cells
        return old if np.count_nonzero(old) < MAX_EXCESS * np.count_nonzero(cells) else cells


def notes_of(structure: Stage) -> tuple[str, ...]:
    """What a structure stage has found fixed to the camera, for people to read."""
    return getattr(structure, "notes", ())


def _note(region: Array) -> str:
    down, across = (np.argwhere(region).mean(axis=0) + 0.5) / region.shape * 3
    sides = ("top", "", "bottom")[int(down)], ("left", "", "right")[int(across)]
    return (
        f"Something moves with the camera: {region.mean():.0%} of the image, at the "
        f"{' '.join(filter(None, sides)) or 'middle'}. It is ignored while it stays. If it is part "
        "of the robot, input.mask can hide it from the first frame."
    )


def _union(cells: Array | None, frame: Frame) -> Array | None:
    if cells is None:
        return frame.mask
    size = frame.camera.width, frame.camera.height
    found = cv2.resize(cells.view(np.uint8), size, interpolation=cv2.INTER_NEAREST) > 0
    return found if frame.mask is None else found | frame.mask
