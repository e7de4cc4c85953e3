"""The pilot: on made-up surroundings, and in closed loop on rendered images."""

from dataclasses import replace

import numpy as np
import pytest

import flown
from plumbline_slam.modes.wall_floor.messages import Surroundings
from plumbline_slam.modes.wall_floor.pilot import Command, Phase, Pilot
from plumbline_slam.modes.wall_floor.settings import PilotSettings
from plumbline_slam.sim.flight import Flight

CORRIDOR = Surroundings(0, np.zeros(3), 0.0, True, np.ones(2), np.full(2, 6.0), 8.0, True, np.nan)


def flying(**settings):
    """A function from changes of the corridor to the command after so many frames of it."""
    pilot, stamps = Pilot(PilotSettings(**settings)), iter(range(10**8, 10**12, 10**8))

    def steer(frames=1, **changes):
        arounds = (replace(CORRIDOR, stamp=next(stamps), **changes) for _ in range(frames))
        return [pilot.steer(around) for around in arounds][-1]

    assert steer(10) == Command(pilot._settings.max_speed, 0.0, 0.0)
    return steer, pilot


def test_it_steers_to_the_middle_and_to_the_vista_within_its_caps():
    steer, _ = flying(max_speed=0.4, max_turn_degrees=5.0)
    command = steer(sides=np.array([2.5, 0.4]), vista=-0.15)
    assert command.left > command.forward > 0
    assert np.hypot(*command[:2]) == pytest.approx(0.4)
    assert command.turn == pytest.approx(np.radians(-5.0))


def test_wheels_turn_towards_the_middle():
    command = flying(sideways=False)[0](sides=np.array([1.3, 0.7]))
    assert (command.forward, command.left, command.turn > 0) == (0.6, 0.0, True)


def test_it_slows_for_a_wall_and_turns_to_the_side_whose_wall_ends():
    steer, pilot = flying()
    near = {"side_ends": np.array([3.0, 1.0])}
    assert steer(10, clear=3.0, **near).forward == 0.6
    blind = {"clear": np.nan, "has_walls": False, **near}
    assert steer(pose=np.array([1.6, 0, 0]), **blind).forward == pytest.approx(0.28)
    command = steer(2, pose=np.array([2.0, 0, 0]), **blind)
    assert (pilot.phase, command.turn) == (Phase.LOOKING, pytest.approx(-np.pi / 4))


def test_it_does_not_fly_on_in_the_dark():
    assert flying()[0](8, clear=np.nan, has_walls=False) == Command()


def test_a_far_edge_with_no_walls_beside_it_is_no_corridor():
    pilot = Pilot(PilotSettings())
    picture = replace(CORRIDOR, has_walls=False)
    commands = [pilot.steer(replace(picture, stamp=k * 10**8)) for k in range(1, 20)]
    assert {command.forward for command in commands} == {0.0}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "settings"), [(71, {}), (72, {"sideways": False})])
def test_it_takes_every_corner_and_stops_at_the_dead_end(seed, settings):
    flight = Flight("course", seed)
    log = flown.piloted(flight, **settings)
    assert flight.has_arrived
    assert flight.clearance > 0.1
    assert flight.drone.time < flown.TIME_LIMIT
    assert np.isfinite([around.vista for _, around in log]).mean() > 0.2


@pytest.mark.slow
def test_it_turns_back_at_a_dead_end_if_told_to():
    flight = Flight("course", 73)
    end = flight.simulation.world.route.states[-1]
    ahead = np.array([np.cos(end[3]), np.sin(end[3])])
    flight.drone.state[[0, 1, 3]] = *(end[:2] - 5 * ahead), end[3]
    log = flown.piloted(flight, seconds=35, turn_back=True)
    along = np.array([state[:2] - end[:2] for state, _ in log]) @ ahead
    assert (along.max() > -1, along[-1] < -4, flight.clearance > 0) == (True, True, True)
