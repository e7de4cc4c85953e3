"""Streams, cameras, mountings and maps as plain values for JSON.

docs/reference/inspect.md has the keys.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.diagnosis.axes import as_setting
from plumbline_slam.diagnosis.findings import Finding
from plumbline_slam.diagnosis.streams import Stream
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.pairing import nearest
from plumbline_slam.io.stamps import in_sequence
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.map.slam_map import FREE, Map

Values = dict[str, Any]
DIGITS = 9
"""Significant digits of a number."""


def strict(value: Any) -> Any:
    """With Python's own types throughout, and None for a number that is not finite."""
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.{DIGITS}g}") + 0.0 if math.isfinite(value) else None
    return value


def describe_streams(streams: Sequence[Stream]) -> list[Values]:
    """Offsets are from the camera in use, or else from the first that there is."""
    cameras = [each for each in streams if each.role == "image" or each.is_colour]
    camera = min(cameras, key=lambda each: each.role != "image", default=None)
    reference = _rising(camera) if camera else np.empty(0, np.int64)
    return [_stream(each, None if each is camera else reference) for each in streams]


def _rising(stream: Stream) -> Array:
    """A stream's valid, rising stamps. Several nodes share /tf, so its stamps are only sorted."""
    stamps = np.array(stream.stamps, np.int64)
    if stream.type.lower().endswith("/tfmessage"):
        return np.sort(stamps[: 0 if stream.name.endswith("tf_static") else None])
    return stamps[in_sequence(stream.stamps)]


def _stream(stream: Stream, reference: Array | None) -> Values:
    stamps, depth = _rising(stream), stream.depth
    seconds = float(stamps[-1] - stamps[0]) / NS_PER_SECOND if len(stamps) else 0.0
    readings = np.empty(0) if depth is None else depth[depth > 0]
    return {
        "name": stream.name,
        "type": stream.type,
        "role": stream.role or None,
        "count": stream.count,
        "rate": (len(stamps) - 1) / seconds if seconds else None,
        "seconds": seconds or None,
        "longest_gap": np.diff(stamps).max() / NS_PER_SECOND if seconds else None,
        "offset": None if reference is None else _offset(stamps, reference),
        "size": stream.size,
        "encoding": stream.encoding or None,
        "frame": stream.frame or None,
        "valid_share": None if depth is None else len(readings) / max(depth.size, 1),
        "median_depth": float(np.median(readings)) if len(readings) else None,
        "trouble": stream.trouble or None,
    }


def _offset(stamps: Array, images: Array) -> Values | None:
    """The nearest stamp hides an offset of whole periods, which the first and the last show."""
    if not (len(stamps) and len(images)):
        return None
    sparse, dense, sign = (
        (images, stamps, 1) if len(images) <= len(stamps) else (stamps, images, -1)
    )
    gaps = np.sort(dense[nearest(dense, sparse)] - sparse)
    offsets = {
        "nearest": sign * gaps[len(gaps) // 2],
        "first": stamps[0] - images[0],
        "last": stamps[-1] - images[-1],
    }
    return {name: int(each) / NS_PER_SECOND for name, each in offsets.items()}


def describe_camera(camera: Camera) -> Values:
    view = [
        math.degrees(math.atan((centre + 0.5) / focal) + math.atan((side - 0.5 - centre) / focal))
        for side, centre, focal in (
            (camera.width, camera.cx, camera.fx),
            (camera.height, camera.cy, camera.fy),
        )
    ]
    return {
        "size": (camera.width, camera.height),
        **dict(zip(("fx", "fy", "cx", "cy"), camera.intrinsics, strict=True)),
        "model": camera.model if camera.is_distorted else "pinhole",
        "distortion": camera.distortion if camera.is_distorted else (),
        "field_of_view": view,
    }


def describe_mounting(base_from_camera: Array) -> Values:
    numbers = [round(each, DIGITS) for each in as_setting(base_from_camera)]
    return dict(zip(("x", "y", "z", "roll", "pitch", "yaw"), numbers, strict=True))


def describe_finding(finding: Finding) -> Values:
    return {
        "check": finding.check,
        "verdict": finding.verdict.value,
        "text": finding.advice,
        "cure": dict(finding.cure),
        "figures": dict(finding.figures),
    }


def describe_map(slam_map: Map) -> Values:
    grid = slam_map.grid
    return {
        "mode": slam_map.mode,
        "runs": len(sessions_of(slam_map)),
        "keyframes": len(slam_map.keyframes),
        "loops": len(slam_map.loops),
        "planes": len(slam_map.planes),
        "lines": len(slam_map.lines),
        "points": len(slam_map.points),
        "is_level": slam_map.is_level,
        "floor_height": slam_map.floor_height,
        "grid_size": grid.cells.shape[::-1],
        "grid_resolution": grid.resolution,
        "free_area": (grid.cells == FREE).sum() * grid.resolution**2,
    }
