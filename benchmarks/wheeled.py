"""Measures of a run with one camera and wheel odometry, and odometry for a hand-held walk."""

from dataclasses import replace

import numpy as np

from plumbline_slam import System, open_recording
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.odometry import wheel_odometry
from plumbline_slam.sim.simulation import settings_for
from running import fed
from tables import Table, at_most, part_of

CORRIDOR = "icsl_corridor"


def return_error(estimate, truth, index):
    """Metres: where that frame is from the first, against where it should be."""
    ends = [(se3.invert(t.poses[0]) @ t.poses[index])[:3, 3] for t in (estimate, truth)]
    return float(np.linalg.norm(ends[0] - ends[1]))


def scale_fitted_ate(estimate, truth):
    own, true = (
        t.positions - t.positions.mean(axis=0) for t in (estimate, compare(estimate, truth).truth)
    )
    scale = (own * true).sum() / (own**2).sum()
    return float(np.sqrt(((scale * own - true) ** 2).sum(axis=1).mean()))


def heading_error(estimate, truth):
    """The mean in degrees, after the one turn that best aligns the headings."""
    own, true = (t.poses[:, 0, 2] + 1j * t.poses[:, 1, 2] for t in (estimate, truth))
    turns = own / true
    return float(np.degrees(np.abs(np.angle(turns / turns.mean())).mean()))


def odometry_of(simulation):
    poses = simulation.odom_from_base @ simulation.base_from_camera
    return replace(simulation.ground_truth, poses=poses)


def by_odometry(frames, truth):
    return replace(truth, poses=np.array([frame.odom_from_camera for frame in frames]))


def depth_reference(frames):
    """The RGB-D trajectory, with the floor at zero."""
    return depth_run(frames)[0]


def depth_run(frames):
    """That trajectory, and the error that the run found in the sensor's inverse depth."""
    result = fed(System("atlanta"), frames)
    lowered = se3.compose(np.eye(3), np.array([0.0, 0.0, -result.map.floor_height]))
    trajectory = replace(result.trajectory, poses=lowered @ result.trajectory.poses)
    return trajectory, result.map.mode_arrays["depth_warp"]


def with_odometry(frames, reference, seed):
    """The frames without depth, on a base under the camera that errs as the flat's robot does."""
    bases = np.array(
        [se2.lifted((*p[:2, 3], np.arctan2(p[1, 2], p[0, 2]))) for p in reference.poses]
    )
    seconds = (reference.stamps - reference.stamps[0]) / 1e9
    odometry = wheel_odometry(bases, settings_for("flat"), np.random.default_rng(seed), seconds)
    return [
        replace(frame, depth=None, odom_from_base=pose, base_from_camera=mounting)
        for frame, pose, mounting in zip(
            frames, odometry, se3.invert(bases) @ reference.poses, strict=True
        )
    ]


def corridor_table(share):
    """For `real_corridor`, with a target of this share of the odometry's ATE."""
    errors = "ATE, m", "odometry's, m", "scale-fitted ATE, m", "odometry's, scale-fitted, m"
    return Table([CORRIDOR, *errors], {"ATE, m": at_most(part_of("odometry's, m", share))})


def real_corridor(data, mode, first_seed, runs):
    frames = list(open_recording(data / CORRIDOR).frames())
    reference, rows = depth_reference(frames), []
    for seed in range(first_seed, first_seed + runs):
        driven = with_odometry(frames, reference, seed)
        both = fed(System(mode), driven).trajectory, by_odometry(driven, reference)
        rows.append([compare(each, reference).ate for each in both])
        rows[-1] += [scale_fitted_ate(each, reference) for each in both]
    cells = [f"{np.mean(column):.3f} ({max(column):.2f})" for column in np.transpose(rows)]
    return [["mean (worst)", *cells]]
