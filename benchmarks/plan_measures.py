"""A map's floor plan and grid against the simulated building. Places are complex numbers."""

import cv2
import numpy as np
from scipy import ndimage
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from plumbline_slam.geometry.trajectory import TRUTH_MAX_GAP
from plumbline_slam.map.grid.cells import centres_of, values_at
from plumbline_slam.map.slam_map import FREE, OCCUPIED
from plumbline_slam.sim.floor_plan import DOORWAY_WIDTH
from plumbline_slam.sim.section import section

SAME_CORNER = 0.4  # metres between a true corner, or a door's middle, and the one found
MIN_OVERLAP = 0.7  # of a room that is found with the true one, over their union
WALL_BAND = 0.1  # metres
RELIEF = 0.025  # metres by which skirting and doors stand out; what is nearer by more is furniture
ROBOT_RADIUS = 0.175
ABOVE_FURNITURE, ABOVE_DOORS = 1.95, 2.4  # metres
SAMPLE = 0.05  # metres


def placed(points):
    return np.asarray(points)[..., :2] @ (1, 1j)


def paired(places):
    return np.stack([places.real, places.imag], axis=-1)


def distances(places, segments):
    """From each place to the nearest of the segments (Nx2)."""
    start, run = segments[:, 0], segments[:, 1] - segments[:, 0]
    shares = np.clip(((places[:, None] - start) / run).real, 0, 1)
    return np.abs(places[:, None] - start - shares * run).min(axis=1)


def along(segments):
    return np.concatenate([np.linspace(a, b, int(abs(b - a) / SAMPLE) + 2) for a, b in segments])


def inside(places, corners):
    outline = paired(corners).astype(np.float32)
    return np.array([cv2.pointPolygonTest(outline, p, False) > 0 for p in paired(places).tolist()])


class Truth:
    """The building, and where the map lies in it by the best fit of its keyframes."""

    def __init__(self, slam_map, simulation, fits_scale):
        self.map, self.world = slam_map, simulation.world
        keyframes, truth = slam_map.keyframes, simulation.ground_truth
        own = placed(keyframes.positions)
        self.path = placed([truth.at(stamp, TRUTH_MAX_GAP)[:3, 3] for stamp in keyframes.stamps])
        turn = np.vdot(own - own.mean(), self.path) / (len(own) * own.var())
        self.turn = turn if fits_scale else turn / abs(turn)
        self.shift = self.path.mean() - self.turn * own.mean()
        self.walls = placed([[wall.start, wall.end] for wall in self.world.walls])
        breaks = np.flatnonzero(np.abs(self.walls[1:, 0] - self.walls[:-1, 1]) > 1e-6) + 1
        rooms = np.split(self.walls[:, 0], breaks)
        self.rooms = [corners for corners in rooms if inside(self.path, corners).any()]
        """Those that were visited."""

    def in_world(self, points):
        return self.turn * placed(points) + self.shift

    def in_map(self, places):
        return paired((places - self.shift) / self.turn)

    def doors(self):
        """The middle of each doorway, which has a piece of wall above it on either side."""
        ends = placed(section(self.world.scene, ABOVE_DOORS))
        middles = ends[np.abs(np.abs(ends[:, 1] - ends[:, 0]) - DOORWAY_WIDTH) < 1e-4].mean(axis=1)
        first, second = np.nonzero(np.triu(np.abs(middles[:, None] - middles) < SAME_CORNER, 1))
        return (middles[first] + middles[second]) / 2


def plan_figures(plan, truth):
    """Errors are infinite for a room or a wall that was not found."""
    outlines = [truth.in_world(room.corners) for room in plan.rooms]
    areas, lengths, true_lengths, closed = [], [], [], 0
    for corners in truth.rooms:
        overlaps = [_overlap(corners, outline) for outline in outlines]
        sides = np.column_stack([corners, np.roll(corners, -1)])
        true_lengths += list(np.abs(sides[:, 1] - sides[:, 0]))
        if max(overlaps, default=0) < MIN_OVERLAP:
            areas.append(np.inf)
            lengths += [np.inf] * len(sides)
            continue
        room, outline = plan.rooms[np.argmax(overlaps)], outlines[np.argmax(overlaps)]
        true_area = (sides[:, 0].conj() * sides[:, 1]).imag.sum() / 2
        areas.append(abs(room.area * abs(truth.turn) ** 2 / true_area - 1))
        closed += room.is_closed
        found = _straight_sides(outline)
        for side in sides:
            misses = np.abs(found - side).max(axis=1)
            error = abs(abs(np.diff(found[misses.argmin()])[0]) - abs(side[1] - side[0]))
            lengths.append(error if misses.min() < SAME_CORNER else np.inf)
    is_door = np.abs(truth.in_world(plan.doors).mean(axis=1)[:, None] - truth.doors()) < SAME_CORNER
    drawn = along(truth.in_world(plan.walls)) if len(plan.walls) else np.empty(0, complex)
    return {
        "area_errors": np.array(areas),
        "closed": closed,
        "false_rooms": len(plan.rooms) - np.isfinite(areas).sum(),
        "length_errors": np.array(lengths),
        "lengths_met": np.array(lengths) <= np.maximum(0.03, 0.01 * np.array(true_lengths)),
        "doors_found": is_door.any(axis=0),
        "false_doors": len(plan.doors) - is_door.any(axis=0).sum(),
        "drawn_on_wall": distances(drawn, truth.walls) <= WALL_BAND,
    }


def _overlap(corners, outline):
    both = np.concatenate([corners, outline])
    corner = complex(both.real.min(), both.imag.min())
    shape = int(np.ptp(both.imag) / SAMPLE) + 2, int(np.ptp(both.real) / SAMPLE) + 2
    first, second = (
        cv2.fillPoly(np.zeros(shape, np.uint8), [np.int32(paired(each - corner) / SAMPLE)], 1)
        for each in (corners, outline)
    )
    return (first & second).sum() / (first | second).sum()


def _straight_sides(corners):
    runs = np.roll(corners, -1) - corners
    corners = corners[np.abs(np.angle(runs / np.roll(runs, 1))) > 1e-3]
    return np.column_stack([corners, np.roll(corners, -1)])


def grid_figures(truth, band):
    """`band` gives the heights between which the grid's sensor finds obstacles."""
    grid, scene = truth.map.grid, truth.world.scene
    obstacles = truth.in_world(centres_of(grid.cells == OCCUPIED, grid))
    to_wall = distances(obstacles, truth.walls)
    # Every obstacle counts as a wall cell, strays too, unless furniture is nearer to it.
    is_wall_cell = distances(obstacles, placed(section(scene, *band))) > to_wall - RELIEF
    solid = placed(section(scene, ABOVE_FURNITURE))
    on_walls = along(truth.walls)
    on_walls = on_walls[distances(on_walls, solid) < RELIEF]
    clearance = ndimage.distance_transform_edt(grid.cells != OCCUPIED) * grid.resolution
    clearance *= abs(truth.turn)
    beats = [placed(visit.ends) for visit in truth.world.visits]
    walked = truth.in_map(along(beats)) if beats else np.empty((0, 2))
    ways = _ways(truth, (grid.cells == FREE) & (clearance > ROBOT_RADIUS + grid.resolution / 2))
    return {
        "cells_on_wall": to_wall[is_wall_cell] <= WALL_BAND,
        "wall_mapped": values_at(clearance, grid, truth.in_map(on_walls), np.inf) <= WALL_BAND,
        "reached": np.array([way is not None for way in ways]),
        "crossings": sum(_crosses(way, solid) for way in ways if way is not None),
        "ghosts": values_at(grid.cells, grid, walked) == OCCUPIED,
    }


def _ways(truth, is_passable):
    """The shortest way from the start to each room, as far in as it gets; None if there is none.

    A single room is planned through to where the run ended.
    """
    places = truth.in_world(centres_of(is_passable, truth.map.grid))
    nodes = np.full(np.add(is_passable.shape, 2), -1)
    nodes[1:-1, 1:-1][is_passable] = np.arange(len(places))
    rows, columns = np.nonzero(nodes >= 0)
    steps = (0, 1), (1, 0), (1, 1), (1, -1)
    heads = np.concatenate([nodes[rows + down, columns + right] for down, right in steps])
    tails = np.tile(np.arange(len(places)), len(steps))[heads >= 0]
    heads = heads[heads >= 0]
    graph = csr_matrix((np.abs(places[heads] - places[tails]), (tails, heads)), (len(places),) * 2)
    costs, before = dijkstra(graph, False, np.abs(places - truth.path[0]).argmin(), True)
    ways = []
    for corners in truth.rooms:
        goal = corners.mean() if len(truth.rooms) > 1 else truth.path[-1]
        misses = np.where(np.isfinite(costs), np.abs(places - goal), np.inf)
        way = [misses.argmin()]
        while before[way[-1]] >= 0:
            way.append(before[way[-1]])
        is_there = misses.min() < 1.0 and inside(places[way[:1]], corners)[0]
        ways.append(places[way] if is_there else None)
    return ways


def _crosses(way, segments):
    """Whether a way crosses any of the segments."""
    seen = (way[:, None] - segments[:, 0]) / (segments[:, 1] - segments[:, 0])
    steps, which = np.nonzero((seen[:-1].imag > 0) != (seen[1:].imag > 0))
    first, last = seen[steps, which], seen[steps + 1, which]
    shares = (first + (last - first) * first.imag / (first.imag - last.imag)).real
    return bool(((shares >= 0) & (shares <= 1)).any())
