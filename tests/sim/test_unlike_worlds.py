"""The settings that make a world unlike the usual one."""

import numpy as np
import pytest

from plumbline_slam import InputError
from plumbline_slam.sim.simulation import SimSettings, Simulation

TINY = {"width": 64, "height": 48, "duration": 1.0}


def width_at(place, walls):
    """The distances to the nearest wall and to the nearest that faces it, added."""
    starts, ends = np.array([[wall.start, wall.end] for wall in walls]).transpose(1, 0, 2)
    runs = ends - starts
    shares = (((place - starts) * runs).sum(axis=1) / (runs**2).sum(axis=1)).clip(0, 1)
    offsets = place - starts - shares[:, None] * runs
    gaps = np.linalg.norm(offsets, axis=1)
    return gaps.min() + gaps[offsets @ offsets[gaps.argmin()] < -0.9 * gaps * gaps.min()].min()


@pytest.mark.slow
@pytest.mark.parametrize("world", ["ring", "block", "circle", "course"])
def test_widening_adds_so_many_metres_to_a_corridor(world):
    usual, narrow = (Simulation(world, 3, SimSettings(**TINY, widening=m)) for m in (0.0, -0.6))
    route = usual.world.route
    places = route.driven(route.duration * np.linspace(0.1, 0.9, 9))[:, :2, 3]
    changes = [width_at(p, narrow.world.walls) - width_at(p, usual.world.walls) for p in places]
    assert np.median(changes) == pytest.approx(-0.6, abs=0.01)


@pytest.mark.parametrize(
    ("world", "settings", "cure"),
    [("room", {"widening": 1.0}, "ring"), ("ring", {"widening": -0.5, "visit": 1}, "visit=0")],
)
def test_a_widening_that_cannot_be_had_is_refused(world, settings, cure):
    with pytest.raises(InputError, match=cure):
        Simulation(world, 0, SimSettings(**settings))


def test_contrast_draws_every_colour_towards_mid_grey():
    exact = {**TINY, "image_noise": 0.0, "exposure_drift": 0.0}
    usual, faded = (
        Simulation("room", 3, SimSettings(**exact, contrast=share)).frame(0).image
        for share in (1.0, 0.25)
    )
    np.testing.assert_allclose(faded, 128 + 0.25 * (usual - 128.0), atol=1)
