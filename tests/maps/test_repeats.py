from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import revisits
from localising import map_bytes
from plumbline_slam import InputError, System, load_map
from plumbline_slam.core.arrays import rows_of
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.repeats import are_repeats
from plumbline_slam.map.selection import Selection
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes import load_mode
from plumbline_slam.modes.chessboard.stored_keyframes import unit_sigmas


def round_a_circle(laps, step, radius=2.0, sense=1):
    turns = sense * np.arange(0.0, laps * 2 * np.pi, step / radius)
    places = [(radius * np.cos(t), radius * np.sin(t), t + sense * np.pi / 2) for t in turns]
    return np.array([se2.lifted(place) for place in places]) @ se3.BODY_FROM_OPTICAL


def both_versions(mode):
    """The same run, whole and thinned, and which of its keyframes were kept."""
    whole, thin = (load_map(Path(__file__).with_name(f"{mode}_v{n}.npz")) for n in (3, 4))
    return sessions_of(whole)[1], sessions_of(thin)[1], thin.mode_arrays["run2.kept"]


@pytest.mark.parametrize("step", [0.03, 0.1, 0.37, 0.6])
def test_only_the_first_of_ten_laps_is_kept_however_dense_its_keyframes(step):
    kept = np.flatnonzero(~are_repeats(round_a_circle(10, step)))
    assert kept.tolist() == list(range(len(kept)))
    assert 4 * np.pi - 0.8 < step * len(kept) < 4 * np.pi + step


def test_the_way_back_and_a_lane_beside_are_other_views():
    there = round_a_circle(0.9, 0.1)
    for other in round_a_circle(0.9, 0.1, sense=-1), round_a_circle(0.9, 0.1, radius=2.4):
        assert not are_repeats(np.concatenate([there, other])).any()


def test_a_later_run_keeps_its_first_view_and_those_that_are_new():
    poses = round_a_circle(0.9, 0.1)
    kept = np.flatnonzero(~are_repeats(poses, poses[:50]))
    assert kept.tolist() == [0, *range(52, len(poses))]


def measured_by(run, keyframe):
    """What a keyframe saw, found by following the indices of docs/reference/formats.md."""
    arrays = run.mode_arrays

    def counted(counts, name):
        return np.split(arrays[name], arrays[counts].cumsum())[keyframe]

    if run.mode == "atlanta":
        own = arrays["sighting_keyframes"] == keyframe
        return [arrays["inverse_depths"][keyframe], arrays["sighting_coefficients"][own]]
    if run.mode == "chessboard":
        own = arrays["depth_keyframes"] == keyframe
        return [arrays[n][keyframe] for n in ("images", "keyframe_scales")], arrays["depth_pixels"][
            own
        ]
    rays = counted("ray_counts", "ray_distances")
    if run.mode == "particle":
        return [rays, arrays["gists"][keyframe], counted("segment_counts", "segment_ends")]
    own = np.flatnonzero(arrays["sighting_node"] == keyframe)
    assert (own == arrays["node_start"][keyframe] + np.arange(len(own))).all()
    if run.mode == "wall_floor":
        marks = arrays["landmark_pose"][arrays["sighting_landmark"][own]]
        return [rays, arrays["thumbnails"][keyframe], marks]
    lines = arrays["sighting_line"][own]
    assert arrays["node_stop"][keyframe] - arrays["node_start"][keyframe] == len(own)
    return [rays, arrays["sighting_patch"][own], arrays["line_point"][lines[lines >= 0]]]


@pytest.mark.parametrize("mode", ["atlanta", "manhattan", "wall_floor", "chessboard", "particle"])
def test_a_kept_keyframe_has_the_same_measurements_as_before(mode):
    whole, stored, kept = both_versions(mode)
    selection = Selection(whole, np.isin(np.arange(len(whole.keyframes)), kept))
    load_mode(mode).thin(selection)
    for thinned in stored, replace(stored, mode_arrays=selection.arrays):
        assert map_bytes(thinned) < map_bytes(whole)
        for number, keyframe in enumerate(kept):
            np.testing.assert_equal(measured_by(thinned, number), measured_by(whole, keyframe))


def test_a_keyframe_stays_as_sure_of_its_unit_when_those_before_it_go():
    whole = both_versions("chessboard")[0]
    kept = np.arange(len(whole.keyframes)) != 1
    load_mode("chessboard").thin(selection := Selection(whole, kept))
    thinned = replace(whole, keyframes=rows_of(whole.keyframes, kept), mode_arrays=selection.arrays)
    assert unit_sigmas(whole).max() > 0
    assert unit_sigmas(thinned).tolist() == unit_sigmas(whole)[kept].tolist()


@pytest.mark.parametrize("kept", [[], [-1], [0, 0], [2, 1], [0, 99], [0.0], [[0]]])
def test_a_list_of_kept_keyframes_that_is_wrong_is_refused(kept):
    whole = both_versions("particle")[0]
    damaged = replace(whole, mode_arrays={**whole.mode_arrays, "kept": np.array(kept)})
    with pytest.raises(InputError, match=r"mode\.kept"):
        System("particle", map=damaged, localize=True)


@pytest.mark.slow
def test_further_laps_do_not_grow_the_map_and_it_still_localises():
    sensor = {"width": 160, "height": 120, "rate": 5}
    # With a loop, tracking would go on to the old keyframes, and leave nothing to thin.
    system = System(settings={"loops.enabled": False})
    laps = revisits.lapped("room", 22, 3, **sensor)
    for frame in laps[: len(laps) // 3].frames():
        system.feed(frame)
    one = system.map()
    three = revisits.run(system, laps[len(laps) // 3 :]).map
    assert len(three.keyframes) > 2 * len(one.keyframes), "else this shows nothing"
    assert map_bytes(three) < 1.2 * map_bytes(one)
    known = revisits.Known(three, laps.truth)
    tried = revisits.trials(known, revisits.simulated("room", 22, 1, **sensor), 3, length=0.7)
    assert revisits.summary(tried, revisits.WITH_DEPTH)["and within the errors"] == 3
