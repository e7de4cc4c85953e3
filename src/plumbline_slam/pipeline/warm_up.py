"""Loading a mode's kernels before the first real frame, which would otherwise wait for them."""

from functools import cache

import numpy as np

from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.pipeline.masking import load_body_kernels
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.place.drift import DriftGraph
from plumbline_slam.sensors.frame import Frame


def made_up_frame() -> Frame:
    """A chequered corner of a room."""
    # Wider than any working image, so that it is halved too.
    camera = Camera(512, 128, 200.0, 200.0, 255.5, 63.5)
    rows, columns = np.mgrid[: camera.height, : camera.width]
    rays = camera.rays(np.dstack([columns, rows]))
    depth = 1 / (rays @ [[0.0, 0.0, 1.0], [0.0, 2.5, 0.0], [0.4, 0.0, 0.0]]).max(axis=2)
    image = ((rows // 24 + columns // 48) % 2 * 150).astype(np.uint8)
    return Frame(0, camera, image, depth.astype(np.float32))


@cache
def warm_up(mode: Mode) -> None:
    """Map a made-up frame, with the mode's defaults."""
    frame = made_up_frame()
    runner = OfflineRunner(mode.build(mode.settings()))
    mounting = se3.compose(se3.BODY_FROM_OPTICAL[:3, :3], np.array([0.0, 0.0, 0.4]))
    for index in range(2):
        wheels = (se2.lifted((0.2 * index, 0.0, 0.0)), mounting) if mode.needs_odometry else ()
        runner.feed(Frame(index, frame.camera, frame.image, frame.depth, *wheels))
    load_body_kernels(frame)
    DriftGraph().drift_from(0, 1)
    mode.load_rare_kernels()
    runner.finish()
    runner.stages.mapping.snapshot()
