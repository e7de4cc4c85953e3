"""The files that a run leaves in its folder, besides the report."""

import json
import os
import re
import resource
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from plumbline_slam.cli.console import say
from plumbline_slam.cli.targets import write_keeping
from plumbline_slam.errors import InputError
from plumbline_slam.files import keeping, replacing
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import TrajectoryError
from plumbline_slam.io.calibration import calibration_text
from plumbline_slam.io.trajectory_file import write_trajectory
from plumbline_slam.maps.cloud_file import save_cloud
from plumbline_slam.maps.grid_file import save_grid
from plumbline_slam.maps.map_file import save_map
from plumbline_slam.maps.slam_map import Map
from plumbline_slam.pipeline.tracking_state import TrackingState
from plumbline_slam.system import Result


def prepare_folder(folder: Path) -> None:
    """Fail now, and not after the run, if the results could not be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}; change --out"
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; change --out")


def summarise(result: Result, error: TrajectoryError | None) -> dict[str, Any]:
    frames = result.frames
    to_ms_per_frame = 1e3 / max(frames, 1)
    summary = {
        "mode": result.map.mode,
        "frames": frames,
        "tracked": int((result.states != TrackingState.COASTING).sum()),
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


def write_map(path: Path, slam_map: Map) -> None:
    """With its grid. An earlier map of that name is set aside."""
    with keeping(path) as kept:
        save_map(path, slam_map)
    if kept:
        say(f"The earlier {path.name} is now {kept.name}.")
    save_grid(path.with_suffix(".yaml"), slam_map.grid)


def write_calibration(path: Path, given: Camera, found: Mapping[str, Any]) -> None:
    """A ROS calibration with the focal length that was found, and the rest below it."""
    camera = calibration_text(given.refocused(found["focal_length_scale"]))
    rest = yaml.safe_dump(
        {"self_calibration": dict(found)}, sort_keys=False, default_flow_style=None
    )
    write_keeping(path, (camera + rest).encode())


def write_outputs(
    folder: Path, result: Result, summary: Mapping[str, Any], settings: Mapping[str, Any]
) -> None:
    write_trajectory(folder / "trajectory.tum", result.trajectory)
    write_trajectory(folder / "online.tum", result.online)
    save_cloud(folder / "cloud.ply", result.map.points, result.map.point_shades)
    with replacing(folder / "summary.json") as scratch:
        scratch.write_text(json.dumps(summary, indent=1) + "\n")
    with replacing(folder / "settings.yaml") as scratch:
        scratch.write_text(yaml.safe_dump(dict(settings), sort_keys=False))
