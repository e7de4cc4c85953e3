"""Tracking among things that move: when to look for them, and when they count as furniture."""

import math
from collections.abc import Callable

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd.dynamic_mask import DynamicMask, MotionDetector, Placed
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank, Reference
from plumbline_slam.modes.atlanta.matching import is_convincing
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.pipeline.messages import Structure
from plumbline_slam.pipeline.motion import Step
from plumbline_slam.vision.alignment import Alignment

MIN_SHARE, ALERT = 0.02, 3 * NS_PER_SECOND
"""For this long after a frame with this share masked, each is searched before it is aligned."""
SUDDEN = 0.1
"""If a prediction masks this much more of the image than the last fit did, it may be wrong."""
MAX_STEP_SIGMA, PATIENCE = 0.04, NS_PER_SECOND
"""Without odometry, its mask counts only if the step is known to these metres, and there has been a
fit within this time."""
WITNESSES, WITNESS_STALENESS = 2, 3.0
"""Near a crowd, a frame is compared with this many further keyframes, up to this staleness."""
UNDISTURBED = 0.97
"""With this share of the surface agreeing, nothing that matters has moved."""
MASK_CHANGE = 0.005
"""A frame is aligned again if its pose changes the dynamic mask by this share of the image."""
OUTLINE_SECONDS = 0.03
"""A rolling shutter and a late depth image misplace outlines by the turn in this time."""
SETTLING, SETTLED_SHARE = 2 * NS_PER_SECOND, 0.8
"""What is masked counts as furniture once this share of it has rested for this long."""


class Crowd:
    def __init__(self, bank: KeyframeBank) -> None:
        self._bank = bank
        self._last: StaticFrame | None = None
        self._seen_at = self._settled_at = -math.inf
        self._tracked_share, self._tracked_at = 0.0, -math.inf
        """Of the latest frame that had a fit."""
        self._resting: tuple[int, DynamicMask, Array] | None = None
        """The frame since which nothing masked has moved, with its `map_from_camera`."""

    def first(self, seen: Structure) -> StaticFrame:
        """A frame with nothing masked, from which the search goes on."""
        self._last = StaticFrame(seen, DynamicMask.empty(seen.view))
        return self._last

    def followed(
        self,
        seen: Structure,
        step: Step,
        velocity: Array,
        predict: Callable[[], tuple[Reference, Array]],
        align: Callable[[StaticFrame], Alignment],
        follow: Callable[[StaticFrame], Alignment | None],
    ) -> tuple[StaticFrame, Alignment | None]:
        """The frame without what moves in it, and its alignment by `follow`.

        Unlike `align`, that may change the keyframe. So `predict` gives the keyframe, with the
        expected `key_from_camera`.
        """
        last, whole = self._last, self.first(seen)
        assert last is not None
        since = last.dynamic, step.last_from_now, (seen.stamp - last.whole.stamp) / NS_PER_SECOND
        detector = MotionDetector(whole.dynamic, seen.surface, seen.directions.up, *since)
        slack = OUTLINE_SECONDS * math.hypot(*velocity[3:])

        def static_at(key: Reference, pose: Array) -> StaticFrame:
            mask = detector.detect(self._backgrounds(key, pose, seen.stamp), slack)
            return StaticFrame(seen, mask) if mask.share else whole

        frame = static_at(*predict()) if self._is_near(seen.stamp) else whole
        fit = follow(frame)
        # With a wrong prediction, the whole scene seems to have moved.
        if frame.dynamic.share > (self._tracked_share + SUDDEN if fit else 0.0):
            if is_convincing(plain := align(whole)):
                frame, fit = whole, plain
            elif not ((fit and is_convincing(fit)) or self._is_credible(seen.stamp, step)):
                frame, fit = whole, follow(whole)
        if fit is None or fit.surface_agreement < UNDISTURBED or not is_convincing(fit):
            # Someone close may be why there is no good fit, and then only the prediction shows it.
            (key, pose), is_credible = predict(), self._is_credible(seen.stamp, step)
            if fit is not None and (is_convincing(fit) or not is_credible):
                pose = fit.key_from_camera
            again = static_at(key, pose)
            if np.mean(again.dynamic.mask != frame.dynamic.mask) >= MASK_CHANGE:
                better = follow(again)
                if step.by_odometry or (better and (fit or is_credible)):
                    frame, fit = again, better
        if fit is not None:
            self._tracked_share, self._tracked_at = frame.dynamic.share, seen.stamp
        self._last = frame
        self._seen_at = seen.stamp if frame.dynamic.share > MIN_SHARE else self._seen_at
        return frame, fit

    def behind(self, frame: StaticFrame, key: Reference, key_from_camera: Array) -> Array:
        """The background of a keyframe made of this frame."""
        return frame.dynamic.background(self._backgrounds(key, key_from_camera, frame.whole.stamp))

    def settled(self, frame: StaticFrame, map_from_camera: Array) -> StaticFrame | None:
        """A tracked frame without its mask, if what that hides is furniture from now on."""
        resting, stamp = self._resting, frame.whole.stamp
        self._resting = (stamp, frame.dynamic, map_from_camera) if frame.dynamic.share else None
        if resting is None or self._resting is None:
            return None
        since, then, map_from_then = resting
        at_rest = frame.dynamic.at_rest(then.cells, se3.invert(map_from_then) @ map_from_camera)
        if np.count_nonzero(at_rest) <= SETTLED_SHARE * len(at_rest):
            return None
        if stamp - since < SETTLING:
            self._resting = resting
            return None
        self._settled_at, self._resting = stamp, None
        return self.first(frame.whole)

    def _is_credible(self, stamp: int, step: Step) -> bool:
        """Whether a mask that rests on the prediction alone can be believed."""
        is_tight = step.covariance.diagonal()[:3].max() < MAX_STEP_SIGMA**2
        return step.by_odometry or bool(is_tight and stamp - self._tracked_at < PATIENCE)

    def _is_near(self, stamp: int) -> bool:
        return stamp - self._seen_at < ALERT

    def _backgrounds(self, key: Reference, key_from_camera: Array, stamp: int) -> list[Placed]:
        """The keyframe's; and near a crowd those of others, which may see what it does not."""
        pose, others = key.map_from_key @ key_from_camera, []
        if self._is_near(stamp):
            nearest = self._bank.nearest(pose, WITNESS_STALENESS, key.id)
            others = [other for other in nearest if other.stamp >= self._settled_at][:WITNESSES]
        return [(each.background, se3.invert(each.map_from_key) @ pose) for each in (key, *others)]
