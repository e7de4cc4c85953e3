"""Priors that hold a good calibration still, and give way to a bad one.

Each group of terms has a heavy-tailed prior as a whole. It is narrow round zero, and lets go of
the whole group once the data show that any part of it is off.
"""

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.frontend.rgbd import calibration as terms
from plumbline_slam.graph.least_squares import Factors

GROUPS = (
    [(terms.DEPTH_BIAS, 3e-4)],
    [(terms.FOCAL, 1e-3)],
    [(terms.DEPTH_ZOOM, 1e-3), (terms.DEPTH_SHIFT, 3e-4), (terms.BASELINE, 5e-4)],
    [(terms.DELAY, 1e-3)],
    [(terms.READOUT, 1e-3), (terms.DEPTH_READOUT, 1e-3)],
    [(terms.DEPTH_SCALE, 1e-7)],
)
"""The terms of each group, with their sigmas in a well calibrated sensor."""
WIDTH = 3.0
"""Of the Cauchy kernel, in sigmas."""


def calibration_priors(calibration: Array, column: Array) -> Factors:
    """`column` (1) is the calibration's first in the normal equations."""
    weights = np.zeros((len(GROUPS), terms.TERMS))
    for row, group in zip(weights, GROUPS, strict=True):
        for which, sigma in group:
            row[which] = 1 / sigma
    jacobians = weights[:, None] * np.eye(terms.TERMS)
    columns = np.tile(column, (len(GROUPS), 1))
    return Factors(weights * calibration, jacobians, columns, (terms.TERMS,), WIDTH)
