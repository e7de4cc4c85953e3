"""Whether the walls still run as the filter believes.

Landmarks that all lie level hardly show a turn, so a slip can pass among them. One image's
vanishing points show it at once, while the groups need many new lines to mend it.
"""

import math

import numpy as np

from plumbline_slam.geometry.se2 import wrapped
from plumbline_slam.modes.particle.groups import MAX_SLIP, QUARTER, is_believed
from plumbline_slam.modes.particle.particles import ParticleFilter
from plumbline_slam.modes.particle.proposal import YAW
from plumbline_slam.structure.level_frames import SeenFrames
from plumbline_slam.structure.manhattan_frames import MAX_SIGMA, MIN_SUPPORT

AGREEMENT = math.radians(3.5)
"""Between a view's walls and the main group."""


class WallCheck:
    def __init__(self) -> None:
        self.disagree = False
        """By the latest view that showed walls."""

    def see(self, seen: SeenFrames, particles: ParticleFilter) -> None:
        groups = particles.groups[particles.best]
        main = int(groups["members"].argmax())
        azimuths = seen.azimuths + particles.places[particles.best, YAW]
        offsets = np.abs(wrapped(azimuths - groups["state"][main], QUARTER))
        is_clear = (seen.sigmas < MAX_SIGMA) & (seen.supports > MIN_SUPPORT)
        if not is_believed(groups, main) or (offsets < AGREEMENT).any():
            self.disagree = False
        elif is_clear.any():
            self.disagree = bool((offsets[is_clear] < MAX_SLIP).any())
