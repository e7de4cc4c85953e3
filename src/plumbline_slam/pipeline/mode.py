"""What the runners need to know of a mode."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from plumbline_slam.core.settings import Settings
from plumbline_slam.map.repeats import Thinning
from plumbline_slam.map.slam_map import Map
from plumbline_slam.pipeline.localiser import Locator
from plumbline_slam.pipeline.stages import STAGE_NAMES, MappingStage, Stage, Stages
from plumbline_slam.place.hypotheses import AcceptanceCriteria


@dataclass(frozen=True)
class Mode:
    name: str
    settings: type[Settings]
    structure: Callable[[Any], Stage]
    tracking: Callable[[Any], Stage]
    mapping: Callable[[Any], MappingStage]
    loop_closing: Callable[[Any], Stage]
    """Each makes its stage from an instance of `settings`."""
    needs_depth: bool
    needs_odometry: bool = False
    """Whether the mode needs odometry and the camera's mounting."""
    load_rare_kernels: Callable[[], None] = lambda: None
    """Compiles the kernels that the first frames of a recording do not run."""
    thin: Thinning | None = None
    locate: Callable[[Any, Map], tuple[Locator, AcceptanceCriteria]] | None = None
    """Builds the locator from the settings and a stored map, for all its sessions."""
    localising_structure: Callable[[Any], Stage] | None = None
    follow_map: Callable[[Any, Map], Stage] | None = None
    """The structure and tracking stages for localising, if the mode cannot track without a map."""
    localising_tracking: Callable[[Any, Map], Stage] | None = None
    """The tracking stage with a stored map's calibration, which mapping would otherwise supply."""

    def build(self, settings: Settings) -> Stages:
        return Stages(*(getattr(self, name)(settings) for name in STAGE_NAMES))

    def for_localising(self) -> "Mode":
        return replace(self, structure=self.localising_structure or self.structure)
