"""RGB-D SLAM with planes in an Atlanta world, after Joo, Kim, Hebert, Kweon and Kim."""

import numpy as np

from plumbline_slam.frontend.rgbd.calibration import NOMINAL, Timing
from plumbline_slam.frontend.rgbd.cells import cells_of, depth_ratios, points_of, splatted
from plumbline_slam.frontend.rgbd.flow import derotated_translation
from plumbline_slam.map.grid.ray_grid import NO_RAYS, RayGridSettings, build_ray_grid
from plumbline_slam.modes.atlanta.keyframe_tracking import KeyframeTracking
from plumbline_slam.modes.atlanta.linear_tracking import LinearTracking
from plumbline_slam.modes.atlanta.locator import locate
from plumbline_slam.modes.atlanta.loop_closing import LoopClosing
from plumbline_slam.modes.atlanta.mapping import Mapping
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.modes.atlanta.place_match import verified_edge
from plumbline_slam.modes.atlanta.scans import WithScans
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.modes.atlanta.snapshot import thin
from plumbline_slam.modes.atlanta.stored_sensor import WithStoredCalibration
from plumbline_slam.modes.atlanta.structure import StructureStage
from plumbline_slam.modes.atlanta.surface_locator import load_kernels
from plumbline_slam.modes.atlanta.view_match import PreparedView
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.pipeline.stages import Stage
from plumbline_slam.pipeline.warm_up import made_up_frame
from plumbline_slam.place.verification import load_refinement, solve_pose
from plumbline_slam.place.word_index import WordIndex
from plumbline_slam.structure.rotation_averaging import rotation_from_directions


def _structure(settings: AtlantaSettings) -> Stage:
    return StructureStage(settings.structure, spares_lines=settings.method == "full")


def _tracking(settings: AtlantaSettings) -> Stage:
    return KeyframeTracking(settings) if settings.method == "full" else LinearTracking(settings)


def _load_rare_kernels() -> None:
    """Load the kernels that only a second keyframe, a loop, a stored map or a laser would use."""
    frame = made_up_frame()
    (seen,) = StructureStage(AtlantaSettings().structure).handle(frame)
    assert isinstance(seen, Structure)
    prepared = PreparedView(seen.view)
    verified_edge((0, 1), prepared, prepared, np.eye(4), np.eye(4))
    solve_pose(prepared.features, prepared.features)
    load_refinement(prepared.features)
    cells, camera = cells_of(seen.view), seen.view.camera
    depth_ratios(points_of(cells, camera), splatted(cells, np.eye(4), camera), np.eye(4), camera)
    seen.view.calibrated(NOMINAL + 0.01, Timing(np.ones(6)))
    derotated_translation(np.ones((1, 3)), np.ones(1, bool), np.ones((1, 3)), 1.0)
    rotation_from_directions(np.eye(3), np.eye(3), np.ones(3))
    load_kernels(seen.view, seen.surface)
    WordIndex().compare(prepared.detect, np.zeros(0, int))
    build_ray_grid(np.zeros((1, 3)), [NO_RAYS], np.zeros((1, 2)), RayGridSettings())


MODE = Mode(
    "atlanta",
    AtlantaSettings,
    structure=_structure,
    tracking=lambda settings: WithScans(_tracking(settings), settings.grid),
    mapping=Mapping,
    loop_closing=LoopClosing,
    needs_depth=True,
    load_rare_kernels=_load_rare_kernels,
    thin=thin,
    locate=locate,
    localising_tracking=lambda settings, stored: WithStoredCalibration(_tracking(settings), stored),
)
