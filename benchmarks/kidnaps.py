"""Wheels that the images contradict while a robot maps: it is carried, or they stick or spin.

Each fault is done at several places of a simulated run. A frame is *wrong* if it is GOOD while its
final pose is over 0.3 m and 5 sigmas from that of the same frame in the run with no fault.
"""

from dataclasses import replace

import numpy as np

import revisits
from plumbline_slam import System, TrackingState
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from running import fed, new_parser, positive
from tables import Table, at_most

FIRST_SEED = 1802
WRONG, SIGMAS = 0.3, 5.0
SECONDS = 3.0  # that each fault lasts
SPIN_SPEED = 0.3  # m/s
NOISE = 1.5  # grey levels, added to an image that is repeated
WORLDS = {
    "atlanta": ("room", {"odometry": True, "rate": 10, **revisits.SMALL}),
    "chessboard": ("room", {"odometry": True, "rate": 15, **revisits.SMALL}),
    "manhattan": ("flat", {"duration": 150}),
    "particle": ("flat", {"duration": 150}),
    "wall_floor": ("course", {"rate": 5}),
}
SETTINGS = {"chessboard": {"start": "depth"}}
TABLE = Table(
    ["mode", "fault", "runs with a wrong frame", "wrong frames", "tied to the map at the end"],
    {"wrong frames": at_most(0)},
)


def carried(frames, start, to, is_covered=True):
    """The wheels stand, and the run goes on from frame `to`. Gives the frames and their sources."""
    held = _count(frames) * is_covered
    order = [*range(start), *[start - 1] * held, *range(to, len(frames))]
    shift = _shift(frames[start - 1], frames[to])
    played = _played(frames, order, lambda i, pose: pose if i < start + held else shift @ pose)
    for i in range(start, start + held):
        depth = played[i].depth
        played[i] = replace(
            played[i], image=played[i].image // 50, depth=None if depth is None else 0 * depth
        )
    return played, order


def stuck(frames, start, catches_up=False):
    """The odometry repeats one value while the robot drives on."""
    end = start + _count(frames)
    shift = np.eye(4) if catches_up else _shift(frames[start], frames[end])

    def counted(i, pose):
        return pose if i < start else frames[start].odom_from_base if i <= end else shift @ pose

    return _played(frames, range(len(frames)), counted), list(range(len(frames)))


def spinning(frames, start):
    """The robot is held while its wheels drive ahead."""
    held, base = _count(frames), se2.on_floor(frames[start - 1].odom_from_base)
    order = [*range(start), *[start - 1] * held, *range(start, len(frames))]

    def counted(i, pose):
        metres = SPIN_SPEED * SECONDS * np.clip((i + 1 - start) / held, 0, 1)
        return base @ se2.lifted((metres, 0.0, 0.0)) @ se3.invert(base) @ pose

    return _played(frames, order, counted), order


FAULTS = {
    "carried on, covered": lambda frames, at: carried(frames, at, at + len(frames) // 3),
    "carried back, covered": lambda frames, at: carried(frames, at, at // 4),
    "carried back at once": lambda frames, at: carried(frames, at, at // 4, is_covered=False),
    "odometry sticks": stuck,
    "sticks and catches up": lambda frames, at: stuck(frames, at, catches_up=True),
    "wheels spin": spinning,
}


def _count(frames):
    return round(SECONDS * NS_PER_SECOND / (frames[1].stamp - frames[0].stamp))


def _shift(before, after):
    """Along the floor only: a drone's odometry still knows its height and attitude."""
    return se2.on_floor(before.odom_from_base) @ se3.invert(se2.on_floor(after.odom_from_base))


def _played(frames, order, counted):
    rng, period, played = np.random.default_rng(0), frames[1].stamp - frames[0].stamp, []
    for i, k in enumerate(order):
        frame, stamp = frames[k], frames[0].stamp + i * period
        image, ranges = frame.image, frame.ranges
        if i and order[i - 1] == k:
            image = (image + rng.normal(0, NOISE, image.shape)).clip(0, 255).astype(np.uint8)
        ranges = ranges and replace(ranges, stamps=ranges.stamps + stamp - frame.stamp)
        odometry = counted(i, frame.odom_from_base)
        played.append(
            replace(frame, stamp=stamp, image=image, odom_from_base=odometry, ranges=ranges)
        )
    return played


def errors_of(result, order, clean):
    """Each frame's metres from the clean run's, once the first frames that are tied are aligned."""
    expected, poses = clean.trajectory.poses[order], result.trajectory.poses
    first = np.flatnonzero(~result.is_adrift & (result.states != TrackingState.COASTING))[0]
    poses = expected[first] @ se3.invert(poses[first]) @ poses
    return np.linalg.norm(poses[:, :3, 3] - expected[:, :3, 3], axis=1)


def are_wrong(result, order, clean):
    errors = errors_of(result, order, clean)
    is_off = (errors > WRONG) & (errors > SIGMAS * result.position_sigmas)
    return is_off & (result.states == TrackingState.GOOD)


def rows_of(mode, seed, places):
    world, settings = WORLDS[mode]
    frames = list(revisits.simulated(world, seed, **settings).frames())
    clean = fed(System(mode, SETTINGS.get(mode)), frames)
    for title, fault in FAULTS.items():
        wrong, tied = [], []
        for start in np.linspace(0.4 * len(frames), 0.6 * len(frames), places).astype(int).tolist():
            played, order = fault(frames, start)
            result = fed(System(mode, SETTINGS.get(mode)), played)
            wrong.append(are_wrong(result, order, clean).sum())
            tied.append(not result.is_adrift.any())
        shares = (f"{np.count_nonzero(each)} of {places}" for each in (wrong, tied))
        yield f"`{mode}`", title, next(shares), sum(wrong), next(shares)


def parser():
    flags = new_parser(__doc__, first_seed=FIRST_SEED)
    flags.add_argument("--modes", nargs="+", choices=WORLDS, default=list(WORLDS))
    flags.add_argument("--places", type=positive, default=3)
    return flags


def main():
    options = parser().parse_args()
    TABLE.print(
        row for mode in options.modes for row in rows_of(mode, options.first_seed, options.places)
    )


if __name__ == "__main__":
    main()
