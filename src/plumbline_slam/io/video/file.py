"""A video's frames and their stamps, through any version of OpenCV's FFmpeg backend."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import cv2

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.sensors.frame_checks import check_image_size

NS_PER_MILLISECOND = 10**6
MAX_FAILED_READS = 100
"""Consecutive failed reads that mark the end of the video. Fewer may be a damaged section."""
CHECKED_TAIL = NS_PER_SECOND
"""Nanoseconds decoded at the end, to check that the packets' stamps are those of the frames."""
TURNS_CLOCKWISE_SINCE = (4, 7)
"""Earlier versions of OpenCV report a video's rotation with the wrong sign."""

_PACKETS_ONLY = -1
_FFMPEG_QUIET = "-8"
_OPENCV_SILENT = 0

# OpenCV reads this once. Damage is reported in notes, not in a line for each macroblock.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)


class VideoFile:
    """A file that has a video stream. Stamps are nanoseconds from the start of that stream."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as capture:
            self.size = (
                int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)),
                int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)),
            )
            """Width and height, as stored."""
            turns = round(capture.get(cv2.CAP_PROP_ORIENTATION_META) / 90)
            rate, count = capture.get(cv2.CAP_PROP_FPS), capture.get(cv2.CAP_PROP_FRAME_COUNT)
        check_image_size(*self.size)
        version = tuple(int(part) for part in cv2.__version__.split(".")[:2])
        self.quarter_turns = (turns if version >= TURNS_CLOCKWISE_SINCE else -turns) % 4
        """Clockwise quarter turns that show the frames upright."""
        self.period = round(NS_PER_SECOND / rate) if rate > 0 else 0
        """The mean time between frames, or zero if the file does not state it."""
        self.duration = max(round(count), 0) * self.period
        """Nanoseconds, as the file states it, or zero."""

    def stamps(self) -> list[int]:
        """The stamps of all frames. Frames are decoded only if the packets' stamps are unusable."""
        with closing(self._decoded()) as decoded:
            first = next(decoded, None)
            if first is None:
                return []
            listed = sorted(self._packet_stamps())
            is_distinct = len(set(listed)) == len(listed)
            # Packets also hold the frames that trimming has hidden, and then end later.
            if is_distinct and listed[:1] == [first[0]] and self._ends_at(listed[-1]):
                return listed
            return [first[0], *(stamp for stamp, _ in decoded)]

    def frames(self) -> Iterator[tuple[int, Array]]:
        """The stamp and the BGR pixels of each frame that can be decoded, as stored."""
        for stamp, capture in self._decoded():
            is_whole, pixels = capture.retrieve()
            if is_whole:
                yield stamp, pixels

    def _ends_at(self, stamp: int) -> bool:
        with self._opened() as capture:
            capture.set(cv2.CAP_PROP_POS_MSEC, max(stamp - CHECKED_TAIL, 0) / NS_PER_MILLISECOND)
            return max(_grabbed(capture), default=None) == stamp

    def _packet_stamps(self) -> list[int]:
        with self._opened() as capture:
            return (
                list(_grabbed(capture)) if capture.set(cv2.CAP_PROP_FORMAT, _PACKETS_ONLY) else []
            )

    def _decoded(self) -> Generator[tuple[int, cv2.VideoCapture], None, None]:
        """Each frame's stamp, and the capture that holds its pixels until the next."""
        with self._opened() as capture:
            before, gap = None, self.period
            for stamp in _grabbed(capture):
                if before is not None:
                    # The last frames, which the decoder held back, may come without stamps.
                    stamp = stamp or before + gap
                    gap = stamp - before
                before = stamp
                yield stamp, capture

    @contextmanager
    def _opened(self) -> Iterator[cv2.VideoCapture]:
        # By its descriptor, since OpenCV takes some names for addresses, and crashes on others.
        with self.path.open("rb") as file, _silenced():
            by_descriptor = Path(f"/proc/self/fd/{file.fileno()}")
            name = by_descriptor if by_descriptor.exists() else self.path.absolute()
            capture = cv2.VideoCapture(str(name), cv2.CAP_FFMPEG)
        try:
            if not capture.isOpened():
                raise InputError(f"{self.path} cannot be opened as a video: {_likely_fault()}")
            capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
            yield capture
        finally:
            capture.release()


def _grabbed(capture: cv2.VideoCapture) -> Iterator[int]:
    failures = 0
    while failures < MAX_FAILED_READS:
        if capture.grab():
            failures = 0
            yield round(capture.get(cv2.CAP_PROP_POS_MSEC) * NS_PER_MILLISECOND)
        else:
            failures += 1


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep OpenCV from printing its own account of a file that it cannot open."""
    logging = getattr(cv2.utils, "logging", cv2)
    level = logging.getLogLevel()
    logging.setLogLevel(_OPENCV_SILENT)
    try:
        yield
    finally:
        logging.setLogLevel(level)


def _likely_fault() -> str:
    if not cv2.videoio_registry.hasBackend(cv2.CAP_FFMPEG):
        return "this build of OpenCV lacks FFmpeg; install opencv-python-headless"
    return "it is damaged, was cut short, or holds no video; copy it again, or convert it to H.264"
