"""A frame with its moving objects masked, prepared lazily for alignment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.features.detection import Features, detect_features
from plumbline_slam.frontend.rgbd.calibration import Timing
from plumbline_slam.frontend.rgbd.dynamic_mask import DynamicMask
from plumbline_slam.frontend.rgbd.surface import measure_surface
from plumbline_slam.frontend.rgbd.template import Template
from plumbline_slam.frontend.rgbd.view import View, pyramid
from plumbline_slam.modes.atlanta.keyframe_bank import Reference
from plumbline_slam.modes.atlanta.keyframes import MIN_KEYFRAME_SHARE
from plumbline_slam.modes.atlanta.messages import Structure
from plumbline_slam.structure.planes import extract_planes


@dataclass(frozen=True)
class StaticFrame:
    whole: Structure
    dynamic: DynamicMask

    @cached_property
    def view(self) -> View:
        return self.dynamic.applied_to(self.whole.view) if self.dynamic.share else self.whole.view

    @cached_property
    def levels(self) -> list[View]:
        return pyramid(self.view)

    @cached_property
    def features(self) -> Features:
        return detect_features(self.view)

    @cached_property
    def surface_share(self) -> float:
        """The share of the image that has normals."""
        has_normal = self.whole.surface.normal_sigmas < np.inf
        return np.count_nonzero(has_normal & ~self.dynamic.mask) / has_normal.size

    @property
    def has_depth(self) -> bool:
        """Whether it shows enough surface to be a keyframe."""
        return bool(self.surface_share >= MIN_KEYFRAME_SHARE)

    def template_from(self, key: Reference, key_from_camera: Array) -> Template:
        """A keyframe's template, under this frame's calibration, without objects that have left."""
        return self.dynamic.remaining(key.template_for(self.view), key_from_camera)

    def deskewed(self, timing: Timing) -> tuple[Structure, list[View]]:
        """The frame and its pyramid, corrected for rolling shutter and depth delay."""
        seen, view = self.whole, self.view.calibrated(self.view.calibration, timing)
        if view.inverse_depth is self.view.inverse_depth:
            view = replace(view, timing=replace(timing, delay=0.0))
        if view.inverse_depth is not seen.view.inverse_depth:
            surface = measure_surface(view.inverse_depth, view.camera)
            planes = extract_planes(surface, seen.directions.constrained())
            seen = replace(seen, surface=surface, planes=planes)
        if view.image is not seen.view.image:
            seen = replace(seen, segments=None)
        return replace(seen, view=view), pyramid(view)
