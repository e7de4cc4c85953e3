"""The convex cells into which lines cut a box, their selection by graph cut, and its outlines."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from plumbline_slam.core.arrays import Array

MAX_LINES = 60
"""A cell's id has one bit per line."""
BOX = -1
"""In place of a line's index, on a side of the box."""
SAME_PLACE = 1e-6
"""Metres within which two corners are one."""
COST_UNIT, MAX_COST = 1e-3, 1e4
"""Quantum and cap of the costs, since the maximum flow is found in 32-bit integers."""


@dataclass(frozen=True)
class Side:
    """A side of a cell, which lies on its left."""

    cell: int
    """Bit i is set if the cell is on the positive side of line i."""
    line: int
    start: complex
    end: complex

    @property
    def neighbour(self) -> int | None:
        return None if self.line == BOX else self.cell ^ (1 << self.line)

    @property
    def is_before_line(self) -> bool:
        return self.line != BOX and bool(self.cell >> self.line & 1)


def cut_box(low: Array, high: Array, normals: Array, offsets: Array) -> list[Side]:
    """The sides of all the cells of a box that the lines `normal @ x == offset` cut."""
    box = [complex(*low), complex(high[0], low[1]), complex(*high), complex(low[0], high[1])]
    cells = {0: [(corner, BOX) for corner in box]}
    for line, (normal, offset) in enumerate(zip(normals, offsets.tolist(), strict=True)):
        turn, parts = complex(*normal).conjugate(), {}
        for name, corners in cells.items():
            heights = [(corner * turn).real - offset for corner, _ in corners]
            heights = [0.0 if abs(height) < SAME_PLACE else height for height in heights]
            if max(heights) > 0:
                parts[name | 1 << line] = _clipped(corners, heights, line)
            if min(heights) < 0:
                parts[name] = _clipped(corners, [-height for height in heights], line)
        cells = parts
    return [
        Side(name, line, start, corners[(k + 1) % len(corners)][0])
        for name, corners in cells.items()
        for k, (start, line) in enumerate(corners)
    ]


def _clipped(
    corners: list[tuple[complex, int]], heights: list[float], line: int
) -> list[tuple[complex, int]]:
    """The part whose height is positive. Each corner comes with the line of the side after it."""
    kept = []
    for k, ((corner, own), height) in enumerate(zip(corners, heights, strict=True)):
        after, next_height = corners[(k + 1) % len(corners)][0], heights[(k + 1) % len(corners)]
        if height >= 0:
            kept.append((corner, line if height == 0 and next_height < 0 else own))
        if height * next_height < 0:
            crossing = corner + (after - corner) * height / (height - next_height)
            kept.append((crossing, line if height > 0 else own))
    return kept


def cells_of(points: Array, normals: Array, offsets: Array) -> Array:
    """The id of the cell that each point lies in."""
    names = np.zeros(len(points), np.int64)
    for line, (normal, offset) in enumerate(zip(normals, offsets, strict=True)):
        names |= (points @ normal > offset).astype(np.int64) << line
    return names


def cheapest_cells(sides: list[Side], side_costs: Array, gains: dict[int, float]) -> set[int]:
    """The set of cells that maximises gains minus boundary costs, by a minimum cut."""
    names = sorted({side.cell for side in sides})
    nodes = {name: node for node, name in enumerate(names)}
    source, sink = len(names), len(names) + 1
    edges = [
        (
            nodes[side.cell],
            sink if side.neighbour is None else nodes.get(side.neighbour, sink),
            cost,
        )
        for side, cost in zip(sides, side_costs, strict=True)
    ]
    for name, node in nodes.items():
        gain = gains.get(name, 0.0)
        edges.append((source, node, gain) if gain > 0 else (node, sink, -gain))
    tails, heads, costs = np.array(edges).T
    whole = np.rint(np.minimum(costs, MAX_COST) / COST_UNIT).astype(np.int32)
    graph = csr_matrix((whole, (tails.astype(np.int32), heads.astype(np.int32))), (sink + 1,) * 2)
    spare = (graph - maximum_flow(graph, source, sink).flow) > 0
    reached = breadth_first_order(spare, source, return_predecessors=False)
    return {names[node] for node in reached if node != source}


def outlines(sides: list[Side], cells: set[int]) -> list[list[Side]]:
    """The anticlockwise outlines of some cells. A ring is split, so that none has a hole."""
    loops = _loops([s for s in sides if s.cell in cells and s.neighbour not in cells])
    for loop in loops:
        if signed_area(loop) < 0:
            for side in sorted(loop, key=lambda side: -abs(side.end - side.start)):
                before = {cell for cell in cells if cell >> side.line & 1}
                if before and before != cells:
                    return outlines(sides, before) + outlines(sides, cells - before)
    return loops


def signed_area(loop: list[Side]) -> float:
    return sum((side.start.conjugate() * side.end).imag for side in loop) / 2


def _loops(sides: list[Side]) -> list[list[Side]]:
    """Chain the sides into loops, merging consecutive sides on one line."""
    left, loops = list(sides), []
    while left:
        loop = [left.pop()]
        while left and abs(loop[-1].end - loop[0].start) > SAME_PLACE:
            # Where two cells touch only at a corner, each keeps to its own outline.
            last = loop[-1]
            following = min(
                left, key=lambda s: (max(abs(s.start - last.end), SAME_PLACE), s.cell != last.cell)
            )
            left.remove(following)
            loop.append(following)
        turns = [s for k, s in enumerate(loop) if s.line == BOX or s.line != loop[k - 1].line]
        after = turns[1:] + turns[:1]
        loops.append(
            [Side(s.cell, s.line, s.start, t.start) for s, t in zip(turns, after, strict=True)]
        )
    return loops
