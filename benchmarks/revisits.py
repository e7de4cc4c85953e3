"""Coming back to a mapped building, in any mode: finding the pose, and finding it again.

    first, second = simulated("room", 1101), simulated("room", 1101, visit=1)
    known = Known.mapped("atlanta", first)
    print(summary(trials(known, second, count=40), known.goal))

Errors are in the stored map's frame, which bends with the first visit's drift. A frame's true pose
there is its true pose relative to the true poses of the nearest stored keyframes, applied to those
keyframes' stored poses, and averaged. No estimator is given the truth.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import chi2

import flown
import wheeled
from plumbline_slam import Frame, InputError, Map, System, Trajectory, open_recording
from plumbline_slam.core.arrays import joined, rows_of
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import NS_PER_SECOND, TRUTH_MAX_GAP
from plumbline_slam.sim.simulation import FIRST_STAMP, SimSettings, Simulation
from running import fed

SMALL = {"width": 320, "height": 240}  # quick to render
LATER_LIGHT = 0.7
NEAREST = 3  # keyframes that carry the truth into the map
LEVER = 2.0  # metres that a radian between two views counts as
COVERED = 1.5  # so counted, the metres from a keyframe within which a view is of a mapped place
WRONG = (0.5, 10.0)  # metres or degrees by which a wrong pose is off
STRETCH = 2.0  # a trial lasts so many times as long as the first fix may take
LEAST_JUMP = 1.0  # metres that a kidnapped camera is moved
LAP_GAP = 0.25  # metres or radians from a lap's end to its start, at most, as for a drone
WHEELED = ("manhattan", "particle")


@dataclass(frozen=True)
class Goal:
    """A first fix within so many seconds and metres of travel, and then errors within these."""

    seconds: float
    travel: float
    metres: float
    degrees: float
    share: float
    """Of the starts."""

    def spent(self, truth):
        """For each pose, the time or travel since the first, as a share of what is allowed."""
        return np.maximum(seconds_of(truth) / self.seconds, travel_of(truth) / self.travel)


WITH_DEPTH = Goal(3.0, math.inf, 0.05, 2.0, 0.95)
MONOCULAR = Goal(math.inf, 5.0, 0.15, 3.0, 0.90)


def goal_of(mode):
    return WITH_DEPTH if mode == "atlanta" else MONOCULAR


def seconds_of(truth):
    return (truth.stamps - truth.stamps[0]) / NS_PER_SECOND


def travel_of(truth):
    return np.cumsum(np.append(0.0, np.linalg.norm(np.diff(truth.positions, axis=0), axis=1)))


@dataclass(frozen=True)
class Visit:
    """Frames, and the true pose of each. Slicing gives a part of it."""

    frame: Callable[[int], Frame]
    truth: Trajectory

    def __len__(self):
        return len(self.truth)

    def __getitem__(self, part):
        indices = range(len(self))[part]
        return Visit(lambda k: self.frame(indices[k]), rows_of(self.truth, part))

    def frames(self):
        return map(self.frame, range(len(self)))


def simulated(world, seed, visit=0, keeps=True, **settings):
    """A later visit has less light, and if it `keeps` its frames, renders each only once."""
    light = {"light": LATER_LIGHT} if visit else {}
    simulation = Simulation(world, seed, SimSettings(visit=visit, **light | settings))
    frame = cache(simulation.frame) if visit and keeps else simulation.frame
    return Visit(frame, simulation.ground_truth)


def lapped(world, seed, laps, **settings):
    """The first visit's way back to its start, so many times over. Each lap's images and ranges
    have noise of their own; its odometry errs as in the first."""
    simulation = Simulation(world, seed, SimSettings(**settings))
    count = len(simulation) if simulation.return_frame is None else simulation.return_frame + 1
    poses, odometry = simulation.ground_truth.poses[:count], simulation.odom_from_base
    if (se3.sizes(se3.invert(poses[0]) @ poses[-1]) > LAP_GAP).any():
        raise InputError(f"the way through {world} does not end where it starts, so it has no laps")

    def frame(index):
        lap, within = divmod(index, count)
        seen = simulation.render(poses[within], index)
        if odometry is None:
            return seen
        drift = se2.on_floor(odometry[count - 1]) @ se3.invert(se2.on_floor(odometry[0]))
        return replace(
            seen,
            odom_from_base=np.linalg.matrix_power(drift, lap) @ odometry[within],
            base_from_camera=simulation.base_from_camera,
            ranges=simulation.ranges(index, simulation.world_from_base[within]),
        )

    seconds = np.arange(laps * count) / simulation.settings.rate
    stamps = FIRST_STAMP + np.rint(seconds * NS_PER_SECOND).astype(np.int64)
    return Visit(frame, Trajectory(stamps, np.tile(poses, (laps, 1, 1))))


def delayed(visit, delay):
    """The same visit, so many nanoseconds later."""

    def frame(index):
        own = visit.frame(index)
        ranges = own.ranges and replace(own.ranges, stamps=own.ranges.stamps + delay)
        return replace(own, stamp=own.stamp + delay, ranges=ranges)

    return Visit(frame, replace(visit.truth, stamps=visit.truth.stamps + delay))


def spliced(first, second):
    """One visit after the other. The clock and the odometry carry on as if nothing had happened."""
    last, following = first.frame(len(first) - 1), second.frame(0)
    second = delayed(
        second, int(last.stamp + np.diff(first.truth.stamps[-2:])[0] - following.stamp)
    )
    shift = None
    if last.odom_from_base is not None:
        # Along the floor only: a drone's odometry still knows its height and attitude.
        shift = se2.on_floor(last.odom_from_base) @ se3.invert(
            se2.on_floor(following.odom_from_base)
        )

    def frame(index):
        if index < len(first):
            return first.frame(index)
        own = second.frame(index - len(first))
        return own if shift is None else replace(own, odom_from_base=shift @ own.odom_from_base)

    return Visit(frame, joined(first.truth, second.truth))


def recorded(folder, mode, seed=0, halves=False):
    """A real RGB-D recording as `mode` would sense it: the part to map, and the frames left out.

    The parts are the even and the odd frames, or else the two halves. Where there is no ground
    truth, or odometry has to be made, the truth is `atlanta`'s trajectory over all the frames.
    """
    frames, truth = _recording(folder, mode in (*WHEELED, "wall_floor"))
    if mode in WHEELED:
        both = [wheeled.with_odometry(frames, truth, 2 * seed + k) for k in range(2)]
    elif mode == "wall_floor":
        both = [flown.with_attitude_and_height(frames, truth)] * 2
    elif mode == "chessboard":  # with no board in view, its map starts from depth
        both = [frames, [replace(frame, depth=None) for frame in frames]]
    else:
        both = [frames] * 2
    first, second = (Visit(each.__getitem__, truth) for each in both)
    middle = len(frames) // 2
    return (first[:middle], second[middle:]) if halves else (first[::2], second[1::2])


@cache
def _recording(folder, needs_floor):
    recording = open_recording(folder)
    frames, truth = list(recording.frames()), recording.ground_truth
    if truth is None or needs_floor:
        return frames, wheeled.depth_reference(frames)
    frames = [frame for frame in frames if truth.at(frame.stamp, TRUTH_MAX_GAP) is not None]
    return frames, _at(truth, np.array([frame.stamp for frame in frames]))


def _at(truth, stamps):
    return Trajectory(stamps, np.array([truth.at(stamp, TRUTH_MAX_GAP) for stamp in stamps]))


def run(system, visit):
    return fed(system, visit.frames())


@dataclass(frozen=True)
class Known:
    """A stored map, with the truth of the visit that made it and the mode's settings."""

    map: Map
    truth: Trajectory
    settings: dict = field(default_factory=dict)

    @classmethod
    def mapped(cls, mode, visit, settings=None):
        return cls(run(System(mode, settings), visit).map, visit.truth, settings or {})

    @property
    def goal(self):
        return goal_of(self.map.mode)

    def system(self):
        return System(self.map.mode, self.settings, map=self.map, localize=True)

    def in_map(self, true_poses):
        """Where the stored map has the cameras that truly stand at these poses."""
        true, tree = self._keyframes
        nearest = tree.query(_views(true_poses), range(1, min(NEAREST, len(true)) + 1))[1]
        each = (self.map.keyframes.poses @ se3.invert(true))[nearest] @ true_poses[:, None]
        mean = each.mean(axis=1)
        turns = np.array([se3.nearest_rotation(pose[:3, :3]) for pose in mean])
        return se3.compose(turns, mean[:, :3, 3])

    def covers(self, true_poses):
        """Whether the first visit had a view like each."""
        return self._keyframes[1].query(_views(true_poses))[0] < COVERED

    def mapped_starts(self, visit):
        """For each frame, whether most of the way that a first fix may take is of mapped places."""
        covered = self.covers(visit.truth.poses)
        counts = (len(stretch_from(visit, k, self.goal, 1.0)) for k in range(len(visit)))
        return np.array([covered[k : k + count].mean() > 0.5 for k, count in enumerate(counts)])

    @cached_property
    def _keyframes(self):
        true = _at(self.truth, self.map.keyframes.stamps).poses
        return true, KDTree(_views(true))


def _views(poses):
    return np.hstack([poses[:, :3, 3], LEVER * poses[:, :3, 2]])


@dataclass(frozen=True)
class Trial:
    """For each frame of one stretch: how far it had come, and how its pose was off."""

    seconds: np.ndarray
    travel: np.ndarray
    metres: np.ndarray
    degrees: np.ndarray
    """These two are NaN for a frame with no pose."""
    is_inside: np.ndarray
    """Whether the true position is in the 95% ellipse; in a map that is not level, ellipsoid."""
    start: int = 0
    """The index of its first frame in the visit."""

    @property
    def has_pose(self):
        return np.isfinite(self.metres)

    @property
    def is_off(self):
        return (self.metres > WRONG[0]) | (self.degrees > WRONG[1])

    @property
    def is_wrong(self):
        """Whether any pose was."""
        return bool(self.is_off.any())

    @property
    def first_fix(self):
        """Seconds and metres of travel; infinite with none."""
        return self.until(self.has_pose)

    def until(self, happens):
        """The seconds and metres up to the first frame at which it does."""
        index = np.argmax(happens)
        return (self.seconds[index], self.travel[index]) if happens.any() else (math.inf, math.inf)

    def is_in_time(self, goal):
        seconds, travel = self.first_fix
        return bool(self.has_pose.any() and seconds <= goal.seconds and travel <= goal.travel)

    def meets(self, goal):
        """A fix in time, and every pose from then on within the goal's errors."""
        is_beyond = (self.metres > goal.metres) | (self.degrees > goal.degrees)
        return self.is_in_time(goal) and not is_beyond.any()


def judged(known, truth, poses, start=0):
    """The trial in which each frame of `truth` got that `Pose`, or None."""
    true, axes = known.in_map(truth.poses), 2 if known.map.is_level else 3
    errors, distances = np.full((len(poses), 2), np.nan), np.full(len(poses), np.inf)
    for index, pose in enumerate(poses):
        if pose is not None:
            own = pose.map_from_camera
            miss = own[:3, 3] - true[index, :3, 3]
            turn = se3.rotation_angle(own[:3, :3] @ true[index, :3, :3].T)
            errors[index] = np.linalg.norm(miss), np.degrees(turn)
            spread = pose.covariance[:axes, :axes]
            distances[index] = miss[:axes] @ np.linalg.solve(spread, miss[:axes])
    is_inside = distances <= chi2.ppf(0.95, axes)
    return Trial(seconds_of(truth), travel_of(truth), *errors.T, is_inside, start)


def stretch_from(visit, start, goal, length=STRETCH):
    """The frames from `start` on, for `length` times as long as the goal allows a first fix."""
    rest = visit[start:]
    return rest[: int(np.searchsorted(goal.spent(rest.truth), length, "right"))]


def random_starts(visit, goal, count, seed=0, among=None):
    """Rising indices that leave the goal's time or travel; in a short visit, half the frames."""
    spent = goal.spent(visit.truth)
    allowed = (spent <= spent[-1] - 1) | (np.arange(len(visit)) < len(visit) / 2)
    choices = np.flatnonzero(allowed if among is None else allowed & among)
    chosen = np.random.default_rng(seed).choice(choices, min(count, len(choices)), replace=False)
    return sorted(chosen.tolist())


def trial(known, visit, start=0):
    """A new system is fed the whole of `visit`."""
    return judged(known, visit.truth, list(map(known.system().feed, visit.frames())), start)


def trials(known, visit, count=40, seed=0, among=None, length=STRETCH):
    """From random starts. `among=known.mapped_starts(visit)` keeps those to mapped places."""
    return [
        trial(known, stretch_from(visit, start, known.goal, length), start)
        for start in random_starts(visit, known.goal, count, seed, among)
    ]


def summary(tried, goal):
    """Counts of starts; medians up to the first fix; and figures over all frames with a pose."""
    metres, degrees, inside = (
        np.concatenate([[], *(getattr(each, name)[each.has_pose] for each in tried)])
        for name in ("metres", "degrees", "is_inside")
    )
    fixed = [each for each in tried if each.has_pose.any()]
    seconds, travel = np.reshape([each.first_fix for each in fixed], (-1, 2)).T
    kept = np.concatenate([[], *(each.has_pose[each.has_pose.argmax() :] for each in fixed)])
    return {
        "starts": len(tried),
        "in time": sum(each.is_in_time(goal) for each in tried),
        "and within the errors": sum(each.meets(goal) for each in tried),
        "wrong": sum(each.is_wrong for each in tried),
        "first fix, s": quantile(seconds, 0.5),
        "first fix, m": quantile(travel, 0.5),
        "median error, m": quantile(metres, 0.5),
        "worst, m": quantile(metres, 1.0),
        "median error, °": quantile(degrees, 0.5),
        "worst, °": quantile(degrees, 1.0),
        "pose kept, %": _percent(kept),
        "in the 95% ellipse, %": _percent(inside),
    }


def quantile(values, share):
    return round(float(np.quantile(values, share)), 3) if len(values) else math.nan


def _percent(flags):
    return round(100 * float(np.mean(flags)), 1) if len(flags) else math.nan


def false_fixes(known, elsewhere, count=40, seed=0, length=STRETCH):
    """For each random start in another building, whether it ever gave a pose. None may."""
    return [
        any(map(known.system().feed, stretch_from(elsewhere, start, known.goal, length).frames()))
        for start in random_starts(elsewhere, known.goal, count, seed)
    ]


@dataclass(frozen=True)
class Kidnapping:
    was_localised: bool
    """Rightly, in the last frame before. If not, there was nothing to notice."""
    after: Trial
    """From the first frame in the new place."""

    @property
    def noticed(self):
        """The seconds and metres until it no longer gave the old pose."""
        return self.after.until(~self.after.is_off)

    @property
    def found(self):
        """And until it gave the right one."""
        return self.after.until(self.after.has_pose & ~self.after.is_off)

    @property
    def relapsed(self):
        """Whether it gave a wrong pose after it had noticed."""
        return bool((self.after.is_off & np.maximum.accumulate(~self.after.is_off)).any())


def kidnapping(known, before, after):
    """One system is fed both stretches, with odometry that shows nothing of the jump."""
    poses = list(map(known.system().feed, spliced(before, after).frames()))
    last = judged(known, before[-1:].truth, [poses[len(before) - 1]])
    was_localised = bool(last.has_pose[0]) and not last.is_wrong
    return Kidnapping(was_localised, judged(known, after.truth, poses[len(before) :]))


def kidnappings(known, visit, count=10, seed=0):
    """Each from a random stretch to another, which is half as long again as a trial."""
    goal, rng, made = known.goal, np.random.default_rng(seed), []
    spent = goal.spent(visit.truth)
    has_room = spent <= max(spent[-1] - STRETCH, spent[-1] / 2)
    for start in random_starts(visit, goal, count, seed):
        before = stretch_from(visit, start, goal, 1.0)
        jumps = np.linalg.norm(visit.truth.positions - before.truth.positions[-1], axis=1)
        if len(places := np.flatnonzero(has_room & (jumps >= LEAST_JUMP))):
            after = stretch_from(visit, int(rng.choice(places)), goal, 1.5 * STRETCH)
            made.append(kidnapping(known, before, after))
    return made


def kidnapping_summary(made):
    """Over those that were localised before the jump; the medians are of those that got there."""
    counted = [each for each in made if each.was_localised]
    figures = {"jumps": len(made), "localised before": len(counted)}
    for name in ("noticed", "found"):
        ends = np.reshape([getattr(each, name) for each in counted], (-1, 2))
        seconds, travel = ends[np.isfinite(ends[:, 0])].T
        figures[name] = len(seconds)
        figures |= {f"{name}, s": quantile(seconds, 0.5), f"{name}, m": quantile(travel, 0.5)}
    return figures | {"wrong after noticing": sum(each.relapsed for each in counted)}
