"""The covariance of the step between two frames that were aligned with one keyframe."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.modes.atlanta.unobserved_errors import SPEED_SIGMA
from plumbline_slam.sensors.motion import Step

JITTER_GAIN = 0.15
"""The newest frame's weight in the running mean square of the steps' changes."""


class StepNoise:
    """An alignment's information knows only of pixel noise. On a real camera blur, the shutter and
    uneven stamps add several times as much, which is estimated from the jitter of the steps."""

    def __init__(self) -> None:
        self._velocity: Array | None = None
        self._jitter = np.zeros(6)

    def covariance(self, step: Array, seconds: float, information: Array, expected: Step) -> Array:
        """6x6, of `step` (a twist), which ends at a frame that was aligned with `information`."""
        if self._velocity is not None:
            # White noise on the poses gives a step 2 of its variances, and a change of step 6.
            change = step - self._velocity * seconds
            self._jitter += JITTER_GAIN * (change**2 / 3 - self._jitter)
        self._velocity = step / seconds
        prior = np.linalg.inv(expected.covariance)
        covariance = np.linalg.inv(information / 2 + prior)
        if not expected.by_odometry:
            # Along a direction that the images leave open, the speed's error persists.
            sigma = SPEED_SIGMA[0] * seconds + SPEED_SIGMA[1] * np.linalg.norm(step[:3])
            unobserved = sigma * covariance @ prior[:, :3]
            covariance += unobserved @ unobserved.T
        return covariance + np.diag(self._jitter)
