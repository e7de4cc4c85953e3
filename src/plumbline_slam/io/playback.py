"""Playing a source as clean frames: rising stamps, paired depth, one image size."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.calibration.camera_info import UnsizedCamera, fitted
from plumbline_slam.io.mask_file import MaskFile
from plumbline_slam.io.pairing import Pairer, nearest, usual_gap
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.registration import Registration
from plumbline_slam.io.source import Load, Source
from plumbline_slam.io.stamps import in_sequence
from plumbline_slam.sensors.frame import Frame, Ranges
from plumbline_slam.sensors.frame_checks import usable_odometry

MIN_PAIRED_SHARE = 0.8
"""Minimum paired share of the slower of colour and depth. Below it, a note is given."""
SIZE_SAMPLES = 3
"""Number of images that vote on a stream's size, so that an odd first one does not decide."""
FIRST_SAMPLES = NS_PER_SECOND // 10
"""Nanoseconds of samples given to the first frame, which has no predecessor."""
RANGE_SAMPLES, RANGE_SAMPLE_SPAN = 10, 2 * NS_PER_SECOND
"""Number and length (ns) of the intervals sampled to discover the range sensors."""


class _Usable(NamedTuple):
    """A stream's good stamps. They are arrays, since an hour has some 100,000."""

    positions: Array
    stamps: Array

    def stamp_at(self, position: int) -> int | None:
        row = self.positions.searchsorted(position)
        is_usable = row < len(self.positions) and self.positions[row] == position
        return int(self.stamps[row]) if is_usable else None


class Recording:
    """A recording that has been checked and is ready to play. `open_recording` makes one."""

    def __init__(
        self,
        source: Source,
        max_depth_gap: float,
        start: float,
        duration: float | None,
        mask: MaskFile | None,
    ) -> None:
        self.name = source.name
        self.ground_truth = source.ground_truth
        """Poses of the optical frame, for the report only."""
        self.notes = source.notes
        """One-line things to tell the user. More are added when `frames` ends."""
        self._source = source
        self._images = _window(self._usable(source.image_stamps, "images"), start, duration)
        self._depths = self._usable(source.depth_stamps, "depth images")
        found_gap = usual_gap(self._images.stamps, self._depths.stamps)
        self._max_gap = round(max_depth_gap * NS_PER_SECOND) or found_gap
        self.frame_count = len(self._images.stamps)
        """How many frames will come, unless images are damaged."""
        self.has_depth = len(self._depths.stamps) > 0
        self.has_odometry = any(
            all(part is not None for part in source.motion_at(stamp))
            for stamp in map(int, self._images.stamps)
        )
        self.has_ranges = "ranges" in source.samples
        self.unused = self._sensors_on_other_clocks() | source.unused
        """Why a sensor that is in the recording is left unused, by its name."""
        self.notes.extend(f"the {name} is left unused: {why}" for name, why in self.unused.items())
        self.camera = self._fitted_camera()
        self._mask = None if mask is None else mask.fitted(self.camera)
        self._registration = self._depth_registration() if self.has_depth else None
        if self.has_depth:
            self._check_depth_stamps()

    def frames(self) -> Iterator[Frame]:
        """Every undamaged frame in order, decoded lazily."""
        losses: Counter[str] = Counter()
        before = int(self._images.stamps[0]) - FIRST_SAMPLES
        try:
            for stamp, load_image, load_depth in self._pairs():
                image = self._loaded(load_image, "images", losses)
                if image is None:
                    continue
                depth = None
                if load_depth:
                    depth = self._loaded(load_depth, "depth images", losses, self._registration)
                odometry, mounting = self._source.motion_at(stamp)
                motion = usable_odometry(odometry), mounting
                if self.has_depth and depth is None:
                    losses["frames without depth"] += 1
                if self.has_odometry and any(part is None for part in motion):
                    losses["frames without odometry"] += 1
                samples = {name: read(before, stamp) for name, read in self._source.samples.items()}
                before = max(before, stamp)
                yield Frame(stamp, self.camera, image, depth, *motion, mask=self._mask, **samples)
        finally:
            lines = [f"{what}: {count} of {self.frame_count}" for what, count in losses.items()]
            self.notes.extend(line for line in lines if line not in self.notes)

    def depth_units(self) -> float:
        """The stored depth value that is read as one metre."""
        return self._source.depth_units() if self.has_depth else 1.0

    def sample_ranges(self) -> Iterator[Ranges]:
        """The readings of short intervals spread over the recording. No image is decoded."""
        ranges_between, stamps = self._source.samples.get("ranges"), self._images.stamps
        if ranges_between is None:
            return
        first, last = int(stamps[0]) - FIRST_SAMPLES, int(stamps[-1])
        step = max((last - first) // RANGE_SAMPLES, RANGE_SAMPLE_SPAN)
        for after in range(first, last, step):
            if (ranges := ranges_between(after, min(after + RANGE_SAMPLE_SPAN, last))) is not None:
                yield ranges

    def _pairs(self) -> Iterator[tuple[int, Load, Load | None]]:
        pairer: Pairer[Load] = Pairer(self._max_gap)
        last_stamp = int(self._images.stamps[-1])
        for is_depth, position, load in self._source.shots():
            stamp = (self._depths if is_depth else self._images).stamp_at(position)
            if stamp is None:
                continue
            settled = (pairer.push_depth if is_depth else pairer.push_image)(stamp, load)
            for pair in settled if self.has_depth else pairer.flush():
                yield pair
                if pair[0] == last_stamp:
                    return
        yield from pairer.flush()

    def _loaded(
        self, load: Load, what: str, losses: Counter[str], registration: Registration | None = None
    ) -> Array | None:
        try:
            pixels = registration(load()) if registration else load()
        except InputError:
            losses[f"{what} skipped as missing or damaged"] += 1
            return None
        if pixels.shape[:2] != (self.camera.height, self.camera.width):
            losses[f"{what} skipped for having another size"] += 1
            return None
        return pixels

    def _usable(self, stamps: Sequence[int], what: str) -> _Usable:
        usable = np.array(in_sequence(stamps), np.int64)
        if len(stamps) > 1 and min(stamps) == max(stamps):
            raise InputError(
                f"all {len(stamps)} {what} of {self.name} have the same stamp; "
                "record with a driver that stamps each one"
            )
        if dropped := len(stamps) - len(usable):
            self.notes.append(
                f"{what} dropped for a wrong, repeated or out-of-order stamp: "
                f"{dropped} of {len(stamps)}"
            )
        return _Usable(usable, np.array(stamps, np.int64)[usable])

    def _whole_images(self, is_depth: bool) -> Iterator[Array]:
        fault = None
        found = False
        for shot in self._source.shots():
            if shot.is_depth != is_depth:
                continue
            try:
                pixels = shot.load()
            except DamagedImageError as error:
                fault = fault or error
            else:
                found = True
                yield pixels
        if not found:
            what = "depth images" if is_depth else "images"
            cause = fault or "the recording is damaged"
            raise InputError(f"none of the {what} of {self.name} can be read: {cause}")

    def _size(self, is_depth: bool) -> tuple[int, int]:
        samples = islice(self._whole_images(is_depth), SIZE_SAMPLES)
        return Counter((each.shape[1], each.shape[0]) for each in samples).most_common(1)[0][0]

    def _fitted_camera(self) -> Camera:
        calibrated = self._source.camera
        camera = fitted(calibrated, *self._size(is_depth=False))
        if isinstance(calibrated, UnsizedCamera):
            self.notes.append(
                "the calibration gives no image size, and is taken to be for "
                f"{camera.width}x{camera.height}"
            )
        elif camera != calibrated:
            self.notes.append(
                f"the calibration is for {calibrated.width}x{calibrated.height} images; "
                f"it was scaled to {camera.width}x{camera.height}"
            )
        return camera

    def _sensors_on_other_clocks(self) -> dict[str, str]:
        start, end = self._images.stamps[[0, -1]] / NS_PER_SECOND
        found = {}
        for sensor, span in self._source.spans.items():
            first, last = np.divide(span, NS_PER_SECOND)
            is_apart = first > end or last < start - FIRST_SAMPLES / NS_PER_SECOND
            if not self.has_odometry if sensor == "odometry" else is_apart:
                cure = "stamp both by one clock" if is_apart else "it is too sparse, or has gaps"
                found[sensor] = (
                    f"its stamps run from {first:.3f} to {last:.3f} s, and fit none of the "
                    f"images', from {start:.3f} to {end:.3f} s; {cure}"
                )
        return found

    def _depth_registration(self) -> Registration | None:
        width, height = size = self._size(is_depth=True)
        registration = self._source.registration(size, self.camera)
        if registration is None and size != (self.camera.width, self.camera.height):
            raise InputError(
                f"the depth of {self.name} is {width}x{height} but its colour is "
                f"{self.camera.width}x{self.camera.height}; record depth that the camera's "
                "driver has registered (aligned) to the colour image, or give its intrinsics"
            )
        return registration

    def _check_depth_stamps(self) -> None:
        images, depths = self._images.stamps, self._depths.stamps
        gaps = np.abs(depths[nearest(depths, images)] - images)
        if gaps.min() > self._max_gap:
            raise InputError(
                f"no image of {self.name} has depth within {self._max_gap / NS_PER_SECOND:g} s: "
                f"the nearest is {gaps.min() / NS_PER_SECOND:.3f} s away; stamp both by one clock, "
                "or raise input.max_depth_gap"
            )
        # Depth that is merely slower leaves images without any too, but is all used.
        paired = (gaps <= self._max_gap).sum()
        during = ((images[0] <= depths) & (depths <= images[-1])).sum()
        if paired < MIN_PAIRED_SHARE * min(len(images), during):
            typical = np.median(gaps[gaps > self._max_gap]) / NS_PER_SECOND
            self.notes.append(
                f"only {paired} of {len(images)} images have depth within "
                f"{self._max_gap / NS_PER_SECOND:.3g} s, and the rest about {typical:.3f} s away; "
                "synchronise the two streams, or raise input.max_depth_gap"
            )


def _window(images: _Usable, start: float, duration: float | None) -> _Usable:
    """The images from `start` seconds after the first, up to but not including the end."""
    elapsed = images.stamps - images.stamps[0]
    # Rounding to whole nanoseconds keeps 0.1 + 0.2 from reaching past a frame at 0.3.
    begin = np.rint(start * NS_PER_SECOND)
    end = math.inf if duration is None else begin + np.rint(duration * NS_PER_SECOND)
    inside = (begin <= elapsed) & (elapsed < end)
    if not inside.any():
        length = elapsed[-1] / NS_PER_SECOND
        raise InputError(
            f"--start and --duration leave no frame: the recording is {length:.3f} s long"
        )
    return _Usable(images.positions[inside], images.stamps[inside])
