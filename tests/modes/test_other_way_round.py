"""The one-camera modes in a corridor that was mapped facing the other way."""

import math
from functools import cache

import numpy as np
import pytest

import guesses
import revisits

pytestmark = pytest.mark.slow
SEED = 1101
WORLDS = {
    "manhattan": ("block", {"duration": 50}),
    "particle": ("block", {"duration": 50}),
    "wall_floor": ("halls", {"rate": 4, "duration": 24}),
}


@cache
def corridor(mode):
    world, settings = WORLDS[mode]
    known = revisits.Known.mapped(mode, revisits.simulated(world, SEED, **settings))
    return known, guesses.other_way_round(world, SEED, **settings)


@pytest.mark.parametrize("mode", WORLDS)
def test_a_rough_guess_is_put_right_and_confirmed(mode):
    known, back = corridor(mode)
    guess = guesses.true_start(known, back, (0.3, 0.2, 0.1))
    lap, is_confirmed = guesses.followed(known, back, guess)
    assert lap.has_pose.all()
    assert lap.metres[0] > 0.3
    assert is_confirmed[len(back) * 2 // 3 :].all()
    # wall_floor misses 0.1 m this way round; see docs/benchmarks.md.
    assert np.median(lap.metres[is_confirmed]) < (0.2 if mode == "wall_floor" else 0.1)


def test_the_lap_extends_the_map():
    errors, added = guesses.extended(*corridor("manhattan"))
    assert added > 50
    assert np.quantile(errors, 0.95) < 0.1


@pytest.mark.parametrize("error", [(3.0, 0.0, 0.0), (0.0, 0.0, math.pi)])
def test_a_wrong_guess_is_not_confirmed(error):
    known, back = corridor("manhattan")
    part = back[len(back) // 4 :]
    lap, is_confirmed = guesses.followed(known, part, guesses.true_start(known, part, error))
    assert lap.is_off[0]
    assert not (lap.is_off & is_confirmed).any()
