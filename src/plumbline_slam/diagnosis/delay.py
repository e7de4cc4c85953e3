"""The constant delay between the camera's stamps and the odometry's."""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.diagnosis.findings import Finding, Verdict
from plumbline_slam.diagnosis.turns import DELAY_STEP, OdometryTrack, Steps
from plumbline_slam.frontend.rgbd.template import MAD_TO_SIGMA

CHECK = "odometry_delay"
HARMLESS_DELAY = 0.015
"""Seconds. A rolling shutter takes as long from an image's middle row to its last."""
SIGMAS = 4.0
"""Number of sigmas from zero beyond which a delay is a fault."""
MAX_SIGMA = 0.010
"""Seconds. With a larger sigma, finding no delay is inconclusive."""
LEAST_SIGMA, USELESS_SIGMA = 0.001, 0.1
"""Seconds: the floor on the delay's sigma, and the sigma above which no delay is given."""
INTERPOLATION_ERROR = 0.04
"""Sigma from interpolating the odometry between frames, as a fraction of the delay (which is capped
at half a frame interval)."""
NOISE_BIAS_RANGE = 0.75
"""Fraction of the frame interval below which a delay may be an artefact of odometry noise."""
MIN_CHANGE = 0.3
"""Minimum angular acceleration in rad/s^2 for a step to constrain the delay."""
MIN_CHANGES = 4
CLEAR_CHANGE, CHANGE_SPAN, NOISE_PERCENTILE = 4.0, 0.25, 75
"""A step counts if its rotation changes by `CLEAR_CHANGE` times the noise within `CHANGE_SPAN`
seconds either way; some delay always fits noise. The noise is this percentile of the residuals."""
TURN_NOISE, LEAST_TURN_NOISE = 0.02, 0.0005
"""Sigma of the odometry's rotation over one step: as a fraction of it, and the floor in radians."""
GAIN_SIGMA = 0.1
"""Prior sigma of each entry of the 3x3 gain: the odometry's error in rotation scale and axis."""
ROUNDS, ROUGH_ROUNDS = 12, 4
"""Iterations of the fit, and how many at first skip the noise gate, as residuals are large."""
ROBUST_WIDTH = 2.5
BLOCK = 1.0
"""Length in seconds of a jackknife block, within which errors are taken as correlated."""
RATE_BIAS, BIAS_TIME = 0.01, 2.0
"""Sigma (rad/s) and correlation time (s) of the bias between the two angular rates. The scene
biases the images' rotation, and the floor the wheels'."""


def measure_delay(steps: Steps, track: OdometryTrack, guess: float) -> tuple[float, float] | None:
    """The delay near `guess` and its sigma, in seconds; None if the rate of turn hardly changes.

    It is fitted together with a 3x3 gain, so that wheels which overstate turns, or a mounting that
    is a little off, do not pass for a delay.
    """
    delay, gain = guess, np.zeros((3, 3))
    interval = float(np.median(steps.ends - steps.starts))
    prior = np.diag([1.0, *[GAIN_SIGMA**-2] * 9])
    for number in range(ROUNDS):
        reported = track.turns(steps, delay)
        is_known = np.isfinite(reported[:, 0])
        if is_known.sum() < MIN_CHANGES:
            return None
        known, reported = Steps(*(column[is_known] for column in steps)), reported[is_known]
        residuals = known.turns - reported - reported @ gain.T
        noise = np.percentile(np.linalg.norm(residuals, axis=1), NOISE_PERCENTILE)
        slopes, trends = _slopes(known, track, delay, interval, noise * (number >= ROUGH_ROUNDS))
        if trends.any(axis=1).sum() < MIN_CHANGES:
            return None
        design, instruments = (_design(each + each @ gain.T, reported) for each in (slopes, trends))
        weighted = instruments * _weights(known, reported, residuals)[..., None]
        normals = np.einsum("nai,naj->nij", weighted, design)
        gradients = np.einsum("nai,na->ni", weighted, residuals)
        normal = normals.sum(axis=0) + prior
        change = np.linalg.solve(normal, gradients.sum(axis=0) - prior[:, 1:] @ gain.ravel())
        delay += float(np.clip(change[0], -DELAY_STEP, DELAY_STEP))
        gain += change[1:].reshape(3, 3)
    row = np.linalg.inv(normal)[0]
    variance = row @ (np.einsum("nai,naj->ij", weighted, instruments) + prior) @ row
    sigma = max(math.sqrt(variance), _jackknife(known.starts, normals, gradients, normal))
    between = INTERPOLATION_ERROR * min(abs(delay), interval / 2)
    # Noise still biases the fit towards half a frame, by the squared noise-to-signal ratio.
    signal = interval * np.median(np.linalg.norm(trends[trends.any(axis=1)], axis=1))
    noise_bias = (
        interval * min(float(noise / signal), 1.0) ** 2 * (abs(delay) < NOISE_BIAS_RANGE * interval)
    )
    # A rate bias can mimic a delay. That it cancels one would be a coincidence.
    biased = min(_bias_sigma(known, weighted @ row), abs(delay))
    sigma = math.hypot(sigma, between, noise_bias, biased, LEAST_SIGMA, float(change[0]))
    return (delay, sigma) if sigma < USELESS_SIGMA else None


def _slopes(
    steps: Steps, track: OdometryTrack, delay: float, interval: float, noise: float
) -> tuple[Array, Array]:
    """Each step's Jacobian of rotation by delay, and its instrumental variable (Nx3 each).

    Interpolation smooths the odometry's noise most at half a frame, which would bias least squares
    there. So where the change is gentle, the instrument comes from the neighbouring steps, whose
    noise is independent of this one's. Both are zero where the change may be noise alone.
    """
    span = max(CHANGE_SPAN, interval)
    offsets = np.array([-span, -interval, 0.0, interval, span])[:, None]
    long_before, before, now, after, long_after = track.turns(steps, delay + offsets)
    slopes = track.turns(steps, delay, derivative=1)
    trends = np.nan_to_num(after - before) / (2 * interval)
    is_sharp = np.linalg.norm(trends, axis=1, keepdims=True) * interval > CLEAR_CHANGE * noise
    changes = np.nan_to_num(long_after - now) + np.nan_to_num(now - long_before)
    is_informative = is_sharp | (
        np.linalg.norm(changes, axis=1, keepdims=True) > CLEAR_CHANGE * noise
    )
    is_informative &= np.linalg.norm(trends, axis=1, keepdims=True) > MIN_CHANGE * interval
    return slopes * is_informative, np.where(is_sharp, slopes, trends) * is_informative


def _design(by_delay: Array, reported: Array) -> Array:
    """Nx3x10 Jacobian of each rotation with respect to the delay and the nine gains."""
    design = np.zeros((len(reported), 3, 10))
    design[:, :, 0] = by_delay
    for axis in range(3):
        design[:, axis, 1 + 3 * axis : 4 + 3 * axis] = reported
    return design


def _weights(steps: Steps, reported: Array, residuals: Array) -> Array:
    """Nx3 robust inverse variances, rescaled per axis, since odometry omits the base's shaking."""
    variances = steps.covariances.diagonal(axis1=1, axis2=2) + LEAST_TURN_NOISE**2
    variances = variances + (TURN_NOISE * np.linalg.norm(reported, axis=1, keepdims=True)) ** 2
    levels = np.median(residuals**2 / variances, axis=0) * MAD_TO_SIGMA**2
    variances = variances * np.maximum(levels, 0.25)
    return 1 / (variances + residuals**2 / ROBUST_WIDTH**2)


def _jackknife(times: Array, normals: Array, gradients: Array, normal: Array) -> float:
    """The delay's sigma by a block jackknife over time."""
    firsts = np.unique(times // BLOCK, return_index=True)[1]
    normals, gradients = (np.add.reduceat(each, firsts) for each in (normals, gradients))
    return float(np.linalg.norm(np.linalg.solve(normal - normals, gradients[..., None])[:, 0, 0]))


def _bias_sigma(steps: Steps, sensitivities: Array) -> float:
    """The delay's sigma from a Gauss-Markov rate bias, given its Nx3 Jacobian by the rotations.

    While a turn slows down evenly, a bias and a delay look the same, and leave no residual.
    """
    by_rate = sensitivities * (steps.ends - steps.starts)[:, None]
    correlations = np.exp(-np.abs(steps.starts[:, None] - steps.starts) / BIAS_TIME)
    return RATE_BIAS * math.sqrt(np.sum(by_rate * (correlations @ by_rate)))


def delay_finding(measured: tuple[float, float] | None, corrected: float) -> Finding:
    """`measured` is (delay, sigma), and `corrected` the delay already removed, in seconds."""
    if measured is None:
        text = "Cannot tell the odometry's delay: that takes turns that agree, and start or stop."
        return Finding(CHECK, Verdict.UNKNOWN, text)
    delay, sigma = measured
    figures = {"delay": corrected + delay, "sigma": sigma}
    amount = f"{1e3 * abs(delay):.0f} ms (sigma {1e3 * sigma:.0f} ms)"
    way = "later" if delay > 0 else "earlier"
    still = "still " if corrected else ""
    if abs(delay) > max(HARMLESS_DELAY, SIGMAS * sigma):
        text = f"The odometry's stamps are {still}{amount} {way} than the camera's."
        cure = {"input.odometry_delay": f"{corrected + delay:.3f}"}
        return Finding(CHECK, Verdict.FAULT, text, cure, figures)
    offset = f"{round(1e3 * delay):+d} ms (sigma {1e3 * sigma:.0f} ms)"
    if sigma > MAX_SIGMA or abs(delay) > HARMLESS_DELAY:
        text = f"Cannot tell the odometry's delay closely: {offset}; more turns would show it."
        return Finding(CHECK, Verdict.UNKNOWN, text, figures=figures)
    text = f"The odometry is in step with the camera: {offset}."
    return Finding(CHECK, Verdict.OK, text, figures=figures)
