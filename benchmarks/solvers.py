"""The back end's two special solvers, each against the general one on the same problems."""

import time
from collections import defaultdict

import numpy as np

from plumbline_slam import System
from plumbline_slam.backend.chain_solver import ChainSolver
from plumbline_slam.backend.cholesky_solver import CholeskySolver
from plumbline_slam.backend.factor import Linearisation
from plumbline_slam.backend.factor_graph import FactorGraph
from plumbline_slam.backend.photometric_window import Window
from plumbline_slam.backend.variables import POSE, Block, Slot
from revisits import simulated

SEED = 401
SECONDS = defaultdict(list)
"""For each kind of problem: the special solver's CPU time, and the general one's."""
chain_solve, linearise_patches = ChainSolver.solve, Window._linearise_patches


def timed(function, *arguments):
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start


def lines_both_ways(solver, terms, sizes, shared):
    step, special = timed(chain_solve, solver, terms, sizes, shared)
    general = timed(CholeskySolver().solve, terms, sizes, shared)[1]
    poses = (sizes == 5).sum()
    if poses == 12 or poses > 100:
        SECONDS["lines, 12 keyframes" if poses == 12 else "lines, over 100"].append(
            (special, general)
        )
    return step


def patches_both_ways(window, poses, brightness):
    """The general solver gets the same pattern with random Jacobians, and reads no image."""
    (patches, hosts), special = timed(linearise_patches, window, poses, brightness)
    rows, count = [], 0
    for host in hosts:
        own = [member is host._member for member in window.members].index(True)
        targets, seen = host._couplings[::6].nonzero()
        rows.append(np.column_stack([0 * seen + own, targets + (targets >= own), count + seen]))
        count += len(host._member.points)
    indices = np.vstack(rows)
    is_free = np.array([not member.is_held for member in window.members])
    blocks = {"depths": Block(np.zeros((count, 1))), "poses": Block(poses, is_free, is_shared=True)}
    numbers = np.random.default_rng(0).normal(size=(len(indices), 2, 14))
    slots = POSE, POSE, Slot("depths", 1)
    terms = [Linearisation(numbers[..., 0].copy(), numbers[..., 1:].copy(), slots, indices)]
    graph = FactorGraph(blocks)
    if len(poses) == 8 and len(SECONDS["patches, 8 keyframes"]) < 20:
        graph.solve(terms)  # finds the order of elimination, which later iterations reuse
        SECONDS["patches, 8 keyframes"].append((special, timed(graph.solve, terms)[1]))
    return patches, hosts


def main():
    ChainSolver.solve, Window._linearise_patches = lines_both_ways, patches_both_ways
    for system, world, frames in (
        (System("manhattan"), "flat", 700),
        (System("chessboard", {"board.square": 0.04}), "tour", 250),
    ):
        for frame in simulated(world, SEED, depth=False, width=320, height=240)[:frames].frames():
            system.feed(frame)
        system.finish()
    for problem, pairs in SECONDS.items():
        special, general = 1e3 * np.median(pairs, axis=0)
        print(f"{problem}: special {special:.2f} ms, general {general:.2f} ms, of {len(pairs)}")


if __name__ == "__main__":
    main()
