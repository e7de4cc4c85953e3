"""Choosing and drawing a run's sample frames."""

import numpy as np

from plumbline_slam.pipeline.messages import Lost, Message, Pose, StructureMessage
from plumbline_slam.report.overlay import draw_structure
from plumbline_slam.report.packing import photo_uri
from plumbline_slam.report.record import Sample
from plumbline_slam.structure.findings import Findings

SAMPLE_FRAMES = 6


class Sampler:
    """Draws the latest analysed frame at a few points spread evenly over the run."""

    def __init__(self, frame_count: int) -> None:
        self.samples: list[Sample] = []
        self._wanted = set(np.linspace(0, frame_count - 1, SAMPLE_FRAMES).astype(int).tolist())
        self._frames = 0
        self._awaiting_pose: Findings | None = None
        self._undrawn: tuple[Findings, Pose | Lost] | None = None

    def hear(self, message: Message) -> None:
        if isinstance(message, StructureMessage):
            self._frames += 1
            self._awaiting_pose = message.findings() or self._awaiting_pose
        if not isinstance(message, Pose | Lost):
            return
        if self._awaiting_pose is not None:
            self._undrawn, self._awaiting_pose = (self._awaiting_pose, message), None
        if self._frames - 1 in self._wanted and self._undrawn is not None:
            (found, pose), self._undrawn = self._undrawn, None
            known = pose.own if isinstance(pose, Lost) else pose
            image = draw_structure(found, None if known is None else known.map_from_camera)
            self.samples.append(Sample(pose.stamp, photo_uri(image), isinstance(pose, Lost)))
