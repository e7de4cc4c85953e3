"""One unbroken run of direct odometry: the current keyframe, its depth, and those just before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.backend.photometric_window import Member, Window
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.direct.alignment import FINE_LEVELS, Fit, KeyPoints, Prior, align
from plumbline_slam.frontend.direct.depth_filter import DepthFilter, SemiDense
from plumbline_slam.frontend.direct.epipolar_stereo import MIN_PARALLAX
from plumbline_slam.frontend.direct.gradient_image import Brightness, GradientImage, Pyramid
from plumbline_slam.geometry import se3
from plumbline_slam.modes.chessboard.budget import THOROUGH, ComputeBudget, budget_for
from plumbline_slam.modes.chessboard.settings import KeyframeSettings
from plumbline_slam.modes.chessboard.step_covariance import StepCovariance, step_covariances

MIN_SEEN = 100
MIN_OVERLAP = 0.2
MIN_AGREEMENT = 0.35
"""A frame is tracked if at least this number and this share of the keyframe's points are in view,
and this share of those are photometric inliers."""
STALE_AGREEMENT = 0.6
"""Agreement below which a keyframe is stale, through blur or a change of lighting."""
SUDDEN_DROP = 0.85
"""Other initial guesses are tried if the agreement falls to this share of the last frame's."""
RETRY_TURN = math.radians(6.0)
"""Rotation (rad) of those guesses about each axis."""
NEAR_KEYS, NEAR_REACH = 40, 0.4
"""Most keyframes kept for reuse, and their radius as a share of the greatest scene depth."""
SAME_SPOT = 0.025
"""Distance (share of the depth) within which a keyframe is reused. Also the sigma of the drift
since it was left, as such a share and in radians."""
REUSE_STALENESS = 0.8
"""Largest staleness of a keyframe that is reused."""


@dataclass(eq=False)
class _Keyframe:
    index: int
    """Counts up along the track."""
    member: Member
    depths: DepthFilter
    points: KeyPoints
    budget: ComputeBudget

    def parallax(self, pose: Array) -> float:
        """The distance to a pose in the track, as a share of the depth."""
        return float(np.linalg.norm((pose - self.member.pose)[:3, 3])) * self.depths.typical


class Track:
    fit: Fit
    """Alignment of the latest tracked image with the keyframe in use, usually the newest."""

    def __init__(
        self,
        settings: KeyframeSettings,
        pyramid: Pyramid,
        depths: DepthFilter,
        first: Member,
        has_scale: bool,
    ) -> None:
        self._settings, self.has_scale = settings, has_scale
        """Whether the first depths were measured rather than guessed."""
        self._window = Window(first)
        self._nearby: list[_Keyframe] = []
        self._reused_head: tuple[Member, Array] | None = None
        """An old keyframe that heads the window, and the pose of the keyframe that it replaced."""
        self._begin(pyramid, depths, THOROUGH)

    @property
    def depths(self) -> DepthFilter:
        """The newest keyframe's depth filter."""
        return self._nearby[-1].depths

    @property
    def points(self) -> KeyPoints:
        return self._nearby[-1].points

    @property
    def key_from_camera(self) -> Array:
        """The latest tracked image's pose in the newest keyframe."""
        return self._newest_from_reference @ self.fit.key_from_camera

    @property
    def keys_back(self) -> int:
        """How many keyframes before the newest the one in use is."""
        return self._nearby[-1].index - self._reference.index

    @property
    def key_pose(self) -> Array:
        return self._window.members[-1].pose

    @property
    def key_poses(self) -> Array:
        """Nx4x4: the poses in the track of the window's keyframes, oldest first."""
        poses = np.array([member.pose for member in self._window.members])
        if self._reused_head is not None and self._reused_head[0] is self._window.members[0]:
            poses[0] = self._reused_head[1]
        return poses

    @property
    def needs_keyframe(self) -> bool:
        return self._staleness(self._reference, self.fit) > 1

    def follow(self, pyramid: Pyramid, priors: Sequence[Prior]) -> bool:
        """Align the image from the last prior, and refine the depths by it. Returns success."""
        # The halved image has about half the edge pixels, at a quarter of the cost.
        if not pyramid[:2][-1].shows_edges(MIN_SEEN // 2):
            return False
        reference_from_newest = se3.invert(self._newest_from_reference)
        fit = self._align(pyramid, [Prior(reference_from_newest @ a, b) for a, b in priors])
        if not is_tracked(fit):
            return False
        self.fit = fit
        self._update_depth(pyramid[0])
        if self.needs_keyframe:
            self._reuse_keyframe(pyramid)
        return True

    def advance(
        self, pyramid: Pyramid, odometry: Prior | None, board: Prior | None
    ) -> tuple[SemiDense, StepCovariance]:
        """Make the latest image a keyframe. Also returns the finished depths of the one before."""
        newest, depths, fit = self._nearby[-1], self._reference.depths, self.fit
        if self._reference is not newest:
            # Restart the window, whose keyframes may all face other ways.
            head = replace(self._reference.member, step=None, prior=None, is_held=True)
            self._window, self._reused_head = Window(head), (head, newest.member.pose)
            odometry = None
        old = self._window.members[-1]
        pose, exposure = old.pose @ fit.key_from_camera, old.exposure.then(fit.brightness)
        self._window.add(Member(pyramid[0], pose, exposure, odometry, board))
        budget = budget_for(depths, fit.agreement, is_at_board=bool(old.prior and board))
        covariance = fit.covariance
        if self._settings.adjust:
            old.take_patches(depths, budget.patches)
            covariance = self._window.adjust()
            old.reshape(depths)
        finished, new_from_old = newest.depths.measured(), se3.invert(self.key_pose) @ old.pose
        self._begin(pyramid, depths.propagated(pyramid[0], new_from_old), budget)
        return finished, step_covariances(
            covariance, new_from_old, self.depths.typical, fit.agreement, odometry is not None
        )

    def seed(self, inverse_depths: Array, relative_sigma: float) -> None:
        """Seed the newest keyframe's depth filter with the inverse depths of a plane."""
        self.depths.seed(inverse_depths, relative_sigma, is_smooth=True)
        self.points.set_depth(self.depths.dense())

    def _align(self, pyramid: Pyramid, priors: Sequence[Prior]) -> Fit:
        """Li et al., Sec. 3.2.1. After a poor fit, other guesses compete on the coarse levels."""
        points, last, guess = self._reference.points, self.fit, priors[-1].key_from_camera
        fit = align(points, pyramid, Fit(guess, last.brightness), priors)
        if is_tracked(fit) and fit.agreement >= SUDDEN_DROP * last.agreement:
            return fit
        turns = se3.from_vector(RETRY_TURN * np.vstack([np.eye(6)[3:], -np.eye(6)[3:]]))
        coarse = slice(FINE_LEVELS, None)
        rough = [
            align(points, pyramid, Fit(start, last.brightness), priors, levels=coarse)
            for start in (last.key_from_camera, *guess @ turns)
        ]
        return max(fit, align(points, pyramid, max(rough, key=_score), priors), key=_score)

    def _begin(self, pyramid: Pyramid, depths: DepthFilter, budget: ComputeBudget) -> None:
        index = self._nearby[-1].index + 1 if self._nearby else 0
        points = KeyPoints(pyramid, depths.dense(), budget.points)
        key = _Keyframe(index, self._window.members[-1], depths, points, budget)
        reach = NEAR_REACH / min(each.depths.typical for each in [*self._nearby, key])
        pose = key.member.pose
        near = [
            old for old in self._nearby if math.dist(old.member.pose[:3, 3], pose[:3, 3]) < reach
        ]
        self._nearby = [*near[1 - NEAR_KEYS :], key]
        self._use(key, Fit(np.eye(4), Brightness(), overlap=1.0))

    def _use(self, key: _Keyframe, fit: Fit) -> None:
        self._reference, self.fit, self._updated_at = key, fit, fit.key_from_camera[:3, 3]
        is_newest = key is self._nearby[-1]
        self._newest_from_reference = (
            np.eye(4) if is_newest else se3.invert(self.key_pose) @ key.member.pose
        )

    def _staleness(self, key: _Keyframe, fit: Fit) -> float:
        """Zero at the keyframe's own pose, and one where tracking should switch keyframe."""
        baseline = math.hypot(*fit.key_from_camera[:3, 3]) * key.depths.typical
        moved = baseline / self._settings.baseline
        changed = (1 - fit.overlap) / self._settings.view_change
        return math.inf if fit.agreement < STALE_AGREEMENT else math.hypot(moved, changed)

    def _reuse_keyframe(self, pyramid: Pyramid) -> None:
        """Reuse a keyframe from the same spot, if one fits. A new one would have no baseline."""
        pose = self._reference.member.pose @ self.fit.key_from_camera
        keys = [
            k for k in self._nearby if k is not self._reference and k.parallax(pose) < SAME_SPOT
        ]
        if not keys:
            return
        key = min(keys, key=lambda k: se3.sizes(se3.invert(k.member.pose) @ pose)[1])
        guess = se3.invert(key.member.pose) @ pose
        information = np.diag(np.repeat([key.depths.typical, 1.0], 3) ** 2) / SAME_SPOT**2
        fit = align(key.points, pyramid, Fit(guess, Brightness()), [Prior(guess, information)])
        if is_tracked(fit) and self._staleness(key, fit) < REUSE_STALENESS:
            self._use(key, fit)

    def _update_depth(self, image: GradientImage) -> None:
        position, depths = self.fit.key_from_camera[:3, 3], self._reference.depths
        pixels = depths.typical * image.camera.fx
        first, growth = self._reference.budget.update_move
        least = max(first, growth * pixels * math.hypot(*self._updated_at))
        # A keyframe's last view has its best baseline.
        least = MIN_PARALLAX if self.needs_keyframe else max(least, MIN_PARALLAX)
        if pixels * math.dist(position, self._updated_at) > least:
            depths.update(image, se3.invert(self.fit.key_from_camera), self.fit.brightness)
            self._reference.points.set_depth(depths.dense())
            self._updated_at = position


def is_tracked(fit: Fit) -> bool:
    return fit.seen >= MIN_SEEN and fit.overlap >= MIN_OVERLAP and fit.agreement >= MIN_AGREEMENT


def _score(fit: Fit) -> float:
    return fit.agreement if fit.overlap >= MIN_OVERLAP else 0.0
