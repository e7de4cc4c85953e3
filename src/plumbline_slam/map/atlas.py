"""The map, and the parts of a run that no constraint connects to it.

A *session* is a span of a run with its own reference frame. A *part* is a connected component of
its keyframes. Loop edges join a part to the map; without any it stays apart.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.geometry import sim3
from plumbline_slam.map.deformation import deformed
from plumbline_slam.map.joining import merged
from plumbline_slam.map.repeats import Thinning, without_repeats
from plumbline_slam.map.session_graph import Fixes, bend_onto
from plumbline_slam.map.slam_map import Map

OUTGROWN = 2
"""With no stored map, a part with this multiple of the map's keyframes takes the map's place."""
MIN_KEYFRAMES = 3
"""Minimum number of keyframes for an unjoined part to become a map of its own."""


@dataclass(frozen=True)
class Part:
    ids: Array
    """Ids of its keyframes in the session."""
    map: Map
    """The map of those keyframes alone, in the session's frame."""

    @property
    def similarities(self) -> Array:
        """Its keyframes' Sim(3) poses, Kx4x4."""
        scales = self.map.mode_arrays.get("keyframe_scales", 1.0)
        return sim3.scaled(self.map.keyframes.poses, scales)


def divided(labels: Array, snapshot: Callable[[Array], Map]) -> list[Part]:
    """A part for each of the keyframes' labels. `snapshot` takes the mask of a part's keyframes."""
    masks = [labels == label for label in dict.fromkeys(labels.tolist() or [0])]
    return [Part(np.flatnonzero(mask), snapshot(mask)) for mask in masks]


@dataclass(frozen=True)
class Placement:
    """Where a part's keyframes are."""

    session: int
    ids: Array
    session_from_keyframe: Array
    """Sim(3) poses, Kx4x4."""
    map_from_session: Array
    """Kx4x4: each keyframe's correction."""


@dataclass(frozen=True)
class Submap:
    """A map in one piece, and the parts of this run that it holds."""

    map: Map
    placements: tuple[Placement, ...] = ()


@dataclass(frozen=True)
class Atlas:
    main: Submap | None = None
    apart: tuple[Submap, ...] = ()
    is_stored: bool = False
    """Whether `main` began as a stored map, which a larger part never replaces."""
    kidnaps: Mapping[int, int] = field(default_factory=dict)
    """By session: the stamp at which a kidnap was detected."""

    @staticmethod
    def of(stored: Map | None) -> "Atlas":
        return Atlas() if stored is None else Atlas(Submap(stored), is_stored=True)

    @property
    def is_joined(self) -> bool:
        """Whether the map holds any of this run."""
        return self.main is not None and bool(self.main.placements)

    def placements(self, session: int) -> tuple[list[Placement], list[Placement]]:
        """The placements of the session's parts: those in the map, and those apart."""
        in_map = self.main.placements if self.main else ()
        others = [placement for submap in self.apart for placement in submap.placements]
        return [p for p in in_map if p.session == session], [
            p for p in others if p.session == session
        ]

    def with_part(self, session: int, part: Part, fixes: Fixes, thin: Thinning | None) -> "Atlas":
        """The part is bent onto the map by its `fixes`. With none it stays apart."""
        main, unmoved = self.main, np.tile(np.eye(4), (len(part.ids), 1, 1))
        placement = Placement(session, part.ids, part.similarities, unmoved)

        def thinned(grown: Map) -> Map:
            return grown if thin is None else without_repeats(grown, thin)

        if main is not None and len(fixes.keyframes):
            corrections, loops = bend_onto(main.map, part.map, fixes)
            bent = deformed(part.map, corrections, main.map.grid.resolution)
            grown = merged(main.map, bent, loops)
            placements = *main.placements, replace(placement, map_from_session=corrections)
            return replace(
                self, main=Submap(grown if grown is main.map else thinned(grown), placements)
            )
        own = Submap(thinned(part.map), (placement,))
        if main is None or (not self.is_stored and _size(own) > OUTGROWN * _size(main)):
            return replace(self.without_main(), main=own)
        return replace(self, apart=(*self.apart, own)) if _size(own) else self

    def unjoined(self) -> list[Map]:
        """The maps of the parts that are apart, the largest first.

        The small ones are left out, unless nothing else of the run would be kept.
        """
        ranked = [submap.map for submap in sorted(self.apart, key=_size, reverse=True)]
        large = [each for each in ranked if len(each.keyframes) >= MIN_KEYFRAMES]
        return large if large or self.is_joined else ranked[:1]

    def without_main(self) -> "Atlas":
        return replace(self, main=None, apart=(*self.apart, *filter(None, [self.main])))

    def of_run_alone(self) -> "Atlas":
        """If nothing has been joined: the largest part stands in for the stored map."""
        *others, largest = sorted(self.apart, key=_size)
        return Atlas(largest, tuple(others))


def _size(submap: Submap) -> int:
    return len(submap.map.keyframes)
