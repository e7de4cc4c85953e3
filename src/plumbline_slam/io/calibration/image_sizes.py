"""The image size that intrinsics are for, as their principal point shows it."""

from dataclasses import replace

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.sensors.frame_checks import MAX_IMAGE_SIDE

Size = tuple[int, int]

ASPECT_TOLERANCE = 0.005
"""Relative tolerance on aspect ratios: enough for sizes that were rounded to pixels."""
CENTRED = 0.1
"""A principal point is within this share of the image's size from its centre. That tells 640x480
from 848x480."""
WELL_CENTRED = 0.04
"""As `CENTRED`, but stricter, for a size that is only inferred."""
USUAL_SIZES = (
    *((320, 240), (640, 480), (800, 600), (1024, 768), (1280, 960), (1296, 968), (1440, 1080)),
    *((1600, 1200), (1920, 1440), (2048, 1536), (2592, 1944), (3280, 2464), (4032, 3024)),
    *((424, 240), (848, 480), (640, 360), (960, 540), (1280, 720), (1920, 1080), (2560, 1440)),
    (3840, 2160),
)
USUAL_SCALES = (1 / 4, 1 / 2, 2, 4)


def have_one_aspect(one: Size, other: Size) -> bool:
    return abs(one[1] * other[0] / (one[0] * other[1]) - 1) <= ASPECT_TOLERANCE


def likely_size(cx: float, cy: float) -> Size:
    """The likeliest size of an image that has this principal point near its centre."""
    if not (0 < cx < MAX_IMAGE_SIDE and 0 < cy < MAX_IMAGE_SIDE):
        raise InputError(f"the camera is not calibrated: its principal point is ({cx:g}, {cy:g})")
    return _best_centred(cx, cy, USUAL_SIZES) or (round(2 * cx + 1), round(2 * cy + 1))


def calibrated_size(cx: float, cy: float, size: Size) -> Size | None:
    """`size` if the principal point fits it; else one that images of `size` were resized from."""
    if _off_centre(cx, cy, size) <= CENTRED:
        return size
    scaled = [(round(size[0] * scale), round(size[1] * scale)) for scale in USUAL_SCALES]
    sizes = [each for each in (*USUAL_SIZES, *scaled) if min(each) and have_one_aspect(each, size)]
    return _best_centred(cx, cy, tuple(sizes))


def is_gazebo_default(fx: float, cx: float, cy: float) -> bool:
    """What Gazebo's cameras state if the model gives no intrinsics, whatever they render."""
    return (fx, cx, cy) == (277, 160, 120)


def with_true_size(camera: Camera, notes: list[str], may_be_cropped: bool = False) -> Camera:
    """`camera`; or, if its intrinsics are plainly for another size than it states, those scaled.

    `may_be_cropped` is for a file, which is how a user says that an odd camera is meant.
    """
    size, (cx, cy) = (camera.width, camera.height), (camera.cx, camera.cy)
    if _off_centre(cx, cy, size) <= CENTRED:
        return camera
    fault = f"the principal point ({cx:g}, {cy:g}) is far from the centre of {size[0]}x{size[1]}"
    if is_gazebo_default(camera.fx, cx, cy):
        raise InputError(
            f"{fault}: these are Gazebo's default intrinsics, for 320x240, and do not tell the "
            "focal length; give the sensor's <lens><intrinsics>, with fx = fy = width / 2 / "
            "tan(horizontal_fov / 2)"
        )
    # Resizing moves the principal point the same way along both axes. A crop seldom does.
    shares = cx / size[0] - 0.5, cy / size[1] - 0.5
    is_resized = min(shares) > CENTRED or max(shares) < -CENTRED
    if is_resized and (true := calibrated_size(cx, cy, size)):
        notes.append(f"{fault}: the intrinsics are taken to be for {true[0]}x{true[1]}, and scaled")
        original = replace(camera, width=true[0], height=true[1])
        return original.resized(*size, size[0] / true[0], size[1] / true[1])
    if is_resized and not may_be_cropped:
        raise InputError(f"{fault}, so the intrinsics are for another image size")
    if not may_be_cropped or _off_centre(cx, cy, size) > 2 * CENTRED:
        notes.append(f"{fault}; was it calibrated at that size?")
    return camera


def _best_centred(cx: float, cy: float, sizes: tuple[Size, ...]) -> Size | None:
    best = min(sizes, key=lambda each: _off_centre(cx, cy, each), default=None)
    return best if best and _off_centre(cx, cy, best) <= WELL_CENTRED else None


def _off_centre(cx: float, cy: float, size: Size) -> float:
    return max(abs((cx + 0.5) / size[0] - 0.5), abs((cy + 0.5) / size[1] - 0.5))
