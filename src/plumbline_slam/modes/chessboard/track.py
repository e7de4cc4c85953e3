"""One unbroken run of direct odometry: the current keyframe, its depth, and those just before."""

import math
from collections.abc import Sequence

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.graph.photometric_window import Member, Window
from plumbline_slam.modes.chessboard.settings import KeyframeSettings
from plumbline_slam.vision.depth_filter import DepthFilter, SemiDense
from plumbline_slam.vision.direct_alignment import Fit, KeyPoints, Prior, align
from plumbline_slam.vision.gradient_image import Brightness, GradientImage

MIN_SEEN = 100
MIN_OVERLAP = 0.2
MIN_AGREEMENT = 0.35
"""A frame is tracked if so many, and this share, of the keyframe's points are in view, and this
share of those look the same."""
STALE_AGREEMENT = 0.6
"""A keyframe that agrees less with a frame has been overtaken by blur or by the light."""
SUDDEN_DROP = 0.85
"""Other starts are tried if the agreement falls to this share of the last frame's."""
RETRY_TURN = math.radians(6.0)
RETRY_LEVELS = slice(2, None)
"""They are turned by this about each axis, and compared on the coarse levels."""
MIN_UPDATE_MOVE = 0.3
"""Pixels of parallax since the depth's last update. The same view again tells nothing new."""
STEP_DOUBT = 9.0
"""A step's variances are multiplied by this, for the errors that its pixels share."""
SCALE_WALK = (0.0005, 1.2)
"""The sigma of the change of scale over a step: the first, plus the second times the sigma of the
step over the scene's depth. Scale is lost where the images hardly hold the pose."""

Pyramid = Sequence[GradientImage]


class Track:
    fit: Fit
    """Of the latest image that was tracked."""

    def __init__(
        self, settings: KeyframeSettings, pyramid: Pyramid, depths: DepthFilter, first: Member
    ) -> None:
        self._settings = settings
        self._window = Window(first)
        self._begin(pyramid, depths)

    @property
    def key_pose(self) -> Array:
        return self._window.members[-1].pose

    @property
    def key_poses(self) -> Array:
        return np.array([member.pose for member in self._window.members])

    @property
    def needs_keyframe(self) -> bool:
        baseline = float(np.linalg.norm(self.fit.key_from_camera[:3, 3])) * self.depths.typical
        moved = baseline / self._settings.baseline
        changed = (1 - self.fit.overlap) / self._settings.view_change
        return math.hypot(moved, changed) > 1 or self.fit.agreement < STALE_AGREEMENT

    def follow(self, pyramid: Pyramid, priors: Sequence[Prior]) -> bool:
        """Whether the image could be aligned, starting from the last of the priors."""
        brightness, guess = self.fit.brightness, priors[-1].key_from_camera
        fit = align(self.points, pyramid, Fit(guess, brightness), priors)
        if not is_tracked(fit) or fit.agreement < SUDDEN_DROP * self.fit.agreement:
            turns = se3.from_vector(RETRY_TURN * np.vstack([np.eye(6)[3:], -np.eye(6)[3:]]))
            rough = [
                align(self.points, pyramid, Fit(start, brightness), priors, levels=RETRY_LEVELS)
                for start in (self.fit.key_from_camera, *guess @ turns)
            ]
            second = align(self.points, pyramid, max(rough, key=_merit), priors)
            fit = max(fit, second, key=_merit)
        if is_tracked(fit):
            self.fit = fit
            self._update_depth(pyramid[0])
        return is_tracked(fit)

    def advance(
        self, pyramid: Pyramid, step: Prior | None, fix: Prior | None
    ) -> tuple[SemiDense, Array]:
        """Make the latest image the keyframe. Gives the old one's depth, and the step's 7x7
        covariance."""
        old, fit = self._window.members[-1], self.fit
        new = Member(
            pyramid[0], old.pose @ fit.key_from_camera, old.exposure.then(fit.brightness), step, fix
        )
        self._window.add(new)
        if self._settings.adjust:
            old.take_patches(self.depths)
            covariance = self._window.adjust()
            old.reshape(self.depths)
        else:
            covariance = fit.covariance
        finished = self.depths.measured()
        self._begin(pyramid, self.depths.handed_to(pyramid[0], se3.invert(new.pose) @ old.pose))
        covariance = STEP_DOUBT * covariance
        looseness = math.sqrt(np.trace(covariance[:3, :3])) * self.depths.typical
        walk = SCALE_WALK[0] + SCALE_WALK[1] * looseness
        return finished, sim3.with_scale_variance(covariance, walk**2)

    def seed(self, inverse_depths: Array, relative_sigma: float) -> None:
        self.depths.seed(inverse_depths, relative_sigma)
        self.points.set_depth(self.depths.dense())

    def _begin(self, pyramid: Pyramid, depths: DepthFilter) -> None:
        self.depths, self.points = depths, KeyPoints(pyramid, depths.dense())
        self.fit = Fit(np.eye(4), Brightness(), overlap=1.0)
        self._updated_at = np.zeros(3)

    def _update_depth(self, image: GradientImage) -> None:
        position = self.fit.key_from_camera[:3, 3]
        moved = np.linalg.norm(position - self._updated_at)
        if moved * self.depths.typical * image.camera.fx > MIN_UPDATE_MOVE:
            self.depths.update(image, se3.invert(self.fit.key_from_camera), self.fit.brightness)
            self.points.set_depth(self.depths.dense())
            self._updated_at = position


def is_tracked(fit: Fit) -> bool:
    return fit.seen >= MIN_SEEN and fit.overlap >= MIN_OVERLAP and fit.agreement >= MIN_AGREEMENT


def _merit(fit: Fit) -> float:
    return fit.agreement if fit.overlap >= MIN_OVERLAP else 0.0
