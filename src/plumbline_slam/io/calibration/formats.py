"""What each tool's calibration file states, in CameraInfo's terms."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files.values import shown
from plumbline_slam.io.calibration.camera_info import (
    Window,
    depth_units_of,
    lens_family,
    plain_name,
    unknown_lens,
)
from plumbline_slam.io.calibration.fields import Fields

ROS_YAML = "ROS camera_calibration YAML"
ROS_INI = "ROS camera_calibration INI"
CAMERA_INFO = "CameraInfo message"
OPENCV = "OpenCV FileStorage"

IDEAL_FISHEYE = (1e-12, 0.0, 0.0, 0.0)
"""An equidistant lens with no further distortion. To ROS, all zeros would mean a pinhole."""

# OpenCV's sample programs, and scripts derived from them, use different key names.
_K = ("camera_matrix", "K", "mtx", "intrinsic_matrix", "camera_matrix1", "M1", "K1")
_D = (
    *("distortion_coefficients", "distortion_coeffs", "dist_coeffs", "dist_coeff", "distortion"),
    *("coeffs", "D", "dist", "dist_coeffs1", "D1"),
)
_SECOND_K = ("camera_matrix2", "M2", "K2")
_WIDTH, _HEIGHT = ("image_width", "width"), ("image_height", "height")
_SIZE = ("image_size", "resolution", "camera_resolution")
_MODEL = ("distortion_model", "model", "camera_model")
_BARE_K = ("intrinsic_matrix", "intrinsics", "K", "cam_K")
_INTRINSICS = (("fx", "fl_x"), ("fy", "fl_y"), ("cx",), ("cy",))
_RAW_LEFT_K = ("LEFT.K", "StereoRectifier.K_left")
_DEPTH_FACTOR = tuple(
    f"{part}DepthMapFactor" for part in ("RGBD.", "", "Camera.", "Preprocessing.")
)
_ORB_TERMS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
_REALSENSE_MODELS = (
    *("none", "modifiedbrownconrady", "inversebrownconrady", "ftheta", "brownconrady"),
    "kannalabrandt4",
)
"""In the order of librealsense's `rs2_distortion`, whose numbers a file may give instead."""


@dataclass
class StatedCalibration:
    """A calibration as its file states it. Matrices are row-major; omitted ones are empty."""

    size: tuple[int, int] | None
    k: Sequence[float]
    d: Sequence[float] = ()
    model: str = ""
    r: Sequence[float] = ()
    p: Sequence[float] = ()
    window: Window = field(default_factory=Window)
    depth_units_per_metre: float = 0.0
    size_keys: tuple[str, str] = (_WIDTH[0], _HEIGHT[0])
    """The keys that the user should add to a file that has no image size."""
    depth: "StatedCalibration | None" = None
    """The depth camera, if the file has it too."""
    pose: Sequence[float] = ()
    """4x4, in a frame that the file's cameras share."""


Reader = Callable[[Fields, bool, list[str]], StatedCalibration]
"""Takes the keys, whether the images are rectified, and the notes to add to."""


def recognise(fields: Fields) -> tuple[str, Reader] | None:
    """The format that has such keys. Any one of several will do, so one may be misspelt."""
    if any(re.fullmatch(r"camera1?[fc][xy]", key) for key in fields.keys):
        return f"{'stella_vslam' if fields.has('Camera.setup') else 'ORB-SLAM'} settings", _orb_slam
    if _kalibr_cameras(fields):
        return "Kalibr camchain", _kalibr_chain
    if fields.has("intrinsics") and fields.has("resolution"):
        return "Kalibr camera", _kalibr_camera
    if fields.has("ppx", "ppy"):
        return "RealSense JSON", _realsense
    if fields.has("binning_x", "roi", "header") and fields.has("k", "p"):
        return CAMERA_INFO, _camera_info
    if fields.has("intrinsic_matrix") and isinstance(fields.value("intrinsic_matrix"), list):
        return "Open3D JSON", _bare_matrix
    if fields.has("m_calibrationColorIntrinsic"):
        return "BundleFusion info", _sens_info
    if fields.has("fx_color"):
        return "ScanNet scene", _scannet_scene
    is_opencv = fields.has(*_K) and fields.has(*_D)
    if fields.has(*_BARE_K) and isinstance(fields.value(*_BARE_K), list) and not is_opencv:
        return "camera matrix", _bare_matrix
    if fields.has(*_INTRINSICS[0], "cx") and not fields.has(*_K):
        return "named intrinsics", _named_intrinsics
    if not fields.has(*_K, *_D[:4], "projection_matrix"):
        return None
    matrices = (Fields(value) for value in fields.content.values() if isinstance(value, dict))
    is_ros = fields.has(_WIDTH[0], "camera_name") and not any(each.has("dt") for each in matrices)
    if is_ros and fields.has(_K[0], _D[0]):
        return ROS_YAML, _ros_yaml
    return OPENCV, _opencv


def read_ini_camera(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    size = fields.pixels("width"), fields.pixels("height")
    stated = StatedCalibration(
        size, fields.numbers("camera matrix", count=9), fields.numbers("distortion")
    )
    if rectified:
        _add_rectification(stated, fields, "rectification", "projection")
    elif not stated.d:
        raise InputError("'distortion' has no numbers; give five zeros for an ideal lens")
    else:
        _refuse_four_terms(stated.d, "pass the ost.yaml instead, or add a 0 if it is no fisheye")
    return stated


def _ros_yaml(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    stated = _matrices(fields)
    stated.window = _window(fields)
    if rectified and fields.gives("projection_matrix"):
        _add_rectification(stated, fields, "rectification_matrix", "projection_matrix")
    return stated


def _camera_info(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    size = fields.pixels("width"), fields.pixels("height")
    k, d = fields.numbers("k", count=9), fields.numbers("d")
    stated = StatedCalibration(size, k, d, fields.text("distortion_model"), window=_window(fields))
    if rectified:
        _add_rectification(stated, fields, "r", "p")
    return stated


def _window(fields: Fields) -> Window:
    fields.expect(Window._fields)
    roi = fields.section("roi") if fields.has("roi") else None
    region = (roi.pixels(name) if roi else 0 for name in Window._fields[:4])
    binning = (fields.pixels(name) if fields.gives(name) else 0 for name in Window._fields[4:])
    return Window(*region, *binning)


def _opencv(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    if fields.has("xi"):
        raise unknown_lens("omni")
    stated = _matrices(fields)
    if fields.has(*_SECOND_K):
        notes.append(first_of_several("the first"))
    if rectified and fields.has("projection_matrix", "P", "P1"):
        stated.p = fields.numbers("projection_matrix", "P", "P1", count=12)
    if fields.gives("fisheye_model", "fisheye"):
        is_fisheye = _is_set(fields, "fisheye_model", "fisheye")
        stated.model = "equidistant" if is_fisheye else stated.model or "plumb_bob"
    if not (stated.model or rectified):
        _refuse_four_terms(stated.d, "add the key fisheye_model, as 1 for a fisheye or else 0")
    return _with_ideal_fisheye(stated)


def _bare_matrix(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    k = _upper_left(fields, *_BARE_K)
    # Open3D, Record3D and MATLAB are column-major, others row-major. The zeros show which.
    if not (k[2] or k[5]):
        k = [*k[0::3], *k[1::3], *k[2::3]]
    d = fields.numbers(*_D) if fields.gives(*_D) else []
    return _ad_hoc_format(fields, rectified, k, d, fields.text(*_MODEL))


def _named_intrinsics(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    fields.expect((*_ORB_TERMS, "fx", "fy", "cx", "cy", "fl_x", "fl_y"))
    k = _camera_matrix(*(fields.number(*each) for each in _INTRINSICS))
    if fields.gives(*_D):
        return _ad_hoc_format(fields, rectified, k, fields.numbers(*_D), fields.text(*_MODEL))
    return _ad_hoc_format(fields, rectified, k, *_named_lens(fields, "", fields.text(*_MODEL)))


def _ad_hoc_format(
    fields: Fields, rectified: bool, k: list[float], d: list[float], model: str
) -> StatedCalibration:
    """The calibration in an ad-hoc format of a data set or script, with short size keys."""
    size = _size(fields, ("width", "w", "cols", *_WIDTH), ("height", "h", "rows", *_HEIGHT))
    stated = StatedCalibration(size, k, d, _lens_name(model), size_keys=("width", "height"))
    if not (stated.model or rectified):
        _refuse_four_terms(
            d,
            "add the key distortion_model, as equidistant or plumb_bob; or a 0 if it is no fisheye",
        )
    stated.depth_units_per_metre = _depth_units(fields, "depth_scale", "png_depth_scale", "scale")
    return _with_ideal_fisheye(stated)


def _sens_info(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    colour, depth = (
        StatedCalibration(
            (fields.pixels(f"m_{sensor}Width"), fields.pixels(f"m_{sensor}Height")),
            _upper_left(fields, f"m_calibration{sensor}Intrinsic"),
        )
        for sensor in ("Color", "Depth")
    )
    colour.depth_units_per_metre, colour.depth = _depth_units(fields, "m_depthShift"), depth
    for stated, sensor in ((colour, "Color"), (depth, "Depth")):
        if fields.has(key := f"m_calibration{sensor}Extrinsic"):
            stated.pose = fields.numbers(key, count=16)
    return colour


def _scannet_scene(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    k = _camera_matrix(*(fields.number(f"{name}_color") for name in ("fx", "fy", "mx", "my")))
    return StatedCalibration((fields.pixels("colorWidth"), fields.pixels("colorHeight")), k)


def _upper_left(fields: Fields, *names: str) -> list[float]:
    """A 3x3 matrix, or that corner of a 3x4 or 4x4 one."""
    values = fields.numbers(*names)
    if len(values) in (12, 16):
        return [*values[0:3], *values[4:7], *values[8:11]]
    return fields.numbers(*names, count=9)


def _realsense(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    k = _camera_matrix(*map(fields.number, ("fx", "fy", "ppx", "ppy")))
    d = fields.numbers("coeffs", *_D) if fields.gives("coeffs", *_D) else []
    model = fields.text("model", *_MODEL)
    name = plain_name(model).removeprefix("rs2").removeprefix("distortion")
    name = {str(number): each for number, each in enumerate(_REALSENSE_MODELS)}.get(name, name)
    if name == "ftheta":
        raise unknown_lens(name)
    if name == "none":
        d = []
    stated = StatedCalibration(_size(fields), k, d, name, size_keys=("width", "height"))
    stated.depth_units_per_metre = _depth_units(fields, "depth_scale")
    return _with_ideal_fisheye(stated)


def _kalibr_cameras(fields: Fields) -> list[str]:
    names = (key for key in fields.keys if re.fullmatch(r"cam[0-9]+", key))
    return sorted(names, key=lambda name: (len(name), name))


def _kalibr_chain(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    first, *others = _kalibr_cameras(fields)
    camera = fields.section(first)
    if others:
        topic = f" ({shown(camera.value('rostopic'))})" if camera.has("rostopic") else ""
        notes.append(first_of_several(first + topic))
    return _kalibr_camera(camera, rectified, notes)


def _kalibr_camera(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    projection = fields.text("camera_model")
    if plain_name(projection) not in ("", "pinhole"):
        raise unknown_lens(projection)
    k = _camera_matrix(*fields.numbers("intrinsics", count=4))
    # Both of Kalibr's lenses have four terms, so the model cannot be left out.
    fields.value("distortion_model")
    model = fields.text("distortion_model") or "none"
    d = fields.numbers("distortion_coeffs", *_D) if lens_family(model) or fields.has(*_D) else []
    return _with_ideal_fisheye(StatedCalibration(fields.size("resolution"), k, d, model))


def _orb_slam(fields: Fields, rectified: bool, notes: list[str]) -> StatedCalibration:
    prefix = "Camera1." if fields.has("Camera1.fx", "Camera1.fy") else "Camera."
    names = ("fx", "fy", "cx", "cy", "fps", "bf", "width", "height", *_ORB_TERMS)
    fields.expect(f"Camera{number}.{name}" for number in ("", 1, 2) for name in names)
    k = _camera_matrix(*(fields.number(prefix + name) for name in names[:4]))
    width, height = ("Camera.width", "Camera.cols"), ("Camera.height", "Camera.rows")
    stated = StatedCalibration(_size(fields, width, height), k, size_keys=(width[0], height[0]))
    stated.depth_units_per_metre = _depth_units(fields, *_DEPTH_FACTOR)
    if fields.has("Camera2.fx", "RIGHT.K", "StereoRectifier.K_right"):
        notes.append(first_of_several("the first, or left,"))
    if fields.has(*_RAW_LEFT_K) and not rectified:
        # Such a file's `Camera` is what the SLAM system makes of the raw images.
        notes.append("the images are taken to be raw; if not, set input.image_geometry=rectified")
        stated.k = fields.numbers(*_RAW_LEFT_K, count=9)
        stated.d = fields.numbers("LEFT.D", "StereoRectifier.D_left")
        stated.model = "fisheye" if fields.text("StereoRectifier.model") == "fisheye" else ""
        return stated
    is_flagged = fields.has("Camera.bFishEye") and _is_set(fields, "Camera.bFishEye")
    kind = "fisheye" if is_flagged else fields.text("Camera.type", "Camera.model")
    stated.d, stated.model = _named_lens(fields, prefix, kind)
    return _with_ideal_fisheye(stated)


def _named_lens(fields: Fields, prefix: str, kind: str) -> tuple[list[float], str]:
    """Distortion coefficients and model name, where each coefficient has its own key."""
    terms = [prefix + name for name in _ORB_TERMS]
    name = plain_name(kind).removeprefix("opencv")
    if name == "kannalabrandt8" or lens_family(name) == "equidistant":
        return [fields.number(f"{prefix}k{n}") for n in (1, 2, 3, 4)], "equidistant"
    if name not in ("pinhole", "perspective", "rectified") and not lens_family(name):
        raise unknown_lens(kind)
    if name == "rectified" or not any(map(fields.gives, terms)):
        return [], ""
    optional = (fields.number(term) if fields.gives(term) else 0.0 for term in terms[4:])
    return [*map(fields.number, terms[:4]), *optional], "plumb_bob"


def first_of_several(which: str) -> str:
    return f"of its several cameras, {which} is used; for another, put that in a file of its own"


def _matrices(fields: Fields) -> StatedCalibration:
    fields.expect((*_K, *_D, *_SECOND_K, *_WIDTH, *_HEIGHT))
    k, d = fields.numbers(*_K, count=9), fields.numbers(*_D)
    return StatedCalibration(_size(fields), k, d, _lens_name(fields.text(*_MODEL)))


def _lens_name(model: str) -> str:
    """The distortion model's name; empty for `pinhole`, which names only the projection."""
    return "" if plain_name(model) == "pinhole" else model


def _size(
    fields: Fields, width: Sequence[str] = _WIDTH, height: Sequence[str] = _HEIGHT
) -> tuple[int, int] | None:
    if fields.has(*width, *height):
        return fields.pixels(*width), fields.pixels(*height)
    return fields.size(*_SIZE) if fields.has(*_SIZE) else None


def _camera_matrix(fx: float, fy: float, cx: float, cy: float) -> list[float]:
    return [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]


def _add_rectification(stated: StatedCalibration, fields: Fields, r: str, p: str) -> None:
    stated.r = fields.numbers(r, count=9) if fields.has(r) else ()
    stated.p = fields.numbers(p, count=12)


def _is_set(fields: Fields, *names: str) -> bool:
    value = fields.value(*names)
    return value if isinstance(value, bool) else fields.number(*names) != 0


def _refuse_four_terms(d: Sequence[float], cure: str) -> None:
    if len(d) == len(IDEAL_FISHEYE) and any(d):
        raise InputError(
            f"it names no lens model, and four coefficients may be a fisheye's or not; {cure}"
        )


def _with_ideal_fisheye(stated: StatedCalibration) -> StatedCalibration:
    if lens_family(stated.model) == "equidistant" and not any(stated.d):
        stated.d = IDEAL_FISHEYE
    return stated


def _depth_units(fields: Fields, *names: str) -> float:
    return depth_units_of(fields.number(*names)) if fields.has(*names) else 0.0
