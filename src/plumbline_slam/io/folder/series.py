"""The stamps of a folder's colour and depth, from file names or sidecar files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import Trajectory
from plumbline_slam.io.folder.image_lists import Listed
from plumbline_slam.io.folder.image_names import (
    frame_numbers,
    main_series,
    named_stamps,
    regular_stamps,
)
from plumbline_slam.io.folder.layouts import Contents
from plumbline_slam.io.folder.patterns import FolderIndex
from plumbline_slam.io.pairing import GAP_PER_PERIOD, nearest
from plumbline_slam.io.source import Shot
from plumbline_slam.io.video.reader import is_video, open_video

Value = TypeVar("Value")


class Series(NamedTuple):
    """Names are from the recording's folder. Colour that is a video has its name in each row."""

    colour: list[Listed]
    depth: list[Listed]
    numbers: list[float]
    """The frame number of each colour image."""
    video: Callable[[], Iterator[Shot]] | None
    """Streams the colour, if that is a video."""


def read_series(contents: Contents, frame_rate: float, notes: list[str]) -> Series:
    """Order, stamp and pair the folder's files. A `frame_rate` of zero means unknown."""
    layout, root = contents.layout, contents.root
    times = _read_sidecar(contents, layout.times, "times", notes) if layout.times else {}
    video, own = None, None
    if is_video(contents.colour[0]):
        file = open_video(contents.colour[0], notes)
        video, own = file.shots, file.stamps
        colour = contents.colour[:1] * len(own)
        # Stray Scanner stamps its first frame before the video's start, where decoders hide it.
        first = int(bool(layout.times) and len(times or contents.depth) == len(own) + 1)
        numbers = [float(first + index) for index in range(len(own))]
    else:
        colour = main_series(contents.colour, notes)
        numbers, own = frame_numbers(colour), named_stamps(colour, layout.name_unit)
    stamps = [times[n] for n in numbers] if times.keys() >= set(numbers) else own
    if frame_rate or stamps is None:
        stamps = regular_stamps(len(colour), frame_rate, notes)
    depth = main_series(contents.depth, notes) if contents.depth else []
    depth_stamps = named_stamps(depth, layout.name_unit) if stamps is own and not video else None
    if depth_stamps is None:
        partners = _partners(root, numbers, depth, notes) if depth else {}
        depth, depth_stamps = list(partners.values()), [stamps[index] for index in partners]
    return Series(_listed(root, stamps, colour), _listed(root, depth_stamps, depth), numbers, video)


def reference_poses(contents: Contents, series: Series, notes: list[str]) -> Trajectory | None:
    """The poses that come with the images, without non-finite ones (tracking was lost)."""
    poses = _read_sidecar(contents, contents.layout.poses, "reference poses", notes)
    known = {
        row.stamp: poses[number]
        for row, number in zip(series.colour, series.numbers, strict=True)
        if number in poses and np.isfinite(poses[number]).all()
    }
    if not known:
        return None
    notes.append("the poses that come with the images are used only as the report's reference")
    stamps = sorted(known)
    return Trajectory(np.array(stamps, np.int64), np.array([known[stamp] for stamp in stamps]))


def _read_sidecar(
    contents: Contents,
    read: Callable[[Path, FolderIndex], dict[float, Value]],
    what: str,
    notes: list[str],
) -> dict[float, Value]:
    try:
        return read(contents.root, contents.listing)
    except (InputError, ValueError, LookupError, TypeError) as error:
        notes.append(f"the {what} that come with the images cannot be read: {error}")
        return {}


def _partners(
    root: Path, numbers: Sequence[float], depth: list[Path], notes: list[str]
) -> dict[int, Path]:
    """The depth file of each colour image that has one, by the image's index.

    Pairs have the same frame number; or the nearest, if the numbers are times in an unknown unit.
    """
    colours, depths = np.array(numbers), np.array(frame_numbers(depth))
    order = depths.argsort()
    steps = [np.median(np.diff(np.sort(each))) for each in (colours, depths) if len(each) > 1]
    rows = order[nearest(depths[order], colours)]
    is_paired = np.abs(depths[rows] - colours) <= GAP_PER_PERIOD * min(steps, default=0)
    if 2 * is_paired.sum() >= min(len(colours), len(depths)):
        return {index: depth[rows[index]] for index in np.flatnonzero(is_paired).tolist()}
    if len(colours) != len(depths):
        raise InputError(
            f"the {len(colours)} images and the {len(depths)} depth images of {root} are numbered "
            "differently; give partners one number, or list them in an associations.txt"
        )
    notes.append("colour and depth are numbered differently, and are paired in their order")
    return dict(enumerate(depth))


def _listed(root: Path, stamps: Sequence[int], files: list[Path]) -> list[Listed]:
    return [Listed(s, str(file.relative_to(root))) for s, file in zip(stamps, files, strict=True)]
