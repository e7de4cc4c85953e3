"""Things that are fixed to the camera, painted into frames that were made without them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from plumbline_slam.geometry.trajectory import NS_PER_SECOND

NOISE = 1.5  # grey levels
PLAIN_SHADE = 50
FLICKER = 0.25  # the share by which the light on a body changes, within seconds


@cache
def panels(width, height, seed=0):
    """Overlapping boxes and discs of many greys."""
    rng, image = np.random.default_rng(seed), np.full((480, 640), 110, np.uint8)
    for index in range(500):
        (x, y), (w, h) = rng.integers(-20, (640, 480)).tolist(), rng.integers(8, 70, 2).tolist()
        if index % 3:
            cv2.rectangle(image, (x, y), (x + w, y + h), int(rng.integers(30, 200)), -1)
        else:
            cv2.circle(image, (x, y), w // 3, int(rng.integers(30, 200)), -1)
    return cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA)


@dataclass(frozen=True)
class Body:
    covers: Callable
    """Whether it is at x and y, as shares of the image's width and height."""
    depth: Callable
    """Metres there; zero for no reading."""
    is_plain: bool = False
    sway: float = 0.0
    """To either side, as a share of the image's width."""

    def mask(self, frame):
        return self.covers(*self._places(frame))

    def painted(self, frame):
        (x, y), (height, width) = self._places(frame), frame.image.shape[:2]
        mask, seconds = self.covers(x, y), frame.stamp / NS_PER_SECOND % 1000
        shades = PLAIN_SHADE
        if not self.is_plain:
            where = (x * width - 0.5).astype(np.float32), (y * height - 0.5).astype(np.float32)
            shades = cv2.remap(panels(width, height), *where, cv2.INTER_LINEAR)[mask]
        noise = np.random.default_rng(frame.stamp).normal(0, NOISE, mask.sum())
        shades = (shades * (1 + FLICKER * np.sin(seconds)) + noise).clip(0, 255)
        image = frame.image.copy()
        np.atleast_3d(image)[mask] = shades[:, None]
        if frame.depth is None:
            return replace(frame, image=image)
        depth = np.where(mask, self.depth(x, y), frame.depth).astype(np.float32)
        return replace(frame, image=image, depth=depth)

    def _places(self, frame):
        height, width = frame.image.shape[:2]
        shift = self.sway * np.sin(5 * (frame.stamp / NS_PER_SECOND % 1000))
        x, y = (np.arange(width) + 0.5) / width - shift, (np.arange(height) + 0.5) / height
        return np.meshgrid(x, y)


DECK = Body(lambda x, y: y > 0.85, lambda x, y: 1.5 - y)
MAST = Body(lambda x, y: (x > 0.8) & (x < 0.88), lambda x, y: 0.45)
HOOD = Body(lambda x, y: np.hypot(x, y) < 0.35, lambda x, y: 0.45)
PERSON = Body(lambda x, y: abs(x - 0.5) < 0.2, lambda x, y: 0.8 + 3 * (x - 0.5) ** 2)
BODIES = {"deck": DECK, "plain deck": replace(DECK, is_plain=True), "mast": MAST}
