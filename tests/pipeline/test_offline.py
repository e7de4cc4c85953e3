import numpy as np

from plumbline_slam import Frame
from plumbline_slam.pipeline.messages import Correction, Keyframe, Place, PredictedPose, Structure
from plumbline_slam.pipeline.offline import OfflineRunner
from plumbline_slam.pipeline.stages import Stages
from scenes import CAMERA


class Relay:
    """Answers one type of message with empty ones of others, and logs what it hears."""

    def __init__(self, log, hears, *says):
        self.log, self.hears, self.says = log, hears, says

    def handle(self, message):
        self.log.append(f"{type(message).__name__} {message.stamp}")
        says = self.says if isinstance(message, self.hears) else ()
        return [kind(message.stamp, *[None] * (len(kind.__annotations__) - 1)) for kind in says]

    def optimise(self):
        self.log.append("optimise")


def test_messages_go_forward_at_once_and_backward_two_frames_late():
    log = []
    runner = OfflineRunner(
        Stages(
            Relay(log, Frame, Structure),
            Relay(log, Structure, PredictedPose, Keyframe),
            Relay(log, Keyframe, Place),
            Relay(log, Place, Correction),
        )
    )
    for stamp in range(3):
        runner.feed(Frame(stamp, CAMERA, np.empty(0)))
    runner.finish()
    forward = [[f"{n} {k}" for n in ("Frame", "Structure", "Keyframe", "Place")] for k in range(3)]
    back = [[f"PredictedPose {k}", f"Correction {k}"] for k in range(3)]
    expected = [forward[0], forward[1], back[0], forward[2], back[1], back[2], ["optimise"]]
    assert log == [line for part in expected for line in part]
