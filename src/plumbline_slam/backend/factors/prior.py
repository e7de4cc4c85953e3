"""A Gaussian prior on part of a vector."""

from dataclasses import dataclass

from plumbline_slam.backend.factor import Factor, Linearisation, Values
from plumbline_slam.backend.variables import (
    Slot,
)
from plumbline_slam.core.arrays import Array


@dataclass(frozen=True)
class PriorFactor(Factor):
    slot: Slot
    indices: Array
    means: Array
    """NxD."""
    roots: Array
    """NxRxD square roots of their information."""

    def linearise(self, values: Values) -> Linearisation:
        block, size, start = self.slot
        errors = values[block][self.indices, start : start + size] - self.means
        residuals = (self.roots @ errors[..., None])[..., 0]
        return Linearisation(residuals, self.roots, (self.slot,), self.indices[:, None])
