"""Geometric verification: the pose between two sets of features, by RANSAC."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.features.detection import Features
from plumbline_slam.frontend.features.matching import match_by_projection, match_features
from plumbline_slam.geometry import se3, sim3
from plumbline_slam.geometry.gauss_newton import newton_step, products
from plumbline_slam.geometry.pose_steps import image_motion, inverted, stepped

MIN_INLIERS = 10
MAX_MATCHES = 250
"""Number of best matches that go into RANSAC."""
RANSAC_ITERATIONS = 100
RANSAC_PIXELS, EPIPOLAR_PIXELS = 4.0, 1.5
DEPTH_SIGMA = 0.03
"""Relative sigma between two readings of a corner's depth. Corners lie on depth edges."""
INLIER_CHI2 = 11.34
"""The 99% chi-square quantile for three degrees of freedom: two of reprojection, one of depth."""
SEARCH_PIXELS = 8.0
"""Once there is a pose, features are matched again within this radius."""
REFINEMENTS = 5
NOMINAL_FOCAL = 500.0
"""Pixels. OpenCV's USAC expects coordinates and thresholds of an image's size."""
NOMINAL_MATRIX = np.diag([NOMINAL_FOCAL, NOMINAL_FOCAL, 1.0])


@dataclass(frozen=True)
class FeaturePose:
    key_from_query: Array
    information: Array
    """6x6, of a small motion of the query's camera, scaled by the residuals' variance."""
    pairs: Array
    """Mx2: the inliers, as indices into the key's features and the query's."""
    consensus: int
    """Inlier count among matches made with no pose prior. Unlike `pairs`, few are by chance."""


def solve_pose(key: Features, query: Features) -> FeaturePose | None:
    """The relative pose, with no guess; None if too few features agree. Only `key` needs depth."""
    pairs = _most_rigid_first(
        key, query, _with_depth(key, match_features(key, query))[:MAX_MATCHES]
    )
    if (rough := _pnp(key, query, pairs)) is None:
        return None
    if (first := _refined(key, query, pairs, rough[0])) is None:
        return None
    final = refine_pose(key, query, first.key_from_query) or first
    return replace(final, consensus=first.consensus)


def refine_pose(key: Features, query: Features, guess: Array) -> FeaturePose | None:
    """Refine a `guess` of `key_from_query` that is right to a few pixels. `consensus` is zero."""
    if not len(query):
        return None
    radius = SEARCH_PIXELS * query.pixel_angles.min()
    found = _refined(key, query, match_by_projection(key, query, guess, radius), guess)
    return found and replace(found, consensus=0)


def pose_from_features(key: Features, query: Features) -> Array | None:
    """Only the `key_from_query` of `solve_pose`."""
    found = solve_pose(key, query)
    return None if found is None else found.key_from_query


def similarity_from_features(key: Features, query: Features) -> Array | None:
    """`key_from_query` in Sim(3): the pose by PnP, and the scale from the median depth ratio."""
    pairs = _with_depth(key, match_features(key, query))
    if (found := _pnp(key, query, pairs[query.inverse_depths[pairs[:, 1]] > 0])) is None:
        return None
    pose, (old, new) = found[0], found[1].T
    points = se3.apply(se3.invert(pose), key.points_of(old))
    unit = float(np.median(points[:, 2] * query.inverse_depths[new]))
    return sim3.scaled(pose, unit) if unit > 0 else None


def epipolar_consensus(key: Features, query: Features) -> int:
    """Number of matches that agree with one essential matrix. Needs no depth."""
    pairs = match_features(key, query)
    if len(pairs) < MIN_INLIERS:
        return 0
    old, new = (
        NOMINAL_FOCAL * key.rays[pairs[:, 0], :2],
        NOMINAL_FOCAL * query.rays[pairs[:, 1], :2],
    )
    limit = EPIPOLAR_PIXELS * NOMINAL_FOCAL * float(query.pixel_angles.min())
    _, inliers = cv2.findEssentialMat(
        old, new, NOMINAL_MATRIX, cv2.USAC_PROSAC, threshold=limit, maxIters=RANSAC_ITERATIONS
    )
    return 0 if inliers is None else int(np.count_nonzero(inliers))


def load_refinement(features: Features) -> None:
    """Compile the kernel that runs only once enough of such features match."""
    _refined(features, features, np.zeros((0, 2), int), np.eye(4))


def _with_depth(key: Features, pairs: Array) -> Array:
    return pairs[key.inverse_depths[pairs[:, 0]] > 0]


def _most_rigid_first(key: Features, query: Features, pairs: Array) -> Array:
    """Sort `pairs` by their number of distance-preserving triangles; true matches form many."""
    old, new = pairs.T
    has_depth = query.inverse_depths[new] > 0
    old, new = old[has_depth], new[has_depth]
    first = key.points_of(old)
    second = query.points_of(new)
    slack = DEPTH_SIGMA / 2 * (second[:, 2] + second[:, 2:])
    is_kept = np.abs(cdist(first, first) - cdist(second, second)) < slack
    graph, triangles = is_kept.astype(np.float32), np.zeros(len(pairs))
    triangles[has_depth] = (graph @ graph * graph).sum(axis=1)
    return pairs[np.argsort(-triangles, kind="stable")]


def _pnp(key: Features, query: Features, pairs: Array) -> tuple[Array, Array] | None:
    """`key_from_query` and the pairs that agree with it. The best pairs must come first."""
    if len(pairs) < MIN_INLIERS:
        return None
    old, new = pairs.T
    usac = cv2.UsacParams()
    usac.sampler, usac.maxIterations = cv2.SAMPLING_PROSAC, RANSAC_ITERATIONS
    usac.loMethod = cv2.LOCAL_OPTIM_NULL
    usac.threshold = RANSAC_PIXELS * NOMINAL_FOCAL * float(np.median(query.pixel_angles))
    points, pixels = key.points_of(old), query.rays[new, :2]
    is_found, _, turn, shift, inliers = cv2.solvePnPRansac(
        points, NOMINAL_FOCAL * pixels, NOMINAL_MATRIX, np.zeros(4), params=usac
    )
    if not is_found or inliers is None or len(inliers) < MIN_INLIERS:
        return None
    return se3.invert(se3.from_vector(np.append(shift, turn))), pairs[inliers.ravel().astype(int)]


def _refined(key: Features, query: Features, pairs: Array, guess: Array) -> FeaturePose | None:
    old, new = pairs.T
    points = key.points_of(old)
    sigmas = np.maximum(key.pixel_angles[old], query.pixel_angles[new])
    pose, normal, chi2 = _minimised(
        points, query.rays[new], query.inverse_depths[new], sigmas, guess
    )
    is_inlier = chi2 < INLIER_CHI2
    if (count := int(is_inlier.sum())) < MIN_INLIERS:
        return None
    # The floor is the variance of rounding to a pixel.
    variance = max(chi2[is_inlier].sum() / (3 * count - 6), 1 / 12)
    return FeaturePose(se3.renormalised(pose), normal[:6, :6] / variance, pairs[is_inlier], count)


@kernel
def _minimised(
    points: Array, rays: Array, inverse_depths: Array, sigmas: Array, pose: Array
) -> tuple[Array, Array, Array]:
    """Gauss-Newton on reprojection and depth residuals, with Geman-McClure weights.

    Returns the pose, the normal equations and each match's chi-square.
    """
    chi2, rows = np.empty(len(points)), np.zeros((7, 3 * len(points)))
    for _ in range(REFINEMENTS):
        back = inverted(pose)
        for n in range(len(points)):
            a, b, c = points[n, 0], points[n, 1], points[n, 2]
            w = 1 / max(back[2, 0] * a + back[2, 1] * b + back[2, 2] * c + back[2, 3], 1e-6)
            x = w * (back[0, 0] * a + back[0, 1] * b + back[0, 2] * c + back[0, 3])
            y = w * (back[1, 0] * a + back[1, 1] * b + back[1, 2] * c + back[1, 3])
            by_angle, by_depth = 1 / sigmas[n], (inverse_depths[n] > 0) / DEPTH_SIGMA
            across, down = by_angle * (x - rays[n, 0]), by_angle * (y - rays[n, 1])
            along = by_depth * (1 - inverse_depths[n] / w)
            chi2[n] = across**2 + down**2 + along**2
            root = 1 / (1 + chi2[n] / INLIER_CHI2)
            (of_x, of_y), of_depth = image_motion(x, y, w), (0.0, 0.0, w, y, -x, 0.0)
            for k in range(6):
                rows[k, 3 * n] = root * by_angle * of_x[k]
                rows[k, 3 * n + 1] = root * by_angle * of_y[k]
                rows[k, 3 * n + 2] = root * by_depth * of_depth[k]
            rows[6, 3 * n], rows[6, 3 * n + 1] = root * across, root * down
            rows[6, 3 * n + 2] = root * along
        normal = products(rows, rows.shape[1])
        pose = stepped(pose, newton_step(normal))
    return pose, normal, chi2
