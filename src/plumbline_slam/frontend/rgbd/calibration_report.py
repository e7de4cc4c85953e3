"""What self-calibration found, in a user's terms."""

import math
from typing import Any

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd import calibration as terms

BIAS_RANGE = 3.0
"""Range (m) at which the depth bias is reported."""


def named(calibration: Array) -> dict[str, Any]:
    """The calibration terms by name, as in docs/reference/calibration.md."""
    return {
        "focal_length_scale": math.exp(calibration[terms.FOCAL]),
        "depth_focal_length_scale": math.exp(calibration[terms.DEPTH_ZOOM]),
        "depth_turn": calibration[terms.DEPTH_SHIFT].tolist(),
        "depth_offset": calibration[terms.BASELINE].tolist(),
        "depth_delay": float(calibration[terms.DELAY]),
        "readout_time": float(calibration[terms.READOUT]),
        "depth_readout_time": float(calibration[terms.DEPTH_READOUT]),
        "depth_scale": math.exp(calibration[terms.DEPTH_SCALE]),
        "depth_bias": calibration[terms.DEPTH_BIAS].tolist(),
    }


def calibration_notes(calibration: Array) -> tuple[str, ...]:
    """One sentence that lists the corrections; empty if there are none."""
    focal, zoom, scale = np.expm1(calibration[[terms.FOCAL, terms.DEPTH_ZOOM, terms.DEPTH_SCALE]])
    offset = np.linalg.norm(calibration[terms.BASELINE])
    turn = math.degrees(np.linalg.norm(calibration[terms.DEPTH_SHIFT]))
    delay, readout = 1e3 * calibration[[terms.DELAY, terms.READOUT]]
    bias = 100 * BIAS_RANGE**2 * np.abs(calibration[terms.DEPTH_BIAS]).max()
    findings = {
        f"the focal length is {focal:+.1%} from the given one": focal,
        f"the depth's focal length is {zoom:+.1%} from the colour's": zoom,
        f"the two cameras are {100 * offset:.1f} cm and {turn:.1f} degrees apart": offset,
        f"the depth is taken {abs(delay):.0f} ms {'late' if delay > 0 else 'early'}": delay,
        f"a rolling shutter takes {readout:.0f} ms": readout,
        f"by the odometry, true depth is {scale:+.1%} from what was read": scale,
        f"the depth is bent by about {bias:.0f} cm at {BIAS_RANGE:.0f} m": bias,
    }
    found = [text for text, value in findings.items() if value]
    return (f"Self-calibration found and corrected: {'; '.join(found)}.",) if found else ()
