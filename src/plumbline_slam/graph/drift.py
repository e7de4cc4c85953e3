"""How far keyframes may have drifted from one another."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from plumbline_slam.arrays import Array
from plumbline_slam.graph.links import Links


@dataclass(frozen=True)
class Drift:
    """From one keyframe to each of the others, along the chain of links that gives the least."""

    hops: Array
    path: Array
    """Metres."""
    position: Array
    rotation: Array
    """Sigmas in metres and radians, from the links' own covariances."""


def drift_from(newest: int, links: Links) -> Drift:
    """`links` join the keyframes with ids up to `newest`."""
    variances = np.diagonal(np.linalg.inv(links.information), axis1=1, axis2=2)

    def least_sum(costs: Array) -> Array:
        # A sparse graph has no edge where its entry is zero.
        graph = sparse.csr_matrix((costs + 1e-12, tuple(links.pairs.T)), (newest + 1, newest + 1))
        return dijkstra(graph, directed=False, indices=newest)

    return Drift(
        hops=np.rint(least_sum(np.ones(len(links)))),
        path=least_sum(np.linalg.norm(links.first_from_second[:, :3, 3], axis=1)),
        position=np.sqrt(least_sum(variances[:, :3].sum(axis=1))),
        rotation=np.sqrt(least_sum(variances[:, 3:].sum(axis=1))),
    )
