"""The convex cells into which lines cut a box, their selection by graph cut, and its outlines."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from plumbline_slam.core.arrays import Array

PRECISION = 1e-6
"""Metres to which corners are rounded, so that lines which all but coincide leave no sliver."""
COST_UNIT, MAX_COST = 1e-3, 1e4
"""Quantum and cap of the costs, since the maximum flow is found in 32-bit integers."""


def cut_box(low: Array, high: Array, lines: Array) -> Array:
    """The polygons, anticlockwise, into which segments (Nx2x2) that cross a box cut it."""
    box = shapely.box(*low, *high)
    cuts = [box.exterior, *shapely.intersection(shapely.linestrings(lines), box)]
    cells = shapely.polygonize([shapely.union_all(cuts, grid_size=PRECISION)])
    return np.asarray(shapely.orient_polygons(shapely.get_parts(cells)))


def sums_in(cells: Array, lines: Array, samples: Array, worth: Array) -> Array:
    """The worth of the samples in each cell, which is where they are on its side of every line."""
    normals = (lines[:, 1] - lines[:, 0])[:, ::-1] * (-1, 1)
    points = np.vstack([shapely.get_coordinates(shapely.centroid(cells)), samples])
    signs = (points @ normals.T > (lines[:, 0] * normals).sum(axis=1)) @ 2 ** np.arange(len(lines))
    groups = np.unique(signs, return_inverse=True)[1]
    return np.bincount(groups, np.append(np.zeros(len(cells)), worth))[groups[: len(cells)]]


def cheapest_cells(cells: Array, gains: Array, side_costs: Callable[[Array], Array]) -> Array:
    """The cells that maximise their gains less their boundary's cost, by a minimum cut.

    `side_costs` takes sides (Sx2x2) that have the chosen cell on their left.
    """
    source, sink = len(cells), len(cells) + 1
    corners, rings = shapely.get_coordinates(cells, return_index=True)
    starts = np.flatnonzero(np.diff(rings) == 0)
    sides = corners[starts[:, None] + [0, 1]]
    on_left = {side.tobytes(): cell for side, cell in zip(sides, rings[starts], strict=True)}
    on_right = [on_left.get(side[::-1].tobytes(), sink) for side in sides]

    nodes = np.arange(len(cells))
    tails = np.concatenate([rings[starts], np.where(gains > 0, source, nodes)], dtype=np.int32)
    heads = np.concatenate([on_right, np.where(gains > 0, nodes, sink)], dtype=np.int32)
    costs = np.minimum(np.concatenate([side_costs(sides), np.abs(gains)]), MAX_COST)
    graph = csr_matrix(
        (np.rint(costs / COST_UNIT).astype(np.int32), (tails, heads)), (sink + 1,) * 2
    )
    spare = (graph - maximum_flow(graph, source, sink).flow) > 0
    return cells[breadth_first_order(spare, source, return_predecessors=False)[1:]]


def outlines(cells: Array) -> list[Array]:
    """The sides (Sx2x2, anticlockwise) of each connected part. A ring is split, to have no hole."""
    parts = shapely.get_parts(shapely.orient_polygons(shapely.union_all(cells)))
    for hole in (_sides(ring) for part in parts for ring in part.interiors):
        start, end = hole[np.linalg.norm(hole[:, 1] - hole[:, 0], axis=1).argmax()]
        centres = shapely.get_coordinates(shapely.centroid(cells))
        is_left = (centres - start) @ (start[1] - end[1], end[0] - start[0]) > 0
        if 0 < is_left.sum() < len(cells):
            return outlines(cells[is_left]) + outlines(cells[~is_left])
    return [_sides(part.exterior) for part in parts]


def _sides(ring: shapely.LinearRing) -> Array:
    """Consecutive sides on one line are merged."""
    corners = shapely.get_coordinates(ring.simplify(2 * PRECISION))
    return np.stack([corners[:-1], corners[1:]], axis=1)
