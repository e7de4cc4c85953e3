"""The user's guess of the base's pose: as it is typed, and as a prior on the camera's pose."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import scalar, shown
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.floor_frame import floor_lift
from plumbline_slam.map.slam_map import Map
from plumbline_slam.place.measurement import PoseMeasurement, covariance_at

USUAL_SIGMAS = np.array([0.5, 0.5, 0.3, *np.radians([5.0, 5.0, 15.0])])
"""Sigmas (m, rad) used where a variance is zero (unknown). Those of x, y and yaw are RViz's."""
LEAST_SIGMAS = np.repeat([0.05, math.radians(2.0)], 3)
"""Sigmas (m, rad) added in quadrature, since an overconfident guess would exclude the true pose."""
HAND_TILT = math.radians(25.0)
"""Sigma of a hand-held camera's roll and pitch, which a 2-D pose estimate does not give."""
ROUNDING = 1e-6
"""Below this, an entry of a pose or a covariance counts as zero."""
MAX_COORDINATE, MAX_ANGLE = 1e7, 6.3
"""Metres, and radians. A larger angle was meant in degrees."""
LAST = "last"
"""In place of numbers, for the nodes: where the robot last stopped."""
_FORMS = "give x, y and yaw, or x, y, z, roll, pitch and yaw, in metres and radians"


@dataclass(frozen=True)
class InitialPose:
    """One that cannot be used raises `InputError`."""

    map_from_base: Array
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """6x6, of position and then rotation, about the map's axes. A zero variance is unknown."""
    stamp: int = 0
    """When the base was there. Zero: at the next frame."""

    def __post_init__(self) -> None:
        if self.covariance.shape != (6, 6):
            raise InputError("its covariance must be 6x6")
        if not (np.isfinite(self.map_from_base).all() and np.isfinite(self.covariance).all()):
            raise InputError("it holds a NaN or an infinity")
        if np.abs(self.map_from_base).max() > MAX_COORDINATE:
            raise InputError("its position lies beyond any map; give it in metres")
        if not np.linalg.eigvalsh(self._symmetric).min() >= -ROUNDING:
            raise InputError("its covariance has a negative variance")

    @staticmethod
    def of(pose: Any, covariance: Any = None) -> "InitialPose":
        """From three or six numbers, also as text, or from a 4x4 `map_from_base`."""
        try:
            spread = np.zeros((6, 6)) if covariance is None else np.array(covariance, float)
            return InitialPose(_matrix(pose), spread)
        except (InputError, TypeError, ValueError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else _FORMS
            raise InputError(f"the initial pose {shown(pose)} cannot be used: {cause}") from error

    def moved(self, step: Array) -> "InitialPose":
        """After a motion of the base, of which a 2-D guess takes x, y and yaw."""
        step = se2.on_floor(step) if self._is_planar else step
        return replace(self, map_from_base=self.map_from_base @ step)

    def of_camera(self, base_from_camera: Array | None, stored: Map | None) -> PoseMeasurement:
        """The camera's pose prior. Without a mounting, a 2-D guess gives the viewing direction."""
        base, sigmas, mounting = self.map_from_base, USUAL_SIGMAS.copy(), base_from_camera
        if mounting is None and self._is_planar:
            sigmas[3:5], mounting = HAND_TILT, se3.BODY_FROM_OPTICAL
        camera = base.copy() if mounting is None else base @ mounting
        unknown = np.where(self.covariance.diagonal() > 0, 0.0, sigmas)
        covariance = self._symmetric + np.diag(unknown**2 + LEAST_SIGMAS**2)
        covariance = covariance_at(camera[:3, 3] - base[:3, 3], covariance)
        if stored and self._is_planar:
            # The floor need not be at zero, and a drone or a hand is not on it.
            positions = stored.keyframes.positions
            camera[2, 3] = positions[np.hypot(*(positions - camera[:3, 3])[:, :2].T).argmin(), 2]
        elif stored and base_from_camera is not None:
            camera[2, 3] -= floor_lift(stored, 0.0)
        return PoseMeasurement(camera, covariance)

    @property
    def _symmetric(self) -> Array:
        return self.covariance / 2 + self.covariance.T / 2

    @property
    def _is_planar(self) -> bool:
        """Whether the guess gives only x, y and yaw, as RViz's 2-D pose estimate does."""
        off_plane = self.map_from_base[2, 3], 1 - self.map_from_base[2, 2], self.covariance[2, 2]
        return bool(np.abs(off_plane).max() < ROUNDING)


def _matrix(pose: Any) -> Array:
    numbers = np.array(_typed(pose) if isinstance(pose, str) else pose, float)
    if not np.isfinite(numbers).all():
        raise InputError("it holds a NaN or an infinity")
    if numbers.shape == (4, 4):
        rigid = se3.compose(se3.nearest_rotation(numbers[:3, :3]), numbers[:3, 3])
        if not np.allclose(numbers, rigid, rtol=0.0, atol=0.01):
            raise InputError("it is no rigid transform")
        return rigid
    if numbers.shape == (3,):
        numbers = np.insert(numbers, 2, np.zeros(3))
    if numbers.shape != (6,):
        raise InputError(_FORMS)
    if np.abs(numbers[3:]).max() > MAX_ANGLE:
        raise InputError("angles are in radians; for degrees, write 90deg")
    roll, pitch, yaw = se3.rotation_from_vector(np.diag(numbers[3:]))
    return se3.compose(yaw @ pitch @ roll, numbers[:3])


def _typed(text: str) -> list[float]:
    text = re.sub(r"\s*(deg(rees)?|°)", "°", text.lower()).strip().strip("\"'[]() ,;")
    if text == LAST:
        raise InputError("only the ROS nodes keep the last pose")
    words = re.split(r"\s*[,;]\s*|\s+", text)
    # "1,5 2,0 0,3" would pass for six numbers.
    if len(words) != 3 and re.search(r"\d,\d", text) and re.search(r"[\s;]", text):
        raise InputError("write decimals with a point, and part all numbers in the same way")
    if any(word.endswith("°") for word in words[: 2 if len(words) == 3 else 3]):
        raise InputError(_FORMS)
    return [
        float(scalar(word.removesuffix("°"))) * (math.pi / 180 if word.endswith("°") else 1.0)
        for word in words
    ]
