"""Loading a mode's kernels before the first real frame, which would otherwise wait for them."""

from dataclasses import replace
from functools import cache

import numpy as np

from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.pipeline.masking import load_body_kernels
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.place.drift import DriftGraph
from plumbline_slam.sensors.frame import Frame

STEPS, STEP = 3, 0.11
"""How often the made-up robot moves, and by how many metres. Its filters run only when it does."""


def made_up_frame(advance: float = 0.0) -> Frame:
    """A chequered corner of a room, seen from `advance` metres further ahead."""
    # Wider than any working image, so that it is halved too.
    camera = Camera(512, 128, 200.0, 200.0, 255.5, 63.5)
    rows, columns = np.mgrid[: camera.height, : camera.width]
    rays = camera.rays(np.dstack([columns, rows]))
    planes = np.array([[0.0, 0.0, 1.0], [0.0, 2.5, 0.0], [1 / (2.5 - advance), 0.0, 0.0]])
    depth = 1 / (rays @ planes).max(axis=2)
    columns, rows = camera.project(rays * depth[..., None] + (0, 0, advance)).transpose(2, 0, 1)
    image = (((rows + 0.5) // 24 + (columns + 0.5) // 48) % 2 * 150).astype(np.uint8)
    return Frame(0, camera, image, depth.astype(np.float32))


@cache
def warm_up(mode: Mode) -> None:
    """Map made-up frames, with the mode's defaults."""
    frame = made_up_frame()
    runner = OfflineRunner(mode.build(mode.settings()))
    mounting = se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.0, 0.0, 0.4]))
    for index in range(1 + (STEPS if mode.needs_odometry else 1)):
        if mode.needs_odometry:
            wheels = se2.lifted((STEP * index, 0.0, 0.0))
            frame = replace(
                made_up_frame(STEP * index), odom_from_base=wheels, base_from_camera=mounting
            )
        runner.feed(replace(frame, stamp=index * NS_PER_SECOND // 2))
    load_body_kernels(frame)
    se3.to_vector(mounting)
    DriftGraph().drift_from(0, 1)
    mode.load_rare_kernels()
    runner.finish()
    runner.stages.mapping.snapshot()
