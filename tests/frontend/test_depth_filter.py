import numpy as np
import pytest

from direct_scenes import known_depths, pyramid, true_at
from plumbline_slam.frontend.direct.depth_filter import DepthFilter
from plumbline_slam.frontend.direct.gradient_image import Brightness
from plumbline_slam.geometry import se3


def updated(motions):
    depths = DepthFilter(pyramid()[0], 1.0)
    for motion in motions:
        frame = pyramid(motion)[0]
        gain = frame.values[..., 0].mean() / depths.image.values[..., 0].mean()
        depths.update(frame, se3.invert(se3.from_vector(np.array(motion))), Brightness(float(gain)))
    return depths


def errors(depths, *where):
    measured = depths.measured()
    return measured.inverse_depths / true_at(measured, *where) - 1


@pytest.mark.parametrize("way", [(1, 0.5, 0), (-0.3, -1, 0), (0.3, 0, 1)])
def test_a_growing_baseline_gives_the_depths_with_honest_variances(way):
    depths = updated(
        [(*(0.01 * k * np.array(way)).tolist(), 0.0, 0.002 * k, 0.0) for k in range(1, 11)]
    )
    misses, sigmas = np.abs(errors(depths)), depths.measured().relative_sigmas
    assert len(misses) > 0.5 * len(depths.pixels)
    assert np.median(misses) < 0.02
    assert (misses < 3 * sigmas).mean() > 0.8


def test_turning_on_the_spot_measures_nothing():
    assert not updated([(0.0, 0.0, 0.0, 0.0, 0.01 * k, 0.0) for k in range(1, 4)]).support.any()


def test_depths_are_handed_to_the_next_keyframe_a_little_less_sure():
    motion, old = (0.06, 0.0, 0.1, 0.0, 0.1, 0.05), known_depths()
    new = old.propagated(pyramid(motion)[0], se3.invert(se3.from_vector(np.array(motion))))
    assert len(new.measured()) > 0.6 * len(new.pixels)
    assert np.median(np.abs(errors(new, motion))) < 0.004
    before, after = (np.median(each.measured().relative_sigmas) for each in (old, new))
    assert before < after < 2 * before


def test_lone_outliers_are_removed():
    depths = DepthFilter(pyramid()[0], 1.0)
    is_wrong = np.arange(len(depths.pixels)) % 23 == 0
    depths.seed(true_at(depths) * np.where(is_wrong, 3.0, 1.0), 0.01)
    assert (depths.support[is_wrong] == 0).mean() > 0.95
    assert (depths.support[~is_wrong] > 0).mean() > 0.85


def test_smoothing_keeps_the_variance_of_far_and_sure_depths():
    depths = DepthFilter(pyramid()[0], 1.0)
    depths.seed(np.full(len(depths.pixels), 0.03), 0.003)
    inverse, variance = depths.smooth[depths.support > 0].T
    assert inverse == pytest.approx(0.03, rel=1e-5)
    assert ((variance > 0.4 * 0.00009**2) & (variance < 8 * 0.00009**2)).all()


def test_a_view_that_could_not_better_a_depth_is_not_searched():
    motion, depths = (0.01, 0.0, 0.0, 0.0, 0.0, 0.0), known_depths(sigma=0.001)
    depths.is_seeded[:] = False
    known, before = depths.support > 0, depths.support.copy()
    # This image is of another place, so that every search would fail and cost support.
    depths.update(pyramid(motion, 300)[0], se3.from_vector(np.array(motion)), Brightness())
    assert (depths.support[known] == before[known]).all()
