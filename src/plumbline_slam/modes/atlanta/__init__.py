"""RGB-D SLAM with planes in an Atlanta world, after Joo, Kim, Hebert, Kweon and Kim."""

from plumbline_slam.modes.atlanta.keyframe_tracking import KeyframeTracking
from plumbline_slam.modes.atlanta.linear_tracking import LinearTracking
from plumbline_slam.modes.atlanta.locator import locate
from plumbline_slam.modes.atlanta.loop_closing import LoopClosing
from plumbline_slam.modes.atlanta.mapping import Mapping
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.snapshot import thin
from plumbline_slam.modes.atlanta.structure import StructureStage
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stages


def _stages(settings: AtlantaSettings) -> Stages:
    tracking = KeyframeTracking if settings.method == "full" else LinearTracking
    return Stages(
        StructureStage(settings.structure),
        tracking(settings),
        Mapping(settings),
        LoopClosing(settings),
    )


MODE = Mode("atlanta", AtlantaSettings, _stages, needs_depth=True, thin=thin, locate=locate)
