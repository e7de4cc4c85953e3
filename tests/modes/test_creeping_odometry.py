"""A vehicle that stands or hovers adds nothing, though its images are noisy and odometry creeps."""

import gc
import sys
from dataclasses import replace
from types import FunctionType, ModuleType

import numpy as np
import pytest

from plumbline_slam import System
from plumbline_slam.geometry import se2
from plumbline_slam.pipeline.stages import STAGE_NAMES
from plumbline_slam.sim.simulation import SimSettings, Simulation

ARRIVAL, SETTLING, STANDING = 20, 20, 200
"""Frames."""


def bytes_of(thing, seen):
    if id(thing) in seen or isinstance(thing, type | ModuleType | FunctionType):
        return 0
    seen.add(id(thing))
    parts = [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return sys.getsizeof(thing) + sum(bytes_of(part, seen) for part in parts)


def held(system, last):
    """After a frame with no new step, so that `particle` holds no image in passing."""
    system.feed(replace(last, stamp=last.stamp + 1, ranges=None))
    stages, slam_map = system._runner.stages, system.map()
    # It holds from one to five small images.
    check = stages.structure._check
    assert bytes_of(check, set()) < 750_000
    sizes = [bytes_of(getattr(stages, name), {id(check)}) for name in STAGE_NAMES]
    return (len(slam_map.keyframes), len(slam_map.lines)), np.array(sizes)


def standing(simulation, frame, creep):
    """The frames after that one. In all, the odometry creeps by `creep`."""
    rng, pose = np.random.default_rng(0), simulation.ground_truth.poses[ARRIVAL - 1]
    images = [simulation.render(pose, 1000 + k).image for k in range(7)]
    for k in range(1, SETTLING + STANDING + 1):
        stamp, error = frame.stamp + k * 200_000_000, np.multiply(creep, k / STANDING)
        yield replace(
            frame,
            stamp=stamp,
            image=images[k % len(images)],
            odom_from_base=frame.odom_from_base @ se2.lifted(error + rng.normal(0, 0.001, 3)),
            ranges=replace(frame.ranges, stamps=np.full_like(frame.ranges.stamps, stamp)),
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "world", "creep"),
    [
        ("particle", "block", (0.0, 0.0, 0.8)),
        ("particle", "block", (0.3, 0.3, 0.0)),
        ("wall_floor", "halls", (0.3, 0.3, 0.3)),
    ],
)
def test_no_stage_grows(mode, world, creep):
    simulation, system = Simulation(world, 85, SimSettings(duration=10)), System(mode)
    for index in range(ARRIVAL):
        system.feed(frame := simulation.frame(index))
    frames = list(standing(simulation, frame, creep))
    for frame in frames[:SETTLING]:
        start = system.feed(frame)
    counts, sizes = held(system, frames[SETTLING - 1])
    for frame in frames[SETTLING:]:
        end = system.feed(frame)
    later_counts, later_sizes = held(system, frames[-1])
    assert later_counts == counts
    # Structure and tracking hold the latest views, whose sizes vary with the noise.
    assert (later_sizes - sizes <= (5000, 10_000, 0, 0)).all()
    assert np.linalg.norm(end.map_from_camera[:3, 3] - start.map_from_camera[:3, 3]) < 0.12
