import numpy as np
import pytest
from scipy.special import ndtr

from plumbline_slam.frontend.image import global_descriptor
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.frontend.lines.patches import cut_patches, dissimilarity
from plumbline_slam.place.global_indexes import MAX_DESCRIPTOR_DISTANCE
from scenes import ROOM, camera_at, view_of

POINT = np.array([160.3, 120.7])


def step_edge(degrees, dark=80, bright=160, seed=0):
    normal = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    across = (np.dstack(np.meshgrid(np.arange(320), np.arange(240))) - POINT) @ normal
    noise = np.random.default_rng(seed).normal(0, 2, across.shape)
    return (dark + (bright - dark) * ndtr(across / 0.7) + noise).round().astype(np.uint8), normal


@pytest.mark.parametrize("degrees", [0, 1, 30, 45, 90, 135, 181, 290])
def test_an_edge_is_one_segment_to_a_twentieth_of_a_pixel_with_its_bright_side_left(degrees):
    image, normal = step_edge(degrees)
    (segment,) = detect_segments(image)
    assert np.abs((segment - POINT) @ normal).max() < 0.05
    assert (segment[1] - segment[0]) @ [-normal[1], normal[0]] > 225


@pytest.mark.parametrize(("mean", "noise"), [(0, 0), (128, 0), (128, 8), (10, 3)])
def test_noise_has_no_segments(mean, noise):
    image = np.random.default_rng(0).normal(mean, noise, (240, 320)).clip(0, 255).astype(np.uint8)
    assert detect_segments(image).shape == (0, 2, 2)


def test_patches_match_across_turns_and_exposure_but_not_other_shades():
    images = step_edge(10), step_edge(70, 60, 120, 1), step_edge(10, 30, 160, 2)
    one, same, other = (cut_patches(image, detect_segments(image))[0] for image, _ in images)
    assert dissimilarity(one, same) < 0.4
    assert dissimilarity(one, other) > 1


def test_the_gist_knows_a_place_from_a_little_to_one_side():
    here, turned, elsewhere = (
        global_descriptor.describe(view_of(ROOM, camera_at(**place)).image)
        for place in ({}, {"yaw": 0.2}, {"x": 1.5, "yaw": 2.0})
    )
    near, far = global_descriptor.distances(here, np.array([turned, elsewhere]))
    assert near < MAX_DESCRIPTOR_DISTANCE < far
    assert np.unpackbits((here[0] ^ turned[0]).view(np.uint8)).mean() > 1.5 * near, "a crop did it"
