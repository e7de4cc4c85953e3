"""What each tool calls the values of a calibration, and which tool a file's keys are from."""

import re
from dataclasses import dataclass, replace

from plumbline_slam.io.calibration.fields import Keys, Spellings

LENS_TERMS = ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")
"""In OpenCV's order."""


@dataclass(frozen=True)
class Format:
    name: str
    spellings: Spellings
    required: str
    """The fields that a file must state, parted by spaces."""
    is_ros: bool = False
    """To ROS, a fisheye whose coefficients are zero is a pinhole."""
    four_terms_cure: str = ""
    """Set if four coefficients with no model are ambiguous: what the user can do about it."""
    second_camera: str = ""
    """Keys that show that the file has another camera."""
    note: str = ""
    """What the user is told of every such file."""
    depth: "Format | None" = None
    """The depth camera, if the file has it too."""


# OpenCV's sample programs, and scripts derived from them, use different key names.
_K = "camera_matrix K mtx intrinsic_matrix camera_matrix1 M1 K1"
_LONG_D = "distortion_coefficients distortion_coeffs dist_coeffs dist_coeff"
_D = f"{_LONG_D} distortion coeffs D dist dist_coeffs1 D1"
_MODEL = "distortion_model model camera_model"
_ANY_MATRIX = "intrinsic_matrix intrinsics K cam_K"
_SIZE = {"size": "image_size resolution camera_resolution"}
_MATRICES = _SIZE | {"width": "image_width width", "height": "image_height height"}
_MATRICES |= {"k": _K, "d": _D, "model": _MODEL}
_BINNING = {"binning_x": "binning_x", "binning_y": "binning_y"}
_AD_HOC = _SIZE | {"width": "width w cols image_width", "height": "height h rows image_height"}
_AD_HOC |= {"d": _D, "model": _MODEL, "depth_scale": "depth_scale png_depth_scale scale"}
_ORB_SLAM = _SIZE | {"width": "Camera.width Camera.cols", "height": "Camera.height Camera.rows"}
_ORB_SLAM["depth_scale"] = " ".join(
    f"{part}DepthMapFactor" for part in ("RGBD.", "", "Camera.", "Preprocessing.")
)
_ORB_SLAM_SECOND = "Camera2.fx RIGHT.K StereoRectifier.K_right"
_PINHOLE = "fx fy cx cy"


def _own_keys(prefix: str = "") -> dict[str, str]:
    return {name: prefix + name for name in (*_PINHOLE.split(), *LENS_TERMS)}


def _bundle_fusion(sensor: str) -> Format:
    spellings = {"width": f"m_{sensor}Width", "height": f"m_{sensor}Height"}
    spellings["any_matrix"] = f"m_calibration{sensor}Intrinsic"
    spellings |= {"pose": f"m_calibration{sensor}Extrinsic", "depth_scale": "m_depthShift"}
    return Format("BundleFusion info", spellings, "width height any_matrix")


ROS_YAML = Format(
    "ROS camera_calibration YAML",
    _MATRICES | _BINNING | {"r": "rectification_matrix", "p": "projection_matrix"},
    "k d",
    is_ros=True,
)
ROS_INI = Format(
    "ROS camera_calibration INI",
    {"width": "width", "height": "height", "k": "camera_matrix", "d": "distortion"}
    | {"r": "rectification", "p": "projection"},
    "width height k d p",
    is_ros=True,
    four_terms_cure="pass the ost.yaml instead, or add a 0 if it is no fisheye",
)
CAMERA_INFO = Format(
    "CameraInfo message",
    {name: name for name in ("width", "height", *"kdrp")} | _BINNING | {"model": _MODEL},
    "width height k d p",
    is_ros=True,
)
OPENCV = Format(
    "OpenCV FileStorage",
    _MATRICES | {"p": "projection_matrix P P1", "is_fisheye": "fisheye_model fisheye"},
    "k d",
    four_terms_cure="add the key fisheye_model, as 1 for a fisheye or else 0",
    second_camera="camera_matrix2 M2 K2",
)
KALIBR = Format(
    "Kalibr camera",
    {"intrinsics": "intrinsics", "size": "resolution", "d": f"distortion_coeffs {_D}"}
    | {"projection": "camera_model", "model": "distortion_model"},
    # Both of Kalibr's lenses have four terms, so the model cannot be left out.
    "intrinsics size model d",
    four_terms_cure="give distortion_model as radtan or equidistant",
)
KALIBR_CHAIN = replace(KALIBR, name="Kalibr camchain")
MATRIX = Format(
    "camera matrix",
    _AD_HOC | {"any_matrix": _ANY_MATRIX},
    "any_matrix",
    four_terms_cure="add the key distortion_model, as equidistant or plumb_bob; "
    "or a 0 if it is no fisheye",
)
NAMED = replace(
    MATRIX,
    name="named intrinsics",
    spellings=_AD_HOC | _own_keys() | {"fx": "fx fl_x", "fy": "fy fl_y"},
    required=_PINHOLE,
)
REALSENSE = Format(
    "RealSense JSON",
    _AD_HOC
    | {"fx": "fx", "fy": "fy", "cx": "ppx", "cy": "ppy"}
    | {"d": f"coeffs {_D}", "model": f"model {_MODEL}", "depth_scale": "depth_scale"},
    _PINHOLE,
)
BUNDLE_FUSION = replace(_bundle_fusion("Color"), depth=_bundle_fusion("Depth"))
SCANNET = Format(
    "ScanNet scene",
    {"fx": "fx_color", "fy": "fy_color", "cx": "mx_color", "cy": "my_color"}
    | {"width": "colorWidth", "height": "colorHeight"},
    f"{_PINHOLE} width height",
)
RAW_STEREO = Format(
    "ORB-SLAM settings",
    _ORB_SLAM
    | {"k": "LEFT.K StereoRectifier.K_left", "d": "LEFT.D StereoRectifier.D_left"}
    | {"model": "StereoRectifier.model"},
    "k d",
    second_camera=_ORB_SLAM_SECOND,
    note="the images are taken to be raw; if not, set input.image_geometry=rectified",
)
"""Such a file's `Camera` is what the SLAM system makes of the raw images."""


def recognise(keys: Keys, rectified: bool) -> Format | None:
    """The format that has such keys. Any one of several will do, so one may be misspelt."""
    if any(re.fullmatch(r"camera1?[fc][xy]", key) for key in keys.written):
        return _orb_slam(keys, rectified)
    if kalibr_cameras(keys):
        return KALIBR_CHAIN
    if keys.has("intrinsics") and keys.has("resolution"):
        return KALIBR
    if keys.has("ppx ppy"):
        return REALSENSE
    if keys.has("binning_x roi header") and keys.has("k p"):
        return CAMERA_INFO
    if isinstance(keys.get("intrinsic_matrix"), list):
        return replace(MATRIX, name="Open3D JSON")
    if keys.has("m_calibrationColorIntrinsic"):
        return BUNDLE_FUSION
    if keys.has("fx_color"):
        return SCANNET
    if isinstance(keys.get(_ANY_MATRIX), list) and not (keys.has(_K) and keys.has(_D)):
        return MATRIX
    if keys.has("fx fl_x cx") and not keys.has(_K):
        return NAMED
    if not keys.has(f"{_K} {_LONG_D} projection_matrix"):
        return None
    has_types = any(Keys(value).has("dt") for value in keys.content.values())
    is_ros = keys.has("image_width camera_name") and not has_types
    return ROS_YAML if is_ros and keys.has("camera_matrix distortion_coefficients") else OPENCV


def kalibr_cameras(keys: Keys) -> list[str]:
    names = (key for key in keys.written if re.fullmatch(r"cam[0-9]+", key))
    return sorted(names, key=lambda name: (len(name), name))


def _orb_slam(keys: Keys, rectified: bool) -> Format:
    name = f"{'stella_vslam' if keys.has('Camera.setup') else 'ORB-SLAM'} settings"
    if keys.has(RAW_STEREO.spellings["k"]) and not rectified:
        return replace(RAW_STEREO, name=name)
    spellings = _ORB_SLAM | _own_keys(
        "Camera1." if keys.has("Camera1.fx Camera1.fy") else "Camera."
    )
    spellings |= {"model": "Camera.type Camera.model", "is_fisheye": "Camera.bFishEye"}
    return Format(name, spellings, _PINHOLE, second_camera=_ORB_SLAM_SECOND)
