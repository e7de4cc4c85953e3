"""Self-calibration: its derivatives, and the whole mode on cameras with known errors."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from plumbline_slam import open_recording
from plumbline_slam.cli.main import main
from plumbline_slam.frontend.rgbd import calibration as terms
from plumbline_slam.frontend.rgbd.alignment import align
from plumbline_slam.frontend.rgbd.template import template_of
from plumbline_slam.frontend.rgbd.view import pyramid
from plumbline_slam.geometry import se3
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.io.calibration.file import calibration_text
from plumbline_slam.modes.atlanta.edges import edge_from
from scenes import ROOM, camera_at, mapped, miscalibrated, pose_error, view_of

POSES = camera_at(), camera_at(0.4, 0.15, 1.3, yaw=0.2, pitch=0.2, roll=0.1)
VELOCITIES = (0.3, 0.1, -0.4, 0.5, -0.8, 0.2), (-0.2, 0.3, 0.5, -0.6, 0.7, -0.3)
ERRORS = {
    "depth bias": ([0, 1, 3], [0.006, 0.002, 0.003]),
    "focal length": (terms.FOCAL, 0.03),
    "depth zoom": (terms.DEPTH_ZOOM, 0.02),
    "depth shift": (terms.DEPTH_SHIFT, [0.02, -0.015]),
    "baseline": (terms.BASELINE, [0.04, -0.03]),
    "delay": (terms.DELAY, 0.01),
    "readout": ([terms.READOUT, terms.DEPTH_READOUT], 0.02),
    "depth scale": (terms.DEPTH_SCALE, 0.03),
}


@pytest.mark.parametrize("name", ERRORS)
def test_an_edge_predicts_what_an_error_of_the_sensor_does_to_it(name):
    error = np.zeros(terms.TERMS)
    error[ERRORS[name][0]] = ERRORS[name][1]
    key, view = (
        miscalibrated(view_of(ROOM, pose, noise=0.001), error, velocity)
        for pose, velocity in zip(POSES, VELOCITIES, strict=True)
    )
    key, view = (replace(v, timing=replace(v.timing, delay_sigma=1e-4)) for v in (key, view))
    template, levels, truth = template_of(key), pyramid(view), se3.invert(POSES[0]) @ POSES[1]
    fit = align(template, levels, truth)
    edge = edge_from((0, 1), template, levels, fit, fit.information)
    bent, mended = (pose_error(edge.poses_at(each)[0], truth)[0] for each in (0 * error, error))
    assert bent > 0.002
    assert mended < bent / 3


def test_a_good_sensor_is_left_exactly_as_it_was_given(room):
    result = mapped(room[1][:60])
    assert not result.map.mode_arrays["calibration"].any()
    assert not result.map.mode_arrays["depth_warp"].any()
    assert result.notes == ()


@pytest.mark.slow
def test_a_misregistered_late_depth_and_a_rolling_shutter_are_measured(simulated):
    faults = {"depth_focal_scale": 1.08, "depth_offset": 0.03, "depth_delay": 0.015}
    simulation, frames = simulated("room", 24, rate=15, duration=8, readout_time=0.03, **faults)
    result = mapped(frames)
    found = result.calibration
    assert found["focal_length_scale"] == 1
    assert found["depth_focal_length_scale"] == pytest.approx(1.08, abs=0.005)
    assert found["depth_offset"] == pytest.approx([0.03, 0], abs=0.005)
    assert found["depth_delay"] == pytest.approx(0.015, abs=0.003)
    assert found["readout_time"] == pytest.approx(0.03, abs=0.006)
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "wheels"), [(1.12, 1.0), (0.9, 1.0), (1.0, 1.12)])
def test_odometry_gives_the_depth_its_scale_unless_the_floor_blames_the_wheels(
    simulated, depth, wheels
):
    simulation, frames = simulated("ring", 25, rate=6, duration=12, odometry=True)
    stretch = np.ones((4, 4))
    stretch[:2, 3] = wheels
    result = mapped(
        replace(f, depth=f.depth * depth, odom_from_base=f.odom_from_base * stretch) for f in frames
    )
    assert result.calibration["depth_scale"] == pytest.approx(1 / depth, rel=0.035)
    assert compare(result.trajectory, simulation.ground_truth).ate < 0.08


@pytest.mark.slow
def test_a_focal_length_15_percent_off_is_found_told_and_written(public_data, tmp_path, capsys):
    folder = public_data / "tum_fr1_desk_half"
    true = open_recording(folder).camera
    (tmp_path / "wrong.yaml").write_text(calibration_text(true.refocused(0.85)))
    arguments = "run", folder, "--calib", tmp_path / "wrong.yaml", "--out", tmp_path / "out"
    assert main(list(map(str, arguments))) == 0
    assert "the focal length is +1" in capsys.readouterr().err
    written = open_recording(folder, calibration=tmp_path / "out/self_calibration.yaml").camera
    assert written.fx == pytest.approx(true.fx, rel=0.015)
    assert yaml.safe_load((tmp_path / "out/summary.json").read_text())["ate"] < 0.02
