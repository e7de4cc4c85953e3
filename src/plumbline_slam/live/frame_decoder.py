"""Turning raw messages into a frame for the stages: decoded, depth-registered and checked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry import se2, se3
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import UnsizedCamera, fitted, has_aspect
from plumbline_slam.io.depth_rig import DepthRig
from plumbline_slam.io.mask_file import MaskFile
from plumbline_slam.io.pixels import DamagedImageError
from plumbline_slam.io.ros_messages.images import decode_depth, decode_image
from plumbline_slam.io.settings import InputSettings
from plumbline_slam.io.source import Motion
from plumbline_slam.live.packets import CaptureInfo, TfSnapshot
from plumbline_slam.live.reduced_registration import ReducedRegistration
from plumbline_slam.sensors.frame import Frame
from plumbline_slam.sensors.frame_checks import MAX_WORKING_WIDTH, check_frame
from plumbline_slam.sensors.odometry_guard import OdometryGuard

Warn = Callable[[str, str, str], None]
"""Takes the name of an input, a key for the kind of problem, and the text."""
DEPTH_INFO_CURE = "remap `depth_camera_info` to the depth's CameraInfo"


class RawDepth(NamedTuple):
    message: Any
    rig: DepthRig
    colour_from_depth: Array | None


@dataclass(frozen=True)
class RawFrame:
    """A frame that is not yet decoded, so that dropping it costs nothing."""

    stamp: int
    arrival: int
    camera: Camera
    image: Any
    depth: RawDepth | None
    motion: Motion
    tf: TfSnapshot
    samples: dict[str, Any]
    """Of the sensors that report between images, by their field of `Frame`."""
    clock_shift: int


class FrameDecoder:
    """Decodes the raw frames of one incarnation, in order and on one thread."""

    def __init__(
        self,
        settings: InputSettings,
        warn: Warn,
        mask: MaskFile | None = None,
        max_width: int = MAX_WORKING_WIDTH,
    ) -> None:
        self._settings, self._warn, self._mask, self._max_width = settings, warn, mask, max_width
        self._previous: Frame | None = None
        self._guard = OdometryGuard()
        self._handover: Array | None = None
        """Transform from the guard's odometry to that which tracking had before a restart."""
        self._clock_shift = 0
        """Clock shift of the last frame with odometry, in nanoseconds."""
        self._registration: tuple[object, ReducedRegistration | None] = None, None
        """The inputs of the cached depth registration, and that registration."""
        self._told: set[str] = set()

    def decode(
        self, raw_frame: RawFrame, inherited_offset: tuple[float, ...] = ()
    ) -> tuple[Frame, CaptureInfo] | None:
        """Decode a raw frame. None, after a warning, if it cannot be used.

        `inherited_offset` is the `odometry_offset` in tracking's heartbeat.
        """
        shift = raw_frame.clock_shift
        samples = {
            field: replace(table, stamps=table.stamps + shift)
            for field, table in raw_frame.samples.items()
        }
        source = "image"
        try:
            image = decode_image(raw_frame.image)
            camera = self._fitted(raw_frame.camera, image.shape[1], image.shape[0])
            mask = None if self._mask is None else self._mask.fitted(camera)
            frame = Frame(
                raw_frame.stamp + shift,
                camera,
                image,
                None,
                *raw_frame.motion,
                mask=mask,
                **samples,
            )
            frame = check_frame(frame, self._previous)
            source = "depth"
            self._previous = frame = replace(frame, depth=self._depth(raw_frame, camera))
        except InputError as error:
            self._warn(source, "unusable", str(error))
            return None
        frame = self._with_steady_odometry(frame, shift)
        frame, offset = self._handed_over(frame, raw_frame.tf.odom_from_base, inherited_offset)
        return frame, CaptureInfo(
            shift, raw_frame.arrival, camera, raw_frame.tf, odometry_offset=offset
        )

    def _fitted(self, camera: Camera, width: int, height: int) -> Camera:
        if isinstance(camera, UnsizedCamera):
            return fitted(camera, width, height)
        if (camera.width, camera.height) == (width, height):
            return camera
        sizes = (
            f"the calibration is for {camera.width}x{camera.height} images, but these are "
            f"{width}x{height}"
        )
        if not has_aspect(camera, width, height):
            raise InputError(
                f"{sizes}, another aspect; name a file for this size with the parameter "
                "`calibration`"
            )
        text = f"{sizes}, so it is scaled; if they are cropped instead, calibrate at this size"
        self._warn_once("image", "scaled", text)
        return fitted(camera, width, height)

    def _depth(self, raw_frame: RawFrame, colour: Camera) -> Array | None:
        if (raw := raw_frame.depth) is None:
            return None
        try:
            depth = decode_depth(raw.message, self._settings.depth_units_per_metre)
        except DamagedImageError as error:
            self._warn("depth", "damaged", f"{error}, so an image goes on without depth")
            return None
        registration = self._registration_for((depth.shape[1], depth.shape[0]), raw, colour)
        if registration is not None:
            return registration(depth)
        if raw.rig.is_elsewhere(raw.colour_from_depth) and not raw.rig.is_named_registered:
            text = (
                f"the depth is in the frame '{raw.rig.depth_frame}' and the colour in "
                f"'{raw.rig.colour_frame}', yet it is used as if registered; if it is not, "
                f"{DEPTH_INFO_CURE}, and join the two frames on TF"
            )
            self._warn_once("depth", "frames", text)
        return depth

    def _registration_for(
        self, size: tuple[int, int], raw: RawDepth, colour: Camera
    ) -> ReducedRegistration | None:
        offset = raw.colour_from_depth
        given = size, raw.rig, colour, None if offset is None else offset.tobytes()
        if given != self._registration[0]:
            try:
                full = raw.rig.registration(size, colour, offset)
            except InputError as error:
                if raw.rig.own is not None:
                    raise
                raise InputError(f"{error}; for the first, {DEPTH_INFO_CURE}") from error
            reduced = None if full is None else ReducedRegistration(full, self._max_width)
            self._registration = given, reduced
        return self._registration[1]

    def _with_steady_odometry(self, frame: Frame, clock_shift: int) -> Frame:
        """Remove odometry resets. The capture keeps the raw pose, so `map -> odom` absorbs them."""
        if frame.odom_from_base is None:
            return frame
        has_rewound, self._clock_shift = clock_shift > self._clock_shift, clock_shift
        notes, mended = self._guard.notes, self._guard.mended(frame)
        if has_rewound and mended.odom_from_base is None:
            # When a bag loops or a simulator restarts, the robot really jumps with its odometry.
            self._guard = OdometryGuard()
            return self._guard.mended(frame)
        if self._guard.notes != notes:
            text = "the odometry has leapt, as in a reset; the pose in the map goes on unmoved"
            self._warn("odom", "leap", text)
        return mended

    def _handed_over(
        self, frame: Frame, published: Array | None, inherited: tuple[float, ...]
    ) -> tuple[Frame, tuple[float, ...]]:
        """The frame, continuing tracking's odometry, and the sum of the resets removed so far.

        Tracking keeps that sum, so that the structure node can restart alone without a jump.
        """
        if frame.odom_from_base is None or published is None:
            return frame, ()
        offset = se2.on_floor(frame.odom_from_base) @ se3.invert(se2.on_floor(published))
        if self._handover is None:
            x, y, yaw = inherited or se2.flattened(offset)
            self._handover = se2.lifted((x, y, yaw)) @ se3.invert(offset)
        continued = replace(frame, odom_from_base=self._handover @ frame.odom_from_base)
        return continued, se2.flattened(self._handover @ offset)

    def _warn_once(self, source: str, key: str, text: str) -> None:
        if key not in self._told:
            self._told.add(key)
            self._warn(source, key, text)
