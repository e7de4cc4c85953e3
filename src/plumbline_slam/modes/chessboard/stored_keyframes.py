"""One stored session's keyframes, checked, in metres, and each read only when it is needed."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.direct.depth_filter import SemiDense
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.file.mode_arrays import damaged, shaped
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.chessboard.place_match import SemiDenseKeyframe
from plumbline_slam.modes.chessboard.step_covariance import GUESSED_SCALE_SIGMA

MIN_SIDE = 16
"""Pixels. Nothing can be aligned with a smaller image."""
SIGMA_RANGE = (1e-3, 0.1)
"""Relative depth sigmas: the floor that is applied, and the limit above which a depth is unused."""
DEPTH_RANGE = (0.02, 100.0)
"""Range in metres of the depths that are used."""
SCALE_SIGMA_SHARE = 0.6
"""Factor on the scale sigma along the best chain of edges, as other chains constrain it too."""
MAX_STEP_SIGMA = 0.03
"""Cap on the log scale sigma of a tracked step. A greater slip scales the map along with the
keyframes beyond it, so it does not move a pose relative to that map."""
MAX_STORED_SCALE_SIGMA = 0.2
"""Cap on the relative scale sigma, for a keyframe barely connected to the board or not at all."""


class StoredKeyframes:
    def __init__(self, run: Map) -> None:
        self.poses, count = run.keyframes.poses, len(run.keyframes)
        self._images = shaped(run, "images", (count, None, None), "u")
        self._intrinsics = shaped(run, "intrinsics", (count, 4), "f")
        self._scales = shaped(run, "keyframe_scales", (count,), "f")
        owners = shaped(run, "depth_keyframes", (None,), "iu")
        self._pixels = shaped(run, "depth_pixels", (len(owners), 2), "iu")
        self._inverse_depths = shaped(run, "depth_inverse_depths", owners.shape, "f")
        self._sigmas = shaped(run, "depth_relative_sigmas", owners.shape, "f")

        height, width = self._images.shape[1:]
        is_image = self._images.dtype == np.uint8 and min(height, width) >= MIN_SIDE
        _require(is_image, "images", f"must be uint8, and at least {MIN_SIDE} pixels a side")
        is_lens = np.isfinite(self._intrinsics).all() and (self._intrinsics[:, :2] > 0).all()
        _require(is_lens, "intrinsics", "must be finite, with positive focal lengths")
        is_unit = np.isfinite(self._scales) & (self._scales > 0)
        _require(is_unit.all(), "keyframe_scales", "must be finite and positive")
        is_sorted = (owners[1:] >= owners[:-1]).all()
        _require(is_sorted and _is_below(owners, count), "depth_keyframes", "must be ids, in order")
        is_inside = _is_below(self._pixels[:, 0], width) and _is_below(self._pixels[:, 1], height)
        _require(is_inside, "depth_pixels", "must lie inside the images")
        self._starts = np.searchsorted(owners, np.arange(count + 1, dtype=np.int32))
        """Each keyframe's first row of depths, and the end of the last one's."""
        self.depth_counts, self.unit_sigmas = np.diff(self._starts), unit_sigmas(run)

    def keyframe(self, index: int) -> SemiDenseKeyframe:
        """A keyframe with the depths that are good enough for alignment, in metres."""
        rows, image = slice(*self._starts[index : index + 2]), self._images[index]
        inverse = self._inverse_depths[rows].astype(float) / self._scales[index]
        sigmas = np.maximum(self._sigmas[rows].astype(float), SIGMA_RANGE[0])
        kept = (inverse < 1 / DEPTH_RANGE[0]) & (inverse > 1 / DEPTH_RANGE[1])
        kept &= sigmas < SIGMA_RANGE[1]
        camera = Camera(image.shape[1], image.shape[0], *self._intrinsics[index].tolist())
        depths = SemiDense(self._pixels[rows][kept], inverse[kept], sigmas[kept])
        return SemiDenseKeyframe(camera, np.ascontiguousarray(image), depths)


def unit_sigmas(run: Map) -> Array:
    """Each keyframe's scale sigma: a random walk along the edges from the board or first depth."""
    if "keyframe_unit_sigmas" in run.mode_arrays:
        stored = shaped(run, "keyframe_unit_sigmas", (len(run.keyframes),), "f")
        _require((stored >= 0).all(), "keyframe_unit_sigmas", "must not be negative")
        return np.minimum(stored, MAX_STORED_SCALE_SIGMA)
    count, pairs = len(run.keyframes), shaped(run, "tie_pairs", (None, 2), "i")
    information = shaped(run, "tie_information", (len(pairs), 7, 7), "f")[:, 6, 6].astype(float)
    nodes = pairs.astype(np.int64) + 1  # The map's own node comes first.
    _require(_is_below(nodes, count + 1), "tie_pairs", "must be ids")
    _require((information > 0).all(), "tie_information", "must be positive")
    is_tracked = information > 1.01 / GUESSED_SCALE_SIGMA**2  # The margin is for rounding.
    information[is_tracked] = np.maximum(information[is_tracked], MAX_STEP_SIGMA**-2)
    edges = csr_matrix((1 / information, tuple(nodes.T.astype(np.int32))), (count + 1, count + 1))
    variances = dijkstra(edges, directed=False, indices=[0, 1], min_only=True)[1:]
    return np.minimum(SCALE_SIGMA_SHARE * np.sqrt(variances), MAX_STORED_SCALE_SIGMA)


def _is_below(indices: Array, end: int) -> bool:
    return bool(indices.min(initial=0) >= 0 and indices.max(initial=0) < end)


def _require(holds: bool | np.bool_, name: str, fault: str) -> None:
    if not holds:
        raise damaged(name, fault)
