"""Matching a frame's depth with a stored map's surfaces, by point-to-plane ICP.

A corridor's walls say nothing of the way along it. So a match names the directions that it
observes, and leaves the guess as it is in the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.gauss_newton import add_row, cauchy_weight, newton_step
from plumbline_slam.geometry.pose_steps import step_between, stepped
from plumbline_slam.map.surface.surfels import nearest_plane
from plumbline_slam.modes.atlanta.stored_surface import StoredSurface
from plumbline_slam.modes.atlanta.surface_samples import MIN_SAMPLES, Samples
from plumbline_slam.place.measurement import PoseMeasurement

LEVER = 2.0
SCALE = np.repeat([1.0, LEVER], 3)
"""Metres that a radian counts as, and the factors that put a small motion in metres."""
LEAST_BASIN = np.diag(np.repeat([0.05, math.radians(1.0)], 3) ** 2)
"""Added to a guess's covariance: tracking slips by more than it knows."""
START_SIGMA = 0.15
"""Metres. Along each axis on which a guess is vaguer, ICP also starts a sigma to either side."""
MAX_REACH, ANNEALING, LAST_ROUNDS = 1.0, 0.6, 2
"""Farthest correspondence (m), the factor by which each round narrows the robust kernel, and the
number of rounds at the sensor's noise."""
DAMPING = 1.0
"""In samples. Keeps noise from moving the pose where nothing holds it."""
INLIER_SIGMAS = 3.0
MIN_SUPPORT = 8.0
"""Number of samples that must face a direction for it to be observed."""
INDEPENDENT_SAMPLES = 30.0
"""Number of independent errors in a view: those of a sensor and of a map are smooth."""
CONFLICT_MARGIN = 0.15
"""Metres, besides the noise, by which a point must be out of place to contradict the map."""
RIVAL_SCORE, RIVAL_DISTANCE = 0.03, 0.1
"""A fit that scores within this of the best, and is so many metres from it, is a rival."""


@dataclass(frozen=True)
class SurfaceFit:
    """A pose to which ICP converged. Shares are of the frame's surface."""

    map_from_camera: Array
    shared: float
    """The share that lies on the map's surfaces."""
    intruding: float
    """The share in space that the map saw free, as a person is."""
    hidden: float
    """The share behind the map's surfaces. The rest is of surfaces that the map never saw."""
    support: Array
    """6x6: the quadratic form of the inliers' summed square displacement along their normals."""
    information: Array
    """6x6, of a small motion of the camera."""

    @property
    def score(self) -> float:
        return self.shared - self.intruding - self.hidden


@dataclass(frozen=True)
class SurfaceMatch:
    fit: SurfaceFit
    map_from_camera: Array
    """The fit's pose in the observed directions, and the guess in the others."""
    covariance: Array
    """6x6 about the map's axes; zero in the directions that are not observed."""
    observed: Array
    """6x6, about the map's axes: the projection onto the observed directions."""

    @property
    def rank(self) -> int:
        return round(np.trace(self.observed))


def match_surface(stored: StoredSurface, samples: Samples, guess: PoseMeasurement) -> SurfaceMatch:
    pose = guess.map_from_camera
    turn = se3.turned_axes(pose)
    prior = turn.T @ guess.covariance @ turn + LEAST_BASIN
    jacobian = samples.jacobian(samples.normals)
    spreads = np.sqrt(np.einsum("ij,ij->i", jacobian @ prior, jacobian))
    fits = [_fit(stored, samples, stepped(pose, start), spreads) for start in _starts(prior)]
    best = max(fits, key=lambda fit: fit.score)
    axes = _observed_axes(samples, best, fits)
    observed = (axes / SCALE[:, None]) @ (axes.T * SCALE)
    basis = axes / SCALE[:, None]
    covariance = basis @ np.linalg.inv(basis.T @ best.information @ basis) @ basis.T
    back = step_between(best.map_from_camera, pose)
    turn = se3.turned_axes(best.map_from_camera)
    return SurfaceMatch(
        best,
        se3.renormalised(stepped(best.map_from_camera, back - observed @ back)),
        turn @ covariance @ turn.T,
        turn @ observed @ turn.T,
    )


def map_shades(stored: StoredSurface, samples: Samples, map_from_camera: Array) -> Array:
    """The map's shade under each sample; NaN if the sample is on none of its surfaces."""
    widths, pose = samples.sigmas[None], np.ascontiguousarray(map_from_camera)
    _, distances, _, shades = _icp(
        *stored.surfels.table, samples.points, samples.normals, widths, pose
    )
    return np.where(np.abs(distances) < INLIER_SIGMAS * samples.sigmas, shades, np.nan)


def _starts(prior: Array) -> list[Array]:
    """Small motions from the guess."""
    variances, axes = np.linalg.eigh(prior * np.outer(SCALE, SCALE))
    steps = (axes * np.sqrt(variances)).T[variances > START_SIGMA**2] / SCALE
    return [np.zeros(6), *np.ascontiguousarray(steps), *np.ascontiguousarray(-steps)]


def _observed_axes(samples: Samples, best: SurfaceFit, fits: list[SurfaceFit]) -> Array:
    """What enough inliers face and no rival disputes: orthonormal columns, in units of SCALE."""
    unit = np.linalg.inv(np.linalg.cholesky(samples.inertia)).T
    counts, motions = np.linalg.eigh(unit.T @ best.support @ unit)
    free = SCALE[:, None] * (unit @ motions[:, counts < MIN_SUPPORT])
    axes = np.linalg.qr(free, "complete")[0][:, free.shape[1] :]
    rivals = [fit.map_from_camera for fit in fits if fit.score > best.score - RIVAL_SCORE]
    apart = np.array([step_between(best.map_from_camera, each) for each in rivals]) * SCALE @ axes
    squares, within = np.linalg.eigh(apart.T @ apart)
    return np.asarray(axes @ within[:, squares < RIVAL_DISTANCE**2])


def _fit(stored: StoredSurface, samples: Samples, start: Array, spreads: Array) -> SurfaceFit:
    table, sigmas = stored.surfels.table, samples.sigmas
    narrowing = math.ceil(math.log(np.max(spreads / sigmas)) / -math.log(ANNEALING))
    factors = np.append(ANNEALING ** np.arange(narrowing), np.zeros(LAST_ROUNDS))
    widths = np.hypot(factors[:, None] * spreads, sigmas)
    pose, distances, normals, _ = _icp(*table, samples.points, samples.normals, widths, start)

    is_inlier = np.abs(distances) < INLIER_SIGMAS * sigmas
    own, mapped = (samples.jacobian(each)[is_inlier] for each in (samples.normals, normals))
    # The two sets of normals have independent noise, which their product does not take for support.
    support = (own.T @ mapped + mapped.T @ own) / 2
    whitened = mapped / sigmas[is_inlier, None]
    information = whitened.T @ whitened * INDEPENDENT_SAMPLES / max(len(mapped), MIN_SAMPLES)

    points, shares = se3.apply(pose, samples.points[~is_inlier]), samples.shares[~is_inlier]
    margins = CONFLICT_MARGIN + INLIER_SIGMAS * sigmas[~is_inlier]
    is_hidden = stored.are_hidden(pose, points, margins)
    is_free = stored.are_free(pose, points, margins) & ~is_hidden
    intruding, hidden = float(shares @ is_free), float(shares @ is_hidden)
    return SurfaceFit(pose, 1 - shares.sum(), intruding, hidden, support, information)


@kernel
def _icp(
    keys: Array, surfels: Array, points: Array, normals: Array, widths: Array, pose: Array
) -> tuple[Array, Array, Array, Array]:
    """One Gauss-Newton step for each row of `widths`, the samples' sigmas in that round.

    Also returns each sample's distance from the map (infinite if it found none) before the last
    step, and the map's normal there, in the camera's frame, and its shade.
    """
    distances, shades, found = np.empty(len(points)), np.empty(len(points)), np.zeros_like(points)
    for width in widths:
        normal = np.zeros((7, 7))
        for i in range(len(points)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            a, b, c = _turned(pose, x, y, z)
            distance, (a, b, c), shades[i] = nearest_plane(
                keys,
                surfels,
                (a + pose[0, 3], b + pose[1, 3], c + pose[2, 3]),
                _turned(pose, normals[i, 0], normals[i, 1], normals[i, 2]),
                min(2 * width[i], MAX_REACH),
            )
            distances[i] = distance
            if distance < math.inf:
                a, b, c = _turned(pose.T, a, b, c)
                found[i, 0], found[i, 1], found[i, 2] = a, b, c
                weight = (cauchy_weight((distance / width[i]) ** 2, 2.0) / width[i]) ** 2
                jacobian = a, b, c, y * c - z * b, z * a - x * c, x * b - y * a
                add_row(normal, jacobian, distance, weight)
        for k in range(6):
            normal[k, k] += DAMPING * (SCALE[k] / width.max()) ** 2
        pose = stepped(pose, newton_step(normal))
    return pose, distances, found, shades


@kernel
def _turned(pose: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z,
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z,
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z,
    )
