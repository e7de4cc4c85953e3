"""From the keys of a calibration file of any format to CameraInfo's terms."""

import re

from plumbline_slam.core.errors import InputError
from plumbline_slam.io.calibration.camera_info import (
    CameraInfo,
    Window,
    lens_family,
    plain_name,
    unknown_lens,
    upper_left,
)
from plumbline_slam.io.calibration.fields import Keys, Stated
from plumbline_slam.io.calibration.formats import LENS_TERMS, REALSENSE, Format

IDEAL_FISHEYE = [1e-12, 0.0, 0.0, 0.0]
"""An equidistant lens with no further distortion. To ROS, all zeros would mean a pinhole."""

_SPELL_CHECKED = ("d", "model", "is_fisheye", "projection", "p", "binning_x", "binning_y")
"""Optional fields whose misspelling must not pass as their absence."""
_ORB_SLAM_KEY = re.compile(r"camera[12]?([fc][xy]|[kp]\d|fps|bf)")
"""Valid keys that differ from one another by little."""
_REALSENSE_MODELS = "none modifiedbrownconrady inversebrownconrady ftheta brownconrady fisheye"
"""In the order of librealsense's `rs2_distortion`, whose numbers a file may give instead."""


class StatedCamera:
    """One camera of a file. `values` are as the file has them, and `info` as ROS would."""

    def __init__(self, keys: Keys, form: Format, rectified: bool) -> None:
        self._keys, self._form, self._rectified = keys, form, rectified
        unused = () if rectified else ("r", "p")
        self._spellings = {k: names for k, names in form.spellings.items() if k not in unused}
        self._known = set(map(plain_name, " ".join(form.spellings.values()).split()))
        self._known.update(filter(_ORB_SLAM_KEY.fullmatch, keys.written))
        self._known.add(plain_name(keys.find(form.second_camera)))
        self.values = keys.read(self._spellings)
        model = self._model()
        self._require(*(each for each in form.required.split() if each != "d" or model != "none"))
        self._require(*_SPELL_CHECKED, *LENS_TERMS, unless_absent=True)
        values, roi = self.values, self._region()
        window = Window(
            roi.x_offset, roi.y_offset, roi.width, roi.height, values.binning_x, values.binning_y
        )
        lens = self._lens(model)
        self.info = CameraInfo(self._size(), self._matrix(), *lens, values.r, values.p, window)

    def _require(self, *fields: str, unless_absent: bool = False) -> None:
        for field in filter(self._spellings.__contains__, fields):
            self._keys.require(self._spellings[field], self._known, unless_absent)

    def _size(self) -> tuple[int, int] | None:
        values = self.values
        if values.states("width") or values.states("height"):
            self._require("width", "height")
            return values.width, values.height
        return (values.size[0], values.size[1]) if values.size else None

    def _region(self) -> Stated:
        roi = Keys(self._keys.get("roi"))
        names = Window._fields[:4] if self._form.is_ros and self._keys.has("roi") else ()
        for name in names:
            roi.require(name, set(map(plain_name, names)))
        return roi.read({name: name for name in names})

    def _matrix(self) -> list[float]:
        values = self.values
        if values.states("any_matrix"):
            k = values.any_matrix
            if len(k) not in (9, 12, 16):
                raise InputError(f"the camera matrix has {len(k)} numbers; give 3x3, 3x4 or 4x4")
            k = k if len(k) == 9 else upper_left(k)
            # Open3D, Record3D and MATLAB are column-major, others row-major. The zeros show which.
            return k if k[2] or k[5] else [*k[0::3], *k[1::3], *k[2::3]]
        fx, fy, cx, cy = values.intrinsics or (values.fx, values.fy, values.cx, values.cy)
        return values.k or [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]

    def _model(self) -> str:
        """The lens model's name; empty if the file names no more than a pinhole projection."""
        values = self.values
        if plain_name(values.projection or "") not in ("", "pinhole"):
            raise unknown_lens(values.projection or "")
        if self._keys.has("xi"):
            raise unknown_lens("omni")
        name = plain_name(values.model or "")
        if self._form is REALSENSE:
            name = name.removeprefix("rs2").removeprefix("distortion")
            name = dict(zip("012345", _REALSENSE_MODELS.split(), strict=True)).get(name, name)
        name = "" if name in ("pinhole", "perspective") else name
        if values.states("is_fisheye"):
            return "equidistant" if values.is_fisheye else name or "plumb_bob"
        return name

    def _lens(self, model: str) -> tuple[list[float], str]:
        """D, and the name of its model."""
        values, family = self.values, lens_family(model)
        if model == ("none" if self._form is REALSENSE else "rectified") and values.states("fx"):
            return [], ""
        d = values.d
        if "k1" in self._spellings and not values.states("d"):
            if family is None:
                raise unknown_lens(values.model or "")
            terms = ("k1", "k2", "k3", "k4") if family == "equidistant" else LENS_TERMS
            if family == "equidistant" or any(map(values.states, terms)):
                self._require(*terms[:4])
                d = [getattr(values, term) for term in terms]
        cure = self._form.four_terms_cure
        if cure and len(d) == 4 and any(d) and not (model or self._rectified):
            raise InputError(
                f"it names no lens model, and four coefficients may be a fisheye's or not; {cure}"
            )
        if family == "equidistant" and not (any(d) or self._form.is_ros):
            d = IDEAL_FISHEYE
        return d, model
