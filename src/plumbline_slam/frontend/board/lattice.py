"""Joining saddles into the grids that chessboards make, of whatever size."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.frontend.board.pattern import MAX_CORNERS, MIN_CORNERS

MAX_SADDLES = 3000
"""Number of strongest saddles that are joined, which bounds the time on a busy image."""
MAX_RESIDUAL = 0.3
"""How far a corner may lie from where its neighbours put it, as a share of their spacing."""
MIN_SIMILARITY = 0.5
"""The least cosine between a saddle's vector and the one that its neighbour predicts."""
MAX_CONTRAST_RATIO = 3.0
"""The greatest ratio of neighbours' contrasts."""
MIN_SINE = 0.5
"""Least sine of the angle between a grid's two directions in the image."""
MIN_EDGE_FILL = 0.6
"""An outer row or column with a smaller share of its corners is clutter beside the board."""

_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_NONE = -1


def find_lattices(saddles: Array) -> list[Array]:
    """Each grid's pixels (rows x columns x 2; NaN where a corner is missing), never mirrored."""
    saddles = np.ascontiguousarray(saddles[:MAX_SADDLES])
    is_free = np.ones(len(saddles), bool)
    lattices, seed = [], 0
    while seed < len(saddles):
        seed, members = _next_lattice(saddles, is_free, seed)
        members = _trimmed(members)
        if min(members.shape) >= MIN_CORNERS:
            is_free[members[members != _NONE]] = False
            lattices.append(np.where(members[..., None] == _NONE, np.nan, saddles[members, :2]))
    return lattices


def _trimmed(members: Array) -> Array:
    while members.size:
        edges = members[0], members[-1], members[:, 0], members[:, -1]
        fills = [np.count_nonzero(edge != _NONE) / len(edge) for edge in edges]
        if min(fills) >= MIN_EDGE_FILL:
            break
        rests = members[1:], members[:-1], members[:, 1:], members[:, :-1]
        members = rests[fills.index(min(fills))]
    return members


@kernel
def _next_lattice(saddles: Array, is_free: Array, first: int) -> tuple[int, Array]:
    """The seed to go on from, and the saddles' indices in the next grid that is large enough."""
    for seed in range(first, len(saddles)):
        if not is_free[seed]:
            continue
        right = _neighbour(saddles, is_free, seed, 0.0, 0.0)
        if right == _NONE:
            continue
        x, y = saddles[right, 0] - saddles[seed, 0], saddles[right, 1] - saddles[seed, 1]
        below = _neighbour(saddles, is_free, seed, x, y)
        if below == _NONE:
            continue
        x, y = x + saddles[below, 0], y + saddles[below, 1]
        if _follower(saddles, is_free, right, x, y, _apart(saddles, seed, right)) == _NONE:
            continue
        members = _grown(saddles, is_free.copy(), seed, right, below)
        if np.count_nonzero(members != _NONE) >= MIN_CORNERS**2:
            return seed + 1, members
    return len(saddles), np.empty((0, 0), np.int64)


@kernel
def _grown(saddles: Array, is_free: Array, seed: int, right: int, below: int) -> Array:
    # The seed may be any corner, and the table's rim lets each cell look two cells away.
    middle = MAX_CORNERS + 2
    members = np.full((2 * middle + 1, 2 * middle + 1), _NONE, np.int64)
    cells = [(middle, middle), (middle, middle + 1), (middle + 1, middle)]
    members[cells[0]], members[cells[1]], members[cells[2]] = seed, right, below
    is_free[seed] = is_free[right] = is_free[below] = False
    top, bottom, left, far = middle, middle + 1, middle, middle + 1
    done = 0
    while done < len(cells):
        row, column = cells[done]
        done += 1
        for down, across in _STEPS:
            i, j = row + down, column + across
            if members[i, j] != _NONE or max(abs(i - middle), abs(j - middle)) > MAX_CORNERS:
                continue
            x, y, spacing = _predicted(saddles, members, row, column, down, across)
            found = _follower(saddles, is_free, members[row, column], x, y, spacing)
            if found != _NONE:
                members[i, j], is_free[found] = found, False
                cells.append((i, j))
                top, bottom, left, far = min(top, i), max(bottom, i), min(left, j), max(far, j)
    return members[top : bottom + 1, left : far + 1].copy()


@kernel
def _predicted(
    saddles: Array, members: Array, row: int, column: int, down: int, across: int
) -> tuple[float, float, float]:
    """Predicted pixel of the cell one step away, and the grid's spacing there (zero if unknown)."""
    here = members[row, column]
    # The same step was taken just beside the cell, or on the way to it.
    for i, j in ((across, down), (-across, -down), (-down, -across)):
        start, end = members[row + i, column + j], members[row + i + down, column + j + across]
        if start != _NONE and end != _NONE:
            x = saddles[here, 0] + saddles[end, 0] - saddles[start, 0]
            y = saddles[here, 1] + saddles[end, 1] - saddles[start, 1]
            return x, y, _apart(saddles, start, end)
    return 0.0, 0.0, 0.0


@kernel
def _neighbour(saddles: Array, is_free: Array, seed: int, x: float, y: float) -> int:
    """The nearest saddle that may adjoin `seed`, clockwise of the direction (x, y) if given."""
    best, least = _NONE, np.inf
    for other in range(len(saddles)):
        dx, dy = saddles[other, 0] - saddles[seed, 0], saddles[other, 1] - saddles[seed, 1]
        squared = dx * dx + dy * dy
        if squared < least and is_free[other] and _may_adjoin(saddles, seed, other):
            is_clockwise = x * dy - y * dx >= MIN_SINE * math.sqrt(squared * (x * x + y * y))
            if is_clockwise:
                best, least = other, squared
    return best


@kernel
def _follower(saddles: Array, is_free: Array, of: int, x: float, y: float, spacing: float) -> int:
    """The saddle at about (x, y) that may adjoin `of`."""
    best, least = _NONE, (MAX_RESIDUAL * spacing) ** 2
    for other in range(len(saddles)):
        squared = (saddles[other, 0] - x) ** 2 + (saddles[other, 1] - y) ** 2
        if squared < least and is_free[other] and _may_adjoin(saddles, of, other):
            best, least = other, squared
    return best


@kernel
def _may_adjoin(saddles: Array, a: int, b: int) -> bool:
    """Whether two saddles look alike, but for black and white having changed places."""
    ax, ay, bx, by = saddles[a, 2], saddles[a, 3], saddles[b, 2], saddles[b, 3]
    one, other = math.sqrt(ax * ax + ay * ay), math.sqrt(bx * bx + by * by)
    is_opposite = ax * bx + ay * by < -MIN_SIMILARITY * one * other
    return is_opposite and max(one, other) < MAX_CONTRAST_RATIO * min(one, other)


@kernel
def _apart(saddles: Array, a: int, b: int) -> float:
    return math.hypot(saddles[a, 0] - saddles[b, 0], saddles[a, 1] - saddles[b, 1])
