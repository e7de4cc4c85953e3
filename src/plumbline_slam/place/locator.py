"""Finding one frame in a stored map: retrieve, verify, and reject what is ambiguous."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.place.measurement import Limits, PoseMeasurement
from plumbline_slam.place.retrieval import KeyframeDatabase

PRIOR_SIGMAS = 3.0
"""Radius of the search round a guess, in its sigmas."""


@dataclass(frozen=True)
class Match(PoseMeasurement):
    """A pose that has passed a mode's geometric check."""

    score: float
    """Higher is better."""
    is_conclusive: bool
    """Whether no further keyframe need be tried."""


ModeMatch = TypeVar("ModeMatch", bound=Match)


class KeyframeLocator(ABC, Generic[ModeMatch]):
    """The steps that all modes share. Each gives its geometric check of the latest frame."""

    database: KeyframeDatabase[Any]
    """The keyframes of all the map's sessions."""
    view: Limits
    """Limits within which a keyframe may show what the frame does."""
    max_guess_sigmas: Limits = (math.inf, math.inf)
    """A guess with a larger sigma is too vague for `matches_near` to converge from."""

    def preload(self) -> None:
        """Do now what the first searches would otherwise do on demand."""

    def search(self) -> list[ModeMatch]:
        return self._places(True)

    def refine(self, guess: PoseMeasurement) -> ModeMatch | None:
        if self.is_vague(guess):
            reach = PRIOR_SIGMAS * guess.sigmas + self.view
            for match in self._places(self.database.within(self.pose_of(guess), reach)):
                if guess.chi_square(match, dof=3) < PRIOR_SIGMAS**2:
                    return match
        return self.best_near(guess)

    def best_near(self, guess: PoseMeasurement) -> ModeMatch | None:
        best = None
        for match in self.matches_near(guess):
            if best is None or match.score > best.score:
                best = match
                if match.is_conclusive:
                    break
        return best

    def is_vague(self, guess: PoseMeasurement) -> bool:
        return bool(np.any(guess.sigmas > self.max_guess_sigmas))

    def pose_of(self, guess: PoseMeasurement) -> Array:
        """The pose in the form that the database holds."""
        return guess.map_from_camera

    def _places(self, is_allowed: Array | bool) -> list[ModeMatch]:
        return self.unambiguous(sorted(self.recognised(is_allowed), key=lambda each: -each.score))

    def unambiguous(self, matches: list[ModeMatch]) -> list[ModeMatch]:
        """Those of `matches` (the best first) that may start a hypothesis: one for each place."""
        places: list[ModeMatch] = []
        for match in matches:
            if not any(other.is_at(match.map_from_camera) for other in places):
                places.append(match)
        return places

    @abstractmethod
    def recognised(self, is_allowed: Array | bool) -> Iterable[ModeMatch]:
        """Matches with the keyframes that look most like the frame: of a mask, or True for all."""

    @abstractmethod
    def matches_near(self, guess: PoseMeasurement) -> Iterable[ModeMatch]:
        """Matches with the keyframes near `guess`, the likeliest first, each made on demand."""

    @abstractmethod
    def covers(self, guess: PoseMeasurement) -> bool:
        """Whether a failure to match is evidence against `guess`."""
