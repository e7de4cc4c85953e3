import os
from fractions import Fraction

import av
import numpy as np
import pytest

from plumbline_slam.core.errors import InputError
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.file import write_calibration
from plumbline_slam.io.recording import NoCalibrationError, open_recording

LANDSCAPE = Camera(64, 48, 60.0, 60.0, 31.5, 23.5)
PORTRAIT = Camera(48, 64, 60.0, 60.0, 23.5, 31.5)
UNEVEN = (0, 40, 80, 200, 240, 320, 360, 400, 440, 480)
"""Milliseconds, as from a camera that drops frames."""
EVEN = tuple(range(0, 400, 40))


def picture(number):
    """Its number as its shade, and a white top left corner."""
    image = np.full((48, 64, 3), 20 * (number % 10), np.uint8)
    image[:16, :16] = 255
    return image


def write_video(path, codec="libx264", times=UNEVEN, anticlockwise=0, camera=LANDSCAPE):
    with av.open(str(path), "w") as container:
        pixels = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream = container.add_stream(codec, rate=25, width=64, height=48, pix_fmt=pixels)
        if anticlockwise:
            stream.set_display_rotation(anticlockwise)
        for number, time in enumerate(times):
            frame = av.VideoFrame.from_ndarray(picture(number), "bgr24")
            frame.pts, frame.time_base = time // 40, Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    if camera:
        write_calibration(path.with_name("camera.yaml"), camera)
    return path


def played(recording):
    """Each frame's milliseconds and number."""
    return [(f.stamp / 1e6, round(f.image[24:40, 24:40].mean() / 20)) for f in recording.frames()]


@pytest.mark.parametrize(
    ("name", "codec", "times"),
    [
        ("a.mp4", "libx264", UNEVEN),
        ("Vidéo 100%d.MOV", "libx264", UNEVEN),
        ("a.mkv", "libx264", UNEVEN),
        ("a.webm", "libvpx-vp9", UNEVEN),
        ("a.avi", "mjpeg", EVEN),
    ],
)
def test_every_frame_has_the_containers_stamp(tmp_path, name, codec, times):
    recording = open_recording(write_video(tmp_path / name, codec, times))
    assert (recording.name, recording.camera, recording.frame_count) == (name, LANDSCAPE, 10)
    assert (recording.has_depth, recording.has_odometry) == (False, False)
    assert played(recording) == played(recording) == list(zip(times, range(10), strict=True))
    assert len(recording.notes) == 1
    assert "calibration beside the video" in recording.notes[0]


def test_an_avi_with_reordered_frames_loses_none(tmp_path):
    times, numbers = np.transpose(
        played(open_recording(write_video(tmp_path / "a.avi", times=EVEN)))
    )
    assert numbers.tolist() == list(range(10))
    assert set(np.diff(times)) == {40}


def test_frames_that_trimming_hid_are_not_played(tmp_path):
    recording = open_recording(
        write_video(tmp_path / "a.mp4", times=np.subtract(EVEN, 120).tolist())
    )
    assert played(recording) == list(zip(EVEN, range(3, 10), strict=False))
    assert recording.frame_count == 7


def test_a_name_that_is_not_unicode(tmp_path):
    path = write_video(tmp_path / "a.mp4").rename(tmp_path / os.fsdecode(b"vid\xe9o.mp4"))
    assert len(played(open_recording(path))) == 10


def test_tags_that_are_not_unicode(tmp_path):
    path = write_video(tmp_path / "a.mkv")
    data = path.read_bytes()
    assert b"Lavf" in data
    path.write_bytes(data.replace(b"Lavf", b"L\xe9\xff\xfe"))
    assert len(played(open_recording(path))) == 10


def test_start_duration_and_calibration(tmp_path):
    write_calibration(tmp_path / "large.yaml", LANDSCAPE.scaled(2))
    path = write_video(tmp_path / "a.mp4", camera=PORTRAIT)
    recording = open_recording(path, calibration=tmp_path / "large.yaml", start=0.1, duration=0.25)
    assert played(recording) == [(200, 3), (240, 4), (320, 5)]
    assert recording.camera == LANDSCAPE


@pytest.mark.parametrize(
    ("anticlockwise", "camera", "turns"),
    [(90, PORTRAIT, 1), (180, LANDSCAPE, 2), (-90, PORTRAIT, 3), (-90, LANDSCAPE, 0)],
)
def test_a_phones_video_is_upright_unless_calibrated_as_stored(
    tmp_path, anticlockwise, camera, turns
):
    path = write_video(tmp_path / "a.mov", anticlockwise=anticlockwise, camera=camera)
    recording = open_recording(path)
    image = next(recording.frames()).image
    np.testing.assert_array_equal(image > 128, np.rot90(picture(0), turns) > 128)
    assert ("clockwise" if turns else "on its side") in recording.notes[1]


def test_a_video_that_was_cut_short_plays_as_far_as_it_goes(tmp_path, capfd):
    path = write_video(tmp_path / "a.mkv", "mjpeg", range(0, 4000, 40))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    recording = open_recording(path)
    frames = played(recording)
    assert len(frames) > 30
    assert frames == [(40 * n, n % 10) for n in range(len(frames))]
    assert "cut short" in recording.notes[1]
    assert capfd.readouterr().err == ""


def test_a_damaged_frame_costs_no_other(tmp_path):
    path = write_video(tmp_path / "a.mov", "mjpeg", EVEN)
    with av.open(str(path)) as container:
        start, size = [(packet.pos, packet.size) for packet in container.demux()][4]
    data = path.read_bytes()
    path.write_bytes(data[:start] + bytes(size) + data[start + size :])
    assert played(open_recording(path)) == [(40 * n, n) for n in range(10) if n != 4]


@pytest.mark.parametrize("kept", [0, 0.3])
def test_a_file_that_is_no_whole_video_gets_one_message(tmp_path, capfd, kept):
    path = write_video(tmp_path / "a.mp4")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(InputError, match="cannot be opened as a video"):
        open_recording(path)
    assert capfd.readouterr().err == ""


def test_no_calibration_is_an_error_of_its_own(tmp_path):
    with pytest.raises(NoCalibrationError, match="--calib"):
        open_recording(write_video(tmp_path / "a.mp4", camera=None))
