import numpy as np

from plumbline_slam.backend.calibration_selection import insignificant_terms
from plumbline_slam.frontend.rgbd import calibration as terms


def kept(values, covariance, depth=3.0):
    mean = np.zeros(terms.TERMS)
    mean[list(values)] = list(values.values())
    return np.flatnonzero(~insignificant_terms(mean, covariance, 1 / depth)).tolist()


def test_a_term_is_kept_only_if_it_is_both_certain_and_more_than_other_errors_mimic():
    sure, vague = 1e-10 * np.eye(terms.TERMS), 0.05**2 * np.eye(terms.TERMS)
    assert kept({terms.FOCAL: 0.05}, sure) == [terms.FOCAL]
    assert kept({terms.FOCAL: 0.05}, vague) == []
    assert kept({terms.FOCAL: 0.005}, sure) == []


def test_the_constant_bias_must_be_larger_in_a_near_scene():
    sure = 1e-10 * np.eye(terms.TERMS)
    assert (kept({0: 0.02}, sure, depth=3.0), kept({0: 0.02}, sure, depth=1.0)) == ([0], [])


def test_a_group_is_kept_whole():
    sure = 1e-10 * np.eye(terms.TERMS)
    assert kept({terms.READOUT: 0.02}, sure) == [terms.READOUT, terms.DEPTH_READOUT]


def test_of_two_terms_that_only_their_sum_shows_one_takes_it_all():
    covariance, both = 1e-10 * np.eye(terms.TERMS), [terms.FOCAL, terms.DEPTH_ZOOM]
    covariance[np.ix_(both, both)] += 0.05**2 * np.array([[1, -1], [-1, 1]])
    assert kept({terms.FOCAL: 0.06, terms.DEPTH_ZOOM: 0.04}, covariance) == [terms.FOCAL]
