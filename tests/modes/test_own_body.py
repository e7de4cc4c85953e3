"""Every mode with a part of the robot, or a person who keeps pace, in view."""

from dataclasses import replace

import numpy as np
import pytest

from bodies import DECK, MAST, PERSON
from plumbline_slam import System, TrackingState, open_recording
from plumbline_slam.geometry.trajectory import compare
from plumbline_slam.sim.simulation import SimSettings, Simulation
from running import fed

SMALL = {"width": 320, "height": 240}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "world", "sensors", "body", "most"),
    [
        ("atlanta", "room", SMALL | {"duration": 5.0}, DECK, 0.004),
        ("manhattan", "flat", {"duration": 60.0}, MAST, 0.02),
        ("chessboard", "tour", {"rate": 15.0, "duration": 9.0}, DECK, 0.02),
    ],
)
def test_a_body_that_would_spoil_the_path_is_ignored(mode, world, sensors, body, most):
    simulation = Simulation(world, 5, SimSettings(**sensors))
    frames = list(map(body.painted, simulation.frames()))
    board = {"board.square": 0.04} if mode == "chessboard" else {}
    found, unfound = (
        compare(fed(System(mode, board | each), frames).trajectory, simulation.ground_truth).ate
        for each in ({}, {"structure.find_body": False})
    )
    assert found < most < unfound


@pytest.mark.slow
def test_a_deck_leaves_a_real_corridor_s_path_as_it_was(public_data):
    frames = list(open_recording(public_data / "icsl_corridor", duration=20.0).frames())
    clean, decked = (fed(System(), each) for each in (frames, map(DECK.painted, frames)))
    # The deck hides the nearest floor. Unmasked, it would put the path metres off.
    assert compare(decked.trajectory, clean.trajectory).ate < 0.1
    assert any(note.startswith("Something moves with the camera") for note in decked.notes)


@pytest.mark.slow
def test_a_person_who_is_there_from_the_first_frame_does_not_hold_the_pose(public_data):
    recording = open_recording(public_data / "tum_fr3_notex_far")
    frames = (PERSON.painted(f) if i < 120 else f for i, f in enumerate(recording.frames()))
    result = fed(System(), frames)
    assert compare(result.online, recording.ground_truth).ate < 0.04
    assert np.mean(result.states == TrackingState.GOOD) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "world"), [("manhattan", "flat"), ("particle", "flat"), ("wall_floor", "course")]
)
def test_what_lies_under_a_given_mask_changes_nothing(mode, world):
    frames = list(
        Simulation(
            world, 5, SimSettings(duration=6.0, ranges="none" if world == "flat" else "down")
        ).frames()
    )
    given = [replace(frame, mask=DECK.mask(frame)) for frame in frames]
    settings = {"structure.find_body": False}
    bare, decked = (fed(System(mode, settings), each) for each in (given, map(DECK.painted, given)))
    assert np.array_equal(bare.trajectory.poses, decked.trajectory.poses)
    assert np.array_equal(bare.map.grid.cells, decked.map.grid.cells)
