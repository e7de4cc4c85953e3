"""Smoothing a finished trajectory's positions, by how well each frame was measured."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry.trajectory import NS_PER_SECOND

ACCELERATION, WINDOW = 2.0, 45
"""Minimum sigma of a hand-held camera's acceleration per axis, in m/s², and the number of frames in
the running median that may raise it."""
JOLT_SIGMAS = 3.0
"""Width of the Cauchy kernel on accelerations, in sigmas, which preserves jolts and jumps."""
MAX_SIGMA = 0.05
"""Metres. A larger sigma comes from prediction, whose error is correlated between frames."""
MIN_SIGMA = 1e-5


def smoothed(stamps: Array, positions: Array, covariances: Array) -> Array:
    """The most likely positions (Nx3) under white acceleration, given each one's own noise."""
    if len(stamps) < 3:
        return positions
    variances, axes = np.linalg.eigh(covariances.astype(float))
    variances = variances.clip(MIN_SIGMA**2, MAX_SIGMA**2)
    information = axes / variances[:, None] @ axes.transpose(0, 2, 1)

    gaps = np.diff(stamps) / NS_PER_SECOND
    before, after = 2 / (gaps[:-1] + gaps[1:]) / (gaps[:-1], gaps[1:])
    stencils = before, -before - after, after
    triples = [slice(k, len(stamps) - 2 + k) for k in range(3)]
    accelerations = sum(s[:, None] * positions[t] for s, t in zip(stencils, triples, strict=True))
    noise = sum(s**2 * variances[t].mean(axis=1) for s, t in zip(stencils, triples, strict=True))
    squares = np.square(accelerations).mean(axis=1)
    windows = sliding_window_view(np.pad(squares - noise, WINDOW // 2, "symmetric"), WINDOW)
    usual = np.maximum(np.median(windows, axis=1), ACCELERATION**2)
    weights = 1 / (usual * (1 + squares / (usual + noise) / JOLT_SIGMAS**2) ** 2)

    # The normal equations of the corrections, as lower bands, with x, y and z interleaved.
    bands, gradient = np.zeros((7, len(stamps), 3)), np.zeros(positions.shape)
    for first in range(3):
        gradient[triples[first]] += (weights * stencils[first])[:, None] * accelerations
        for second in range(first, 3):
            coupling = weights * stencils[first] * stencils[second]
            bands[3 * (second - first), triples[first]] += coupling[:, None]
            bands[second - first, :, first] += information[:, second, first]
    step = solveh_banded(bands.reshape(7, -1), -gradient.ravel(), lower=True)
    return positions + step.reshape(-1, 3)
