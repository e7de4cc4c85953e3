"""The setting `input.mask`: black is ignored, however the image was saved."""

import cv2
import numpy as np
import pytest

from live_robot import Robot
from plumbline_slam import Camera, InputError, InputSettings, open_recording
from plumbline_slam.cli.main import main
from plumbline_slam.io.mask_file import MaskFile
from plumbline_slam.live.frame_decoder import FrameDecoder

CAMERA = Camera(64, 48, 50.0, 50.0, 31.5, 23.5)
IGNORED = np.broadcast_to(np.arange(48)[:, None] >= 40, (48, 64))
GREY = np.where(IGNORED, 0, 255).astype(np.uint8)
NONE, ALL = np.zeros_like(GREY), np.full_like(GREY, 255)


def saved(folder, pixels, name="mask.png", flags=()):
    assert cv2.imwrite(str(folder / name), pixels, flags)
    return str(folder / name)


FORMS = {
    "grey": (GREY,),
    "one bit": (GREY, "mask.png", (cv2.IMWRITE_PNG_BILEVEL, 1)),
    "zeros and ones": (GREY // 255,),
    "16 bits": (GREY.astype(np.uint16) * 257,),
    "floats": (GREY.astype(np.float32) / 255, "mask.tiff"),
    "colour": (np.dstack([GREY] * 3), "mask.bmp"),
    "red on black": (np.dstack([NONE, NONE, GREY]),),
    "opaque": (np.dstack([GREY] * 3 + [ALL]),),
    "black on a clear layer": (np.dstack([NONE] * 3 + [255 - GREY]),),
    "jpeg": (GREY, "mask.jpg", (cv2.IMWRITE_JPEG_QUALITY, 30)),
    "pgm": (GREY, "mask.pgm"),
    "larger": (GREY.repeat(5, axis=0).repeat(5, axis=1),),
    "smaller": (GREY[::2, ::2],),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_mask(tmp_path, form):
    file = MaskFile(saved(tmp_path, *FORMS[form]))
    assert np.array_equal(file.fitted(CAMERA), IGNORED)
    assert file.fitted(CAMERA) is file.fitted(CAMERA)


@pytest.mark.parametrize(
    ("pixels", "cause"),
    [
        (NONE, "all black"),
        (GREY[:36], "is 64x36, but the images are 64x48"),
        (np.tile(np.arange(0, 256, 4, np.uint8), (48, 1)), "neither black nor white"),
        (np.dstack([ALL] * 3 + [GREY]), "transparent counts as white"),
    ],
)
def test_an_image_that_is_no_mask_for_this_camera_is_refused(tmp_path, pixels, cause):
    with pytest.raises(InputError, match=f"input.mask: .*mask.png.*{cause}"):
        MaskFile(saved(tmp_path, pixels)).fitted(CAMERA)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("gone.png", "cannot read"), ("notes.png", "not a whole PNG"), (".", "is a folder")],
)
def test_a_file_that_is_no_image_is_refused(tmp_path, name, cause):
    (tmp_path / "notes.png").write_text("the deck")
    with pytest.raises(InputError, match=f"input.mask: .*{cause}"):
        MaskFile(str(tmp_path / name))


def test_a_recording_s_frames_have_the_mask(tmp_path, capsys):
    folder, sets = tmp_path / "in", ["--set=width=64", "--set=height=48", "--set=duration=0.2"]
    assert main(["sim", "room", "--out", str(folder), "--format", "tum", *sets]) == 0
    first, *others = open_recording(folder, InputSettings(mask=saved(tmp_path, GREY))).frames()
    assert np.array_equal(first.mask, IGNORED)
    assert {id(frame.mask) for frame in others} == {id(first.mask)}
    wrong = f"--set=input.mask={saved(tmp_path, GREY[:36])}"
    assert main(["run", str(folder), "--out", str(tmp_path / "out"), wrong]) == 2
    assert "another aspect" in capsys.readouterr().err


def test_the_nodes_frames_have_the_mask(tmp_path):
    robot = Robot()
    robot.decoder = FrameDecoder(InputSettings(), print, mask=MaskFile(saved(tmp_path, GREY)))
    frames = robot.drive(range(3)).frames
    assert np.array_equal(frames[0].mask, IGNORED)
    assert frames[1].mask is frames[0].mask
