"""Measures of a run with one camera and a board."""

from dataclasses import replace

import numpy as np

from plumbline_slam import System
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import TRUTH_MAX_GAP, compare
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.sim.simulation import Simulation
from running import fed

BOARD = {"board.square": 0.04}  # of the simulated tour, and of uzh_chessboard


def mapped(frames, settings=None):
    return fed(System("chessboard", BOARD | (settings or {})), frames)


def scale_error(estimate, truth):
    """The share by which the estimate is too large."""
    aligned = compare(estimate, truth).truth
    own = estimate.positions[np.isin(estimate.stamps, aligned.stamps)]
    own, true = own - own.mean(axis=0), aligned.positions - aligned.positions.mean(axis=0)
    return float((own * true).sum() / (true**2).sum() - 1)


def in_board_frame(simulation):
    truth = simulation.ground_truth
    return replace(truth, poses=se3.invert(simulation.world.world_from_board) @ truth.poses)


def depth_errors(slam_map, simulation, max_error=0.02, stride=4):
    """The share by which the depths that make the cloud are off, in one of so many keyframes."""
    exact = {"depth": True, "depth_noise": 0.0, "max_depth": 13.0}
    settings = simulation.settings.model_copy(update=exact)
    renderer, (slam_map,) = Simulation("tour", simulation.seed, settings), sessions_of(slam_map)
    arrays, errors = slam_map.mode_arrays, []
    for index in range(0, len(slam_map.keyframes) - 1, stride):
        pose = simulation.ground_truth.at(slam_map.keyframes.stamps[index], TRUTH_MAX_GAP)
        true = renderer.render(pose).depth
        own = (arrays["depth_keyframes"] == index) & (arrays["depth_relative_sigmas"] < max_error)
        columns, rows = arrays["depth_pixels"][own].T * (len(true) // arrays["images"].shape[1])
        depths = arrays["keyframe_scales"][index] / arrays["depth_inverse_depths"][own]
        errors.append(np.abs(depths / true[rows, columns] - 1))
    return np.concatenate(errors)
