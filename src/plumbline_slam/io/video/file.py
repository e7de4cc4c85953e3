"""A video's frames and their stamps. PyAV is slow to load, so import this only for a video."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.source import Shot
from plumbline_slam.sensors.frame_checks import check_image_size

MAX_SHORTFALL = 1.0
"""Seconds by which the frames may end before the stated duration, which may be the audio's."""


class VideoFile:
    """A file with a video stream of which at least one frame can be decoded."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self._path = path
        with self._opened() as (container, stream):
            self.size = stream.codec_context.width, stream.codec_context.height
            """Width and height, as stored."""
            check_image_size(*self.size)
            period = 1 / float(stream.average_rate or np.inf)
            is_avi = container.format.name == "avi"
            # FFmpeg scales the duration of an AVI file to the bytes that are left of it.
            seconds = stream.frames * period if is_avi else (container.duration or 0) / av.time_base
            self._is_stamped_in_coding_order = is_avi and stream.codec_context.has_b_frames
            tick = (stream.time_base or 0) * NS_PER_SECOND
            # Packets also hold the frames that trimming has hidden.
            shown = (each.pts for each in _packets(container, stream) if not each.is_discard)
            self._ticks = sorted(pts for pts in shown if pts is not None)
        first = next(self._frames(), None)
        if first is None or not self._ticks:
            raise InputError(f"no frame of {path} can be decoded: it is damaged; copy it again")
        self.quarter_turns = round(-first.rotation / 90) % 4
        """Clockwise quarter turns that show the frames upright."""
        self.stamps = [round((pts - self._ticks[0]) * tick) for pts in self._ticks]
        """Nanoseconds from the first frame."""
        if (end := self.stamps[-1] / NS_PER_SECOND + period) < seconds - MAX_SHORTFALL:
            notes.append(
                f"the video may be cut short: its frames end after {end:.1f} of {seconds:.1f} s"
            )

    def shots(self, quarter_turns: int = 0) -> Iterator[Shot]:
        """One shot for every stamp, so that frames which the decoder drops are counted."""
        due = 0
        for frame in islice(self._frames(), len(self.stamps)):
            position = due
            if not self._is_stamped_in_coding_order:
                position = bisect_left(self._ticks, frame.pts or 0, due)
                if self._ticks[position : position + 1] != [frame.pts]:
                    continue
            yield from (Shot(False, lost, _lost) for lost in range(due, position))
            yield Shot(False, position, partial(_pixels, frame, quarter_turns))
            due = position + 1
        yield from (Shot(False, lost, _lost) for lost in range(due, len(self.stamps)))

    def _frames(self) -> Iterator[av.VideoFrame]:
        with self._opened() as (container, stream):
            stream.codec_context.thread_type = "AUTO"
            for packet in _packets(container, stream):
                with suppress(av.FFmpegError):
                    yield from packet.decode()

    @contextmanager
    def _opened(self) -> Iterator[tuple[av.container.InputContainer, av.VideoStream]]:
        try:
            # Without the protocol, FFmpeg would take some names for addresses.
            with av.open(f"file:{self._path}") as container:
                yield container, container.streams.video[0]
        except (av.FFmpegError, IndexError) as error:
            raise InputError(
                f"{self._path} cannot be opened as a video: it is damaged, was cut short, or "
                "holds no video; copy it again, or convert it to H.264"
            ) from error


def _packets(container: av.container.InputContainer, stream: av.VideoStream) -> Iterator[av.Packet]:
    """As far as the file is whole."""
    with suppress(av.FFmpegError):
        yield from container.demux(stream)


def _pixels(frame: av.VideoFrame, quarter_turns: int) -> Array:
    pixels: Array = np.ascontiguousarray(frame.to_ndarray(format="bgr24"))
    codes = cv2.ROTATE_90_CLOCKWISE, cv2.ROTATE_180, cv2.ROTATE_90_COUNTERCLOCKWISE
    return cv2.rotate(pixels, codes[quarter_turns - 1]) if quarter_turns else pixels


def _lost() -> Array:
    raise DamagedImageError("a frame of the video cannot be decoded")
