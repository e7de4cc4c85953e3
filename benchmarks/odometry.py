"""What `visual_odom` holds, against the truth: the twist, its covariance, and the drift."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from plumbline_slam import System, open_recording
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import TRUTH_MAX_GAP, Trajectory
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.live.visual_odometry import COASTED_COVARIANCE, VisualOdometry
from plumbline_slam.sensors.motion import twist_of
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import new_parser, require
from tables import Table
from toured import BOARD

FIRST_SEED = 2201
SMALL = {"width": 320, "height": 240}
ROBOT = {"depth": True, "rate": 15.0, "mount_height": 0.4, "mount_tilt": 0.0, "duration": 40.0}
SIMULATED = {  # the mode, the world and its settings
    "`ring`, by hand": ("atlanta", "ring", SMALL),
    "`ring`, no wheels": ("atlanta", "ring", SMALL | {"odometry": True, "duration": 30.0}),
    "`flat`": ("atlanta", "flat", ROBOT),
    "`flat`, no wheels": ("atlanta", "flat", ROBOT),
    "`tour`, by hand": ("chessboard", "tour", {"duration": 10.0}),
    "`flat`, 3 Hz": ("manhattan", "flat", {"duration": 300.0}),
    "`circle`, 3 Hz": ("particle", "circle", {"duration": 200.0}),
    "`halls`, flown": ("wall_floor", "halls", {"duration": 30.0}),
}
SHORT, WHOLE = (
    ("tum_fr3_notex_far", "redkitchen_half"),
    ("tum_fr1_desk", "tum_fr1_rpy", "bonn_crowd"),
)
GATE = chi2.ppf(0.99, 6)
TABLE = Table(
    [
        *("mode", "recording", "coasted, %", "twist error, m/s", "twist error, °/s", "mean NEES"),
        *("in the 99% gate, %", "path, m", "drift, %", "drift, °"),
    ]
)


def odometry_of(mode, frames):
    system, odometry = System(mode, BOARD if mode == "chessboard" else {}), VisualOdometry()
    for frame in frames:
        if (pose := system.feed(frame)) is not None:
            tf = TfSnapshot("odom", "camera", frame.base_from_camera, None)
            yield odometry.follow(pose, CaptureInfo(0, 0, frame.camera, tf))


def measured(states, truth, axes):
    """A row's figures. `truth` is of the base, or of a camera with no mounting."""
    pairs = [(s, t) for s in states if (t := truth.at(s.stamp, TRUTH_MAX_GAP)) is not None]
    errors, nees, successor = [], [], dict(zip(map(id, states), states[1:], strict=False))
    for (last, before), (state, now) in pairwise(pairs):
        if successor[id(last)] is state and state.twist_covariance[5, 5] < COASTED_COVARIANCE[5, 5]:
            true = twist_of(se3.invert(before) @ now) / (1e-9 * (state.stamp - last.stamp))
            errors.append(error := state.twist - true)
            nees.append(error @ np.linalg.solve(state.twist_covariance, error))
    true = np.array([pose for _, pose in pairs])
    own = np.array([state.odom_from_base for state, _ in pairs])
    own = true[0] @ se3.invert(own[0]) @ own
    path = np.linalg.norm(np.diff(true[::5, :3, 3], axis=0), axis=1).sum()
    metres, radians = se3.sizes(se3.invert(true[-1]) @ own[-1])
    linear, angular = np.sqrt(np.square(errors).mean(axis=0).reshape(2, 3).sum(axis=1))
    coasted = np.mean([s.twist_covariance[5, 5] >= COASTED_COVARIANCE[5, 5] for s in states[1:]])
    for poses in (true, own):
        axes.plot(*poses[:, :2, 3].T, linewidth=1)
    return [
        *(f"{100 * coasted:.0f}", f"{linear:.3f}", f"{np.degrees(angular):.1f}"),
        *(f"{np.mean(nees):.1f}", f"{100 * np.mean(np.array(nees) < GATE):.0f}", f"{path:.1f}"),
        *(f"{100 * metres / path:.1f}", f"{np.degrees(radians):.1f}"),
    ]


def runs(options):
    """Each one's mode, name, frames and truth."""
    for seed, (name, (mode, world, settings)) in enumerate(SIMULATED.items(), options.first_seed):
        simulation = Simulation(world, seed, SimSettings(**settings))
        frames, truth = simulation.frames(), simulation.ground_truth
        if "no wheels" in name:
            frames = (replace(frame, odom_from_base=None) for frame in frames)
        if simulation.odom_from_base is not None:
            # Only `atlanta` follows the camera's shake.
            shaken = truth.poses @ se3.invert(simulation.base_from_camera)
            bases = shaken if mode == "atlanta" else simulation.world_from_base
            truth = Trajectory(truth.stamps, bases)
        yield mode, name, frames, truth
    for folder in [options.data / n for n in SHORT] + [options.whole / n for n in WHOLE]:
        recording = open_recording(folder)
        yield "atlanta", f"`{folder.name}`", recording.frames(), recording.ground_truth


def parser():
    flags = new_parser(__doc__, data=True, first_seed=FIRST_SEED)
    flags.add_argument("whole", type=Path, help="the folder of whole recordings")
    flags.add_argument("--only", default="", help="a part of the names of the rows to run")
    flags.add_argument("--plot", type=Path, default=Path("out/odometry.png"))
    return flags


def main():
    options, figure = parser().parse_args(), Figure(figsize=(16, 12), layout="tight")
    require(options.data, SHORT)
    require(options.whole, WHOLE)

    def rows():
        panels = figure.subplots(4, 4).flat
        for axes, (mode, name, frames, truth) in zip(panels, runs(options), strict=False):
            if options.only in f"{mode} {name}":
                axes.set(title=f"{mode} {name}", aspect="equal")
                yield [f"`{mode}`", name, *measured(list(odometry_of(mode, frames)), truth, axes)]

    TABLE.print(rows())
    options.plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
