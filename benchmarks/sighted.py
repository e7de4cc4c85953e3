"""The particle filter on simulated observations with known associations, in place of images."""

import math
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.settings import checked
from plumbline_slam.geometry import se2, se3
from plumbline_slam.modes.particle.birth import BIRTH
from plumbline_slam.modes.particle.half_line import OBSERVATION
from plumbline_slam.modes.particle.landmarks import SLOTS
from plumbline_slam.modes.particle.particles import ParticleFilter, StepInput
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.sensors.wheel_odometry import WheelOdometry
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.simulation import settings_for

SIDES = (14.0, 7.0)  # metres along the middle of a ring of corridors
HALF_WIDTH, HEIGHT = 1.0, 0.4  # metres: from there to a wall, and of the camera
STEP, TURN_STEPS = 0.1, 9  # metres; and the steps of a quarter turn
RATE = 3.0  # steps a second
FRAME_SPACING = 1.6  # metres between the upright rectangles on each wall, on average
PIXEL, NOISE = 1 / 260, 0.3  # radians, and pixels
FIELD = (0.6, 0.6)  # tangents of the half angles of view
RANGE = 8.0  # metres
TILT_SIGMA = math.radians(0.05)


class Walk(NamedTuple):
    truth: np.ndarray  # Nx3 each
    estimates: np.ndarray
    covariances: np.ndarray  # as the mode reports them
    spreads: np.ndarray  # of the particles alone
    particles: ParticleFilter

    @property
    def errors(self):
        return self.estimates - self.truth

    def nees(self, covariances):
        inverses = np.linalg.inv(covariances + 1e-12 * np.eye(3))
        return np.einsum("ni,nij,nj->n", self.errors, inverses, self.errors)


def ring_path():
    poses = [(0.0, 0.0, 0.0)]
    for side in SIDES * 2:
        moves = [(STEP, 0.0, 0.0)] * round(side / STEP)
        for move in moves + [(0.0, 0.0, math.pi / 2 / TURN_STEPS)] * TURN_STEPS:
            poses.append(se2.compose(poses[-1], move))
    return np.array(poses)


def ring_lines(rng):
    """Lx2x3: the sides and tops of doors and pictures."""
    lines, corner = [], (0.0, 0.0, 0.0)
    for side in SIDES * 2:
        for y in (-HALF_WIDTH, HALF_WIDTH):
            count = round((side - 2 * y) / FRAME_SPACING)
            for x in np.linspace(y, side - y - 1.0, count) + rng.uniform(0.0, 0.3, count):
                width, low, high = rng.uniform((0.4, 0.0, 1.0), (0.7, 0.6, 1.8))
                outline = [(x, y, low), (x, y, high), (x + width, y, high), (x + width, y, low)]
                points = se3.apply(se2.lifted(corner), np.array(outline))
                lines += [points[[0, 1]], points[[1, 2]], points[[3, 2]]]
        corner = se2.compose(corner, (side, 0.0, math.pi / 2))
    return np.array(lines)


def rays_seen(lines, pose, rng):
    """By each line's index, the noisy unit rays to its ends in the level frame."""
    points = se3.apply(se2.lifted(se2.invert(pose)), lines.reshape(-1, 3)) - (0.0, 0.0, HEIGHT)
    is_in_view = (np.abs(points[:, 1:]) < points[:, :1] * FIELD).all(axis=1)
    is_in_view &= points[:, 0] < RANGE
    rays = se3.unit(se3.unit(points) + rng.normal(0.0, NOISE * PIXEL, points.shape))
    return {k: rays[2 * k : 2 * k + 2] for k in np.flatnonzero(is_in_view.reshape(-1, 2).all(1))}


def walk(seed, settings=None, steps=None, dark=()):
    """Once round the ring, with the odometry of the simulated vacuum. `dark` steps see nothing."""
    rng, truth = np.random.default_rng(seed), ring_path()[:steps]
    lines, bases = ring_lines(rng), np.array([se2.lifted(pose) for pose in truth])
    counted = wheel_odometry(bases, settings_for("flat"), rng, np.arange(len(truth)) / RATE)
    odometry = np.column_stack([counted[:, :2, 3], np.arctan2(counted[:, 1, 0], counted[:, 0, 0])])
    sensing = StepInput((0.0, 0.0, 0.0), np.zeros(2), np.full(2, TILT_SIGMA), HEIGHT, PIXEL)
    chosen = checked(ParticleSettings, {"filter.seed": seed, **(settings or {})})
    particles = ParticleFilter(
        chosen, WheelOdometry(chosen.odometry.noise), (0.0, 0.0, 0.0), sensing
    )
    slots, born = {}, 0
    before, rows = rays_seen(lines, truth[0], rng), []
    for step in range(1, len(truth)):
        particles.predict(sensing._replace(travel=se2.between(odometry[step - 1], odometry[step])))
        seen = {} if step in dark else rays_seen(lines, truth[step], rng)
        existence = particles.landmarks.existence(particles.weights)
        slots = {k: slot for k, slot in slots.items() if existence[slot] > 0.5}
        known = [k for k in seen if k in slots]
        expected = [slots[k] for k in (slots if step in dark else known)]
        particles.correct(np.array(expected, np.int64), _observations(known, slots, seen))
        new = [k for k in seen if k in before and k not in slots]
        places = {k: (born + n) % SLOTS for n, k in enumerate(new)}
        slots = {k: slot for k, slot in slots.items() if slot not in places.values()} | places
        particles.bear(np.array([(places[k], k, seen[k], before[k]) for k in new], BIRTH))
        spread = np.cov(particles.places.T, aweights=particles.weights, ddof=0)
        mean, covariance = particles.estimate()
        rows.append((mean[:3], covariance, spread))
        particles.resample()
        particles.take_shared()
        before, born = seen, born + len(new)
    return Walk(truth[1:], *map(np.array, zip(*rows, strict=True)), particles)


def _observations(known, slots, seen):
    observations = np.zeros(len(known), OBSERVATION)
    if known:
        ends = np.array([seen[k] for k in known])
        observations["slot"], observations["segment"] = [slots[k] for k in known], known
        observations["ends"] = ends
        observations["along"] = se3.unit(np.cross(np.cross(ends[:, 0], ends[:, 1]), ends[:, 0]))
    return observations
