"""Tracking in dynamic scenes: when to mask moving objects, and when they count as static."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.alignment import Alignment
from plumbline_slam.frontend.rgbd.dynamic_mask import DynamicMask, MotionDetector, Placed
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.modes.atlanta.keyframe_bank import KeyframeBank
from plumbline_slam.modes.atlanta.matching import is_convincing
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.relative_pose import RelativePose
from plumbline_slam.modes.atlanta.static_frame import StaticFrame
from plumbline_slam.sensors.motion import Step

MIN_SHARE, DYNAMIC_HOLD = 0.02, 3 * NS_PER_SECOND
"""Masked image share above which the scene is dynamic, and the time (ns) afterwards during which
frames are masked before alignment."""
MAX_MASK_GROWTH = 0.1
"""Growth of the masked image share since the last fit above which the prediction is suspect."""
MAX_STEP_SIGMA, PATIENCE = 0.04, NS_PER_SECOND
"""Largest step sigma (m) and time since the last fit (ns) at which a mask from the predicted pose
is trusted without odometry."""
BACKGROUND_KEYFRAMES, BACKGROUND_STALENESS = 2, 3.0
"""Number and largest staleness of further keyframes used as background in a dynamic scene."""
STATIC_AGREEMENT = 0.97
"""Surface agreement from which a convincing fit needs no new dynamic mask."""
MASK_CHANGE = 0.005
"""A frame is aligned again if its pose changes the dynamic mask by this share of the image."""
OUTLINE_SECONDS = 0.03
"""Seconds. Rolling shutter and depth delay displace outlines by the rotation in this time."""
SETTLING, SETTLED_SHARE = 2 * NS_PER_SECOND, 0.8
"""Time at rest (ns), and share of the mask at rest, after which masked objects count as static."""


class DynamicSceneTracker:
    def __init__(self, bank: KeyframeBank) -> None:
        self._bank = bank
        self._last: StaticFrame | None = None
        self._seen_at = self._settled_at = -math.inf
        self._tracked_share, self._tracked_at = 0.0, -math.inf
        """Masked share and stamp of the latest tracked frame."""
        self._resting: tuple[int, DynamicMask, Array] | None = None
        """The frame since which nothing masked has moved, with its `map_from_camera`."""

    def first(self, seen: Structure) -> StaticFrame:
        """The frame with an empty mask, from which motion detection restarts."""
        self._last = StaticFrame(seen, DynamicMask.empty(seen.view))
        return self._last

    def followed(
        self,
        seen: Structure,
        step: Step,
        velocity: Array,
        predict: Callable[[], RelativePose],
        align: Callable[[StaticFrame], Alignment],
        follow: Callable[[StaticFrame], Alignment | None],
    ) -> tuple[StaticFrame, Alignment | None]:
        """The frame with moving objects masked, and its alignment by `follow`.

        Unlike `align`, `follow` may change the keyframe, and with it what `predict` returns.
        """
        last, whole = self._last, self.first(seen)
        assert last is not None
        since = last.dynamic, step.last_from_now, (seen.stamp - last.whole.stamp) / NS_PER_SECOND
        detector = MotionDetector(whole.dynamic, seen.surface, seen.directions.up, *since)
        slack = OUTLINE_SECONDS * math.hypot(*velocity[3:])

        def static_at(pose: RelativePose) -> StaticFrame:
            mask = detector.detect(self._backgrounds(pose, seen.stamp), slack)
            return StaticFrame(seen, mask) if mask.share else whole

        frame = static_at(predict()) if self._is_near(seen.stamp) else whole
        fit = follow(frame)
        # With a wrong prediction, the whole scene seems to have moved.
        if frame.dynamic.share > (self._tracked_share + MAX_MASK_GROWTH if fit else 0.0):
            if is_convincing(plain := align(whole)):
                frame, fit = whole, plain
            elif not ((fit and is_convincing(fit)) or self._is_credible(seen.stamp, step)):
                frame, fit = whole, follow(whole)
        if fit is None or fit.surface_agreement < STATIC_AGREEMENT or not is_convincing(fit):
            # A close moving object may have spoilt the fit; only the predicted pose reveals that.
            pose, is_credible = predict(), self._is_credible(seen.stamp, step)
            if fit is not None and (is_convincing(fit) or not is_credible):
                pose = replace(pose, key_from_camera=fit.key_from_camera)
            again = static_at(pose)
            if np.mean(again.dynamic.mask != frame.dynamic.mask) >= MASK_CHANGE:
                better = follow(again)
                if step.by_odometry or (better and (fit or is_credible)):
                    frame, fit = again, better
        if fit is not None:
            self._tracked_share, self._tracked_at = frame.dynamic.share, seen.stamp
        self._last = frame
        self._seen_at = seen.stamp if frame.dynamic.share > MIN_SHARE else self._seen_at
        return frame, fit

    def behind(self, frame: StaticFrame, pose: RelativePose) -> Array:
        """The static background for a new keyframe made from this frame."""
        if not frame.dynamic.share:
            return frame.dynamic.cells
        return frame.dynamic.background(self._backgrounds(pose, frame.whole.stamp))

    def settled(self, frame: StaticFrame, map_from_camera: Array) -> StaticFrame | None:
        """The tracked frame without its mask, once the masked objects count as static."""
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
        """Whether a mask computed from the predicted pose alone can be trusted."""
        is_tight = step.covariance.diagonal()[:3].max() < MAX_STEP_SIGMA**2
        return step.by_odometry or bool(is_tight and stamp - self._tracked_at < PATIENCE)

    def _is_near(self, stamp: int) -> bool:
        return stamp - self._seen_at < DYNAMIC_HOLD

    def _backgrounds(self, pose: RelativePose, stamp: int) -> list[Placed]:
        """Backgrounds of the keyframe and, in a dynamic scene, of its neighbours, with poses."""
        keys, in_map = [self._bank[pose.key]], pose.map_from_camera
        if self._is_near(stamp):
            nearest = self._bank.nearest(in_map, BACKGROUND_STALENESS, pose.key)
            keys += [key for key in nearest if key.stamp >= self._settled_at][:BACKGROUND_KEYFRAMES]
        return [(key.background, se3.invert(key.map_from_key) @ in_map) for key in keys]
