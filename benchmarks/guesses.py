"""Starting from an initial pose with one camera: a lap the other way round, and wrong guesses.

The map is of a first visit. The second has another path and 30% less light, and is driven from its
end to its start. revisits.py says how errors are measured.
"""

import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np

import revisits
from plumbline_slam import System
from plumbline_slam.geometry import se2, se3
from plumbline_slam.sim.drone import FlightPath
from plumbline_slam.sim.drone_sensors import FlightOdometry
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.simulation import SimSettings, Simulation
from revisits import LATER_LIGHT, WRONG, Known, Visit
from running import new_parser, positive
from tables import Table, at_least, at_most, share_of

CASES = (
    (("manhattan", "particle"), "block", {"duration": 150}),
    (("wall_floor",), "halls", {"rate": 5, "duration": 70}),
    (("manhattan", "particle"), "flat", {"duration": 150}),
    (("wall_floor",), "course", {"rate": 5}),
    (("particle",), "circle", {"duration": 130}),
)
NEAR = 0.1  # metres
ERRORS = ((1.0, 0.0, 0.0), (3.0, 0.0, 0.0), (0.0, 0.0, math.pi))  # in the base's frame
ELSEWHERE = 4.0  # metres from which a place may be a look-alike
TRIAL = 15.0  # metres driven from a wrong guess

TABLE = Table(
    (
        "mode",
        "world and seed",
        "lap, m",
        "confirmed after, m",
        "with a pose, %",
        "within 0.1 m, %",
        "worst, m",
        "extending: within 0.1 m, %",
        "keyframes added",
        "wrong guesses put right or given up",
        "confirmed while wrong",
    ),
    {
        "with a pose, %": at_least(95),
        "within 0.1 m, %": at_least(95),
        "extending: within 0.1 m, %": at_least(95),
        "wrong guesses put right or given up": share_of(1),
        "confirmed while wrong": at_most(0),
    },
)


def other_way_round(world, seed, **settings):
    """A later visit of a robot or a drone, from its end to its start and facing that way."""
    simulation = Simulation(world, seed, SimSettings(visit=1, light=LATER_LIGHT, **settings))
    truth, rng = simulation.ground_truth, np.random.default_rng(seed)
    bases = simulation.world_from_base[::-1] @ se2.lifted((0.0, 0.0, math.pi))
    truth = replace(truth, poses=bases @ se3.invert(simulation.world_from_base) @ truth.poses)
    if isinstance(simulation.world.route, FlightPath):
        read = FlightOdometry(simulation.settings, rng).read
        odometry = list(map(read, revisits.seconds_of(truth), bases))
    else:
        odometry = wheel_odometry(bases, simulation.settings, rng)

    def frame(index):
        return replace(
            simulation.render(truth.poses[index], index),
            odom_from_base=odometry[index],
            base_from_camera=simulation.base_from_camera,
            ranges=simulation.ranges(index, bases[index]),
        )

    return Visit(cache(frame), truth)


def true_start(known, visit, error=(0.0, 0.0, 0.0)):
    """x, y and yaw of the first frame's base in the map, moved by `error`."""
    base = known.in_map(visit.truth.poses[:1])[0] @ se3.invert(visit.frame(0).base_from_camera)
    return se2.compose(se2.flattened(base), error)


def followed(known, visit, guess):
    """The trial from a guess, and whether each frame's pose was confirmed."""
    system = known.system()
    system.set_initial_pose(guess)
    poses = list(map(system.feed, visit.frames()))
    is_confirmed = np.array([pose is not None and not pose.is_guess for pose in poses])
    return revisits.judged(known, visit.truth, poses), is_confirmed


def extended(known, visit):
    """The final errors in metres of a run that extends the map, and the keyframes that it adds."""
    system = System(known.map.mode, map=known.map, initial_pose=true_start(known, visit))
    result = revisits.run(system, visit)
    if not result.is_joined or len(result.trajectory) != len(visit):
        return np.full(len(visit), np.inf), 0
    errors = result.trajectory.positions - known.in_map(visit.truth.poses)[:, :3, 3]
    return np.linalg.norm(errors, axis=1), len(result.map.keyframes) - len(known.map.keyframes)


def look_alike(visit, start):
    """The index of the frame elsewhere whose image is most like that at `start`."""
    small = np.array(
        [cv2.resize(f.image, (32, 24), interpolation=cv2.INTER_AREA) for f in visit.frames()], float
    )
    away = np.linalg.norm(visit.truth.positions - visit.truth.positions[start], axis=1)
    differences = (small - small[start]).reshape(len(small), -1).std(axis=1)
    return int(np.where(away >= min(ELSEWHERE, away.max()), differences, np.inf).argmin())


def wrong_guesses(known, visit):
    """For each, whether it was put right or given up, and whether a wrong pose was confirmed."""
    start = len(visit) // 5
    part = visit[start:]
    part = part[: int(np.searchsorted(revisits.travel_of(part.truth), TRIAL))]
    guesses = [true_start(known, part, error) for error in ERRORS]
    for guess in [*guesses, true_start(known, visit[look_alike(visit, start) :])]:
        tried, is_confirmed = followed(known, part, guess)
        yield not tried.metres[-1] > WRONG[0], (tried.is_off & is_confirmed).any()


def rows(options):
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        for modes, world, settings in CASES:
            first = revisits.simulated(world, seed, **settings)
            first = replace(first, frame=cache(first.frame))
            back = other_way_round(world, seed, **settings)
            for mode in modes:
                known = Known.mapped(mode, first)
                lap, is_confirmed = followed(known, back, true_start(known, back))
                errors, added = extended(known, back)
                found_out, misled = np.array(list(wrong_guesses(known, back))).T
                yield (
                    f"`{mode}`",
                    f"{world} {seed}",
                    f"{lap.travel[-1]:.0f}",
                    f"{lap.until(is_confirmed)[1]:.1f}".replace("inf", "never"),
                    f"{100 * lap.has_pose.mean():.1f}",
                    f"{100 * (lap.metres < NEAR).mean():.1f}",
                    f"{np.nanmax(lap.metres):.2f}",
                    f"{100 * (errors < NEAR).mean():.1f}",
                    added,
                    f"{found_out.sum()} of {len(found_out)}",
                    misled.sum(),
                )


def parser():
    flags = new_parser(__doc__, first_seed=1121)
    flags.add_argument("--seeds", type=positive, default=2)
    return flags


if __name__ == "__main__":
    TABLE.print(rows(parser().parse_args()))
