"""What the map's shape says of a pose where no stored view does.

Shape is the same from any heading, but rooms share it. So it proposes no place, and confirms or
refutes one only as the camera travels. A radian of turn counts as a metre of travel.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol, runtime_checkable

from plumbline_slam.place.measurement import PoseMeasurement

PROOF = 1.5
"""Travel over which the shape must agree to confirm a pose. As much of conflict refutes it."""
PINNED_SIGMA = 0.1
"""Position sigma in metres within which the shape must hold a pose to confirm it."""
MAX_STEP = 0.5
"""Most travel that one frame speaks for."""
IMPOSSIBLE_STEP = 0.4
"""Travel that an impossible view counts as against a guess, so that one is refuted at rest too."""


class Verdict(Enum):
    AGREES = auto()
    UNDECIDED = auto()
    """The map knows too little of the view, or a part of the view has changed."""
    CONFLICTS = auto()
    """Much is out of place, though people or an opened door could explain it."""
    IMPOSSIBLE = auto()
    """The camera would see much through the map's surfaces."""


@dataclass(frozen=True)
class ShapeMatch:
    verdict: Verdict
    fix: PoseMeasurement | None = None
    is_alike: bool | None = None
    """Whether the surfaces also have the map's light and dark patterns; None if that is unclear."""
    is_filtered: bool = False
    """Whether `fix` is a filter's estimate, which has the guess and the earlier frames in it."""


@runtime_checkable
class ShapeLocator(Protocol):
    def match_shape(self, guess: PoseMeasurement) -> ShapeMatch:
        """Fit the last frame to the map's surfaces or lines near `guess`."""


@dataclass
class ShapeEvidence:
    """For one hypothesis."""

    balance: float = PROOF
    """Travel in agreement less travel in conflict, up to PROOF."""
    is_in_conflict: bool = False
    travel: float = 0.0
    """Since the last verdict."""

    @property
    def is_proven(self) -> bool:
        return self.balance >= PROOF and not self.is_in_conflict

    @property
    def is_refuted(self) -> bool:
        return self.balance <= -PROOF

    def note(self, match: ShapeMatch, is_guess: bool) -> None:
        """A conflict voids all that spoke for a guess. A confirmed pose outlasts an opened door."""
        step, self.travel = min(self.travel, MAX_STEP), 0.0
        self.is_in_conflict = match.verdict in (Verdict.CONFLICTS, Verdict.IMPOSSIBLE)
        if match.verdict is Verdict.AGREES and is_guess and not match.is_alike:
            self.balance = self.balance if match.is_alike is None else min(self.balance, 0.0)
        elif match.verdict is Verdict.AGREES:
            self.balance = min(self.balance + step, PROOF)
        elif self.is_in_conflict and is_guess:
            least = IMPOSSIBLE_STEP * (match.verdict is Verdict.IMPOSSIBLE)
            self.balance = min(self.balance, 0.0) - max(step, least)
        elif self.is_in_conflict and match.fix is None:
            self.balance -= step
        else:
            self.is_in_conflict = False
        # Other patterns may be only other light, so they refute nothing. But the search must run.
        self.is_in_conflict |= match.is_alike is False
