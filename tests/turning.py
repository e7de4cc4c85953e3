"""A small recording of a robot that turns, with its odometry between the frames too."""

from functools import cache

from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.sim.simulation import SimSettings, Simulation


@cache
def turning_robot():
    """Once round a room in under 4 s, at 15 Hz: the frames, the odometry, and the truth."""
    settings = SimSettings(width=160, height=120, rate=60, speed=3, odometry=True)
    run = Simulation("room", 1303, settings)
    frames = [run.frame(index) for index in range(0, len(run), 4)]
    return frames, Trajectory(run.ground_truth.stamps, run.odom_from_base), run.ground_truth
