"""What a factor is. Each kind is a file in `factors`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plumbline_slam.backend.variables import Slot
from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.gauss_newton import cauchy_weight

Values = Mapping[str, Array]
"""Each block's values, by its name."""


class Linearisation(NamedTuple):
    """N measurements of R numbers, each of which depends on V variables."""

    residuals: Array
    """NxR, whitened: in sigmas."""
    jacobians: Array
    """NxRxD: the residuals' derivatives by the slots, side by side."""
    slots: tuple[Slot, ...]
    """V, whose sizes add up to D."""
    indices: Array
    """NxV: the variable in each slot, as an index into its block, or NONE."""
    weights: Array | None = None
    """NxR weights of the squared residuals, as from `robust_weights`. None means one."""


class Factor(ABC):
    """All the measurements of one kind."""

    @abstractmethod
    def linearise(self, values: Values) -> Linearisation: ...


@kernel
def robust_weights(residuals: Array, width: float) -> Array:
    """Cauchy weights of whole measurements: one half where a residual is `width` sigmas long."""
    weights = np.empty(residuals.shape)
    for n in range(len(residuals)):
        chi2 = 0.0
        for residual in residuals[n]:
            chi2 += residual**2
        weights[n] = cauchy_weight(chi2, width)
    return weights


def roots_of(information: Array) -> Array:
    """Square roots of information matrices, which whiten residuals from the left."""
    # The margin keeps rounding from making a nearly singular matrix indefinite.
    regular = information * (1 + 1e-12 * np.eye(information.shape[-1]))
    return np.linalg.cholesky(regular).swapaxes(-1, -2)
