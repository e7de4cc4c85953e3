"""Faults, done to frames that were rendered clean."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from plumbline_slam import Frame
from plumbline_slam.geometry import se2
from plumbline_slam.geometry.trajectory import NS_PER_SECOND

SPELL = 2.0  # seconds that a fault lasts, unless it says otherwise
DROPPED_SHARE = 0.2
BLUR_LENGTH = 0.05  # of the image's width: a turn of 60 degrees a second, exposed for 50 ms
GAINS, GAIN_TIME = (0.35, 2.0, 1.0, 2.5, 0.5, 1.6), 2 / 3  # each in turn, for so many seconds
SLIP = (0.4, 0.0, math.radians(12.0))  # x, y and heading that the odometry counts too much


@dataclass(frozen=True)
class Fault:
    spoil: Callable[[Frame, float, np.random.Generator], Frame | None] = lambda frame, *_: frame
    """From a frame, and the seconds since the fault began. None drops the frame."""
    seconds: float = SPELL
    """Infinite for a fault of the whole run."""
    needs: str = "image"
    """The field that a run's frames must have."""
    slip: tuple[float, float, float] | None = None
    """What the odometry gains meanwhile, and keeps."""

    def span(self, frames, start):
        """The stamps from which and until which the data is bad, if it starts at that second."""
        if math.isinf(self.seconds):
            return frames[0].stamp, math.inf
        begin = frames[0].stamp + round(start * NS_PER_SECOND)
        return begin, begin + round(self.seconds * NS_PER_SECOND)

    def applied(self, frames, start, seed=0):
        (begin, end), rng = self.span(frames, start), np.random.default_rng(seed)
        for frame in _slipped(frames, begin, end, self.slip) if self.slip else frames:
            if not begin <= frame.stamp < end:
                yield frame
            elif spoilt := self.spoil(frame, (frame.stamp - begin) / NS_PER_SECOND, rng):
                yield spoilt


def _slipped(frames, begin, end, slip):
    shares = np.diff(np.clip([(f.stamp - begin) / (end - begin) for f in frames], 0, 1), prepend=0)
    shift = np.eye(4)
    for frame, share in zip(frames, shares, strict=True):
        pose = frame.odom_from_base
        on_floor = se2.on_floor(pose)
        shift = shift @ on_floor @ se2.lifted(share * np.array(slip)) @ np.linalg.inv(on_floor)
        yield replace(frame, odom_from_base=shift @ pose)


def _dropped(frame, _, rng):
    return None if rng.random() < DROPPED_SHARE else frame


def _black(frame, *_):
    return replace(frame, image=np.zeros_like(frame.image), depth=None)


def _blurred(frame, *_):
    length = round(BLUR_LENGTH * frame.camera.width) | 1
    return replace(frame, image=cv2.blur(frame.image, (length, 1)))


def _exposed(frame, seconds, _):
    gain = GAINS[int(seconds / GAIN_TIME) % len(GAINS)]
    return replace(frame, image=cv2.convertScaleAbs(frame.image, alpha=gain))


def _with_nan(values, seconds, rng):
    """All NaN in the first half of the spell; then some of it, and at least one."""
    is_nan = rng.random(np.shape(values)) < (1.0 if seconds < SPELL / 2 else 0.3)
    is_nan.flat[:1] = True
    return np.where(is_nan, np.nan, values).astype(values.dtype)


def _nan_in(name):
    def spoil(frame, *when):
        return replace(frame, **{name: _with_nan(getattr(frame, name), *when)})

    return Fault(spoil, needs=name)


def _nan_ranges(frame, *when):
    if frame.ranges is None:
        return frame
    distances = _with_nan(frame.ranges.distances, *when)
    return replace(frame, ranges=replace(frame.ranges, distances=distances))


FAULTS = {
    "clean": Fault(),
    "dropped": Fault(_dropped, math.inf),
    "blackout": Fault(_black),
    "gap": Fault(lambda *_: None),
    "blur": Fault(_blurred),
    "exposure": Fault(_exposed, len(GAINS) * GAIN_TIME),
    "slip": Fault(needs="odom_from_base", slip=SLIP),
    "nan-depth": _nan_in("depth"),
    "nan-odometry": _nan_in("odom_from_base"),
    "nan-mounting": _nan_in("base_from_camera"),
    "nan-ranges": Fault(_nan_ranges, needs="ranges"),
}
