"""Which Fast DDS profile a process gets, and what to do if images are lost on their way to it.

DDS sends an image as one burst of fragments, which wait in a buffer for the receiving thread. Over
shared memory that buffer is the sender's, and by default smaller than an image. Over UDP it is the
receiver's, but Linux caps it at net.core.rmem_max.
"""

import os
import sys
from pathlib import Path

SHARED_MEMORY, UDP = "fastdds.xml", "fastdds_udp.xml"
VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
BUFFER_LIMIT = Path("/proc/sys/net/core/rmem_max")
MIN_BUFFER = 4 << 20
"""Bytes. Linux doubles it, which then holds the colour and depth of a 1280x720 frame."""
AMPLE_BUFFER = 32 << 20
"""Bytes that the UDP profile asks for."""


def choose_profile(takes_images: bool) -> None:
    """Set the profile, before ROS starts. One of the user's own is kept."""
    if (folder := _shipped_profiles()) is not None:
        name = UDP if takes_images and _buffer_limit() >= MIN_BUFFER else SHARED_MEMORY
        for variable in VARIABLES:
            os.environ.pop(variable, None)
        os.environ[_variable()] = str(folder / name)


def cure_for_losses(middleware: str) -> str:
    """`middleware` is the name of the RMW implementation."""
    sysctl = f"`sudo sysctl -w net.core.rmem_max={AMPLE_BUFFER}`"
    if "fastrtps" not in middleware:
        return f"enlarge the middleware's receive buffer, after {sysctl}"
    if (folder := _shipped_profiles()) is None or not (given := _given_profiles()):
        return f"start this node with {_variable()} set to Plumbline's config/{UDP}, after {sysctl}"
    resize = f"run {sysctl} and restart this node"
    if given[0].name != UDP:
        return f"{resize}, or start the driver with {_variable()}={folder / SHARED_MEMORY}"
    lighten = "send smaller, fewer or compressed images"
    return f"{resize}, or {lighten}" if _buffer_limit() < AMPLE_BUFFER else lighten


def _variable() -> str:
    """Fast DDS 3, since Kilted, has renamed its package and the variable, and warns of the old."""
    return VARIABLES[any(share.is_dir() for share in _installed("fastdds"))]


def _installed(package: str) -> list[Path]:
    """Where a ROS package's share folder may be."""
    prefixes = [*os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    return [Path(prefix, "share", package) for prefix in prefixes]


def _given_profiles() -> list[Path]:
    return [Path(os.environ[name]) for name in VARIABLES if name in os.environ]


def _shipped_profiles() -> Path | None:
    """The folder of Plumbline's profiles. None if the environment names another profile."""
    if given := _given_profiles():
        is_ours = all(
            path.name in (SHARED_MEMORY, UDP) and path.with_name(UDP).is_file() for path in given
        )
        return given[0].parent if is_ours else None
    checkout = Path(__file__).resolve().parents[3]
    shares = checkout, *_installed("plumbline_slam")
    return next((share / "config" for share in shares if (share / "config" / UDP).is_file()), None)


def _buffer_limit() -> int:
    """Zero where it is hidden, as in a network namespace of an older kernel."""
    try:
        return int(BUFFER_LIMIT.read_text())
    except OSError:
        return 0
