"""Watching frames for the faults that give a bad map and no error."""

import math
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.diagnosis.axes import Axes, Placement, check_axes
from plumbline_slam.diagnosis.delay import HARMLESS_DELAY, delay_finding, measure_delay
from plumbline_slam.diagnosis.depth_scale import (
    DepthSample,
    check_depth,
    sample_depth,
    travel_ratio,
)
from plumbline_slam.diagnosis.findings import Finding, Verdict
from plumbline_slam.diagnosis.image_motion import ImageStep, image_step
from plumbline_slam.diagnosis.small_view import Downsampler, SmallView
from plumbline_slam.diagnosis.turns import (
    MAX_INTERVAL,
    MIN_TURNING_STEPS,
    OdometryTrack,
    Steps,
    TurnComparison,
    is_turning,
)
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.bag.files import bag_files
from plumbline_slam.io.recording import InputSettings, Recording
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.frame_checks import usable_odometry

MIN_INTERVAL = 0.045
"""Seconds. A frame that follows sooner is skipped."""
MAX_FRAMES, MAX_STEPS = 5000, 500
"""Maximum numbers of frames and of tracked frame pairs, after which the checker is done."""
SECONDS_WITHOUT_ODOMETRY = 60.0
"""Seconds after which the checker is done if there is no odometry."""
DEPTH_INTERVAL, MAX_DEPTH_SAMPLES = 0.5, 240
AFTER_TURN = 1.0
"""Seconds for which images are still tracked after the odometry has stopped turning."""
TRAVEL_STEPS, TRAVELLING_SPEED = 60, 0.03
"""For the depth scale: number of steps tracked without a turn, and their minimum speed in m/s."""
FIRST_REVIEW, REVIEW_GROWTH = 1.0, 1.4
"""Time of the first evaluation in seconds, and the factor by which each next time is later."""
PATIENCE = 20.0
"""Seconds before a tentative fault is reported."""
CLEAN_REVIEWS = 2
"""Number of consecutive evaluations without a fault after which a brief checker is done."""
BRIEF_STEPS = 60
"""Number of frame pairs after which a small but uncertain delay counts as passed."""

_LateView = Callable[[], SmallView]
"""A lazily downsampled frame, since most frames are never used."""


class Checker:
    """Takes frames in the order of their stamps. Its time and memory are bounded."""

    def __init__(
        self,
        depth_units: float,
        odometry_delay: float = 0.0,
        *,
        is_camera_odometry: bool = False,
        is_brief: bool = False,
    ) -> None:
        """`depth_units` per metre and `odometry_delay` (s) are what the frames were read with.

        `is_camera_odometry` says that the odometry gave the camera's own pose, as a folder's does.
        With `is_brief`, the checker stops once it finds no fault, and does not refine its figures.
        """
        self.depth_units = depth_units
        self.frames, self.seconds = 0, 0.0
        """Number of frames checked, and their time span."""
        self._corrected, self._is_camera_odometry = odometry_delay, is_camera_odometry
        self._is_brief, self._clean_reviews = is_brief, 0
        self._first_stamp = 0
        self._reducer: Downsampler | None = None
        self._mounting: Array | None = None
        self._depths: list[DepthSample] = []
        self._times: list[float] = []
        self._poses: list[Array] = []
        self._steps: list[tuple[float, float, ImageStep]] = []
        self._view: _LateView | None = None
        """The view of the last frame with odometry."""
        self._tries = self._travels = 0
        self._follow_until, self._next_depth, self._next_review = -math.inf, 0.0, FIRST_REVIEW
        self._told: set[str] = set()

    @staticmethod
    def warm_up() -> None:
        """Load the kernels, so that no frame waits for them."""
        blank = np.zeros((2, 2), np.uint8)
        frame = Frame(0, Camera(2, 2, 1.0, 1.0, 0.0, 0.0), blank, blank.astype(np.float32))
        Downsampler(frame.camera).view(frame)
        se3.to_vector(se3.from_vector(np.zeros(6)))

    @property
    def is_done(self) -> bool:
        """Whether further frames are ignored."""
        has_waited = not self._poses and self.seconds > SECONDS_WITHOUT_ODOMETRY
        is_content = self._is_brief and self._clean_reviews >= CLEAN_REVIEWS
        return has_waited or is_content or self.frames >= MAX_FRAMES or self._tries >= MAX_STEPS

    def add(self, frame: Frame) -> list[Finding]:
        """The faults that have just become clear. Each check's is given once.

        The frame's images must stay as they are until the next one has been added.
        """
        if not self.frames:
            self._first_stamp = frame.stamp
        time = (frame.stamp - self._first_stamp) / NS_PER_SECOND
        if self.is_done or (self.frames and time < self.seconds + MIN_INTERVAL):
            return []
        self.frames, self.seconds = self.frames + 1, time
        self._take(frame)
        if time < self._next_review and not self.is_done:
            return []
        self._next_review = time * REVIEW_GROWTH
        is_late = time > PATIENCE or self.is_done
        found = self.findings()
        is_clean = bool(self._poses) and all(map(self._passes, found))
        self._clean_reviews = self._clean_reviews + 1 if is_clean else 0
        news = [
            each
            for each in found
            if each.is_fault and each.check not in self._told and (is_late or not each.is_tentative)
        ]
        self._told.update(each.check for each in news)
        return news

    def findings(self) -> list[Finding]:
        """What each check that applies says of all the frames so far."""
        found, by_travel, is_level = [], math.nan, False
        if self._mounting is not None:
            poses = np.array(self._poses).reshape(-1, 4, 4)
            placement = Placement(self._mounting, poses, self._is_camera_odometry)
            if len(self._steps) >= MIN_TURNING_STEPS:
                axes, delay, by_travel = self._compared(placement)
            else:
                axes, delay = check_axes(placement, None), None
            found, is_level = [axes.frame], not axes.frame.is_fault
            if self._poses:
                found += [axes.direction, delay_finding(delay, self._corrected)]
        if self._depths:
            found.insert(0, check_depth(self._depths, self.depth_units, by_travel, is_level))
        return found

    def _passes(self, finding: Finding) -> bool:
        delay = finding.figures.get("delay", math.inf) - self._corrected
        seems_harmless = self._tries >= BRIEF_STEPS and abs(delay) <= HARMLESS_DELAY
        return finding.verdict is Verdict.OK or seems_harmless

    def _compared(self, placement: Placement) -> tuple[Axes, tuple[float, float] | None, float]:
        rows = [(start, end, *step) for start, end, step in self._steps]
        steps = Steps(*map(np.array, zip(*rows, strict=True)))
        track = OdometryTrack(np.array(self._times), placement.odom_from_camera)
        axes, delay = check_axes(placement, TurnComparison(steps, track)), None
        if axes.direction.verdict is Verdict.OK:
            delay = measure_delay(steps, track, axes.delay)
        distances = track.distances(steps, delay[0] if delay else axes.delay)
        return axes, delay, travel_ratio(steps.distances, distances)

    def _take(self, frame: Frame) -> None:
        if self._reducer is None or self._reducer.source != frame.camera:
            self._reducer, self._view = Downsampler(frame.camera), None
        mounting = usable_odometry(frame.base_from_camera)
        if mounting is not None:
            self._mounting = np.array(mounting)
        has_odometry = mounting is not None and usable_odometry(frame.odom_from_base) is not None
        pose = frame.odom_from_camera if has_odometry else None
        view = cache(partial(self._reducer.view, frame))
        is_depth_due = self.seconds >= self._next_depth and len(self._depths) < MAX_DEPTH_SAMPLES
        if is_depth_due and frame.depth is not None:
            ground = self._mounting if pose is None else pose
            inverse_depth = view().inverse_depth
            assert inverse_depth is not None
            self._depths.append(sample_depth(self._reducer.camera, inverse_depth, ground))
            self._next_depth = self.seconds + DEPTH_INTERVAL
        if pose is not None:
            self._follow(self._reducer.camera, view, pose, has_depth=frame.depth is not None)
            self._times.append(self.seconds)
            self._poses.append(pose)
            self._view = view

    def _follow(
        self, camera: Camera, view: _LateView, odom_from_camera: Array, has_depth: bool
    ) -> None:
        """Measure the image motion since the last frame with odometry, if it is informative."""
        if self._view is None or (seconds := self.seconds - self._times[-1]) > MAX_INTERVAL:
            return
        step = se3.invert(self._poses[-1]) @ odom_from_camera
        distance, angle = se3.sizes(step)
        if is_turning(angle, seconds):
            self._follow_until = self.seconds + AFTER_TURN
        shows_scale = has_depth and distance > TRAVELLING_SPEED * seconds
        if self.seconds > self._follow_until and not (shows_scale and self._travels < TRAVEL_STEPS):
            return
        self._tries += 1
        if measured := image_step(camera, self._view(), view(), step[:3, 3]):
            self._steps.append((self._times[-1], self.seconds, measured))
            self._travels += math.isfinite(measured.distance)


def checker_for(
    path: Path, recording: Recording, settings: InputSettings, *, is_brief: bool = True
) -> Checker:
    return Checker(
        recording.depth_units(),
        settings.odometry_delay,
        is_camera_odometry=recording.has_odometry and not bag_files(path),
        is_brief=is_brief,
    )
