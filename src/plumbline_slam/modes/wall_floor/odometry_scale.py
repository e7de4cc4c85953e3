"""Estimating the odometry scale from landmark observations.

The scale is a complex factor: its modulus scales a step, and its argument is the yaw offset.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.modes.wall_floor.settings import OdometrySettings

YAW_OFFSET_SIGMA = math.radians(3.0)
"""Prior sigma of the angle between the odometry's steps and the true ones."""
MIN_BASELINE = 0.4
"""Minimum baseline of a landmark's observations, in metres."""
OWN_SIGMA = 0.015
"""Sigma of one landmark's scale estimate that more observations do not reduce."""
LEAST_SIGMA = 0.005
OUTLIER = 2.5
"""Sigmas from the median beyond which an estimate is rejected, its landmark being off the floor."""
FEW = 4
"""Number of estimates up to which the scale's sigma stays near its prior."""
LEAST_ERROR = 0.003
"""Minimum sigma of a step, in metres."""


def scale_from_landmark(
    driven: Array, seen: Array, informations: Array, settings: OdometrySettings
) -> Array | None:
    """The scale (real, imaginary) and its sigma, from one landmark's observations in map axes.

    `driven` (Nx2) are the vehicle's positions by odometry, and `seen` (Nx2) the landmark from each.
    """
    driven = driven - driven.mean(axis=0)
    if (baseline := float(np.hypot(*np.ptp(driven, axis=0)))) < MIN_BASELINE:
        return None
    # seen = landmark - scale * driven, in complex numbers.
    jacobians = np.zeros((len(driven), 2, 4))
    jacobians[:, :, 0], jacobians[:, :, 1] = -driven, driven[:, ::-1] * (1, -1)
    jacobians[:, :, 2:] = np.eye(2)
    weighted = jacobians.transpose(0, 2, 1) @ informations
    covariance = np.linalg.inv(
        (weighted @ jacobians).sum(axis=0) + np.diag([0, YAW_OFFSET_SIGMA**-2, 0, 0])
    )
    solution = covariance @ (weighted @ seen[..., None]).sum(axis=0)[:, 0]
    variance = covariance[0, 0] + OWN_SIGMA**2 + settings.position_error**2 / baseline
    return np.array([*solution[:2], math.sqrt(variance)])


def fused_scale(votes: Array, settings: OdometrySettings) -> tuple[complex, float]:
    """The robustly fused scale and its sigma, from rows of `scale_from_landmark`."""
    widest = 1 + OUTLIER * settings.scale_error
    votes = votes[(votes[:, 0] > 1 / widest) & (votes[:, 0] < widest)]
    votes = np.vstack([votes, (1.0, 0.0, settings.scale_error)])
    ranked = votes[votes[:, 0].argsort()]
    shares = np.cumsum(ranked[:, 2] ** -2)
    median = ranked[np.searchsorted(shares, shares[-1] / 2), 0]
    kept = votes[np.abs(votes[:, 0] - median) < OUTLIER * votes[:, 2]]
    weights = kept[:, 2] ** -2
    # Landmarks in view together share the odometry's noise, so each counts half.
    sigma = min(math.sqrt(2 / weights.sum() + LEAST_SIGMA**2), settings.scale_error)
    # The first few may all come from one false corner, and must not gate out the true ones.
    sigma = max(sigma, settings.scale_error / math.sqrt(1 + (len(kept) / FEW) ** 2))
    return complex(*(weights @ kept[:, :2] / weights.sum())), sigma


def base_shifts(steps: Array, base: Array) -> Array:
    """Steps of the vehicle's centre at `base`, as complex numbers, from the camera's (...x3).

    Only these carry the scale error. The camera's lever-arm motion is known from the mounting.
    """
    swings = complex(*base) * (1 - np.exp(1j * steps[..., 2]))
    return steps[..., 0] + 1j * steps[..., 1] - swings


def stretched(steps: Array, scale: complex, base: Array) -> Array:
    """The camera's steps (...x3), corrected by the odometry scale."""
    more = (scale - 1) * base_shifts(steps, base)
    return steps + np.stack([more.real, more.imag, np.zeros_like(more.real)], axis=-1)


def step_sigmas(steps: Array, scale_sigma: float, settings: OdometrySettings) -> Array:
    """Position sigma of each step (...x3), in metres."""
    lengths = np.hypot(steps[..., 0], steps[..., 1])
    variances = settings.position_error**2 * lengths + (scale_sigma * lengths) ** 2
    return np.sqrt(variances + LEAST_ERROR**2)
