"""One camera, as each tool would write it."""

from plumbline_slam.geometry.camera import Camera

CAMERA = Camera(640, 480, 500.0, 510.0, 319.5, 242.25, (0.1, -0.2, 1e-5, 0.002, 0.0))
RECTIFIED = Camera(640, 480, 400.0, 410.0, 300.0, 200.0)

_K, _D = "500, 0, 319.5, 0, 510, 242.25, 0, 0, 1", "0.1, -0.2, 1e-5, 0.002, 0"
_R, _P = "1, 0, 0, 0, 1, 0, 0, 0, 1", "400, 0, 300, 0, 0, 410, 200, 0, 0, 0, 1, 0"


def _listed(numbers):
    return "".join(f"\n- {float(number)}" for number in numbers.split(","))


ROS_YAML = f"""image_width: 640
image_height: 480
camera_name: front
camera_matrix:
  rows: 3
  cols: 3
  data: [{_K}]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [{_D}]
rectification_matrix:
  rows: 3
  cols: 3
  data: [{_R}]
projection_matrix:
  rows: 3
  cols: 4
  data: [{_P}]
"""
ROS_INI = """# Written by the calibrator
[image]

width
640

height
480

[front]

camera matrix
500 0 319.5
0 510 242.25
0 0 1

distortion
0.1 -0.2 1e-5 0.002 0

rectification
1 0 0
0 1 0
0 0 1

projection
400 0 300 0
0 410 200 0
0 0 1 0
"""
ECHO = f"""header:
  stamp:
    sec: 17
    nanosec: 0
  frame_id: optical
height: 480
width: 640
distortion_model: plumb_bob
d:{_listed(_D)}
k:{_listed(_K)}
r:{_listed(_R)}
p:{_listed(_P)}
binning_x: 0
binning_y: 0
roi:
  x_offset: 0
  y_offset: 0
  height: 0
  width: 0
  do_rectify: false
---
"""
ROS1_ECHO = f"""header:
  seq: 3
  frame_id: "optical"
height: 480
width: 640
distortion_model: "plumb_bob"
D: [{_D}]
K: [{_K}]
R: [{_R}]
P: [{_P}]
---
header:
  seq: 4
D: [0.1, -0"""
OPENCV_YAML = f"""%YAML:1.0
---
image_width: 640
image_height: 480
camera_matrix: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ {_K}. ]
distortion_coefficients: !!opencv-matrix
   rows: 5
   cols: 1
   dt: d
   data:[ {_D}. ]
"""
OPENCV_XML = f"""<?xml version="1.0"?>
<opencv_storage>
<calibration_time>"Mon 1 Jan"</calibration_time>
<image_width>640</image_width>
<image_height>480</image_height>
<!-- flags -->
<camera_matrix type_id="opencv-matrix">
  <rows>3</rows><cols>3</cols><dt>d</dt>
  <data>{_K.replace(",", "")}.</data></camera_matrix>
<distortion_coefficients type_id="opencv-matrix">
  <rows>5</rows><cols>1</cols><dt>d</dt>
  <data>{_D.replace(",", "")}.</data></distortion_coefficients>
</opencv_storage>
"""
KALIBR = """cam0:
  camera_model: pinhole
  distortion_coeffs: [0.1, -0.2, 1e-5, 0.002]
  distortion_model: radtan
  intrinsics: [500, 510, 319.5, 242.25]
  resolution: [640, 480]
  rostopic: /left/image_raw
"""
ORB_SLAM2 = """%YAML:1.0
Camera.fx: 500.0
Camera.fy: 510.0
Camera.cx: 319.5
Camera.cy: 242.25
Camera.k1: 0.1
Camera.k2: -0.2
Camera.p1: 1e-5
Camera.p2: 0.002
Camera.width: 640
Camera.height: 480
Camera.fps: 30.0
Viewer.PointSize:2
"""
ORB_SLAM3 = """%YAML:1.0
File.version: "1.0"
Camera.type: "PinHole"
Camera1.fx: 500.0
Camera1.fy: 510.0
Camera1.cx: 319.5
Camera1.cy: 242.25
Camera1.k1: 0.1
Camera1.k2: -0.2
Camera1.p1: 1e-5
Camera1.p2: 0.002
Camera.width: 640
Camera.height: 480
Camera.newWidth: 320
Camera.newHeight: 240
"""
REALSENSE = f"""{{"width": 640, "height": 480, "ppx": 319.5, "ppy": 242.25, "fx": 500, "fy": 510,
"model": "distortion.inverse_brown_conrady", "coeffs": [{_D}]}}
"""
OPEN3D = """{
\t"height" : 480,
\t"intrinsic_matrix" : [500.0, 0.0, 0.0, 0.0, 510.0, 0.0, 319.5, 242.25, 1.0],
\t"width" : 640
}
"""
"""This format has no lens."""

TEXTS = {
    "ros_yaml": ("ROS camera_calibration YAML", ROS_YAML),
    "ros_ini": ("ROS camera_calibration INI", ROS_INI),
    "echo": ("CameraInfo message", ECHO),
    "ros1_echo": ("CameraInfo message", ROS1_ECHO),
    "opencv_yaml": ("OpenCV FileStorage YAML", OPENCV_YAML),
    "opencv_xml": ("OpenCV FileStorage XML", OPENCV_XML),
    "kalibr": ("Kalibr camchain", KALIBR),
    "orb_slam2": ("ORB-SLAM settings", ORB_SLAM2),
    "orb_slam3": ("ORB-SLAM settings", ORB_SLAM3),
    "realsense": ("RealSense JSON", REALSENSE),
    "open3d": ("Open3D JSON", OPEN3D),
}
