"""Model selection for the calibration: only statistically significant terms leave zero.

The adjustment solves for all terms under a wide prior. Groups of terms that fail a chi-square test
are then fixed at zero, the least significant first (backward elimination).
"""

import numpy as np

from plumbline_slam.backend.factors.prior import PriorFactor
from plumbline_slam.backend.variables import CALIBRATION
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd import calibration as terms
from plumbline_slam.geometry.statistics import chi_square_gate

GROUPS: tuple[list[tuple[int | slice, float, float]], ...] = (
    [(0, 0.02, 0.002)],
    [(slice(1, terms.DEPTH_BIAS.stop), 0.005, 0.0003)],
    [(terms.FOCAL, 0.1, 0.004)],
    [(terms.DEPTH_ZOOM, 0.1, 0.003)],
    [(terms.DEPTH_SHIFT, 0.01, 0.003), (terms.BASELINE, 0.03, 0.003)],
    [(terms.DELAY, 0.02, 0.001)],
    [(terms.READOUT, 0.02, 0.001), (terms.DEPTH_READOUT, 0.02, 0.002)],
    [(terms.DEPTH_SCALE, 1e-6, 1e-6)],
)
"""Each group's terms as (index, prior sigma over all sensors, sigma that unmodelled errors mimic in
a good sensor). The constant depth bias is a group of its own, since any error that varies with
range mimics it. The depth scale is unobservable, so it stays as given."""
RANGE_OFFSET = 0.015
"""Unmodelled constant range error in metres. At close range it mimics a large constant bias."""

_GROUP_OF, _PRIOR, _MIMICKED = _TABLE = np.zeros((3, terms.TERMS))
for _number, _group in enumerate(GROUPS):
    for _which, *_sigmas in _group:
        _TABLE.T[_which] = _number, *_sigmas
_SAME_GROUP = _GROUP_OF[:, None] == _GROUP_OF
_GATES = np.array([chi_square_gate(dof) for dof in _SAME_GROUP.sum(axis=1)])


def wide_prior(calibration: Array) -> PriorFactor:
    """About zero, but for the depth scale, which it holds as it is in `calibration`."""
    mean = calibration * (np.arange(terms.TERMS) == terms.DEPTH_SCALE)
    return PriorFactor(CALIBRATION, np.zeros(1, int), mean[None], np.diag(1 / _PRIOR)[None])


def selective_step(
    step: Array, own: slice, covariance: Array, calibration: Array, inverse_depth: float
) -> Array:
    """A graph's step, given that the calibration's insignificant terms end at zero.

    The calibration is the part `own` of the step, and has these columns of its `covariance`.
    """
    mean = calibration + step[own]
    is_fixed = insignificant_terms(mean, covariance[own], inverse_depth)
    columns = covariance[:, is_fixed]
    step = step - columns @ np.linalg.solve(columns[own][is_fixed], mean[is_fixed])
    step[own][is_fixed] = -calibration[is_fixed]
    return step


def insignificant_terms(mean: Array, covariance: Array, inverse_depth: float) -> Array:
    """Mask of the terms of an estimate to fix at zero, in a scene at about this inverse depth."""
    mimicked = np.diag(_MIMICKED**2)
    mimicked[0, 0] += (RANGE_OFFSET * inverse_depth**2) ** 2
    is_fixed = np.zeros(terms.TERMS, bool)
    for _ in GROUPS:
        total_covariance = covariance * _SAME_GROUP + mimicked
        chi_squares = _SAME_GROUP @ (mean * np.linalg.solve(total_covariance, mean))
        scores = np.where(is_fixed, np.inf, chi_squares / _GATES)
        if scores.min() >= 1:
            break
        group = _SAME_GROUP[scores.argmin()]
        gain = np.linalg.solve(covariance[group][:, group], covariance[group]).T
        mean, covariance = mean - gain @ mean[group], covariance - gain @ covariance[group]
        is_fixed |= group
    return is_fixed
