from dataclasses import replace
from textwrap import indent

import cv2
import numpy as np
import pytest

import calibration_texts as texts
from calibration_texts import CAMERA, RECTIFIED, TEXTS
from plumbline_slam.core.errors import InputError
from plumbline_slam.frontend.board.pose import through_lens
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import fitted
from plumbline_slam.io.calibration.file import describe_calibration, read_calibration

PINHOLE = replace(CAMERA, distortion=())
FISHEYE = replace(CAMERA, distortion=CAMERA.distortion[:4], model="equidistant")
EDITORS = [
    lambda text: text.encode(),
    lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: text.replace("\n", "\r").encode("utf-16"),
    lambda text: text.encode("utf-16-le"),
    lambda text: text.encode("utf-32-be"),
    lambda text: text.replace("front", "caméra").replace("Mon", "Mär").encode("latin-1"),
    lambda text: text.upper().replace("<?XML VERSION", "<?xml version").encode(),
    lambda text: ("\n\n" + text.replace("  ", "\t").replace("\n", " \n")).encode(),
    lambda text: text.replace("-0.2", "\N{MINUS SIGN}2E-1").encode(),
]
FOUR_TERMS = texts.OPENCV_YAML.replace("rows: 5", "rows: 4").replace("0.002, 0.", "0.002")
KANNALA = (
    texts.ORB_SLAM3.replace("PinHole", "KannalaBrandt8").replace(".p1", ".k3").replace(".p2", ".k4")
)
NO_SIZE = texts.ORB_SLAM2.replace("Camera.width: 640\nCamera.height: 480\n", "")
STEREO_ORB_SLAM2 = """Camera.fx: 400
Camera.fy: 410
Camera.cx: 300
Camera.cy: 200
Camera.width: 640
Camera.height: 480
LEFT.K: !!opencv-matrix
   data: [500, 0, 319.5, 0, 510, 242.25, 0, 0, 1]
LEFT.D: !!opencv-matrix
   data:[0.1, -0.2, 1e-5, 0.002, 0]
"""


@pytest.fixture
def describe(tmp_path):
    def described(text, **options):
        (tmp_path / "c.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
        return describe_calibration(tmp_path / "c.dat", **options)

    return described


@pytest.mark.parametrize("name", TEXTS)
def test_every_format_from_every_editor_gives_the_same_camera(describe, name):
    kind, text = TEXTS[name]
    for save in EDITORS:
        assert describe(save(text)) == (kind, PINHOLE if name == "open3d" else CAMERA, [], 0, None)


@pytest.mark.parametrize("name", TEXTS)
def test_rectified_images_use_p_or_say_that_there_is_none(describe, name):
    found = describe(TEXTS[name][1], rectified=True)
    has_p = name in ("ros_yaml", "ros_ini", "echo", "ros1_echo")
    assert found.camera == (RECTIFIED if has_p else PINHOLE)
    assert ("no projection matrix" in str(found.notes)) == (not has_p and name != "open3d")


@pytest.mark.parametrize("suffix", ["xml", "yml", "json"])
@pytest.mark.parametrize("count", [5, 8, 12, 14])
def test_what_opencv_itself_writes(tmp_path, suffix, count):
    path, terms = tmp_path / f"c.{suffix}", np.arange(1, count + 1) / 64
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.write("imageWidth", 640)
    storage.write("imageHeight", 480)
    storage.writeComment("from a board")
    storage.write("cameraMatrix", CAMERA.matrix)
    storage.write("distCoeffs", terms[None])
    storage.release()
    model = "plumb_bob" if count == 5 else "rational_polynomial"
    assert read_calibration(path) == replace(CAMERA, distortion=terms, model=model)


@pytest.mark.parametrize(
    "text",
    [
        texts.ROS_YAML.replace("plumb_bob", "equidistant"),
        texts.ECHO.replace("plumb_bob", "fisheye"),
        FOUR_TERMS + "fisheye_model: 1\n",
        texts.KALIBR.replace("radtan", "equidistant"),
        KANNALA,
        texts.REALSENSE.replace("distortion.inverse_brown_conrady", "Kannala Brandt4"),
        texts.REALSENSE.replace('"distortion.inverse_brown_conrady"', "5"),
    ],
    ids=range(7),
)
def test_a_fisheye_in_every_format_that_has_one(describe, text):
    assert describe(text).camera == FISHEYE


def test_a_fisheye_whose_terms_are_zero_is_still_one_but_to_ros(describe):
    ideal = texts.KALIBR.replace("radtan", "equidistant").replace("0.1, -0.2, 1e-5, 0.002", "0, 0")
    pixel = through_lens(np.array([[1.0, 0.0, 1.0]]), describe(ideal).camera)[0][0]
    assert pixel == pytest.approx([319.5 + 500 * np.pi / 4, 242.25])
    zeroed = texts.ROS_YAML.replace("0.1, -0.2, 1e-5, 0.002", "0, 0, 0, 0")
    found = describe(zeroed.replace("plumb_bob", "equidistant"))
    assert found.camera == PINHOLE
    assert "as in ROS, it is a pinhole" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "camera"),
    [
        (FOUR_TERMS + "fisheye_model: 0\n", CAMERA),
        (texts.KALIBR.replace("cam0", "cam1"), CAMERA),
        (texts.KALIBR.replace("cam0:", "sensor_type: camera").replace("\n  ", "\n"), CAMERA),
        (
            texts.OPEN3D.replace(
                "0.0, 0.0, 0.0, 510.0, 0.0, 319.5, 242.25", "0, 319.5, 0, 510, 242.25, 0, 0"
            ),
            PINHOLE,
        ),
        (f'{{"class_name": "PinholeCameraParameters", "intrinsic": {texts.OPEN3D}}}', PINHOLE),
        (texts.REALSENSE.replace("inverse_brown_conrady", "none"), PINHOLE),
        (texts.ORB_SLAM3.replace("PinHole", "Rectified"), PINHOLE),
        (
            texts.ORB_SLAM2 + "Camera.k3: 0.5\n",
            replace(CAMERA, distortion=(0.1, -0.2, 1e-5, 0.002, 0.5)),
        ),
        (
            texts.ECHO.replace("binning_x: 0\nbinning_y: 0", "binning_x: 2\nbinning_y: 2"),
            CAMERA.scaled(0.5),
        ),
        (
            texts.ROS_YAML + "roi: {x_offset: 9, y_offset: 0, width: 99, height: 480}",
            replace(CAMERA, width=99, cx=310.5),
        ),
    ],
    ids=range(10),
)
def test_other_forms_of_the_formats(describe, text, camera):
    found = describe(text)
    assert (found.camera, found.notes) == (camera, [])


@pytest.mark.parametrize(
    ("text", "camera", "note"),
    [
        (
            texts.KALIBR.replace("cam0", "cam1").replace("500", "600") + texts.KALIBR,
            CAMERA,
            "cam0 ('/left/image_raw') is used",
        ),
        (texts.ROS_INI + texts.ROS_INI.replace("500", "600"), CAMERA, "the first is used"),
        (texts.ORB_SLAM3 + "Camera2.fx: 600\n", CAMERA, "several cameras"),
        (texts.OPENCV_YAML.replace("camera_matrix", "M1") + "M2: []\n", CAMERA, "several cameras"),
        (f'{{"depth": {texts.OPEN3D}, "color": {texts.REALSENSE}}}', CAMERA, "'color' is used"),
        (STEREO_ORB_SLAM2, CAMERA, "taken to be raw"),
        (texts.OPEN3D.replace("510", "-510"), PINHOLE, "fy is negative"),
        (
            texts.ROS_YAML.replace("500, 0,", "500, 1,"),
            CAMERA,
            "skew is left out, which costs up to 0.5",
        ),
        (
            texts.KALIBR.replace("640, 480", "1280, 960"),
            CAMERA.scaled(2),
            "taken to be for 640x480, and scaled",
        ),
        (
            texts.KALIBR.replace("640, 480", "1280, 720"),
            replace(CAMERA, width=1280, height=720),
            "calibrated at that size?",
        ),
    ],
    ids=range(10),
)
def test_what_is_chosen_or_left_out_is_said(describe, text, camera, note):
    found = describe(text)
    assert found.camera == camera
    assert [each.startswith("c.dat: ") and note in each for each in found.notes] == [True]


def test_a_rectified_stereo_camera_is_said_to_be_moved_and_turned(describe):
    text = texts.ROS_YAML.replace("300, 0,", "300, -48,")
    text = text.replace("[1, 0, 0, 0, 1, 0,", "[0.9994, -0.0349, 0, 0.0349, 0.9994, 0,")
    assert describe(text)[1:3] == (CAMERA, [])
    found = describe(text, rectified=True)
    assert found.camera == describe(STEREO_ORB_SLAM2, rectified=True).camera == RECTIFIED
    assert "0.120 m from the first" in found.notes[0]
    assert "by 2.0 degrees" in found.notes[1]


def test_a_file_with_no_size_takes_that_of_images_that_fit_it(describe):
    camera = describe(NO_SIZE).camera
    assert fitted(camera, 640, 480) == CAMERA
    assert fitted(camera, 320, 240) == CAMERA.scaled(0.5)
    with pytest.raises(InputError, match=r"off the centre of 848x480; add .* Camera\.width"):
        fitted(camera, 848, 480)


MATRIX = "500 0 319.5\n0 510 242.25\n0 0 1\n"
LENS = " ".join(map(str, CAMERA.distortion))
STELLA = """Camera:
  name: "own"
  setup: "RGBD"
  model: "perspective"
  fx: 500
  fy: 510
  cx: 319.5
  cy: 242.25
  k1: 0.1
  k2: -0.2
  p1: 0.00001
  p2: 0.002
  k3: 0.0
  cols: 640
  rows: 480
Preprocessing:
  depthmap_factor: 5000.0
"""


@pytest.mark.parametrize(
    ("text", "camera"),
    [
        (MATRIX, PINHOLE),
        ("# K\n" + MATRIX.replace(" ", ", "), PINHOLE),
        ("Camera matrix:\n" + MATRIX.replace(" ", ";") + "Distortion:\n" + LENS, CAMERA),
        ("640 480\n" + MATRIX, PINHOLE),
        ("500 0 0\n0 510 0\n319.5 242.25 1", PINHOLE),
        ("500 0 319.5 0\n0 510 242.25 0\n0 0 1 0\n0 0 0 1", PINHOLE),
        ("5e2 0 319.5 0 0 5.1e2 242.25 0 0 0 1 0", PINHOLE),
        ("[[500.     0.   319.5 ]\n [  0.   510.   242.25]\n [  0.     0.     1.  ]]", PINHOLE),
        ("K = [[500, 0, 319.5],\n     [0, 510, 242.25],\n     [0, 0, 1]]", PINHOLE),
        ("500 510 319.5 242.25", PINHOLE),
        (f"500 510 319.5 242.25 {LENS}", CAMERA),
        ("640 480 500 510 319.5 242.25", PINHOLE),
        ("500 510 319.5 242.25 640 480", PINHOLE),
        ("fx,cx,fy,cy\n500,319.5,510,242.25", PINHOLE),
        ("fx =\xa0500\nfy = 510\ncx = 319.5\ncy = 242.25", PINHOLE),
        ("fx = 500\nfy = 510\ncx = 319.5\ncy = 242.25", PINHOLE),
        ('{"w": 640, "h": 480, "K": [500, 0, 0, 0, 510, 0, 319.5, 242.25, 1]}', PINHOLE),
        ('{"cam": {"W": 640, "H": 480, "fx": 500, "fy": 510, "cx": 319.5, "cy": 242.25}}', PINHOLE),
        (STELLA, CAMERA),
        (
            STELLA.replace("perspective", "fisheye")
            .replace("k3: 0.0", "")
            .replace("p1", "k3")
            .replace("p2", "k4"),
            FISHEYE,
        ),
    ],
    ids=range(20),
)
def test_plain_and_nested_files_give_the_same_camera(describe, text, camera):
    for save in EDITORS[:5]:
        assert fitted(describe(save(text)).camera, 640, 480) == camera


def test_stellas_depth_factor_and_numpys_file_are_read(describe, tmp_path):
    assert describe(STELLA).depth_units_per_metre == 5000
    np.save(tmp_path / "K.npy", CAMERA.matrix)
    assert fitted(read_calibration(tmp_path / "K.npy"), 640, 480) == PINHOLE


def test_a_depth_scale_that_is_not_applied_is_mentioned(describe, tmp_path):
    assert describe(texts.ORB_SLAM2 + "DepthMapFactor: 1.0").depth_units_per_metre == 0
    assert describe(texts.ORB_SLAM2 + "DepthMapFactor: 5208").depth_units_per_metre == 5208
    read_calibration(tmp_path / "c.dat", notes=(notes := []))
    assert "set input.depth_units_per_metre=5208" in notes[0]


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (texts.KALIBR, "pinhole", "omni", "unknown lens model 'omni'"),
        (texts.KALIBR, "pinhole", "ds", "unknown lens model 'ds'"),
        (texts.KALIBR, "radtan", "fov", "unknown lens model 'fov'"),
        (texts.KALIBR, "  distortion_model: radtan\n", "", "'distortion_model' is missing; add"),
        (texts.KALIBR, "intrinsics", "intrinsic", "is 'intrinsic' a misspelling"),
        (texts.KALIBR, "640,", "640.5,", "whole pixels"),
        (texts.REALSENSE, "inverse_brown_conrady", "ftheta", "unknown lens model 'ftheta'"),
        (texts.REALSENSE, "coeffs", "coefs", "is 'coefs' a misspelling"),
        (texts.REALSENSE, "]}", "]", "not valid JSON"),
        (texts.ORB_SLAM2, "Camera.fy: 510.0\n", "", "'Camera.fy' is missing; add it"),
        (texts.ORB_SLAM2, "Camera.fps", "Camrea.k3", "is 'Camrea.k3' a misspelling"),
        (texts.ORB_SLAM2, "500.0", "500,0", "point before its decimals"),
        (texts.ORB_SLAM2, "Camera.fps", "Camera.fx", "line 12: 'Camera.fx' is given twice"),
        (texts.ORB_SLAM2, "Camera.fps", "camera.fx", "'Camera.fx' and 'camera.fx' disagree"),
        (texts.ORB_SLAM3, "PinHole", "equirectangular", "unknown lens model"),
        ("500,5;0;319,5\n0;510;242,25\n0;0;1", "", "", "line 1 has a decimal comma"),
        ("500 510 319.5 242.25\n0.1 -0.2 n/a 0 0", "", "", "line 2 is not all numbers"),
        ("500 0 319.5\n0 510 242.25\n", "", "", "6 numbers.*are not a 3x3"),
        ("500 510 319.5 242.25 0.1 -0.2 0.1 0.1", "", "", "may be a fisheye's or not"),
        (FOUR_TERMS, "", "", "may be a fisheye's or not; add the key fisheye_model"),
        (FOUR_TERMS, "image_width", "xi: 1.2\nimage_width", "unknown lens model 'omni'"),
        (texts.ROS_INI, "0.002 0\n", "0.002\n", "may be a fisheye's or not; pass the ost.yaml"),
        (texts.ROS_INI, "0.1 -0.2", "0,1 -0,2", "holds '0,1'"),
        (texts.ROS_INI, "0.1 -0.2", "nan -0.2", "holds 'nan'"),
        (texts.ROS_INI, "width", "widht", "'width' is missing"),
        (texts.ROS_INI, "height", "width", "line 7: 'width' is given twice"),
        (texts.ROS_YAML, "0.1, -0.2, 1e-5, 0.002", "0,1, 0, 0, 0", "rows and cols say 1 by 5"),
        (texts.ROS_YAML, "319.5, 0, 510, 242.25, 0, 0", "0, 0, 510, 0, 319.5, 242.25", "transpose"),
        (texts.ROS_YAML, "500, 0,", "500, 30,", "skew of 30"),
        (texts.ROS_YAML, "500, 0, 319.5", "0.78, 0, 0.5", "not calibrated.*in pixels"),
        (texts.ROS_YAML, "640", "64000", "too large"),
        (texts.ROS_YAML, "camera_name", "---\ncamera_name", "no calibration of a known format"),
        (texts.KALIBR * 2, "raw\ncam0", "raw\n---\ncam0", "several documents"),
        (texts.OPENCV_XML, "</opencv_storage>", "", "not valid XML"),
        (
            f"a:\n{indent(texts.KALIBR, ' ')}b:\n{indent(texts.KALIBR, ' ')}",
            "",
            "",
            r"\['a', 'b'\]",
        ),
        (texts.ORB_SLAM3, "PinHole", "none", "unknown lens model 'none'"),
        (texts.ROS_YAML, "camera_name", "roi: [9, 0]\ncamera_name", "'x_offset' is missing"),
        ("K = 500 0 319 0 510 242 0 0 1\nD = 0,1 -0,2 0 0 0", "", "", "'D' has decimal commas"),
        ("P0: 718 0 607\n", "", "", "no calibration of a known format.*Kalibr"),
        ("PK\3\4\0\0\0", "", "x", "not a text file"),
    ],
    ids=range(40),
)
def test_refusals_give_the_true_cause(describe, text, old, new, cause):
    with pytest.raises(InputError, match=rf"c\.dat.*{cause}"):
        describe(text.replace(old, new))


TELLO = (
    960,
    720,
    919.424717,
    911.92619,
    459.655779,
    323.551997,
    (-0.041948, 0.048619, -0.022789, -0.004038, 0),
)
PUBLIC = {
    "kalibr_camchain_euroc.yaml": (
        752,
        480,
        458.654,
        457.296,
        367.215,
        248.375,
        (-0.28340811, 0.07395907, 0.00019359, 1.76187114e-05, 0),
    ),
    "open3d_pinhole_realsense.json": (1280, 720, 650.148193, 649.321167, 628.509705, 358.240417),
    "opencv_d435i.xml": (
        1280,
        720,
        921.176381,
        921.176381,
        640,
        360,
        (0.0760731, 0.6395681, 0, 0, -3.1191763),
    ),
    "opencv_left_intrinsics.yml": (
        640,
        480,
        535.915734,
        535.915734,
        342.283155,
        235.570829,
        (-0.2663726, -0.0385889, 0.0017832, -0.0002812, 0.2383915),
    ),
    "orbslam2_tum1_rgbd.yaml": (
        640,
        480,
        517.306408,
        516.469215,
        318.64304,
        255.313989,
        (0.262383, -0.953104, -0.005358, 0.002628, 1.163314),
    ),
    "orbslam3_d435i_rgbd.yaml": (640, 480, 617.201, 617.362, 324.637, 242.462),
    "realsense_ppx_ppy.json": (640, 480, 610.040161, 608.695801, 318.546417, 247.570206),
    "ros_calib8.ini": (
        640,
        480,
        369.344588,
        367.15433,
        320.739078,
        203.59245,
        (0.189544, -0.018229, -0.00063, 0.000054, -0.000212, 0.543582, -0.027892, 0),
        "rational_polynomial",
    ),
    "ros_equidistant_rovio.yaml": (
        752,
        480,
        470.349238,
        468.535454,
        369.153933,
        243.73899,
        (-0.0028217, 0.0142405, -0.0170707, 0.0119829),
        "equidistant",
    ),
    "ros_ost_tello.txt": TELLO,
    "ros_ost_tello.yaml": TELLO,
    "ros_plumb_bob_ardrone_front.yaml": (
        640,
        360,
        569.883158,
        568.007065,
        331.403348,
        135.879365,
        (-0.5266294, 0.2743571, 0.0211426, -0.0063942, 0),
    ),
    "ros_plumb_bob_raspicam_v2.yaml": (
        410,
        308,
        322.070412,
        320.867399,
        199.268062,
        155.253308,
        (0.1639958, -0.27184, 0.0010558, -0.0016656, 0),
    ),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_other_peoples_files(public_data, name):
    found, typed = describe_calibration(public_data / "calibrations" / name), Camera(*PUBLIC[name])
    for field, value in vars(typed).items():
        assert getattr(found.camera, field) == pytest.approx(value, abs=1e-6), field
    assert len(found.notes) == name.startswith("kalibr")
    scales = {"orbslam2": 5000, "orbslam3": 1000, "realsense": 1000}
    assert found.depth_units_per_metre == scales.get(name.split("_")[0], 0)
