"""Measures of a map's shape."""

import numpy as np

from plumbline_slam.geometry import se3

LONG_WALL = 2.5  # metres
TWIN_DISTANCE = 0.3  # metres between two copies of one wall, at most
TWIN_OVERLAP = 0.5  # metres along which they run side by side, at least
WALL_BAND = 0.1  # metres from a wall within which the cloud's points are the wall's
MIN_POINTS = 200  # in a metre of wall, about a third of it
WALL_HEIGHT = 1.5  # metres; lower upright planes are furniture


def walls(slam_map, min_length):
    """The normal and the two ends of each upright plane that is as large as a wall."""
    planes = slam_map.planes
    length, height = np.linalg.norm(planes.corners[:, 1:3] - planes.corners[:, :2], axis=2).T
    chosen = (np.abs(planes.normals[:, 2]) < 0.5) & (length >= min_length) & (height >= WALL_HEIGHT)
    return list(zip(planes.normals[chosen], planes.corners[chosen, :2], strict=True))


def worst_right_angle(slam_map):
    """Degrees by which the worst pair of long walls is neither parallel nor square."""
    angles = np.degrees([np.arctan2(n[1], n[0]) for n, _ in walls(slam_map, LONG_WALL)])
    return np.abs((angles[:, None] - angles + 45) % 90 - 45).max()


def worst_bow(slam_map):
    """Metres by which the cloud's points stray from a long wall: the worst median over a metre."""
    bows = []
    for normal, (start, end) in walls(slam_map, LONG_WALL):
        length = np.linalg.norm(end - start)
        along, off = ((slam_map.points - start) @ np.array([(end - start) / length, normal]).T).T
        for metre in range(int(length)):
            near = (np.abs(off) < WALL_BAND) & (along >= metre) & (along < metre + 1)
            if near.sum() >= MIN_POINTS:
                bows.append(abs(np.median(off[near])))
    return max(bows)


def doubled_walls(slam_map):
    """How many pairs of walls face the same way and run side by side."""
    found, count = walls(slam_map, TWIN_OVERLAP), 0
    for index, (normal, (start, end)) in enumerate(found):
        length = np.linalg.norm(end - start)
        for other_normal, ends in found[:index]:
            low, high = np.sort((ends - start) @ (end - start) / length)
            count += bool(
                normal @ other_normal > 0.95
                and np.abs((ends - start) @ normal).min() < TWIN_DISTANCE
                and min(high, length) - max(low, 0) > TWIN_OVERLAP
            )
    return count


def wall_direction_errors(result, truth, true_angles):
    """Degrees from each true wall direction to the nearest found one, in the true frame."""
    turns = truth.poses[:, :3, :3] @ result.trajectory.poses[:, :3, :3].transpose(0, 2, 1)
    world_from_map = se3.nearest_rotation(turns.sum(axis=0))
    found = result.map.wall_angles + np.arctan2(world_from_map[1, 0], world_from_map[0, 0])
    misses = np.degrees(np.asarray(true_angles)[:, None] - found)
    return np.abs((misses + 90) % 180 - 90).min(axis=1, initial=90)
