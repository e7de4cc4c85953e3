import numpy as np
import pytest

from plumbline_slam import InputError
from plumbline_slam.geometry import se3
from plumbline_slam.sim.drone import SPEED_LAG, TICK, Drone
from plumbline_slam.sim.drone_sensors import altimeter
from plumbline_slam.sim.flight import Flight
from plumbline_slam.sim.scene import Paint, SceneBuilder, placed
from plumbline_slam.sim.simulation import SimSettings, Simulation


def test_the_drone_follows_a_command_late_and_drifts_and_wobbles_without_one():
    driven, idle = (Drone((0.0, 0.0, np.pi / 2), np.random.default_rng(0)) for _ in range(2))
    states = []
    for _ in range(round(60 / TICK)):
        driven.tick(0.5, 0.0, 0.0)
        idle.tick(0.0, 0.0, 0.0)
        states.append(idle.state.copy())
    assert driven.state[:2] - idle.state[:2] == pytest.approx([0, 0.5 * (60 - SPEED_LAG)], abs=0.02)
    assert 0.05 < np.hypot(*idle.state[:2]) < 3.0
    assert np.degrees(np.std(states, axis=0)[4:]) == pytest.approx([1.5, 1.5], rel=0.25)


def test_its_odometry_is_a_fifth_short_and_its_attitude_good():
    simulation = Simulation("halls", 1)
    true, told = simulation.world_from_base[::50], simulation.odom_from_base[::50]
    lengths = [
        np.linalg.norm(np.diff(each[:, :2, 3], axis=0), axis=1).sum() for each in (true, told)
    ]
    assert (lengths[0] > 120, lengths[1] / lengths[0]) == (True, pytest.approx(0.8, abs=0.02))
    assert np.degrees(np.abs(true[:, 2, :3] - told[:, 2, :3]).max()) < 1.0


@pytest.mark.parametrize(("x", "pitch", "distance"), [(0, 0, 0.7), (1, 0, 1.0), (2, 0.3, 1.047)])
def test_the_altimeter_sees_the_floor_or_the_box_on_it(x, pitch, distance):
    rng = np.random.default_rng(0)
    builder = SceneBuilder(rng)
    builder.add_face(placed(0, 0, 0), (9, 9), Paint())
    builder.add_box(placed(0, 0, 0.15), (0.5, 0.5, 0.3), Paint())
    base, scene = se3.from_vector(np.array([x, 0, 1, 0, pitch, 0.0])), builder.build()
    readings = [altimeter(0, base, scene, rng).distances[0] for _ in range(99)]
    assert np.median(readings) == pytest.approx(distance, abs=0.005)


def test_gloss_changes_the_floor_alone():
    matt, glossy = (
        Simulation("halls", 1, SimSettings(gloss=gloss, duration=1)).frame(0).image.astype(int)
        for gloss in (0.0, 0.5)
    )
    np.testing.assert_array_equal(matt[:80], glossy[:80])
    assert np.abs(matt - glossy)[130:, 140:180].mean() > 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_course_is_long_has_corners_and_can_be_flown(seed):
    flight = Flight("course", seed)
    states = flight.simulation.world.route.states
    assert np.linalg.norm(np.diff(states[::50, :2], axis=0), axis=1).sum() > 32
    assert len(flight.simulation.world.walls) >= 8
    assert (flight.clearance >= 0.2, flight.has_arrived) == (True, False)
    flight.drone.state[:] = states[-1]
    assert flight.has_arrived


def test_a_flight_knows_when_it_has_touched_a_wall():
    flight = Flight("course", 0)
    for _ in range(60):
        flight.fly(0.0, 0.6, 0.0)
    assert flight.clearance < -0.2
    with pytest.raises(InputError, match="room has no drone"):
        Flight("room")
