"""The silent faults, at the level of frames."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inspecting import captured, delayed, findings, mirrored, misread, remounted, without
from plumbline_slam import Camera, Frame
from plumbline_slam.diagnosis import checker as checker_module
from plumbline_slam.diagnosis.checker import Checker
from plumbline_slam.diagnosis.findings import Verdict
from plumbline_slam.geometry import se3
from plumbline_slam.io.settings import InputSettings
from turning import turning_robot

BODY, TWICE = se3.BODY_FROM_OPTICAL.T, se3.BODY_FROM_OPTICAL
AIDS = [(), ("odom_from_base",), ("odom_from_base", "base_from_camera")]


@pytest.fixture(scope="module")
def frames():
    return turning_robot()[0]


@pytest.fixture(scope="module")
def mono(frames):
    return without(frames, "depth")


def faults(found):
    return [check for check, each in found.items() if each.is_fault]


def turned(degrees):
    return se3.from_vector(np.radians([0, 0, 0, *degrees]))


@pytest.mark.parametrize("unused", [(), ("depth",)])
def test_clean_frames_pass_every_check(frames, unused):
    found = findings(without(frames, *unused))
    assert [each.verdict for each in found.values()] == [Verdict.OK] * (4 - len(unused))


@pytest.mark.parametrize("lacking", AIDS)
@pytest.mark.parametrize(("units", "read_as"), [(5000, 1000), (1000, 5000), (1000, 1), (1, 1000)])
def test_depth_in_another_unit_is_given_its_setting(frames, lacking, units, read_as):
    found = findings(misread(without(frames[:30], *lacking), units, read_as), read_as)
    assert faults(found) == ["depth_scale"]
    assert found["depth_scale"].cure == {"input.depth_units_per_metre": str(units)}


def test_the_floor_or_the_odometry_tells_a_dolls_house_from_a_wrong_unit(frames):
    def shrunk(pose):
        return se3.compose(pose[:3, :3], pose[:3, 3] / 5)

    small = [
        replace(
            f, odom_from_base=shrunk(f.odom_from_base), base_from_camera=shrunk(f.base_from_camera)
        )
        for f in misread(frames[:30], 1, 5)
    ]
    verdicts = [findings(without(small, *lacking), 5000)["depth_scale"].verdict for lacking in AIDS]
    assert verdicts == [Verdict.OK, Verdict.OK, Verdict.FAULT]


def test_odometry_in_millimetres_is_not_blamed_on_the_depth(frames):
    poses = [se3.compose(f.odom_from_base[:3, :3], f.odom_from_base[:3, 3] * 1e3) for f in frames]
    found = findings([replace(f, odom_from_base=p) for f, p in zip(frames, poses, strict=True)])
    assert "Give the odometry in metres" in found["depth_scale"].text
    assert not found["depth_scale"].cure


def test_empty_depth_is_a_fault(frames):
    found = findings(without(misread(frames[:3], 0, 1), "odom_from_base"))["depth_scale"]
    assert found.is_fault
    assert found.figures["valid_share"] == 0


@pytest.mark.parametrize("lacking", AIDS[:2])
@pytest.mark.parametrize(("mix_up", "words"), [(BODY, "is a body frame"), (TWICE, "twice")])
def test_a_mixed_up_frame_is_given_the_true_mounting(mono, lacking, mix_up, words):
    found = findings(without(remounted(mono[:30], mix_up), *lacking))
    assert faults(found) == ["camera_frame"]
    finding = found["camera_frame"]
    assert words in finding.text
    assert finding.is_tentative == bool(lacking)
    cured = InputSettings(mounting=json.loads(finding.cure["input.mounting"]))
    assert np.allclose(cured.base_from_camera, mono[0].base_from_camera, atol=1e-3)


def test_a_camera_that_really_lies_on_its_side_is_believed_for_its_turns(mono):
    """It looks to the right, as a mounting with the optical turn twice would say."""
    camera = mono[0].camera
    portrait = Camera(camera.height, camera.width, camera.fy, camera.fx, camera.cy, camera.cx)
    sideways, roll = turned([0, 0, -90]), turned([0, 0, -90])
    frames = [
        replace(
            f,
            camera=portrait,
            image=np.ascontiguousarray(np.rot90(f.image, -1)),
            odom_from_base=f.odom_from_base @ sideways.T,
            base_from_camera=sideways @ f.base_from_camera @ roll,
        )
        for f in mono[:30]
    ]
    assert findings(frames)["camera_frame"].verdict is Verdict.OK
    assert findings(without(frames, "odom_from_base"))["camera_frame"].is_tentative


def test_a_mounting_that_is_far_off_is_told_with_its_angle(mono):
    found = findings(remounted(mono[:30], turned([50, 0, 0])))
    assert faults(found) == ["camera_frame"]
    assert 44 < int(found["camera_frame"].text.split(" degrees")[0].split()[-1]) < 53


def test_odometry_that_starts_at_an_optical_frame_is_told(mono):
    frames = [replace(f, odom_from_base=BODY @ f.odom_from_base) for f in mono[:30]]
    assert "has y for its vertical" in findings(frames)["camera_frame"].text


def test_opposite_turns_are_told_early_and_once(mono):
    checker = Checker(1000.0)
    told = [(n, each.check) for n, f in enumerate(mirrored(mono)) for each in checker.add(f)]
    assert [check for _, check in told] == ["turn_direction"]
    assert told[0][0] < len(mono) / 2


@pytest.mark.parametrize("delay", [-0.3, -0.025, 0.04, 0.15])
def test_a_delay_is_measured_to_a_few_milliseconds(mono, delay):
    # Odometry that is so early has missed the start of the only turn.
    tolerance = 0.008 if delay < -0.2 else 0.005
    found = findings(delayed(mono, turning_robot()[1], delay), odometry_delay=1.0)
    assert faults(found) == ["odometry_delay"]
    finding = found["odometry_delay"]
    assert float(finding.cure["input.odometry_delay"]) == pytest.approx(1 + delay, abs=tolerance)
    assert abs(finding.figures["delay"] - 1 - delay) < 3 * finding.figures["sigma"] < 0.03


def test_a_reset_a_gap_and_wild_values_in_the_odometry_raise_no_alarm(mono):
    restart = se3.invert(mono[30].odom_from_base)
    frames = mono[:30] + [replace(f, odom_from_base=restart @ f.odom_from_base) for f in mono[30:]]
    for index, pose in ((15, None), (16, np.full((4, 4), np.nan)), (22, turned([0, 0, 170]))):
        frames[index] = replace(frames[index], odom_from_base=pose)
    assert {each.verdict for each in findings(frames).values()} == {Verdict.OK}


def test_motion_that_does_not_show_a_fault_gives_cannot_tell(mono):
    steady = findings(delayed(mono, turning_robot()[1], 0.05)[15:40])
    assert steady["turn_direction"].verdict is Verdict.OK
    assert steady["odometry_delay"].verdict is Verdict.UNKNOWN
    still = [replace(mono[0], stamp=f.stamp) for f in mono]
    blank = [replace(f, image=np.full_like(f.image, 90)) for f in mirrored(mono)]
    for frames in (still, blank):
        found = findings(frames)
        assert found["turn_direction"].verdict is found["odometry_delay"].verdict is Verdict.UNKNOWN


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("jitter", [0.005, 0.008])
def test_noise_in_the_odometry_does_not_pass_for_a_delay(mono, seed, jitter):
    """Half a frame's delay would smooth it, and in a steady turn any delay might match it."""
    drift = np.zeros((len(mono), 6))
    drift[:, 5] = np.random.default_rng(seed).normal(0.0, jitter, len(mono)).cumsum()
    frames = [
        replace(frame, odom_from_base=frame.odom_from_base @ error)
        for frame, error in zip(mono, se3.from_vector(drift), strict=True)
    ]
    assert not faults(findings(frames))
    assert findings(frames[18:43])["odometry_delay"].verdict is Verdict.UNKNOWN


@pytest.mark.parametrize(("delay", "is_done"), [(0.0, True), (0.04, False)])
def test_a_brief_checker_stops_only_when_all_is_well(mono, delay, is_done):
    checker = Checker(1000.0, is_brief=True)
    told = [each for f in delayed(mono, turning_robot()[1], delay) for each in checker.add(f)]
    assert (checker.is_done, len(told)) == (is_done, int(not is_done))


def test_frames_of_a_robot_at_rest_are_not_even_reduced(mono, monkeypatch):
    reduced, checker = [], Checker(1000.0)
    monkeypatch.setattr(checker_module.Downsampler, "view", reduced.append)
    for frame in mono:
        checker.add(replace(mono[0], stamp=frame.stamp))
    assert (checker.frames, reduced) == (len(mono), [])


def test_the_checker_stops_at_its_bounds(mono, monkeypatch):
    monkeypatch.setattr(checker_module, "MAX_STEPS", 5)
    turning, bare = Checker(1000.0), Checker(1000.0)
    for second, frame in enumerate(mono):
        turning.add(frame)
        bare.add(Frame(second * 10**10, frame.camera, frame.image))
    assert turning.is_done
    assert bare.is_done
    assert max(turning.frames, bare.frames) < 12


@given(st.integers(1, 90), st.integers(1, 90), st.integers(0, 2**32 - 1))
def test_any_frames_give_findings(width, height, seed):
    rng, checker = np.random.default_rng(seed), Checker(1000.0)
    camera = Camera(width, height, *rng.uniform(1, 200, 2), *rng.uniform(-20, 100, 2))
    image = rng.integers(0, 256, (height, width), np.uint8)
    values = np.float32([0, np.nan, np.inf, -1, 1e-30, 1e30, 1, 2])
    for index in range(8):
        depth = rng.choice(values, (height, width)) if seed % 2 else None
        pose = se3.from_vector(rng.normal(0, 0.1, 6) * [*[10.0 ** rng.integers(12)] * 3, 1, 1, 1])
        checker.add(Frame(index * 10**8, camera, np.roll(image, index, 1), depth, pose, TWICE))
    found = checker.findings()
    assert "camera_frame" in [each.check for each in found]
    assert all(np.isfinite(value) for each in found for value in each.figures.values())


def test_a_delay_is_measured_in_real_images(public_data):
    frames, odometry = captured(public_data / "tum_fr1_rpy")
    frames = without(frames[:90], "depth")
    clean, late = (findings(delayed(frames, odometry, delay)) for delay in (0.0, 0.06))
    assert (faults(clean), faults(late)) == ([], ["odometry_delay"])
    first, second = (each["odometry_delay"].figures["delay"] for each in (clean, late))
    assert second - first == pytest.approx(0.06, abs=0.005)
