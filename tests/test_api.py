from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import plumbline_slam
import virtual_object
from manual import DOCS, blocks
from plumbline_slam import Frame, InputError, System, open_recording
from scenes import CAMERA, mapped

ROOT = Path(__file__).resolve().parents[1]
BAG = ROOT / "rosbags" / "room"
FRAME = Frame(5, CAMERA, np.zeros((240, 320), np.uint8), np.ones((240, 320), np.float32))


def test_the_public_names_load_and_the_pages_example_saves_a_map(tmp_path, monkeypatch, capsys):
    assert all(getattr(plumbline_slam, name).__name__ == name for name in plumbline_slam.__all__)
    (tmp_path / "rosbags").symlink_to(BAG.parent)
    monkeypatch.chdir(tmp_path)
    exec(blocks(DOCS / "api.md", "python")[0], {})
    assert "32 poses" in capsys.readouterr().out
    assert len(plumbline_slam.load_map("room.npz").planes) >= 3


def test_reused_buffers_and_looks_at_the_map_change_nothing():
    frames = [
        replace(frame, image=frame.image[..., 1].copy())
        for frame in open_recording(BAG, duration=3).frames()
    ]
    system, image, depth = System(), frames[0].image.copy(), frames[0].depth.copy()
    assert system.pose is None
    for frame in frames:
        image[:], depth[:] = frame.image, frame.depth
        assert system.feed(replace(frame, image=image, depth=depth)) is system.pose
        system.map()
    result, plain = system.finish(), mapped(frames)
    assert (result.trajectory.poses == plain.trajectory.poses).all()
    assert (result.map.mode_arrays["images"] == plain.map.mode_arrays["images"]).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stamp": 0.5}, "integer nanoseconds"),
        ({"stamp": 4}, "must rise"),
        ({"image": np.zeros((240, 320))}, "needs uint8"),
        ({"image": np.zeros((120, 160), np.uint8)}, r"\(120, 160\)"),
        ({"depth": np.ones((240, 320), np.uint16)}, "floating-point metres"),
        ({"depth": np.ones((120, 160))}, "registered"),
        ({"camera": CAMERA.scaled(0.5)}, "size changed"),
        ({"base_from_camera": np.diag([1, 1, -1, 1])}, "base_from_camera must be a rigid"),
    ],
)
def test_a_bad_frame_is_refused_and_the_run_goes_on(change, cause):
    system = System()
    system.feed(replace(FRAME, stamp=4))
    with pytest.raises(InputError, match=cause):
        system.feed(replace(FRAME, **change))
    assert system.feed(FRAME).stamp == 5


@pytest.mark.slow
def test_the_virtual_object_stays_where_it_is_in_the_true_world():
    recording = open_recording(BAG)
    poses, drawn = [], 0
    for frame, camera_from_box in virtual_object.follow_box(recording.frames()):
        poses.append(recording.ground_truth.at(frame.stamp, 0) @ camera_from_box)
        image = virtual_object.draw(frame, camera_from_box)
        drawn += image is not None and (image != frame.image).any()
    poses = np.array(poses)
    assert len(poses) > 80
    assert drawn > 10
    assert np.ptp(poses[:, :3, 3], axis=0).max() < 0.03
    assert np.abs(poses[:, 2, 1]).min() > 0.999, "it hangs upright"
