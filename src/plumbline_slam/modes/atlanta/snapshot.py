"""Building the public `Map` from the mapping stage's state."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from plumbline_slam.backend.edges import Edges
from plumbline_slam.core.arrays import Array, joined, rows_of
from plumbline_slam.frontend.rgbd.calibration import DEPTH_BIAS
from plumbline_slam.frontend.rgbd.depth_bias import without_depth_bias
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.view import View
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.map.floor_frame import FloatingMap, main_azimuth, seen_floor
from plumbline_slam.map.grid.occupancy import build_grid
from plumbline_slam.map.landmarks.planes import PlaneLandmarks, floor_height
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.slam_map import Map, MapPlanes
from plumbline_slam.map.surface.cloud import thinned_cloud
from plumbline_slam.modes.atlanta.keyframe_map import KeyframeMap
from plumbline_slam.modes.atlanta.messages import Keyframe
from plumbline_slam.modes.atlanta.scans import Scans
from plumbline_slam.modes.atlanta.settings import AtlantaSettings
from plumbline_slam.structure.global_frame import with_perpendiculars
from plumbline_slam.structure.up_choice import MAX_VIEWS, is_z_up
from plumbline_slam.structure.up_cues import UpCues

ASSUMED_HEIGHT = 1.0
"""Metres from the floor to the camera, for the grid, where nothing shows the floor."""
BASE_HEIGHT = 0.3
"""Largest height (m) of the base frame above the floor; a plane further off is not the floor."""


def make_snapshot(
    own: KeyframeMap, scans: Scans, settings: AtlantaSettings, is_kept: Array, is_brief: bool
) -> Map:
    """The map of the keyframes marked in `is_kept`, which must form whole parts."""
    all_keyframes, all_poses, landmarks = list(own.keyframes.values()), own.poses, own.planes
    walls, is_square = own.azimuths, settings.structure.manhattan
    if not is_kept.all():
        walls = landmarks.wall_azimuths(is_square, among=landmarks.seen_from(is_kept))
    wall_angles = (with_perpendiculars(walls) if is_square else walls) % math.pi
    keyframes, poses = list(compress(all_keyframes, is_kept)), all_poses[is_kept]
    shown = landmarks.confirmed(wall_angles) & landmarks.seen_from(is_kept)
    planes = rows_of(
        landmarks.rectangles(all_poses, wall_angles[0] if len(wall_angles) else 0.0), shown
    )
    origins = poses[:, :3, 3]
    is_mounted = bool(keyframes) and not math.isnan(keyframes[0].height)
    cues = None if is_mounted else _cues_if_upright(keyframes, poses)
    is_level = is_mounted or cues is not None
    floor = _floor(planes, keyframes, origins[:, 2]) if is_level else math.nan
    if cues is not None:
        floor = seen_floor(floor, cues, origins[:, 2].min())
    clouds, shades = _clouds(
        keyframes, poses, landmarks.calibration[DEPTH_BIAS], settings.grid.max_range
    )
    assumed = origins[0, 2] - ASSUMED_HEIGHT if keyframes else 0.0
    grid_floor = assumed if math.isnan(floor) else floor
    grid = build_grid(origins, clouds, grid_floor, settings.grid)
    points, point_shades = thinned_cloud([], []) if is_brief else thinned_cloud(clouds, shades)
    edges, stamps = (
        joined(own.edges.rows, own.loops.rows),
        np.array([k.stamp for k in all_keyframes], np.int64),
    )
    slam_map = Map(
        mode="atlanta",
        is_level=is_level,
        floor_height=floor,
        keyframes=Trajectory(stamps, all_poses),
        loops=own.loops.rows.pairs,
        wall_angles=wall_angles,
        planes=planes,
        points=points,
        point_shades=point_shades,
        grid=scans.drawn_on(grid, all_poses, is_kept, settings.grid),
        mode_arrays={} if is_brief else _measurements(all_keyframes, edges, landmarks, shown),
    )
    selection = Selection(slam_map, is_kept)
    if not (is_brief or is_kept.all()):
        thin(selection)
    slam_map = selection.map()
    if cues is None:
        return slam_map
    return FloatingMap(
        **vars(slam_map),
        main_azimuth=main_azimuth(wall_angles, cues.normals),
        clouds=clouds,
        grid_floor=grid_floor,
        grid_settings=settings.grid,
    )


def _cues_if_upright(keyframes: Sequence[Keyframe], poses: Array) -> UpCues | None:
    """Up cues of some keyframes in the map, if at the adjusted poses they confirm that z is up."""
    if not (keyframes and keyframes[-1].levellings):
        return None
    some = slice(None, None, len(keyframes) // MAX_VIEWS + 1)
    views = [
        UpCues.of(view, measure_surface(view.inverse_depth.astype(np.float32), view.camera))
        for view in (keyframe.view for keyframe in keyframes[some])
    ]
    cues = UpCues.in_map(views, poses[some])
    return cues if is_z_up(cues, poses[some]) else None


def _clouds(
    keyframes: Sequence[Keyframe], poses: Array, depth_bias: Array, max_range: float
) -> tuple[list[Array], list[Array]]:
    """Each keyframe's points in the map, corrected for `depth_bias`, and their grey values."""
    clouds, shades = [], []
    for keyframe, pose in zip(keyframes, poses, strict=True):
        view, points = keyframe.view, keyframe.points[keyframe.points[:, 2] <= max_range]
        columns, rows = np.rint(view.camera.project(points)).astype(int).T
        shades.append(view.image[rows, columns])
        points = without_depth_bias(points, view.camera, depth_bias - view.calibration[DEPTH_BIAS])
        clouds.append(se3.apply(pose, points).astype(np.float32))
    return clouds, shades


def _floor(planes: MapPlanes, keyframes: Sequence[Keyframe], camera_heights: Array) -> float:
    """The floor's z (m) from the observed planes or, failing that, from the mounting."""
    seen = floor_height(planes, camera_heights.min(initial=np.inf))
    mounted = camera_heights - [keyframe.height for keyframe in keyframes]
    if np.isnan(mounted).all():
        return seen
    under_base = float(np.nanmedian(mounted))
    return seen if abs(seen - under_base) < BASE_HEIGHT else under_base


def _measurements(
    keyframes: Sequence[Keyframe], edges: Edges, landmarks: PlaneLandmarks, shown: Array
) -> dict[str, Array]:
    # The file stores the depth bias separately; the rest of the calibration is already applied.
    calibration = landmarks.calibration
    views = [_with_own_bias(keyframe.view, calibration) for keyframe in keyframes]
    rest = calibration.copy()
    rest[DEPTH_BIAS] = 0.0
    seen = landmarks.seen.calibrated(rest)
    applied = np.reshape([view.calibration for view in views], (-1, len(calibration)))
    return {
        "intrinsics": np.array([view.camera.intrinsics for view in views]).reshape(-1, 4),
        "images": np.array([view.image for view in views], np.uint8),
        "inverse_depths": np.array([view.inverse_depth for view in views], np.float16),
        "depth_warp": calibration[DEPTH_BIAS],
        "calibration": calibration[DEPTH_BIAS.stop :],
        "applied_warps": applied[:, DEPTH_BIAS],
        "depth_noises": np.array([keyframe.depth_noise for keyframe in keyframes]),
        "link_pairs": edges.pairs,
        "link_first_from_second": edges.calibrated(calibration)
        .uncalibrated(calibration - rest)
        .first_from_second,
        "link_information": edges.information,
        "link_warp_response": edges.calibration_response[..., DEPTH_BIAS],
        "sighting_coefficients": seen.coefficients,
        "sighting_moments": seen.moments,
        "sighting_outlines": seen.outlines,
        "sighting_warp_response": seen.calibration_response[..., DEPTH_BIAS],
        "sighting_keyframes": landmarks.keyframes,
        "sighting_planes": np.where(shown, np.cumsum(shown) - 1, -1)[landmarks.owners],
    }


def _with_own_bias(view: View, calibration: Array) -> View:
    wanted = np.append(view.calibration[DEPTH_BIAS], calibration[DEPTH_BIAS.stop :])
    return view if (wanted == view.calibration).all() else view.calibrated(wanted).compact()


def thin(selection: Selection) -> None:
    views = "images", "inverse_depths", "intrinsics", "applied_warps", "depth_noises"
    selection.keep(selection.keyframes, *views)
    selection.keep_owned("link_pairs", "link_*")
    selection.keep_owned("sighting_keyframes", "sighting_*")
