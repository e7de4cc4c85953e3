"""Every particle's landmarks. A slot holds each particle's estimate of one physical line."""

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel
from plumbline_slam.modes.particle.birth import bear
from plumbline_slam.modes.particle.constraints import constrain
from plumbline_slam.modes.particle.half_line import (
    HALF_LINE,
    SIZE,
    add_process_noise,
    rewind,
    update,
    view_of,
)

SLOTS = 160
"""Number of landmark slots. When full, the landmark unobserved for longest is left to mapping."""
HIT, MISS, MAX_ODDS = 1.0, -1.0, 5.0
"""Log-odds of existence added by an observation and by a failed search, and their upper limit
(Nguyen et al., eq. 44)."""


class Landmarks:
    """Copy-on-write landmarks: after resampling, a particle reads its ancestor's until it
    writes."""

    def __init__(self, particles: int) -> None:
        self.lines = np.zeros((SLOTS, particles), HALF_LINE)
        self.owners = np.tile(np.arange(particles), (SLOTS, 1))
        """The column of `lines` that holds each particle's landmark, by slot."""

    def inherit(self, parents: Array) -> None:
        self.owners = self.owners.take(parents, axis=1)

    def claim(self, slots: Array) -> None:
        """Give each particle its own copy of these slots, in its own column."""
        _claim(self.lines.view(np.int64).reshape(*self.owners.shape, -1), self.owners, slots)

    def of(self, particle: int, slots: Array) -> Array:
        return self.lines[slots, self.owners[slots, particle]]

    def existence(self, weights: Array) -> Array:
        """For each slot, the weight of the particles that still have its landmark."""
        return (np.take_along_axis(self.lines["odds"], self.owners, axis=1) > 0) @ weights


@kernel
def _claim(words: Array, owners: Array, slots: Array) -> None:
    for slot in slots:
        before = words[slot].copy()
        for p in range(owners.shape[1]):
            for k in range(words.shape[2] if owners[slot, p] != p else 0):
                words[slot, p, k] = before[owners[slot, p], k]
            owners[slot, p] = p


@kernel
def measure(
    lines: Array,
    poses: Array,
    height: float,
    expected: Array,
    observations: Array,
    taken: Array,
    sigma: float,
    process_noise: tuple[float, float, float],
) -> None:
    """Update the claimed landmarks and their log-odds (Nguyen et al., Sec. 3.3 and eq. 44).

    Of two landmarks that matched the same segment, the one with more observations keeps it.
    """
    scratch, segments = (
        np.empty((4, SIZE)),
        observations["segment"].max() + 1 if len(observations) else 0,
    )
    for p in range(len(poses)):
        view, holders = view_of(poses[p], height), np.full(segments, -1)
        for i in range(len(observations)):
            rival = holders[observations[i].segment]
            if taken[p, i] and rival >= 0:
                older = (
                    lines[observations[rival].slot, p].hits >= lines[observations[i].slot, p].hits
                )
                taken[p, i if older else rival] = 0
            if taken[p, i]:
                holders[observations[i].segment] = i
        is_missed = np.ones(len(lines), np.bool_)
        for i in range(len(observations)):
            if taken[p, i]:
                line, is_missed[observations[i].slot] = lines[observations[i].slot, p], False
                update(line, observations[i], view, sigma, taken[p, i], scratch)
                add_process_noise(line, view[1], sigma, process_noise, scratch[0])
                rewind(line)
                line.odds, line.hits = min(line.odds + HIT, MAX_ODDS), line.hits + 1
        for slot in expected:
            lines[slot, p].odds += MISS * is_missed[slot]


@kernel
def constrain_all(
    lines: Array, groups: Array, observations: Array, taken: Array, draws: Array
) -> None:
    scratch = np.empty((4, SIZE))
    for p in range(len(groups)):
        for i in range(len(observations)):
            if taken[p, i]:
                constrain(groups[p], lines[observations[i].slot, p], draws[p, i], scratch)


@kernel
def initialise_all(
    lines: Array,
    births: Array,
    poses: Array,
    earlier: Array,
    heights: tuple[float, float],
    sigma: float,
    spread: float,
) -> None:
    """`heights` are the camera's, now and in the `earlier` poses."""
    for p in range(len(poses)):
        view, before = view_of(poses[p], heights[0]), view_of(earlier[p], heights[1])
        for birth in births:
            bear(lines[birth.slot, p], birth, view, before, sigma, spread)
