"""The odometry's scale, from how landmarks pass by."""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.modes.wall_floor.settings import OdometrySettings

SLANT_SIGMA = math.radians(3.0)
"""Of the angle between the odometry's steps and the true ones."""
MIN_BASELINE = 0.4
"""Metres over which a landmark must have been seen."""
OWN_SIGMA = 0.015
"""What each landmark errs by, however often it is seen."""
LEAST_SIGMA = 0.005
OUTLIER = 2.5
"""Sigmas from the median, beyond which a landmark is taken to be off the floor."""
FEW = 4
"""With so many votes, the scale is still nearly as doubtful as with none."""
LEAST_ERROR = 0.003
"""Metres in any step."""


def stretch_by_landmark(
    driven: Array, seen: Array, informations: Array, settings: OdometrySettings
) -> Array | None:
    """The stretch (2) and its sigma, from one landmark's sightings along the map's axes.

    `driven` (Nx2) are the vehicle's positions by odometry, and `seen` (Nx2) the landmark from each.
    """
    driven = driven - driven.mean(axis=0)
    if (baseline := float(np.hypot(*np.ptp(driven, axis=0)))) < MIN_BASELINE:
        return None
    # seen = landmark - stretch * driven, in complex numbers.
    slopes = np.zeros((len(driven), 2, 4))
    slopes[:, :, 0], slopes[:, :, 1] = -driven, driven[:, ::-1] * (1, -1)
    slopes[:, :, 2:] = np.eye(2)
    weighted = slopes.transpose(0, 2, 1) @ informations
    covariance = np.linalg.inv(
        (weighted @ slopes).sum(axis=0) + np.diag([0, SLANT_SIGMA**-2, 0, 0])
    )
    solution = covariance @ (weighted @ seen[..., None]).sum(axis=0)[:, 0]
    variance = covariance[0, 0] + OWN_SIGMA**2 + settings.position_error**2 / baseline
    return np.array([*solution[:2], math.sqrt(variance)])


def agreed_stretch(votes: Array, settings: OdometrySettings) -> tuple[complex, float]:
    """The stretch and its sigma, from rows of `stretch_by_landmark`."""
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
    # The first few may all be of one false corner, and must not shut the true ones out.
    sigma = max(sigma, settings.scale_error / math.sqrt(1 + (len(kept) / FEW) ** 2))
    return complex(*(weights @ kept[:, :2] / weights.sum())), sigma


def base_shifts(steps: Array, base: Array) -> Array:
    """For the camera's steps (...x3), those of the vehicle's centre at `base`, as complex numbers.

    Only these are the odometry's. The camera's swing round the centre is known from the mounting.
    """
    swings = complex(*base) * (1 - np.exp(1j * steps[..., 2]))
    return steps[..., 0] + 1j * steps[..., 1] - swings


def stretched(steps: Array, stretch: complex, base: Array) -> Array:
    """The camera's steps (...x3) as they truly were."""
    more = (stretch - 1) * base_shifts(steps, base)
    return steps + np.stack([more.real, more.imag, np.zeros_like(more.real)], axis=-1)


def step_sigmas(steps: Array, stretch_sigma: float, settings: OdometrySettings) -> Array:
    """Metres, for each of the steps (...x3)."""
    lengths = np.hypot(steps[..., 0], steps[..., 1])
    variances = settings.position_error**2 * lengths + (stretch_sigma * lengths) ** 2
    return np.sqrt(variances + LEAST_ERROR**2)
