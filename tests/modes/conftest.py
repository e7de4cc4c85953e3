from functools import cache

import pytest

from plumbline_slam.sim.simulation import SimSettings, Simulation


@cache
def _simulated(world, seed, **settings):
    simulation = Simulation(world, seed, SimSettings(width=320, height=240, **settings))
    return simulation, tuple(simulation.frames())


@pytest.fixture(scope="session")
def simulated():
    """A small simulation and its frames, rendered once."""
    return _simulated


@pytest.fixture(scope="session")
def room():
    return _simulated("room", 21, rate=10)
