"""Vanishing points against the particle filter's heading."""

import math

import numpy as np
import pytest

import scenes
import wheeled
from fault_kinds import FAULTS
from plumbline_slam.modes.particle.wall_check import WallCheck
from plumbline_slam.sim.simulation import SimSettings, Simulation
from plumbline_slam.structure.level_frames import SeenFrames


def turns(check, views, main=0.0, is_unconfirmed=False):
    """The degrees that it asks for, after a step of 0.1 m to each view of these azimuths."""
    asked = []
    for degrees in views:
        azimuths = np.radians(np.atleast_1d(degrees))
        check.move(0.1, is_unconfirmed)
        seen = SeenFrames(azimuths, np.full(len(azimuths), 0.005), np.ones(len(azimuths)))
        asked.append(round(math.degrees(check.see(seen, 0.0, main)), 6))
    return asked


@pytest.mark.parametrize("main", [0.0, math.nan], ids=["by the group", "by the latest views"])
def test_walls_that_turn_in_doubtful_steps_give_the_slip_once_it_has_ended(main):
    check = WallCheck()
    assert turns(check, [0, 90, 0, -90], main) == [0] * 4
    assert turns(check, [4, 8, 12, 102, 12], main, is_unconfirmed=True) == [0, 0, 0, 0, -12]
    assert check.disagree
    assert turns(check, [0], main) == [0]
    assert not check.disagree


def test_a_slip_that_was_furniture_is_taken_back():
    check = WallCheck()
    assert turns(check, [0, 0, 0, 9, 9, 9], is_unconfirmed=True)[-1] == -9
    assert turns(check, [0] * 20 + [-9] * 3)[-1] == 9


@pytest.mark.parametrize("before", [[(0, 9)] * 3, [0, 9, 9, 9]], ids=["beside", "in place of"])
def test_furniture_that_was_seen_with_no_slip_is_none_later(before):
    check = WallCheck()
    assert not any(turns(check, before) + turns(check, [9] * 6, is_unconfirmed=True))
    assert check.disagree


def test_a_curved_corridor_is_not_straightened():
    assert not any(turns(WallCheck(), 0.6 * np.arange(60), is_unconfirmed=True))


@pytest.mark.slow
def test_a_hard_slip_before_a_bare_wall_is_mended_and_no_loop_brings_it_back():
    simulation = Simulation("flat", 1711, SimSettings(duration=62))
    slipped = FAULTS["slip"].applied(list(simulation.frames()), 44.0)
    online, truth = scenes.mapped(slipped, mode="particle").online, simulation.ground_truth
    ahead = [each.poses[:, 0, 2] + 1j * each.poses[:, 1, 2] for each in (online, truth)]
    errors = ahead[0] / ahead[1]
    assert np.degrees(np.abs(np.angle(errors[146:] / errors[131]))).max() < 4


@pytest.mark.slow
def test_in_steps_of_half_a_metre_the_heading_does_not_run_away():
    simulation = Simulation("block", 1704, SimSettings(speed=4, duration=36))
    result = scenes.mapped(simulation.frames(), mode="particle")
    assert wheeled.heading_error(result.trajectory, simulation.ground_truth) < 0.5
