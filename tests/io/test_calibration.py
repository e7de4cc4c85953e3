from dataclasses import replace
from types import SimpleNamespace

import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import camera_from_info, fitted
from plumbline_slam.io.calibration.file import read_calibration, write_calibration

CAMERA = Camera(640, 480, 500.0, 510.0, 319.5, 239.5, (0.1, -0.2, 1e-5, 0.0, 0.3))


def info(roi=(0, 0, 0, 0), **changes):
    fields = {
        "width": 640,
        "height": 480,
        "distortion_model": "plumb_bob",
        "k": CAMERA.matrix.ravel(),
        "d": CAMERA.distortion,
        "p": [400, 0, 300, 0, 0, 410, 200, 0, 0, 0, 1, 0],
        "binning_x": 0,
        "binning_y": 0,
        "roi": SimpleNamespace(x_offset=roi[0], y_offset=roi[1], width=roi[2], height=roi[3]),
    }
    return SimpleNamespace(**(fields | changes))


@pytest.mark.parametrize(
    "camera",
    [
        CAMERA,
        replace(CAMERA, distortion=(0.1, 0.2, 0.3, 0.4), model="equidistant"),
        replace(CAMERA, distortion=(0.1,) * 8, model="rational_polynomial"),
        replace(CAMERA, distortion=()),
    ],
)
def test_round_trip(tmp_path, camera):
    write_calibration(tmp_path / "c.yaml", camera)
    assert read_calibration(tmp_path / "c.yaml") == camera


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("camera_matrix", "camera_matirx", "'camera_matrix' is missing; is 'camera_matirx'"),
        ("distortion_model", "distorsion_model", "'distortion_model' is missing; is 'distors"),
        ("image_width: 640", "image_width: wide", "'image_width' is 'wide'"),
        ("500.0, 0.0, ", "500.0, ", "list of 9 numbers"),
        ("500.0", "0.0", "not calibrated"),
        ("500.0", ".nan", "not a finite number"),
        ("plumb_bob", "omni", "unknown lens model 'omni'"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, old, new, message):
    path = tmp_path / "c.yaml"
    write_calibration(path, CAMERA)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"c\.yaml.*{message}"):
        read_calibration(path)


def test_raw_images_use_k_and_rectified_ones_p():
    assert camera_from_info(info()) == CAMERA
    assert camera_from_info(info(), rectified=True) == Camera(640, 480, 400, 410, 300, 200)
    assert camera_from_info(info(p=[0] * 12), rectified=True) == replace(CAMERA, distortion=())


def test_the_region_is_cut_before_binning():
    camera = camera_from_info(info(roi=(100, 40, 400, 300), binning_x=2, binning_y=4))
    assert (camera.width, camera.height) == (200, 75)
    # The first binned pixel covers columns 100-101 and rows 40-43 of the sensor.
    assert camera.intrinsics == (250, 127.5, (319.5 - 100.5) / 2, (239.5 - 41.5) / 4)


def test_drivers_other_spellings():
    fisheye = camera_from_info(info(distortion_model="fisheye", d=[1, 2, 3, 4, 0]))
    assert (fisheye.model, fisheye.distortion) == ("equidistant", (1, 2, 3, 4))
    assert camera_from_info(info(d=[*CAMERA.distortion, 0, 0, 0])) == CAMERA
    assert not camera_from_info(info(distortion_model="", d=[])).is_distorted


@pytest.mark.parametrize(
    ("model", "given", "terms", "name"),
    [
        ("plumb_bob", [0.1, 0.2], (0.1, 0.2, 0, 0, 0), "plumb_bob"),
        ("Plumb Bob", [1, 2, 3, 4], (1, 2, 3, 4, 0), "plumb_bob"),
        ("rational_polynomial", [1, 2, 3, 4, 5], (1, 2, 3, 4, 5), "plumb_bob"),
        ("plumb_bob", [1] * 8 + [0] * 6, (1,) * 8, "rational_polynomial"),
        ("rational_polynomial", [1] * 14, (1,) * 14, "rational_polynomial"),
        ("equidistant", [1, 2], (1, 2, 0, 0), "equidistant"),
    ],
)
def test_d_is_padded_or_cut_to_its_model(model, given, terms, name):
    camera = camera_from_info(info(distortion_model=model, d=given))
    assert (camera.distortion, camera.model) == (terms, name)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"k": [0] * 9, "p": [0] * 12, "d": [], "width": 0, "height": 0}, "not calibrated"),
        ({"k": [1, 0, 0, 0, 1, 0, 0, 0, 1]}, "not calibrated"),
        ({"k": CAMERA.matrix.T.ravel()}, "transpose it"),
        ({"d": [0.1, 0.2, 0.3]}, "3 coefficients; give them in OpenCV's order"),
        ({"distortion_model": "equidistant"}, "cannot have these 5 coefficients"),
        ({"distortion_model": "double_sphere", "d": []}, "unknown lens model"),
        ({"binning_x": 641}, "leave no pixel"),
        ({"roi": (0, 0, 2**31, 2**31)}, "too large"),
    ],
)
def test_a_camera_info_that_cannot_be_applied_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        camera_from_info(info(**changes))


def test_a_region_moves_p_as_it_moves_k_and_may_give_offsets_alone():
    message = info(roi=(100, 40, 400, 300))
    message.roi.do_rectify = True
    assert camera_from_info(message, rectified=True) == Camera(400, 300, 400, 410, 200, 160)
    assert camera_from_info(info(roi=(40, 0, 0, 0))) == replace(CAMERA, width=600, cx=279.5)


def test_another_size_is_scaled_only_with_the_same_aspect():
    assert fitted(CAMERA, 320, 240).intrinsics == (250, 255, 159.5, 119.5)
    with pytest.raises(InputError, match=r"640x480.*640x360"):
        fitted(CAMERA, 640, 360)
