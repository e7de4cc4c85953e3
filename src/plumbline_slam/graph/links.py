"""Measured poses between keyframes."""

from dataclasses import dataclass, replace

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.geometry import se3
from plumbline_slam.vision.warp import WARP_TERMS

NO_RESPONSE = np.zeros((6, WARP_TERMS))


@dataclass(frozen=True)
class Links:
    pairs: Array
    """Nx2 keyframe ids: the earlier, then the later."""
    first_from_second: Array
    """Nx4x4."""
    information: Array
    """Nx6x6, of a small motion of the second keyframe."""
    warp_response: Array
    """Nx6xWARP_TERMS: the small motion that corrects the link for each term of a depth warp."""

    def __len__(self) -> int:
        return len(self.pairs)

    @staticmethod
    def single(
        first: int, second: int, pose: Array, information: Array, response: Array = NO_RESPONSE
    ) -> "Links":
        return Links(np.array([[first, second]]), pose[None], information[None], response[None])

    def unwarped(self, warp: Array) -> "Links":
        """As a sensor without this warp would have measured them."""
        corrections = se3.from_vector(self.warp_response @ warp)
        return replace(self, first_from_second=self.first_from_second @ corrections)

    def variances(self) -> Array:
        """Nx2: of position and of rotation, each summed over its axes."""
        return np.einsum("nii->ni", np.linalg.inv(self.information)).reshape(-1, 2, 3).sum(axis=2)

    def errors(self, poses: Array) -> Array:
        """Nx6: how far `poses` (indexed by id) put each second keyframe from its measurement."""
        first, second = poses[self.pairs[:, 0]], poses[self.pairs[:, 1]]
        return se3.to_vector(se3.invert(first @ self.first_from_second) @ second)

    def chi_squares(self, poses: Array) -> Array:
        errors = self.errors(poses)
        return np.einsum("ni,nij,nj->n", errors, self.information, errors)


NO_LINKS = Links(
    np.empty((0, 2), np.int64), np.empty((0, 4, 4)), np.empty((0, 6, 6)), NO_RESPONSE[None][:0]
)
