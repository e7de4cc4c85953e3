"""Logging self-calibration results, without a line for every keyframe."""

from collections.abc import Callable

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import NOMINAL
from plumbline_slam.frontend.rgbd.calibration_report import calibration_notes


class CalibrationLog:
    """Logs when a further term is estimated, and at the end if the values have changed since."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self._latest = NOMINAL
        self._found = np.zeros(len(NOMINAL), bool)
        self._told: tuple[str, ...] = ()

    def hear(self, calibration: Array) -> None:
        self._latest, is_found = calibration, calibration != NOMINAL
        if (is_found & ~self._found).any():
            self._found |= is_found
            self.tell()

    def tell(self) -> None:
        notes = calibration_notes(self._latest)
        for note in notes if notes != self._told else ():
            self._say(note)
        self._told = notes
