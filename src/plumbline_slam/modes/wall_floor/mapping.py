"""The mapping stage: data association, smoothing and odometry scale (Ta et al., Sec. 4.2)."""

from dataclasses import replace
from itertools import islice

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.map.landmarks.floor_corners import Landmarks, matched, placed
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.wall_floor import odometry_scale
from plumbline_slam.modes.wall_floor.corner_map import NODE, CornerMap
from plumbline_slam.modes.wall_floor.messages import (
    WallKeyframe,
    WallLoopClosure,
    WallLoopQuery,
    WallMap,
)
from plumbline_slam.modes.wall_floor.settings import WallFloorSettings
from plumbline_slam.modes.wall_floor.snapshot import MIN_LANDMARK_OBSERVATIONS, make_snapshot
from plumbline_slam.modes.wall_floor.wall_votes import wall_rays
from plumbline_slam.pipeline.messages import Message
from plumbline_slam.sensors.wheel_odometry import base_shifts
from plumbline_slam.vehicle.snapshot import KeyframeRecord

WINDOW = 8
"""Number of newest keyframes that are smoothed when one arrives."""
IN_SIGHT, FLEETING = 10, 3
"""Number of keyframes for which a landmark stays a match candidate: if confirmed, and if not. An
intermittent reflection is thus soon dropped."""
REVISIT = 30
"""On a later lap, landmarks created within this many keyframes of the last match are candidates."""
SCALE_SPAN = 24
"""Number of latest keyframes whose observations give a landmark's scale estimate."""
SCALE_VOTES = 100
"""Number of latest per-landmark scale estimates that are fused during the run."""
LOOP_WIDTHS = (1e6, 1e2, 1.0)
"""Annealing schedule after a loop closure, in multiples of the robust kernel's width."""
FINAL_WIDTHS = (10.0, 1.0)
LOOP_SIGMA = 0.05
"""Metres."""
UNLEARNT, SHARED_ERROR = 0.5, 0.5
"""While the scale's sigma exceeds `UNLEARNT` times its initial value, the fraction `SHARED_ERROR`
of it is correlated between successive steps."""


class Mapping:
    def __init__(self, settings: WallFloorSettings) -> None:
        self._settings = settings
        self._map = CornerMap(settings.odometry)
        self._keyframes: list[KeyframeRecord] = []
        self._votes: dict[int, Array] = {}
        """Estimates of the odometry scale, by landmark id."""
        self._loops: list[WallLoopClosure] = []
        self._azimuths: Array = np.empty(0)
        self._epoch = 0
        self._unscaled = 0.0
        """Sigma of the distance travelled before the scale was learnt, in metres."""
        self._revisit = -REVISIT, -REVISIT
        """The latest keyframe that matched an earlier lap's landmark, and that landmark's first."""
        self._oldest_moved = 0
        """The first keyframe whose current pose has not been sent to loop closing."""

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, WallKeyframe) and message.id == len(self._keyframes):
            around = self._insert(message)
            place = self._place(message.id, self._oldest_moved, around)
            self._oldest_moved = len(self._keyframes)
            return [self._local_map(), place]
        if isinstance(message, WallLoopClosure):
            self._correct(message)
            return [self._local_map()]
        return []

    def optimise(self) -> None:
        self._agree_on_scale(len(self._votes))
        self._smooth(0, FINAL_WIDTHS)

    def snapshot(self, is_brief: bool = False) -> Map:
        parts = self._map, self._keyframes, self._loops, self._azimuths
        return make_snapshot(*parts, self._settings.grid, is_brief)

    def recap(self, searched: int) -> list[Message]:
        return [
            replace(self._place(k, k, self._around(k)), is_searched=k < searched)
            for k in range(len(self._keyframes))
        ]

    def _insert(self, keyframe: WallKeyframe) -> Landmarks:
        """Add a keyframe. Returns the landmarks around it."""
        corners, newest, self._azimuths = self._map, keyframe.id, keyframe.azimuths
        noise = self._settings.odometry.noise
        sigma = float(noise.position_sigmas(keyframe.step, corners.calibration.scale_sigma))
        pose = self._add_node(keyframe)
        ids = self._in_sight()
        rows = matched(keyframe.corners, pose, sigma, corners.known(ids))
        found = np.append(ids, -1)[rows]
        corners.observe(keyframe.corners, found)
        makers = corners.landmarks.rows["first"][found[found >= 0]]
        if len(earlier := makers[makers < newest - 2 * REVISIT]):
            self._revisit = newest, int(earlier.max())
        self._smooth(max(newest - WINDOW, 0))
        self._vote_on_scale(found[found >= 0])

        variance = sigma**2 * bool(newest)
        drift = variance + (
            self._keyframes[-1].drift + self._scale_variance(keyframe) if newest else 0.0
        )
        oldest_covisible = self._revisit[1] if newest - self._revisit[0] < REVISIT else newest
        if len(earlier):
            drift = min(drift, self._keyframes[oldest_covisible].drift + LOOP_SIGMA**2)
        around = self._around(newest)
        rays = wall_rays(keyframe.foot, around.poses)
        view = keyframe.stamp, keyframe.ground_from_camera, keyframe.base, rays
        self._keyframes.append(
            KeyframeRecord(*view, keyframe.thumbnail, variance, drift, oldest_covisible)
        )
        return around

    def _scale_variance(self, keyframe: WallKeyframe) -> float:
        """Variance added by the unlearnt scale. Its error is common to all steps, so sigmas add."""
        sigma, before = self._map.calibration.scale_sigma, self._unscaled
        if sigma > UNLEARNT * self._settings.odometry.scale_error:
            length = abs(base_shifts(keyframe.step, self._map.base))
            self._unscaled += SHARED_ERROR * sigma * float(length)
        return self._unscaled**2 - before**2

    def _add_node(self, keyframe: WallKeyframe) -> se2.Pose2:
        corners, pose, driven = self._map, tuple(keyframe.step.tolist()), np.zeros(2)
        if keyframe.id:
            last = corners.nodes.rows[-1]
            step = corners.calibration.corrected(keyframe.step, corners.base)
            x, y, yaw = se2.compose(tuple(last["pose"].tolist()), tuple(step.tolist()))
            pose = x, y, yaw + se2.wrapped(keyframe.yaw - yaw) * np.isfinite(keyframe.yaw_sigma)
            shift = base_shifts(keyframe.step, corners.base)
            driven = (
                last["driven"]
                + se2.turned(np.array([[shift.real, shift.imag]]), last["pose"][2])[0]
            )
        else:
            corners.base = keyframe.base
        motion = keyframe.step, keyframe.turn_sigma, keyframe.yaw, keyframe.yaw_sigma
        counts = len(corners.observations.rows), len(corners.landmarks.rows)
        corners.nodes.extend(np.array([(pose, *motion, driven, *counts)], NODE))
        return pose

    def _in_sight(self) -> Array:
        """Ids of the landmarks that the newest keyframe, or the next, may observe."""
        corners, (found_at, maker) = self._map, self._revisit
        made, counts = corners.nodes.rows["made"], corners.landmarks.rows["count"]
        newest = len(made) - 1
        ids = corners.since(newest - IN_SIGHT)["landmark"]
        if newest - found_at < REVISIT:
            span = np.clip([maker - REVISIT, maker + newest - found_at + REVISIT], 0, newest)
            ids = np.append(ids, np.arange(*made[span]))
        return np.union1d(
            ids[counts[ids] >= MIN_LANDMARK_OBSERVATIONS],
            corners.since(newest - FLEETING)["landmark"],
        )

    def _vote_on_scale(self, ids: Array) -> None:
        corners = self._map
        recent = corners.since(len(corners.nodes.rows) - SCALE_SPAN)
        observations, offsets, informations = corners.fitting(recent)
        viewers = corners.nodes.rows[observations["node"]]
        driven = viewers["driven"]
        offsets = offsets - se2.turned(corners.base[None], viewers["pose"][:, 2])
        for landmark in ids.tolist():
            own = observations["landmark"] == landmark
            parts = driven[own], offsets[own], informations[own], self._settings.odometry
            if (
                own.sum() >= MIN_LANDMARK_OBSERVATIONS
                and (vote := odometry_scale.scale_from_landmark(*parts)) is not None
            ):
                self._votes.pop(landmark, None)
                self._votes[landmark] = vote
        self._agree_on_scale(SCALE_VOTES)

    def _agree_on_scale(self, count: int) -> None:
        votes = np.reshape(list(islice(reversed(self._votes.values()), count)), (-1, 3))
        prior = self._settings.odometry.prior
        self._map.calibration = odometry_scale.fused_calibration(votes, prior)

    def _smooth(self, first: int, *widths: tuple[float, ...]) -> None:
        self._map.smooth(first, *widths)
        self._oldest_moved = min(self._oldest_moved, first)

    def _correct(self, correction: WallLoopClosure) -> None:
        self._loops.append(correction)
        self._epoch = max(self._epoch + 1, correction.epoch)
        self._map.merge(correction.twins)
        self._smooth(0, LOOP_WIDTHS)
        earlier, newest = int(correction.nodes[0]), self._keyframes[-1]
        self._revisit = len(self._keyframes) - 1, earlier
        newest.drift = min(newest.drift, self._keyframes[earlier].drift + LOOP_SIGMA**2)

    def _local_map(self) -> WallMap:
        corners, record = self._map, self._keyframes[-1]
        return WallMap(
            stamp=record.stamp,
            id=len(self._keyframes) - 1,
            epoch=self._epoch,
            pose=corners.nodes.rows["pose"][-1].copy(),
            variance=record.drift,
            landmarks=corners.known(self._in_sight()),
            calibration=corners.calibration,
        )

    def _around(self, node: int) -> Landmarks:
        """The confirmed landmarks of a keyframe and those just before it, in its ground frame."""
        corners = self._map
        observations = corners.since(node - IN_SIGHT)
        ids = np.unique(
            observations["landmark"][: np.searchsorted(observations["node"], node, "right")]
        )
        known = corners.known(
            ids[corners.landmarks.rows["count"][ids] >= MIN_LANDMARK_OBSERVATIONS]
        )
        origin = se2.invert(tuple(corners.nodes.rows["pose"][node].tolist()))
        turn = se2.lifted(origin)[:2, :2]
        covariances = turn @ known.covariances @ turn.T
        return replace(known, poses=placed(known.poses, origin), covariances=covariances)

    def _place(self, newest: int, first_moved: int, around: Landmarks) -> WallLoopQuery:
        nodes, record = self._map.nodes.rows, self._keyframes[newest]
        return WallLoopQuery(
            stamp=record.stamp,
            id=newest,
            epoch=self._epoch,
            poses=nodes["pose"][first_moved : newest + 1].copy(),
            variance=record.variance,
            has_heading=bool(np.isfinite(nodes["yaw_sigma"][newest])),
            oldest_covisible=record.oldest_covisible,
            thumbnail=record.descriptor,
            landmarks=around,
        )
