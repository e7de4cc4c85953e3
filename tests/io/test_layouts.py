"""The folders of data sets and scanning apps. Frame n has the shade 20 n, at 1 + n / 10 m."""

import json
from dataclasses import replace

import cv2
import lzfse
import numpy as np
import OpenEXR
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.recording import InputSettings, NoCalibrationError, open_recording

CAMERA = Camera(64, 48, 60.0, 61.0, 31.5, 23.5)
FRAMES = range(6)
AT_30_HZ = [round(n * 1e9 / 30) for n in FRAMES]
AT_10_HZ = [5 * 10**9 + n * 10**8 for n in FRAMES]
POSE = "1 0 0 {n}\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"
OPEN3D = json.dumps(
    {"width": 64, "height": 48, "intrinsic_matrix": CAMERA.matrix.T.ravel().tolist()}
)


def matrix(camera=CAMERA, separator=" ", size=3):
    padded = np.eye(size)
    padded[:3, :3] = camera.matrix
    return "\n".join(separator.join(map(str, row)) for row in padded)


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content)
    elif path.suffix == ".npy":
        np.save(path, content)
    elif path.suffix == ".exr":
        OpenEXR.File({}, {"R": content.astype("f4"), "G": content.astype("f4") * 0}).write(
            str(path)
        )
    elif path.suffix == ".depth":
        path.write_bytes(lzfse.compress(content.astype("<f4").tobytes()))
    else:
        cv2.imwrite(str(path), content)


def shade(n):
    return np.full((48, 64, 3), 20 * n, np.uint8)


def depth(n, units=1000, shape=(48, 64)):
    return np.full(shape, round((1 + n / 10) * units), np.uint16)


def small(n):
    return depth(n, shape=(12, 16))


def lay_out(root, series, files=()):
    """In a series' name and text, `n` is the frame, `t` its time and `us` that in microseconds."""
    for n in FRAMES:
        values = {"n": n, "t": 5 + n / 10, "us": AT_10_HZ[n] // 1000}
        for name, content in series.items():
            made = content.format(**values) if isinstance(content, str) else content(n)
            save(root / name.format(**values), made)
    for name, text in dict(files).items():
        save(root / name, text)
    return root


def check(recording, stamps=AT_30_HZ, has_poses=False, camera=CAMERA, numbers=FRAMES):
    frames = list(recording.frames())
    assert [frame.stamp for frame in frames] == stamps
    assert recording.camera.intrinsics == pytest.approx(camera.intrinsics)
    for n, frame in zip(numbers, frames, strict=True):
        np.testing.assert_allclose(frame.image, shade(n), atol=6)
        np.testing.assert_allclose(frame.depth, 1 + n / 10, atol=1e-3)
        assert frame.odom_from_base is None
    if has_poses:
        assert recording.ground_truth.stamps.tolist() == stamps
        np.testing.assert_allclose(
            recording.ground_truth.poses[:, :3, :3], [np.eye(3)] * len(stamps), atol=1e-9
        )
        assert recording.ground_truth.positions[:, 0].tolist() == list(numbers)
    else:
        assert recording.ground_truth is None


def scanner_frame(n):
    pose = [1, 0, 0, n, 0, -1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 1]
    intrinsics = CAMERA.matrix.ravel().tolist()
    return json.dumps({"intrinsics": intrinsics, "cameraPoseARFrame": pose, "time": 5 + n / 10})


SENS_INFO = f"""m_versionNumber = 4
m_sensorName = StructureSensor (calibrated)
m_colorWidth = 64
m_colorHeight = 48
m_depthWidth = 16
m_depthHeight = 16
m_depthShift = 2000
m_calibrationColorIntrinsic = 60 0 31.5 0 0 61 23.5 0 0 0 1 0 0 0 0 1
m_calibrationDepthIntrinsic = 12 0 7.5 0 0 16 7.5 0 0 0 1 0 0 0 0 1
m_calibrationDepthExtrinsic = {" ".join(POSE.format(n=0).split())}
m_frames.size = 6
"""
INTRINSICS = dict(zip(("fx", "fy", "cx", "cy"), CAMERA.intrinsics, strict=True))
RECORD3D = {
    "w": 64,
    "h": 48,
    "dw": 16,
    "dh": 12,
    "K": CAMERA.matrix.T.ravel().tolist(),
    "frameTimestamps": [5 + n / 10 for n in FRAMES],
    "poses": [[1, 0, 0, 0, n, 0, 0] for n in FRAMES],
}
LAYOUTS = {
    "Open3D": (
        {"color/{n:06}.jpg": shade, "depth/{n:06}.png": depth},
        {
            "camera_intrinsic.json": OPEN3D,
            "trajectory.log": "".join(f"{n} {n} {n + 1}\n{POSE.format(n=n)}" for n in FRAMES),
        },
        {"has_poses": True},
    ),
    "ScanNet": (
        {"color/{n}0.jpg": shade, "depth/{n}0.png": small, "pose/{n}0.txt": POSE},
        {
            "intrinsic/intrinsic_color.txt": matrix(size=4),
            "intrinsic/intrinsic_depth.txt": matrix(CAMERA.scaled(0.25), size=4),
            "intrinsic/extrinsic_depth.txt": POSE.format(n=0),
        },
        {"has_poses": True},
    ),
    "7-Scenes": (
        {
            "seq-01/frame-{n:06}.color.png": shade,
            "seq-01/frame-{n:06}.depth.png": depth,
            "seq-01/frame-{n:06}.pose.txt": POSE,
        },
        {},
        {"has_poses": True, "camera": Camera(640, 480, 585, 585, 320, 240).scaled(0.1)},
    ),
    "BundleFusion": (
        {
            "frame-{n:06}.color.jpg": shade,
            "frame-{n:06}.depth.png": lambda n: depth(n, 2000, (16, 16)),
        },
        {"info.txt": SENS_INFO},
        {},
    ),
    "Replica": (
        {
            "room0/results/frame{n:06}.jpg": shade,
            "room0/results/depth{n:06}.png": lambda n: depth(n, 6553.5),
        },
        {
            "cam_params.json": json.dumps(
                {"camera": INTRINSICS | {"w": 64, "h": 48, "scale": 6553.5}}
            ),
            "room0/traj.txt": "\n".join(" ".join(POSE.format(n=n).split()) for n in FRAMES),
        },
        {"has_poses": True},
    ),
    "ARKitScenes": (
        {
            "7_frames/lowres_wide/7_{t:.3f}.png": shade,
            "7_frames/lowres_depth/7_{t:.3f}.png": depth,
            "7_frames/lowres_wide_intrinsics/7_{t:.3f}.pincam": "64 48 60 61 31.5 23.5",
        },
        {"7_frames/lowres_wide.traj": "".join(f"5.{n}0004 0 0 0 {-n} 0 0\n" for n in FRAMES)},
        {"has_poses": True, "stamps": AT_10_HZ},
    ),
    "3D Scanner App": (
        {
            "frame_{n:05}.jpg": shade,
            "depth_{n:05}.png": small,
            "conf_{n:05}.png": shade,
            "frame_{n:05}.json": scanner_frame,
        },
        {"info.json": '{"title": "scan"}'},
        {"has_poses": True, "stamps": AT_10_HZ},
    ),
    "Record3D": (
        {"rgb/{n}.jpg": shade, "depth/{n}.exr": lambda n: small(n) / 1000},
        {"metadata.json": json.dumps(RECORD3D)},
        {"has_poses": True, "stamps": AT_10_HZ},
    ),
    "Record3D's archive": (
        {"rgbd/{n}.jpg": shade, "rgbd/{n}.depth": lambda n: small(n) / 1000, "rgbd/{n}.conf": "x"},
        {"metadata": json.dumps(RECORD3D)},
        {"has_poses": True, "stamps": AT_10_HZ},
    ),
    "Polycam": (
        {
            "keyframes/images/{us}.jpg": shade,
            "keyframes/depth/{us}.png": small,
            "keyframes/cameras/{us}.json": lambda _: json.dumps(
                INTRINSICS | {"width": 64, "height": 48}
            ),
        },
        {"thumbnail.jpg": shade(0)},
        {},
    ),
    "SUN3D": (
        {"image/{n:07}-{us:012}.jpg": shade, "depth/{n:07}-{us:012}.png": lambda n: depth(n) << 3},
        {"intrinsics.txt": matrix()},
        {"stamps": AT_10_HZ},
    ),
    "Redwood": (
        {"rgb/{n:07}-{us:012}.jpg": shade, "depth/{n:07}-{us:012}.png": depth},
        {},
        {"stamps": AT_10_HZ, "camera": Camera(640, 480, 525, 525, 319.5, 239.5).scaled(0.1)},
    ),
    "ETH3D": (
        {"rgb/{t}.png": shade, "depth/{t}.png": lambda n: depth(n, 5000)},
        {"calibration.txt": "60 61 31.5 23.5"}
        | {f"{k}.txt": "".join(f"5.{n} {k}/5.{n}.png\n" for n in FRAMES) for k in ("rgb", "depth")},
        {"stamps": AT_10_HZ},
    ),
    "TUM with no lists": (
        {
            "rgbd_dataset_freiburg9/rgb/{t}.png": shade,
            "rgbd_dataset_freiburg9/depth/{t}.png": lambda n: depth(n, 5000),
        },
        {"camera.yaml": OPEN3D},
        {"stamps": AT_10_HZ},
    ),
    "arrays beside their pictures": (
        {
            "RGB/img{n}.png": shade,
            "Depth/img{n}.png": shade,
            "Depth/img{n}.npy": lambda n: depth(n) / 1000,
        },
        {"cam_K.txt": matrix()},
        {},
    ),
    "aligned and raw depth": (
        {
            "images/{n}.png": shade,
            "aligned_depth/{n}.png": depth,
            "depth/{n}.png": lambda n: depth(9),
        },
        {"color_intrinsics.json": OPEN3D, "depth_intrinsics.json": matrix(replace(CAMERA, fx=40))},
        {},
    ),
    "side by side": (
        {"rgb_{n}.png": shade, "depth_{n}.png": depth, "ir_{n}.png": depth},
        {"intrinsics.csv": matrix(separator=",")},
        {},
    ),
    "by suffix": ({"{n}.jpg": shade, "{n}.png": depth}, {"K.txt": matrix()}, {}),
    "by unlike times": (
        {"rgb/{n}07.png": shade, "depth/{n}31.png": depth},
        {"K.txt": matrix()},
        {},
    ),
    "by order": ({"rgb/{n}.png": shade, "depth/7{n}.png": depth}, {"K.txt": matrix()}, {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_frames_with_no_setting(tmp_path, name):
    series, files, expected = LAYOUTS[name]
    check(open_recording(lay_out(tmp_path, series, files)), **expected)


@pytest.mark.parametrize("hidden", [0, 1])
def test_stray_scanners_video_whose_first_frame_may_be_hidden(tmp_path, hidden):
    rows = "".join(
        f"5.{n}, {n:06}, {n}, 0, 0, 0, 0, 0, 1, 60, 61, 31.5, 23.5, , \n" for n in FRAMES
    )
    files = {
        "camera_matrix.csv": matrix(separator=", "),
        "odometry.csv": f"timestamp, frame, x, y, z, qx, qy, qz, qw\n{rows}",
    }
    lay_out(tmp_path, {"depth/{n:06}.png": small, "confidence/{n:06}.png": shade}, files)
    video = cv2.VideoWriter(
        str(tmp_path / "rgb.mp4"), cv2.VideoWriter_fourcc(*"mp4v"), 60, (64, 48)
    )
    for n in FRAMES[hidden:]:
        video.write(shade(n))
    video.release()
    for path in (tmp_path, tmp_path / "rgb.mp4"):
        check(open_recording(path), AT_10_HZ[hidden:], has_poses=True, numbers=FRAMES[hidden:])


def test_a_missing_file_shifts_no_other_and_a_saturated_pixel_is_no_reading(tmp_path):
    lay_out(tmp_path, *LAYOUTS["Open3D"][:2])
    (tmp_path / "color/000001.jpg").unlink()
    (tmp_path / "depth/000003.png").unlink()
    save(tmp_path / "depth/000005.png", np.full((48, 64), 65535, np.uint16))
    depths = [None if f.depth is None else f.depth.max() for f in open_recording(tmp_path).frames()]
    assert depths == [1, pytest.approx(1.2), None, pytest.approx(1.4), 0]


def test_another_calibration_keeps_the_folders_depth_camera_and_scale(tmp_path):
    lay_out(tmp_path / "scan", *LAYOUTS["BundleFusion"][:2])
    save(tmp_path / "better.txt", matrix(better := replace(CAMERA, fx=62.0)))
    check(open_recording(tmp_path / "scan", calibration=tmp_path / "better.txt"), camera=better)


def test_damaged_poses_cost_only_the_reference(tmp_path):
    save(lay_out(tmp_path, *LAYOUTS["ScanNet"][:2]) / "pose/10.txt", "1 2 3")
    check(recording := open_recording(tmp_path))
    assert any("reference poses that come with the images cannot" in n for n in recording.notes)


def test_the_colour_folder_alone_points_to_its_depth(tmp_path):
    lay_out(tmp_path, *LAYOUTS["Open3D"][:2])
    recording = open_recording(tmp_path / "color", calibration=tmp_path / "camera_intrinsic.json")
    assert recording.unused == {"depth": f"it lies beside this folder; give {tmp_path}"}


@pytest.mark.parametrize(
    ("series", "files", "error", "cause"),
    [
        ({"depth/{n}.png": shade}, {}, InputError, "only a picture of depth.*8-bit"),
        ({"depth/{n}.exr": "data"}, {}, InputError, "none of the depth images.*EXR"),
        ({"depth/{n}.raw": "data"}, {}, InputError, "none of the depth images"),
        ({"depth/{n}.png": lambda n: depth(n, shape=(16, 16))}, {}, InputError, "16x16.*64x48"),
        ({"depth/7{n}.png": depth}, {"depth/99.png": depth(0)}, InputError, "numbered differently"),
        ({"depth/{n}.png": depth}, {"calib.txt": "50 50 32 24"}, NoCalibrationError, "different"),
        (
            {"depth/{n}.png": depth},
            {"K.txt": "1 2 3"},
            NoCalibrationError,
            r"K\.txt: its 3 numbers",
        ),
    ],
)
def test_what_is_ambiguous_or_unusable_is_named(tmp_path, series, files, error, cause):
    lay_out(tmp_path, {"rgb/{n}.png": shade} | series, {"K.txt": matrix()} | files)
    with pytest.raises(error, match=cause):
        open_recording(tmp_path)
    if error is InputError:
        assert open_recording(tmp_path, InputSettings(use_depth=False)).frame_count == 6


def test_several_recordings_are_listed(tmp_path):
    for name in ("a", "b"):
        lay_out(tmp_path / name, *LAYOUTS["Open3D"][:2])
    with pytest.raises(InputError, match="several recordings, such as a, b"):
        open_recording(tmp_path)
