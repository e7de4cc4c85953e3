"""SLAM with one camera, wheel odometry and axis-aligned lines, after Lee, Kim and Cho."""

import numpy as np

from plumbline_slam.backend.line_graph import LineGraph
from plumbline_slam.backend.line_tables import NODE
from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.map.landmarks import line_matching
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.manhattan.loop_closing import LoopClosing
from plumbline_slam.modes.manhattan.mapping import Mapping
from plumbline_slam.modes.manhattan.settings import ManhattanSettings
from plumbline_slam.modes.manhattan.snapshot import thin
from plumbline_slam.modes.manhattan.stored_views import stored_views
from plumbline_slam.modes.manhattan.tracking import Tracking
from plumbline_slam.pipeline.localiser import Locator
from plumbline_slam.pipeline.mode import Mode
from plumbline_slam.place.hypotheses import AcceptanceCriteria
from plumbline_slam.place.sessions import Sessions
from plumbline_slam.vehicle.geometry_locator import WHEELS, GeometryLocator, range_echoes
from plumbline_slam.vehicle.line_locator import ACCEPTANCE_CRITERIA, LineLocator
from plumbline_slam.vehicle.line_structure import LineStructureStage, load_floor_kernels


def _locate(_: ManhattanSettings, stored: Map) -> tuple[Locator, AcceptanceCriteria]:
    views = LineLocator(Sessions.of(stored, stored_views))
    return GeometryLocator(views, stored, range_echoes, WHEELS), ACCEPTANCE_CRITERIA


def _load_rare_kernels() -> None:
    graph = LineGraph()
    graph.nodes.extend(np.ones(2, NODE))
    graph.adjust_motion(1)
    image = np.zeros((48, 48), np.uint8)
    load_floor_kernels()
    global_descriptor.distances(
        global_descriptor.describe(image), global_descriptor.describe(image)[None]
    )
    line_matching.place(line_matching.informative_pairs(np.zeros(0, line_matching.PAIR)), 1.0)


MODE = Mode(
    "manhattan",
    ManhattanSettings,
    structure=lambda settings: LineStructureStage(
        "manhattan", settings.structure, settings.keyframes
    ),
    tracking=Tracking,
    mapping=Mapping,
    loop_closing=LoopClosing,
    needs_depth=False,
    needs_odometry=True,
    load_rare_kernels=_load_rare_kernels,
    thin=thin,
    locate=_locate,
)
