"""A scene in plan: the segments in which a level plane cuts its faces."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.sim.scene import Scene

_CORNERS = np.array([[-1.0, 1, 1, -1], [-1, -1, 1, 1], [1, 1, 1, 1]])


def section(scene: Scene, low: float, high: float | None = None) -> Array:
    """Segments (Nx2x2, two ends of x and y) at the height `low`.

    With `high`, each face is cut at the height between the two that is nearest to its middle.
    """
    heights = np.clip(scene.faces[:, 2, 2], low, low if high is None else high)
    starts = (scene.faces @ _CORNERS).transpose(0, 2, 1)
    starts[..., 2] -= heights[:, None]
    ends = np.roll(starts, -1, axis=1)
    # A plane crosses two of a rectangle's edges, or none.
    crossed = (starts[..., 2] > 0) != (ends[..., 2] > 0)
    starts, ends = starts[crossed], ends[crossed]
    shares = starts[:, 2:] / (starts[:, 2:] - ends[:, 2:])
    return (starts + shares * (ends - starts))[:, :2].reshape(-1, 2, 2)
