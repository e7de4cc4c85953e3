"""A depth sensor's bias: the smooth error in inverse depth that is fixed to its image.

Cheap sensors bend a far wall by several degrees, always in the same way. The bias is a sum of
Legendre polynomials in the image's two axes, up to degree four. The sensor reads the true inverse
depth plus `depth_bias_basis(point) @ depth_bias`.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.geometry.camera import Camera

DEGREE = 4
DEPTH_BIAS_TERMS = (DEGREE + 1) * (DEGREE + 2) // 2
MIN_KEPT = 0.5
"""A correction leaves at least this share of an inverse depth; beyond, the reading is noise."""


def depth_bias_basis(points: Array, camera: Camera) -> Array:
    """The polynomials (one column per term) at the pixels of optical-frame points (Nx3)."""
    pixels = camera.project(points.astype(float))
    return _legendre_products((2 * pixels + 1) / (camera.width, camera.height) - 1)


def depth_bias_image(depth_bias: Array, camera: Camera) -> Array:
    """The depth bias at every pixel, as float32 inverse depth (1/m)."""
    return _bias_image(tuple(depth_bias.tolist()), camera.height, camera.width)


@lru_cache(maxsize=4)
def _bias_image(depth_bias: tuple[float, ...], *shape: int) -> Array:
    down, across = (
        legendre.legvander((2 * np.arange(size) + 1) / size - 1, DEGREE) for size in shape
    )
    table = np.zeros((DEGREE + 1, DEGREE + 1))
    degrees, rows = np.tril_indices(DEGREE + 1)
    table[rows, degrees - rows] = depth_bias
    return np.einsum("yi,xi->yx", down @ table, across).astype(np.float32)


@kernel
def subtract_depth_bias(inverse_depth: Array, depth_bias: Array) -> Array:
    """An inverse-depth image less a `depth_bias_image`. Pixels with no reading stay so."""
    result = np.empty_like(inverse_depth)
    source, error, target = inverse_depth.ravel(), depth_bias.ravel(), result.ravel()
    for i in range(source.size):
        target[i] = max(source[i] - error[i], np.float32(MIN_KEPT) * source[i]) * (source[i] > 0)
    return result


def without_depth_bias(points: Array, camera: Camera, depth_bias: Array) -> Array:
    """The points (Nx3) moved along their rays to their true depth."""
    ratio = 1 - points[:, 2] * (depth_bias_basis(points, camera) @ depth_bias)
    return points / np.maximum(ratio, MIN_KEPT)[:, None]


@kernel
def _legendre_products(positions: Array) -> Array:
    basis, series = np.empty((len(positions), DEPTH_BIAS_TERMS)), np.ones((2, DEGREE + 1))
    for i in range(len(positions)):
        for axis in range(2):
            x = series[axis, 1] = positions[i, axis]
            for n in range(1, DEGREE):
                rising = (2 * n + 1) * x * series[axis, n] - n * series[axis, n - 1]
                series[axis, n + 1] = rising / (n + 1)
        term = 0
        for degree in range(DEGREE + 1):
            for down in range(degree + 1):
                basis[i, term] = series[0, degree - down] * series[1, down]
                term += 1
    return basis
