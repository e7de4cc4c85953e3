"""Where walls meet the floor in a level view.

Each column's edges are candidates, and one path through them is chosen from left to right. The
score rewards strong edges that continue from column to column, and penalises edges left on the
floor below the path. The floor's own pattern, and reflections in it, are allowed for.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.floor.level_view import HORIZON, LevelView

MAX_EDGES = 16
"""Most edges kept per column, from the bottom up."""
MIN_STEP, MIN_CONTRAST = 4.0, 0.05
"""An edge's least step: in grey levels, and as a share of the brightness there."""
MAX_SLOPE = 4.0
"""Rows for each column. A steeper edge is a vertical one."""
PATTERN_RANK, PATTERN_MARGIN = 4, 1.25
"""A wall's foot gives a column up to three edges, so the PATTERN_RANK-th strongest measures the
floor's pattern and noise. An edge stands out once it is PATTERN_MARGIN times as strong."""
PATTERN_SHARE = 0.7
"""The lower part of a column in which the pattern is measured."""
MAX_REFLECTANCE = 0.55
MIRROR_TOLERANCE = 0.2
"""A reflection is at most MAX_REFLECTANCE times as strong as its edge, and as far below the foot as
the edge is above it, to within a share MIRROR_TOLERANCE plus a pixel."""
FAINT_SHARE, SKIRTING = 0.4, 0.25
"""An edge may reflect something out of view if its step is below FAINT_SHARE of a farther edge's.
Edges within a share SKIRTING of its way to the horizon belong to its own wall."""
BALANCE = 1.7
"""Two edges bound a lamp's highlight, or a seam, if their steps differ by less than this factor."""
WIDEST_SEAM, SEAM_GAIN = 3.0, 0.3
"""Pixels across a seam in the floor, and the most that the path gains by following one."""
AMBIGUOUS_WEIGHT = 0.15
"""Relative cost of leaving a seam, a highlight or a possible reflection on the floor."""
STRAY_COST = 1.3
JUMP_COST = 7.0
"""STRAY_COST is the most that edges left on the floor cost per column, and JUMP_COST the cost of a
discontinuity. A strong edge gains one per column."""
MAX_RESIDUAL = 1.3
"""Pixels by which an edge may deviate from its predicted row without counting as a jump."""
MAX_SKEW, MIN_BOTTOM_SHARE = 0.25, 0.35
"""A skirting board's bottom is parallel to its top within MAX_SKEW (in slope), and has opposite
polarity: opposite columns outnumber like ones by a share MIN_BOTTOM_SHARE, unlike a row of
tiles."""
HALF_RUN, MAX_SCATTER = 4, 0.5
"""A point of the foot is fitted to HALF_RUN columns on each side, which must lie on a line to
within MAX_SCATTER pixels (RMS)."""

_ROW, _SLOPE, _STEP = range(3)


def wall_foot(view: LevelView) -> Array:
    """For each column, the row and the slope of the foot (Wx2); NaN where none is seen."""
    edges, counts, pattern = _edges(view.grey, view.across, view.down)
    middle = np.sort(pattern[len(pattern) // 4 : -len(pattern) // 4])
    floor_step = max(PATTERN_MARGIN * middle[len(middle) // 2], MIN_STEP)
    path = _best_path(edges, counts, _gains(edges, counts, floor_step))
    _step_off_skirting(edges, path)
    return np.where(path[:, None] < 0, np.nan, edges[np.arange(len(path)), path, :2])


def straight_points(foot: Array, stride: int) -> Array:
    """Nx4 (column, row, slope, zero) at every `stride`-th column where the foot is straight."""
    offsets = np.arange(-HALF_RUN, HALF_RUN + 1)
    columns = np.arange(HALF_RUN, len(foot) - HALF_RUN, stride)
    runs = foot[columns[:, None] + offsets, 0]
    rows, slopes = runs.mean(axis=1), runs @ offsets / (offsets @ offsets)
    squares = (runs - rows[:, None] - slopes[:, None] * offsets) ** 2
    is_straight = squares.mean(axis=1) < MAX_SCATTER**2 * (1 + slopes**2)
    return np.column_stack([columns, rows, slopes, 0 * rows])[is_straight]


@kernel
def _edges(grey: Array, across: Array, down: Array) -> tuple[Array, Array, Array]:
    """Each column's edges from the bottom up, their number, and the step of its pattern."""
    height, width = down.shape
    edges, counts = np.zeros((width, MAX_EDGES, 3)), np.zeros(width, np.int64)
    strongest = np.zeros((width, PATTERN_RANK))
    pattern_row = height - PATTERN_SHARE * (height - HORIZON)
    for row in range(height - 2, HORIZON + 1, -1):
        for column in range(1, width - 1):
            step = down[row, column]
            size, sign = abs(step), math.copysign(1.0, step)
            if not size > MIN_STEP:
                continue
            above, below = sign * down[row - 1, column], sign * down[row + 1, column]
            if not (size > above and size >= below and abs(across[row, column]) < MAX_SLOPE * size):
                continue
            weaker = size if row > pattern_row else 0.0
            for rank in range(PATTERN_RANK):
                kept = strongest[column, rank]
                strongest[column, rank], weaker = max(kept, weaker), min(kept, weaker)
            if counts[column] < MAX_EDGES and size > MIN_CONTRAST * grey[row, column]:
                edge, slope = edges[column, counts[column]], -across[row, column] / step
                edge[_ROW] = row + (below - above) / (2 * (2 * size - above - below))
                edge[_SLOPE], edge[_STEP] = slope, step * math.sqrt(1 + slope**2)
                counts[column] += 1
    return edges, counts, strongest[:, -1].copy()


@kernel
def _gains(edges: Array, counts: Array, floor_step: float) -> Array:
    """What the path gains by each edge; the last entry of a column is for taking none."""
    gains = np.zeros((len(edges), MAX_EDGES + 1))
    for column in range(len(edges)):
        own, strays = edges[column, : counts[column]], 0.0
        for k in range(len(own)):
            if _is_mirror_image(own, k):
                gains[column, k] = -STRAY_COST
                continue
            ratio = abs(own[k, _STEP]) / floor_step
            is_seam = _is_seam(own, k) or (k > 0 and _is_seam(own, k - 1))
            gain = min(ratio / 2 - 0.4, SEAM_GAIN if is_seam else 1.0)
            gains[column, k] = gain - STRAY_COST * min(strays, 1.0)
            weight = AMBIGUOUS_WEIGHT if is_seam or _is_ambiguous(own, k) else 1.0
            strays += weight * min(max(ratio / 2 - 0.5, 0.0), 1.0)
    return gains


@kernel
def _is_balanced(edges: Array, k: int) -> bool:
    """Whether the next edge up leads back to the shade below this one."""
    return k + 1 < len(edges) and 1 / BALANCE < -edges[k + 1, _STEP] / edges[k, _STEP] < BALANCE


@kernel
def _is_seam(edges: Array, k: int) -> bool:
    widest = WIDEST_SEAM * math.sqrt(1 + edges[k, _SLOPE] ** 2)
    return _is_balanced(edges, k) and edges[k, _ROW] - edges[k + 1, _ROW] < widest


@kernel
def _is_ambiguous(edges: Array, k: int) -> bool:
    lower = k if edges[k, _STEP] < 0 else k - 1
    if lower >= 0 and edges[lower, _STEP] < 0 and _is_balanced(edges, lower):
        return True
    top, own, farther = edges[k, _ROW] - SKIRTING * (edges[k, _ROW] - HORIZON), 0.0, 0.0
    for other in range(k, len(edges)):
        if edges[other, _ROW] > top:
            own = max(own, abs(edges[other, _STEP]))
        else:
            farther = max(farther, abs(edges[other, _STEP]))
    return own < FAINT_SHARE * farther


@kernel
def _is_mirror_image(edges: Array, k: int) -> bool:
    for foot in range(k + 1, len(edges)):
        depth = edges[k, _ROW] - edges[foot, _ROW]
        for original in range(foot + 1, len(edges)):
            residual = abs(edges[foot, _ROW] - edges[original, _ROW] - depth)
            share = -edges[k, _STEP] / edges[original, _STEP]
            if residual < 1 + MIRROR_TOLERANCE * depth and 0 < share < MAX_REFLECTANCE:
                return True
    return False


@kernel
def _best_path(edges: Array, counts: Array, gains: Array) -> Array:
    """By dynamic programming. Leaving the edges, or taking them up again, is half a jump."""
    width, none = len(edges), MAX_EDGES
    totals = np.full((width, MAX_EDGES + 1), -np.inf)
    came_from = np.full((width, MAX_EDGES + 1), none)
    totals[0, none] = 0.0
    for column in range(1, width):
        before, now = totals[column - 1], totals[column]
        now[none] = before[none]
        for j in range(counts[column - 1]):
            if before[j] - JUMP_COST / 2 > now[none]:
                now[none], came_from[column, none] = before[j] - JUMP_COST / 2, j
        for k in range(counts[column]):
            best, source = now[none] - JUMP_COST / 2, came_from[column, none]
            for j in range(counts[column - 1]):
                slope = (edges[column, k, _SLOPE] + edges[column - 1, j, _SLOPE]) / 2
                residual = abs(edges[column, k, _ROW] - edges[column - 1, j, _ROW] - slope)
                if residual < MAX_RESIDUAL + abs(slope) / 2 and before[j] > best:
                    best, source = before[j], j
            now[k], came_from[column, k] = best + gains[column, k], source
    path, k = np.full(width, -1), totals[-1].argmax()
    for column in range(width - 1, 0, -1):
        path[column], k = -1 if k == none else k, came_from[column, k]
    return path


@kernel
def _step_off_skirting(edges: Array, path: Array) -> None:
    """On a patterned floor only the top of a skirting board stands out. Move to its bottom."""
    votes, start = np.zeros(len(path)), 0
    for column in range(len(path)):
        k = path[column]
        if k > 0:
            top, bottom = edges[column, k], edges[column, k - 1]
            ratio = (bottom[_ROW] - HORIZON) / (top[_ROW] - HORIZON)
            is_parallel = (
                1 - 1 / ratio < SKIRTING
                and abs(bottom[_SLOPE] - ratio * top[_SLOPE]) < MAX_SKEW * (1 + abs(top[_SLOPE]))
                and not (k > 1 and _is_seam(edges[column], k - 2))
            )
            votes[column] = -np.sign(top[_STEP] * bottom[_STEP]) * is_parallel
        if k < 0 or column == len(path) - 1:
            if column > start and votes[start:column].mean() > MIN_BOTTOM_SHARE:
                path[start:column] = np.where(votes[start:column] > 0, path[start:column] - 1, -1)
            start = column + 1
