"""Monte Carlo localisation against a map's lines and grid, with a regularised particle filter."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import se2
from plumbline_slam.vehicle.geometry_scores import LevelScan, MapGeometry, line_scores

FEWEST, MOST, CELL = 300, 1500, 0.01 * 0.01 * math.radians(0.1)
"""Limits on the number of particles, and the volume (m² rad) of the three sigmas for each."""
BANDWIDTH = 0.12
"""Width of each particle's kernel, as a fraction of the distribution's."""
SLIP_RATE, SLIP_SIGMAS = 0.5, np.array([0.08, 0.02, math.radians(2.0)])
"""Slips per metre of travel, and their sigmas: ahead, to the side and of the heading."""
STRIDE = 0.6
"""Travel over which views count as one, since they show the same errors of the map."""
OUTLIER = 0.2
"""Likelihood of what matches nothing, against one for a perfect match."""
FULL_ANGLE = 0.25
"""Radians. A shorter segment or line counts in proportion."""
ECHO_WEIGHT, FEW_ECHOES = 6.0, 3
"""Number of segments that all of a frame's echoes count as, if there are at least so many."""
MAX_LINES = 80
SHARP = 0.2
"""Position sigma in metres below which the particles stand for one pose."""
VAGUE_HEADING, HEADING_WEIGHT = math.radians(2.0), 2.0
"""Sigma above which the walls' directions are used too, and how much they count. Few of a
corridor's level lines are in the map, and its upright ones leave the heading loose."""
KEPT = 0.5
"""Least fraction of the effective particles that an update leaves; a sharper one is tempered."""
UPRIGHT = 0.05
"""Radians from the vertical within which a segment counts as upright."""


class MotionNoise(NamedTuple):
    """Sigmas of a mode's own motion after one metre of travel."""

    ahead: float
    aside: float
    heading: float
    scale: float
    first_scale: float
    """The scale's sigma at the start."""


class GeometryFilter:
    """Each particle is x, y, the optical azimuth, and the scale of the motion."""

    def __init__(self, geometry: MapGeometry, noise: MotionNoise) -> None:
        self._geometry, self._noise, self._rng = geometry, noise, np.random.default_rng(0)
        self._particles, self._weights = np.array([[0.0, 0.0, 0.0, 1.0]]), np.ones(1)

    @property
    def moments(self) -> tuple[Array, Array]:
        mean = self._weights @ self._particles
        errors = self._particles - mean
        return mean, (errors.T * self._weights) @ errors

    def restart(self, pose: Array, covariance: Array) -> None:
        count = _count(covariance)
        poses = self._rng.multivariate_normal(pose, covariance, count, method="eigh")
        scales = self._rng.normal(1.0, self._noise.first_scale, count)
        self._particles, self._weights = np.column_stack([poses, scales]), np.full(count, 1 / count)

    def predict(self, step: se2.Pose2) -> None:
        self._resample()
        particles, rng, noise = self._particles, self._rng, self._noise
        travel, shape = math.hypot(*step[:2]) + abs(step[2]), (len(particles), 3)
        slips = SLIP_SIGMAS * (rng.random(shape) < SLIP_RATE * travel)
        steps = step + rng.normal(size=shape) * (np.array(noise[:3]) * math.sqrt(travel) + slips)
        particles[:, :2] += se2.turned(steps[:, :2] * particles[:, 3:], particles[:, 2])
        particles[:, 2] += steps[:, 2]
        particles[:, 3] += rng.normal(0.0, noise.scale * math.sqrt(travel), len(particles))

    def update(self, scan: LevelScan, travel: float) -> Array:
        """Weigh the particles by a view that was taken `travel` after the last.

        Returns how much was matched and how much there was (3x2): of the map's lines in view, of
        the image's upright segments, and of the echoes.
        """
        mean, covariance = self.moments
        poses = np.ascontiguousarray(self._particles[:, :3])
        blur = BANDWIDTH * np.sqrt([covariance[0, 0] + covariance[1, 1], covariance[2, 2]])
        lines, angles = self._geometry.visible(scan, mean[:3])
        longest = np.argsort(-angles)[:MAX_LINES]
        by_segment, by_line = line_scores(lines[longest], scan, poses, blur)
        by_echo = self._geometry.echo_scores(scan, poses, blur)

        lengths = np.linalg.norm(scan.ends[:, 0] - scan.ends[:, 1], axis=1)
        seen, expected = (np.minimum(each / FULL_ANGLE, 1.0) for each in (lengths, angles[longest]))
        is_upright = np.abs(np.cross(scan.ends[:, 0], scan.ends[:, 1])[:, 2]) < UPRIGHT * lengths
        # A map may hold a line several times over.
        repeats = math.sqrt(max(expected.sum() / max(seen.sum(), 1.0), 1.0))
        logs = np.log(OUTLIER + by_segment) @ seen + np.log(OUTLIER + by_line) @ expected / repeats
        logs += (
            np.log(OUTLIER + by_echo).sum(axis=1) * ECHO_WEIGHT / max(len(scan.echoes), FEW_ECHOES)
        )
        if covariance[2, 2] > VAGUE_HEADING**2:
            by_heading = self._geometry.heading_scores(scan, poses, blur)
            logs += HEADING_WEIGHT * np.log(OUTLIER + by_heading) @ (seen * ~is_upright)
        if max(covariance[0, 0], covariance[1, 1]) > SHARP**2:
            # Not later: it would hold back a robot that leaves the mapped floor.
            self._weights *= np.where(self._geometry.are_free(poses), 1.0, OUTLIER)
            self._weights /= self._weights.sum()
        self._weigh(min(travel / STRIDE, 0.5) * (logs - logs.max()))

        parts = (
            (by_line, expected),
            (by_segment, lengths * is_upright),
            (by_echo, np.ones(len(scan.echoes))),
        )
        return np.array([(self._weights @ scores @ sizes, sizes.sum()) for scores, sizes in parts])

    def _weigh(self, logs: Array) -> None:
        before = self._weights
        for power in 0.7 ** np.arange(10):
            weights = before * np.exp(power * logs)
            self._weights = weights / weights.sum()
            if KEPT * (self._weights @ self._weights) < before @ before:
                break

    def _resample(self) -> None:
        (mean, covariance), weights = self.moments, self._weights
        count = _count(covariance[:3, :3])
        if 1 / (weights @ weights) > count / 2 and len(weights) < 2 * count:
            return
        picks = np.searchsorted(
            weights.cumsum()[:-1], (np.arange(count) + self._rng.random()) / count
        )
        jitter = self._rng.multivariate_normal(np.zeros(4), covariance, count, method="eigh")
        # Shrunk towards the mean, so that the jitter adds no variance (Liu and West, 2001).
        offsets = math.sqrt(1 - BANDWIDTH**2) * (self._particles[picks] - mean)
        self._particles = mean + offsets + BANDWIDTH * jitter
        self._weights = np.full(count, 1 / count)


def _count(covariance: Array) -> int:
    return int(np.clip(math.sqrt(max(np.linalg.det(covariance), 0.0)) / CELL, FEWEST, MOST))
