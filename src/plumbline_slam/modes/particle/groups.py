"""One particle's constraint groups: horizontal lines that are parallel or perpendicular.

Nguyen et al., Sec. 4. Each group has one azimuth. The azimuths share a Kalman filter with the yaw
drift (the twist) and position drift (the shift) of the particle's latest landmarks, so observing a
group again corrects the path.
"""

import math

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.core.kernels import kernel

MAX_GROUPS = 7
SHIFT_X, SHIFT_Y, TWIST = range(MAX_GROUPS, MAX_GROUPS + 3)
GROUPS = np.dtype(
    [
        ("state", "f8", TWIST + 1),  # the azimuths first
        ("covariance", "f8", (TWIST + 1, TWIST + 1)),
        ("members", "f8", MAX_GROUPS),  # counts that decay with each new line
        ("strays", "f8"),  # the same, of lines whose groups were dropped
        ("recent", "i8", MAX_GROUPS),  # new members since an accepted group last had one
        ("blind_steps", "i8"),  # steps with too few inliers since then
        ("since_blind", "f8", 2),  # displacement since the last such step
    ]
)
QUARTER = math.pi / 2
FADING = 0.99
MIN_MEMBERS = 5.0
MIN_SHARE = 0.4
"""A group is accepted with this many members that are this fraction of the recent level lines."""
PRIOR_STRAYS = 2.0
"""Prior count of unaligned lines: however regular the building, the next line may fit no group."""
NEW_SIGMA = math.radians(20.0)
"""Prior sigma of a new group's azimuth."""
TAIL_SHARE, TAIL_WIDTH = 0.1, 9.0
"""Heavy tail of a group's azimuth residuals: its mixture weight and its variance multiplier."""
MAX_SLIP = math.radians(18.0)
SLIP_MEMBERS = 4
"""After blind steps, a group within `MAX_SLIP` of an accepted one is merged with it as a slip, once
it gains `SLIP_MEMBERS` members while the accepted one gains none."""


@kernel
def drift(all_groups: Array, steps: Array, variances: Array, is_blind: bool) -> None:
    """Propagate each particle's drift by its step (Px2), with variances of position and yaw."""
    for p in range(len(all_groups)):
        groups, (x, y) = all_groups[p], steps[p]
        covariance = groups.covariance
        for axis, lever in ((SHIFT_X, -y), (SHIFT_Y, x)):
            for k in range(TWIST + 1):
                covariance[axis, k] += lever * covariance[TWIST, k]
            for k in range(TWIST + 1):
                covariance[k, axis] += lever * covariance[k, TWIST]
            covariance[axis, axis] += variances[0]
        covariance[TWIST, TWIST] += variances[1]
        groups.blind_steps += is_blind
        for axis in range(2):
            groups.since_blind[axis] = (
                0.0 if is_blind else groups.since_blind[axis] + steps[p, axis]
            )


@kernel
def is_accepted(groups: np.record, group: int) -> bool:
    all_groups = groups.members.sum() + groups.strays
    return groups.members[group] >= max(MIN_MEMBERS, MIN_SHARE * all_groups)


@kernel
def offset_from(groups: np.record, group: int, azimuth: float) -> float:
    """The angle of a line from the group's nearest axis."""
    offset = azimuth + groups.state[TWIST] - groups.state[group]
    return (offset + QUARTER / 2) % QUARTER - QUARTER / 2


@kernel
def join(groups: np.record, azimuth: float, variance: float, vote: float, draw: float) -> int:
    """Sample a level line's group from its posterior, and update the azimuths with the line."""
    odds, covariance = np.zeros((MAX_GROUPS, 2)), groups.covariance
    for k in range(MAX_GROUPS):
        for tail, (share, width) in enumerate(((1 - TAIL_SHARE, 1.0), (TAIL_SHARE, TAIL_WIDTH))):
            innovation_variance = (
                width * variance
                + covariance[k, k]
                - 2 * covariance[k, TWIST]
                + covariance[TWIST, TWIST]
            )
            likelihood = math.exp(-(offset_from(groups, k, azimuth) ** 2) / innovation_variance / 2)
            odds[k, tail] = (
                share
                * groups.members[k]
                * likelihood
                / math.sqrt(2 * math.pi * innovation_variance)
            )
    total = odds.sum() + (groups.strays + PRIOR_STRAYS) / QUARTER
    group, tail = divmod(np.searchsorted(np.cumsum(odds), draw * total, "right"), 2)
    groups.members[:] *= FADING**vote
    groups.strays *= FADING**vote
    if group == MAX_GROUPS:
        group = _start_group(groups, azimuth)
    groups.members[group] += vote
    groups.recent[group] += 1
    _refit(groups, group, offset_from(groups, group, azimuth), variance * TAIL_WIDTH**tail)
    group = _after_slip(groups, group)
    if is_accepted(groups, group):
        groups.recent[:], groups.blind_steps = 0, 0
    return group


@kernel
def hold_to_walls(all_groups: Array, azimuths: Array, variance: float) -> None:
    """Update each particle's main group with the azimuth at which it observes the walls."""
    for p in range(len(all_groups)):
        groups = all_groups[p]
        main = groups.members.argmax()
        if is_accepted(groups, main):
            _refit(groups, main, offset_from(groups, main, azimuths[p]), variance)


@kernel
def _start_group(groups: np.record, azimuth: float) -> int:
    """Start a new group in place of the weakest."""
    group, covariance = groups.members.argmin(), groups.covariance
    groups.strays += groups.members[group]
    groups.members[group], groups.recent[group] = 0.0, 0
    groups.state[group] = azimuth + groups.state[TWIST]
    covariance[group], covariance[:, group] = 0.0, 0.0
    covariance[group, group] = NEW_SIGMA**2
    return group


@kernel
def _after_slip(groups: np.record, group: int) -> int:
    """Merge a group into the accepted one, if an unobserved turn explains their difference."""
    main, covariance = groups.members.argmax(), groups.covariance
    offset = offset_from(groups, main, groups.state[group] - groups.state[TWIST])
    is_heir = group != main and groups.recent[group] >= SLIP_MEMBERS and abs(offset) < MAX_SLIP
    if not (is_heir and groups.blind_steps and is_accepted(groups, main)):
        return group
    slip = np.zeros(TWIST + 1)
    slip[SHIFT_X], slip[SHIFT_Y], slip[TWIST] = -groups.since_blind[1], groups.since_blind[0], 1.0
    variance = covariance[group, group] - 2 * covariance[group, TWIST] + covariance[TWIST, TWIST]
    covariance += np.outer(slip, slip) * MAX_SLIP**2
    _refit(groups, main, offset, variance)
    groups.members[main], groups.members[group] = groups.members[main] + groups.members[group], 0.0
    return main


@kernel
def _refit(groups: np.record, group: int, offset: float, variance: float) -> None:
    """Kalman update. Only an accepted group corrects the path and the other groups."""
    lever = groups.covariance[group] - groups.covariance[TWIST]
    innovation_variance = variance + lever[group] - lever[TWIST]
    gain = lever / innovation_variance
    if not is_accepted(groups, group):
        gain[:] = 0.0
        gain[group] = (innovation_variance - variance) / innovation_variance
    for i in range(len(gain)):
        groups.state[i] += gain[i] * offset
        for k in range(len(gain)):
            groups.covariance[i, k] += (
                gain[i] * (innovation_variance * gain[k] - lever[k]) - lever[i] * gain[k]
            )
