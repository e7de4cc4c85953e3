"""A mode's stages on a run that extends a stored map.

The run is mapped in a frame of its own, as any other. Tracking also looks for it in the stored map,
and each find is an anchor. Mapping lays the run onto those.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.maps.joining import join_run
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.fixes import Anchor, Hint
from plumbline_slam.pipeline.localiser import Localiser
from plumbline_slam.pipeline.messages import NO_KEYFRAME, Lost, Message, Pose
from plumbline_slam.pipeline.stages import MappingStage, Stage
from plumbline_slam.pipeline.tear_watch import TearWatch
from plumbline_slam.pipeline.tracking_state import TrackingState

VAGUE = 1.0
"""Metres of sigma beyond which a pose in the map is weak, however well the run itself tracks."""
MAX_ANCHORS = 2000
"""Beyond so many, every other one is dropped."""
LEVER = 1.0
"""Metres at which an anchor's angles count as distances."""
OUTLIER_RATIO, TRIMMINGS = 3.0, 2
"""An anchor that misses by this multiple of the median is left out, so many times over."""


class ExtendingTracking:
    def __init__(self, tracking: Stage, localiser: Localiser) -> None:
        self._tracking, self._localiser = tracking, localiser
        self._last: tuple[Pose, Pose] | None = None
        """The latest pose in the run's own frame and in the map, once it has been found."""
        self._watch = TearWatch()

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Hint):
            self._localiser.suggest(message.fix)
            return []
        answers: list[Message] = []
        for answer in self._tracking.handle(message):
            answers += self._placed(message, answer) if isinstance(answer, Pose) else [answer]
        return answers

    def _placed(self, seen: Message, own: Pose) -> list[Message]:
        self._localiser.follow(seen, own)
        if (fix := self._localiser.estimate) is not None:
            pose = replace(own, map_from_camera=fix.map_from_camera, covariance=fix.covariance)
        elif self._last is not None:
            pose = _carried_on(*self._last, own)
        else:
            return [Lost(own.stamp, own)]
        if self._localiser.is_doubted or pose.covariance.diagonal()[:3].max() > VAGUE**2:
            pose = replace(pose, state=max(pose.state, TrackingState.WEAK))
        is_fresh = fix is not None and self._localiser.has_fresh_fix
        self._watch.follow(own, pose.map_from_camera if is_fresh else None)
        if fix is None:
            return [pose]
        self._last = own, pose
        if not is_fresh or own.keyframe == NO_KEYFRAME:
            return [pose]
        is_torn = self._watch.is_torn
        return [pose, Anchor(own.stamp, own.keyframe, own.keyframe_from_camera, fix, is_torn)]


def _carried_on(own_then: Pose, then: Pose, own: Pose) -> Pose:
    """Far into new rooms, the run's own frame stays where it was last found."""
    map_from_run = then.map_from_camera @ se3.invert(own_then.map_from_camera)
    turn = se3.turned_axes(map_from_run)
    covariance = then.covariance + turn @ own.covariance @ turn.T
    return replace(own, map_from_camera=map_from_run @ own.map_from_camera, covariance=covariance)


class ExtendingMapping:
    def __init__(self, mapping: MappingStage, stored: Map) -> None:
        self._mapping, self.stored = mapping, stored
        self._anchors: list[Anchor] = []
        self.torn_at: int | None = None
        """The stamp from which the run no longer fits the map in one piece, and is not added."""

    @property
    def is_joined(self) -> bool:
        """Whether the run has reached a known place."""
        return bool(self._anchors)

    def handle(self, message: Message) -> Sequence[Message]:
        if not isinstance(message, Anchor):
            return self._mapping.handle(message)
        if message.is_torn and self.torn_at is None:
            self.torn_at = message.stamp
        if len(self._anchors) >= MAX_ANCHORS:
            del self._anchors[1::2]
        self._anchors.append(message)
        return []

    def optimise(self) -> None:
        self._mapping.optimise()

    def recap(self, searched: int) -> Sequence[Message]:
        return self._mapping.recap(searched)

    def own_snapshot(self, is_brief: bool = False) -> Map:
        """This run alone, in its own frame."""
        return self._mapping.snapshot(is_brief)

    def snapshot(self, is_brief: bool = False) -> Map:
        if not self.is_joined or self.torn_at is not None:
            return self.stored
        run = self.own_snapshot(is_brief)
        map_from_run = self.map_from(run)
        return self.stored if map_from_run is None else join_run(self.stored, run, map_from_run)

    def map_from(self, run: Map) -> Array | None:
        """The rigid motion that best lays a snapshot of the run onto the anchors, if it has any."""
        anchors = [anchor for anchor in self._anchors if anchor.keyframe < len(run.keyframes)]
        if not anchors:
            return None
        keyframes = sim3.scaled(run.keyframes.poses, run.mode_arrays.get("keyframe_scales", 1.0))
        own = sim3.rigid(
            np.array([keyframes[a.keyframe] @ a.keyframe_from_camera for a in anchors])
        )
        source = _tripods(own)
        target = _tripods(np.array([anchor.fix.map_from_camera for anchor in anchors]))
        is_kept, is_level = np.ones(len(anchors), bool), run.is_level and self.stored.is_level
        for _ in range(TRIMMINGS + 1):
            motion = _fit(source[is_kept].reshape(-1, 3), target[is_kept].reshape(-1, 3), is_level)
            misses = np.linalg.norm(source @ motion[:3, :3].T + motion[:3, 3] - target, axis=(1, 2))
            is_kept = misses <= OUTLIER_RATIO * np.median(misses)
        return motion


def _tripods(poses: Array) -> Array:
    """Nx6x3: points along each pose's axes, both ways."""
    arms = LEVER * poses[:, :3, :3].transpose(0, 2, 1)
    return poses[:, None, :3, 3] + np.concatenate([arms, -arms], axis=1)


def _fit(source: Array, target: Array, is_level: bool) -> Array:
    """Between two level maps it only turns about z."""
    rigid = se3.fit_rigid(source, target)
    # A map from an early release may lie on its side and still claim to be level.
    if not is_level or rigid[2, 2] < np.cos(np.pi / 4):
        return rigid
    start, end = ((points - points.mean(axis=0))[:, :2] @ (1, 1j) for points in (source, target))
    turn = se3.rotation_from_vector(np.array([0.0, 0.0, np.angle(np.vdot(start, end))]))
    return se3.compose(turn, target.mean(axis=0) - turn @ source.mean(axis=0))
