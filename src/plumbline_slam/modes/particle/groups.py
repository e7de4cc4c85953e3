"""One particle's constraint groups: level lines that are parallel or square to each other.

Each group has one azimuth. These share a Kalman filter with the twist and the shift by which the
particle's latest landmarks have drifted. So a group that is met again straightens the path.
"""

import math

import numpy as np

from plumbline_slam.arrays import Array
from plumbline_slam.kernels import kernel

MAX_GROUPS = 7
SHIFT_X, SHIFT_Y, TWIST = range(MAX_GROUPS, MAX_GROUPS + 3)
GROUPS = np.dtype(
    [
        ("state", "f8", TWIST + 1),  # the azimuths first
        ("covariance", "f8", (TWIST + 1, TWIST + 1)),
        ("members", "f8", MAX_GROUPS),  # counts that fade with each new line
        ("strays", "f8"),  # the same, of the lines whose groups were given up
        ("recent", "i8", MAX_GROUPS),  # the members since a believed group last had one
        ("blind_steps", "i8"),  # since then
        ("since_blind", "f8", 2),  # the way driven since the last of those
    ]
)
QUARTER = math.pi / 2
FADING = 0.99
MIN_MEMBERS = 5.0
MIN_SHARE = 0.4
"""A group is believed with so many members, that are this share of the latest level lines."""
LEAST_STRAYS = 2.0
"""However regular the building has been, the next line may be at an odd angle."""
NEW_SIGMA = math.radians(20.0)
"""Of a new group's azimuth, before its first line."""
TAIL_SHARE, TAIL_WIDTH = 0.1, 9.0
"""This share of a group's lines have that multiple of their variance."""
MAX_SLIP = math.radians(18.0)
SLIP_MEMBERS = 4
"""After blind steps, a group that near a believed one, which gets so many members while that gets
none, is the same after a slip."""


@kernel
def drift(everyone: Array, steps: Array, variances: Array, is_blind: bool) -> None:
    """Each particle has moved by its step (Px2), with these variances of position and yaw."""
    for p in range(len(everyone)):
        groups, (x, y) = everyone[p], steps[p]
        spread = groups.covariance
        for axis, lever in ((SHIFT_X, -y), (SHIFT_Y, x)):
            for k in range(TWIST + 1):
                spread[axis, k] += lever * spread[TWIST, k]
            for k in range(TWIST + 1):
                spread[k, axis] += lever * spread[k, TWIST]
            spread[axis, axis] += variances[0]
        spread[TWIST, TWIST] += variances[1]
        groups.blind_steps += is_blind
        for axis in range(2):
            groups.since_blind[axis] = (
                0.0 if is_blind else groups.since_blind[axis] + steps[p, axis]
            )


@kernel
def is_believed(groups: np.record, group: int) -> bool:
    everyone = groups.members.sum() + groups.strays
    return groups.members[group] >= max(MIN_MEMBERS, MIN_SHARE * everyone)


@kernel
def offset_from(groups: np.record, group: int, azimuth: float) -> float:
    """Of a line from the group's nearest axis."""
    offset = azimuth + groups.state[TWIST] - groups.state[group]
    return (offset + QUARTER / 2) % QUARTER - QUARTER / 2


@kernel
def join(groups: np.record, azimuth: float, variance: float, vote: float, draw: float) -> int:
    """Draw a level line's group by its posterior, and refit the azimuths with it."""
    odds, spread = np.zeros((MAX_GROUPS, 2)), groups.covariance
    for k in range(MAX_GROUPS):
        for tail, (share, width) in enumerate(((1 - TAIL_SHARE, 1.0), (TAIL_SHARE, TAIL_WIDTH))):
            doubt = width * variance + spread[k, k] - 2 * spread[k, TWIST] + spread[TWIST, TWIST]
            likelihood = math.exp(-(offset_from(groups, k, azimuth) ** 2) / doubt / 2)
            odds[k, tail] = share * groups.members[k] * likelihood / math.sqrt(2 * math.pi * doubt)
    total = odds.sum() + (groups.strays + LEAST_STRAYS) / QUARTER
    group, tail = divmod(np.searchsorted(np.cumsum(odds), draw * total, "right"), 2)
    groups.members[:] *= FADING**vote
    groups.strays *= FADING**vote
    if group == MAX_GROUPS:
        group = _found(groups, azimuth)
    groups.members[group] += vote
    groups.recent[group] += 1
    _refit(groups, group, offset_from(groups, group, azimuth), variance * TAIL_WIDTH**tail)
    group = _after_slip(groups, group)
    if is_believed(groups, group):
        groups.recent[:], groups.blind_steps = 0, 0
    return group


@kernel
def hold_to_walls(everyone: Array, azimuths: Array, variance: float) -> None:
    """Refit each particle's main group with the direction in which it sees the walls."""
    for p in range(len(everyone)):
        groups = everyone[p]
        main = groups.members.argmax()
        if is_believed(groups, main):
            _refit(groups, main, offset_from(groups, main, azimuths[p]), variance)


@kernel
def _found(groups: np.record, azimuth: float) -> int:
    """A new group takes the place of the weakest."""
    group, spread = groups.members.argmin(), groups.covariance
    groups.strays += groups.members[group]
    groups.members[group], groups.recent[group] = 0.0, 0
    groups.state[group] = azimuth + groups.state[TWIST]
    spread[group], spread[:, group] = 0.0, 0.0
    spread[group, group] = NEW_SIGMA**2
    return group


@kernel
def _after_slip(groups: np.record, group: int) -> int:
    """Give a group to the believed one, if a turn that nothing saw is all that parts them."""
    main, spread = groups.members.argmax(), groups.covariance
    offset = offset_from(groups, main, groups.state[group] - groups.state[TWIST])
    is_heir = group != main and groups.recent[group] >= SLIP_MEMBERS and abs(offset) < MAX_SLIP
    if not (is_heir and groups.blind_steps and is_believed(groups, main)):
        return group
    slip = np.zeros(TWIST + 1)
    slip[SHIFT_X], slip[SHIFT_Y], slip[TWIST] = -groups.since_blind[1], groups.since_blind[0], 1.0
    variance = spread[group, group] - 2 * spread[group, TWIST] + spread[TWIST, TWIST]
    spread += np.outer(slip, slip) * MAX_SLIP**2
    _refit(groups, main, offset, variance)
    groups.members[main], groups.members[group] = groups.members[main] + groups.members[group], 0.0
    return main


@kernel
def _refit(groups: np.record, group: int, offset: float, variance: float) -> None:
    """Only a group that is believed turns the path, and the other groups with it."""
    lever = groups.covariance[group] - groups.covariance[TWIST]
    doubt = variance + lever[group] - lever[TWIST]
    gain = lever / doubt
    if not is_believed(groups, group):
        gain[:] = 0.0
        gain[group] = (doubt - variance) / doubt
    for i in range(len(gain)):
        groups.state[i] += gain[i] * offset
        for k in range(len(gain)):
            groups.covariance[i, k] += gain[i] * (doubt * gain[k] - lever[k]) - lever[i] * gain[k]
