"""SLAM with one camera, wheel odometry and half-lines in a particle filter, after Nguyen et al."""

from dataclasses import replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.frontend.lines.collinear import merge_collinear
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.particle.loop_closing import LoopClosing
from plumbline_slam.modes.particle.mapping import Mapping
from plumbline_slam.modes.particle.settings import ParticleSettings
from plumbline_slam.modes.particle.snapshot import thin
from plumbline_slam.modes.particle.stored_views import stored_views
from plumbline_slam.modes.particle.tracking import Tracking
from plumbline_slam.pipeline.localiser import Locator
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.sessions import Sessions
from plumbline_slam.vehicle.geometry_locator import WHEELS, GeometryLocator, range_echoes
from plumbline_slam.vehicle.line_locator import ACCEPTANCE_CRITERIA, LineLocator, wheel_turn
from plumbline_slam.vehicle.line_structure import LineStructureStage, load_floor_kernels
from plumbline_slam.vehicle.view_fit import load_kernels


def _segments(image: Array, mask: Array | None) -> Array:
    return merge_collinear(detect_segments(image, mask))


def _structure(settings: ParticleSettings) -> Stage:
    return LineStructureStage("particle", settings.structure, settings.keyframes, _segments)


def _locate(_: ParticleSettings, stored: Map) -> tuple[Locator, AcceptanceCriteria]:
    views = LineLocator(Sessions.of(stored, stored_views))
    locator = GeometryLocator(views, stored, range_echoes, WHEELS)
    return locator, replace(ACCEPTANCE_CRITERIA, wheel_turn=wheel_turn)


def _load_rare_kernels() -> None:
    load_floor_kernels()
    whole = global_descriptor.describe(np.zeros((48, 48), np.uint8))
    global_descriptor.distances(whole, whole[None])
    load_kernels()


MODE = Mode(
    "particle",
    ParticleSettings,
    structure=_structure,
    tracking=Tracking,
    mapping=Mapping,
    loop_closing=LoopClosing,
    needs_depth=False,
    needs_odometry=True,
    load_rare_kernels=_load_rare_kernels,
    thin=thin,
    locate=_locate,
)
