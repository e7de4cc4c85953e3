"""Gives a mode's structure stage frames whose mask includes what is fixed to the camera."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.image.body_mask import BodyDetector
from plumbline_slam.frontend.image.body_region import MIN_AREA, SQUARE, grown, occluders, parts_with
from plumbline_slam.frontend.image.cell_change import CellChange, CellImage, blend, swayed_tensor
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.frame import Frame
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.pipeline.stages import Stage

PERIOD = NS_PER_SECOND * 9 // 100
"""Between two looks, at the least."""
SETTLED_STRIDE = 5
"""While nothing is in doubt, only one look in so many is taken."""
MAX_HASTE, HASTE_GAIN = 20.0, 0.25
"""Doubt may bring on so many looks in a row, and each wait earns part of another. So a scene that
always leaves some, as a corridor does, costs little more."""
NOTE_AFTER = 5
"""The user is told of what has been seen so many times, by when its outline is known."""
GIVEN_REACH = 4
"""Half cells. What is found within so many of a given mask is the same thing."""
MAX_MISSED, MAX_EXCESS = 0.002, 1.1
"""A mask is kept until the body has that share of the image outside it, or needs so much less."""


def load_body_kernels(frame: Frame) -> None:
    """Those that run only once the scene moves, or something is found."""
    image = CellImage.of(frame.image, frame.depth, frame.camera, None)
    cells = occluders(image.depth, 1.0) > 0
    CellChange.between(image.gradients, image.gradients)
    blend(image.gradients, image.gradients, np.zeros(cells.shape))
    swayed_tensor(image.gradients, image.gradients, cells, 0)
    grown(cells, cells)


class Masked:
    """A structure stage, with the search for the body before it."""

    def __init__(self, structure: Stage) -> None:
        self._structure = structure
        self._detector: BodyDetector | None = None
        self._next_look, self._waits = 0, 0
        self._haste = MAX_HASTE
        self._cells: Array | None = None
        """What is masked, in half cells: the body, and one more for its outline and its sway."""
        self._given: Array | None = None
        self._mask: Array | None = None
        """The union of those two."""
        self._sightings = 0
        self.notes: tuple[str, ...] = ()
        """For the user, once something has been found."""

    def handle(self, message: Message) -> Sequence[Message]:
        if isinstance(message, Frame):
            cells = self._look(message) if self._is_due(message.stamp) else self._cells
            if cells is not self._cells or message.mask is not self._given:
                self._cells, self._given = cells, message.mask
                self._mask = _union(cells, message)
            if self._mask is not message.mask:
                message = replace(message, mask=self._mask)
        return self._structure.handle(message)

    def _is_due(self, stamp: int) -> bool:
        if self._detector is not None and stamp < self._next_look:
            return False
        self._next_look, self._waits = stamp + PERIOD, self._waits - 1
        return self._waits < 0

    def _look(self, frame: Frame) -> Array | None:
        """The cells to mask: the same array for as long as it serves."""
        now = CellImage.of(frame.image, frame.depth, frame.camera, frame.odom_from_camera)
        if self._detector is None:
            self._detector = BodyDetector(now)
            return None
        self._detector.update(now)
        if self._detector.is_settled or self._haste < 1:
            self._waits, self._haste = SETTLED_STRIDE - 1, min(self._haste + HASTE_GAIN, MAX_HASTE)
        elif self._detector.has_compared:
            self._haste -= 1
        region, old = self._detector.region, self._cells
        if not region.any():
            return None
        halves = region.repeat(2, axis=0).repeat(2, axis=1)
        cells = cv2.dilate(halves.view(np.uint8), SQUARE) > 0
        if frame.mask is not None:
            # Where the user has drawn the outline, that is the finer one.
            given = cv2.resize(frame.mask.view(np.uint8), cells.shape[::-1])
            is_new = cv2.dilate(given, SQUARE, iterations=GIVEN_REACH) == 0
            cells = parts_with(cells, is_new, MIN_AREA * cells.size)
            if not cells.any():
                return None
        self._sightings += self._detector.has_compared
        if self._sightings >= NOTE_AFTER and not self.notes:
            self.notes = (_note(region),)
        if old is None or np.count_nonzero(halves & cells & ~old) > MAX_MISSED * cells.size:
            return cells
        return old if np.count_nonzero(old) < MAX_EXCESS * np.count_nonzero(cells) else cells


def notes_of(structure: Stage) -> tuple[str, ...]:
    """What a structure stage has found fixed to the camera, for people to read."""
    return structure.notes if isinstance(structure, Masked) else ()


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
