"""The manhattan and particle modes in a stored map, on seeds that they were not tuned on."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import revisits
from plumbline_slam import InputError, System, load_map
from plumbline_slam.geometry import se2, se3
from plumbline_slam.map.sessions import sessions_of
from plumbline_slam.modes import load_mode
from plumbline_slam.modes.manhattan.stored_views import stored_views
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.place.sessions import Sessions
from plumbline_slam.vehicle.line_locator import LineLocator

SEED = 61
BOTH = pytest.mark.parametrize("mode", revisits.WHEELED)
READ = {
    "manhattan": "azimuths gists ground_from_camera line_axis line_covariance line_point "
    "node_height node_pose node_start node_stop sighting_ends sighting_line sighting_patch",
    "particle": "gists ground_from_camera segment_counts segment_ends segment_ids "
    "segment_nearness segment_patches segment_sigmas",
}


@cache
def visit(number, seed=SEED):
    made = revisits.simulated("flat", seed, number, duration=90)
    return replace(made, frame=cache(made.frame))


@cache
def known(mode):
    return revisits.Known.mapped(mode, visit(0))


@cache
def tracked(mode):
    """The structure and the mode's own pose, for the later visit's first frames."""
    chosen = load_mode(mode)
    stages = chosen.build(chosen.settings())
    structures = [stages.structure.handle(frame)[0] for frame in visit(1)[:30].frames()]
    return [(seen, stages.tracking.handle(seen)[0]) for seen in structures]


def small_map(mode):
    return load_map(Path(__file__).parents[1] / "maps" / f"{mode}_v2.npz")


def localiser_with(stored, **arrays):
    """None leaves an array out."""
    kept = {k: array for k, array in {**stored.mode_arrays, **arrays}.items() if array is not None}
    return System(stored.mode, map=replace(stored, mode_arrays=kept), localize=True)


@pytest.mark.slow
@BOTH
def test_a_darker_visit_on_other_lanes_is_found_and_found_again_when_carried(mode):
    made = revisits.kidnapping(known(mode), visit(1)[:60], visit(1)[130:210])
    assert made.was_localised
    assert made.after.is_off[0]
    assert made.noticed[1] < 3.0
    assert made.found[1] < 5.0
    assert not made.relapsed
    is_found = made.after.has_pose & ~made.after.is_off
    assert made.after.metres[is_found].max() < 0.15
    assert made.after.degrees[is_found].max() < 3.0
    assert made.after.is_inside[is_found].mean() > 0.85


@pytest.mark.slow
@BOTH
def test_another_flat_gives_no_pose(mode):
    assert not revisits.trial(known(mode), visit(1, SEED + 1)[:60]).has_pose.any()


def test_a_view_that_fits_two_places_gives_no_fix():
    once = stored_views(sessions_of(known("manhattan").map)[0])
    moved = replace(once, poses=se2.lifted((30.0, 0.0, 0.0)) @ once.poses)
    for sessions, is_found in (([once], True), ([moved], True), ([once, moved], False)):
        locator = LineLocator(Sessions(sessions))
        searches = (locator.search() for each in tracked("manhattan") if locator.hear(*each))
        assert any(searches) == is_found


@BOTH
def test_a_fix_follows_the_keyframes_when_a_run_is_moved(mode):
    stored, chosen = sessions_of(known(mode).map)[0], load_mode(mode)
    motion = se2.lifted((3.0, -2.0, 2.5))
    moved = replace(stored.keyframes, poses=motion @ stored.keyframes.poses)
    here, there = (chosen.locate(None, m)[0] for m in (stored, replace(stored, keyframes=moved)))
    truth, misses = known(mode).in_map(visit(1).truth.poses), []
    for (seen, own), true in zip(tracked(mode), truth, strict=False):
        if here.hear(seen, own) and there.hear(seen, own):
            first = here.refine(PoseMeasurement(true, 1e-3 * np.eye(6)))
            second = there.refine(PoseMeasurement(motion @ true, 1e-3 * np.eye(6)))
            if first and second:
                assert np.linalg.eigvalsh(second.covariance)[0] > 0
                step = se3.invert(motion @ first.map_from_camera) @ second.map_from_camera
                misses.append(se3.sizes(step))
    assert len(misses) > 5
    assert np.median(misses, axis=0).max() < 0.005


@BOTH
def test_a_missing_or_misshapen_array_is_named(mode):
    stored = small_map(mode)
    assert localiser_with(stored).feed(visit(1).frame(0)) is None
    for name in READ[mode].split():
        array = stored.mode_arrays[name]
        for wrong in (None, array[..., None], array.astype(str)):
            with pytest.raises(InputError, match=f"mode.{name} "):
                localiser_with(stored, **{name: wrong})


@pytest.mark.parametrize(
    ("mode", "name", "value"),
    [
        ("manhattan", "sighting_line", 10**6),
        ("manhattan", "line_axis", 99),
        ("manhattan", "node_start", -1),
        ("manhattan", "node_stop", 0),
        ("manhattan", "line_point", np.nan),
        ("particle", "segment_counts", 0),
        ("particle", "segment_nearness", np.inf),
    ],
)
def test_an_impossible_value_is_named(mode, name, value):
    stored = small_map(mode)
    with pytest.raises(InputError, match=f"mode.{name} "):
        localiser_with(stored, **{name: np.full_like(stored.mode_arrays[name], value)})
