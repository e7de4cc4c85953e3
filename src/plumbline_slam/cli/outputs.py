"""The files that a run leaves in its folder."""

import argparse
import json
import re
import resource
import sys
from collections.abc import Mapping, Sequence
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import yaml

from plumbline_slam.cli.console import say
from plumbline_slam.cli.opening import Run
from plumbline_slam.cli.states_file import write_states
from plumbline_slam.cli.targets import results_at
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import Keep, ResultSet
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import TrajectoryError
from plumbline_slam.io.calibration.file import calibration_text
from plumbline_slam.io.trajectory_file import write_trajectory
from plumbline_slam.map.file.format import save_map, unjoined_name
from plumbline_slam.map.grid.edits import EditedGrid, edits_beside
from plumbline_slam.map.grid.file import claim_grid, save_grid
from plumbline_slam.map.slam_map import Map
from plumbline_slam.map.surface.cloud_file import save_cloud
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.report.page import RunRecord, write_report
from plumbline_slam.system import Result

MAP, UNJOINED, REPORT = "map.npz", unjoined_name(0), "report.html"


def write_outputs(
    folder: Path,
    options: argparse.Namespace,
    run: Run,
    stored: Map | None,
    result: Result,
    record: RunRecord,
    stamps: Sequence[int],
) -> None:
    """Write all outputs as one atomic set. `stamps` are those of every frame."""
    inputs = filter(None, (options.config, options.calib, options.map))
    with results_at(folder / REPORT, "--out", inputs) as results:
        _write_map(results, folder, options, stored, result, run.recording.camera)
        write_trajectory(results.claim("trajectory.tum", keep=Keep.IF_DIFFERENT), result.trajectory)
        write_trajectory(results.claim("online.tum"), result.online)
        write_states(results.claim("states.csv"), stamps, result)
        results.claim("summary.json").write_text(json.dumps(record.summary, indent=1) + "\n")
        results.claim("settings.yaml").write_text(yaml.safe_dump(run.settings, sort_keys=False))
        write_report(results.claim(REPORT), record)


def _write_map(
    results: ResultSet,
    folder: Path,
    options: argparse.Namespace,
    stored: Map | None,
    result: Result,
    camera: Camera,
) -> None:
    """Write the map with its grid, its cloud and its self-calibration."""
    is_home = options.map and any(
        path.parent.samefile(folder) for path in (options.map, options.map.resolve())
    )
    is_alone = stored is not None and not (result.is_joined or options.localize)
    is_same = result.is_joined and stored and len(result.map.keyframes) == len(stored.keyframes)
    if is_home and options.localize:
        return
    apart = [result.map] * is_alone + list(result.unjoined)
    # A name with no map is that of a stale result.
    earlier = takewhile(lambda name: (folder / name).exists(), map(unjoined_name, count()))
    maps: dict[str, Map | None] = dict.fromkeys([UNJOINED, *earlier])
    maps |= {unjoined_name(rank): part for rank, part in enumerate(apart)}
    # In the stored map's own folder, that map and its files are not stale.
    is_unchanged = is_home and is_same and options.map.name == MAP
    if not (is_unchanged or (is_home and is_alone)):
        maps[MAP] = None if is_alone or options.localize else result.map
    for name, slam_map in maps.items():
        file = results.claim(name, keep=Keep.ALWAYS)
        grid = claim_grid(results, name.replace(".npz", ".yaml"), name)
        if slam_map is not None:
            save_map(file, slam_map)
            edits = _edits_of(options.map, stored) if stored and name == MAP else None
            save_grid(grid, edits.applied_to(slam_map.grid) if edits else slam_map.grid)
    if is_unchanged:
        return
    cloud = results.claim("cloud.ply")
    calibration = results.claim("self_calibration.yaml", keep=Keep.IF_DIFFERENT)
    if options.localize:
        return
    save_cloud(cloud, result.map.points, result.map.point_shades)
    if result.calibration:
        calibration.write_text(_calibration_text(camera, result.calibration))


def _edits_of(map_file: Path, stored: Map) -> EditedGrid | None:
    try:
        return edits_beside(map_file, stored)
    except InputError as error:
        say(f"Warning: the new grid has no edits, since {error}")
        return None


def summarise(result: Result, error: TrajectoryError | None) -> dict[str, Any]:
    frames = result.frames
    to_ms_per_frame = 1e3 / max(frames, 1)
    summary = {
        "mode": result.map.mode,
        "frames": frames,
        "tracked": int(((result.states != TrackingState.COASTING) & ~result.is_adrift).sum()),
        "adrift": int(result.is_adrift.sum()),
        "loops": len(result.map.loops),
        "landmarks": result.map.landmark_count,
        "keyframes": len(result.map.keyframes),
        "ms_per_frame": sum(result.stage_seconds.values()) * to_ms_per_frame,
        "cpu_ms_per_frame": result.cpu_seconds * to_ms_per_frame,
        "stage_ms_per_frame": {k: s * to_ms_per_frame for k, s in result.stage_seconds.items()},
        "peak_rss_mb": _peak_rss_mb(),
    }
    return summary if error is None else {**summary, "ate": error.ate}


def _peak_rss_mb() -> float:
    # On Linux, getrusage would also count the peak of the program that started this one.
    status = Path("/proc/self/status")
    if status.exists() and (line := re.search(rb"VmHWM:\s*(\d+) kB", status.read_bytes())):
        return int(line[1]) / 2**10
    units_per_mb = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_mb


def _calibration_text(given: Camera, found: Mapping[str, Any]) -> str:
    """A ROS calibration with the focal length that was found, and the rest below it."""
    camera = calibration_text(given.refocused(found["focal_length_scale"]))
    rest = {"self_calibration": dict(found)}
    return camera + yaml.safe_dump(rest, sort_keys=False, default_flow_style=None)
