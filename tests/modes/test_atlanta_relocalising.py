"""The `atlanta` mode in stored maps of real recordings."""

from dataclasses import replace
from itertools import islice

import pytest

from relocalising import Stretch, gets_fix, localised, mapped

DESK, KITCHEN = ("tum_fr1_desk_half", 11), ("redkitchen_half", 20)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "later", "start", "least"),
    [
        # The target is 90. The reference bends by 3 degrees; docs/benchmarks.md has the evidence.
        (KITCHEN, "redkitchen_half", 22, 60),
        (DESK, "tum_fr1_rpy", 0, 90),
        (DESK, "tum_fr1_desk_half", 13, 97),
    ],
)
def test_most_frames_are_localised_and_none_far_off(public_data, place, later, start, least):
    first = Stretch(public_data / place[0], end=place[1])
    figures = localised(first, Stretch(public_data / later, start))
    assert figures.close >= least
    assert figures.far == 0


@pytest.mark.slow
@pytest.mark.parametrize(("place", "other"), [(KITCHEN, DESK), (DESK, KITCHEN)])
def test_another_place_gives_no_fix(public_data, place, other):
    stored = mapped(Stretch(public_data / place[0], end=place[1])).map
    assert not gets_fix(stored, islice(Stretch(public_data / other[0]).frames(), 0, 300, 3))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["icl_lr_kt2", "icsl_corridor"])
def test_the_mirror_image_of_a_mapped_place_gives_no_fix(public_data, name):
    place = Stretch(public_data / name)
    assert not gets_fix(mapped(place).map, map(mirrored, islice(place.frames(), 100)))


def mirrored(frame):
    camera = replace(frame.camera, cx=frame.camera.width - 1 - frame.camera.cx)
    return replace(frame, camera=camera, image=frame.image[:, ::-1], depth=frame.depth[:, ::-1])
