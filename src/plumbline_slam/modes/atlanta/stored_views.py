"""The keyframes of one stored session, with its calibration."""

import math
from dataclasses import replace

import numpy as np

from plumbline_slam.backend.edges import NO_FACTOR, Edges
from plumbline_slam.core.arrays import Array
from plumbline_slam.frontend.rgbd.calibration import DEPTH_BIAS, FOCAL, NOMINAL, TERMS
from plumbline_slam.frontend.rgbd.depth_bias import DEPTH_BIAS_TERMS
from plumbline_slam.frontend.rgbd.view import LEVELS, View
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.map.file.mode_arrays import damaged, read, shaped
from plumbline_slam.map.slam_map import Map
from plumbline_slam.modes.atlanta.map_accuracy import map_accuracy_of

MIN_SIDE = 2 << (LEVELS - 1)
"""Smallest image side in pixels: the coarsest pyramid level needs two."""
SAME_SENSOR = 0.003
"""Tolerance on one sensor's intrinsics: in image widths, or relative for the focal length."""


class StoredViews:
    def __init__(self, stored: Map) -> None:
        self.poses = stored.keyframes.poses
        count = len(self.poses)
        self._images = shaped(stored, "images", (count, None, None))
        if self._images.dtype != np.uint8 or min(self._images.shape[1:]) < MIN_SIDE:
            raise damaged("images", f"is not of bytes, or is under {MIN_SIDE} pixels across")
        self._inverse_depths = shaped(stored, "inverse_depths", self._images.shape)
        self._intrinsics = read(stored, "intrinsics", (count, 4))
        if (self._intrinsics[:, :2] <= 0).any():
            raise damaged("intrinsics", "holds a focal length that is not positive")
        self._applied_biases = read(stored, "applied_warps", (count, DEPTH_BIAS_TERMS))
        self.calibration = _calibration_of(stored)
        self.accuracy = map_accuracy_of(
            _stored_edges(stored).calibrated(self.calibration), self.poses
        )

    def unchanged(self, keyframe: int) -> View:
        """The view as stored: cheap to get, but not in the layout that kernels need."""
        _, height, width = self._images.shape
        camera = Camera(width, height, *self._intrinsics[keyframe].tolist())
        image = np.ascontiguousarray(self._images[keyframe])
        applied = np.append(self._applied_biases[keyframe], self.calibration[DEPTH_BIAS_TERMS:])
        return View(camera, image, self._inverse_depths[keyframe], applied)

    def view(self, keyframe: int) -> View:
        """The view corrected for the map's final depth bias."""
        view = self.unchanged(keyframe)
        inverse = view.inverse_depth.astype(np.float32, order="C")
        inverse[~(np.isfinite(inverse) & (inverse > 0))] = 0.0
        return replace(view, inverse_depth=inverse).calibrated(self.calibration)

    def calibration_for(self, view: View) -> Array:
        """The map's calibration if the view is from the sensor that made the map; else nominal."""
        own, stored = (
            (np.add(camera.intrinsics, (0, 0, 0.5, 0.5))) / camera.width
            for camera in (view.camera, self.unchanged(0).camera)
        )
        # The focal length may have been corrected in the sensor's file since.
        focal = view.calibration[FOCAL] + math.log(stored[0] / own[0])
        is_same_lens = min(abs(focal), abs(focal - self.calibration[FOCAL])) < SAME_SENSOR
        if not is_same_lens or np.abs(own - stored)[2:].max() > SAME_SENSOR:
            return NOMINAL
        calibration = self.calibration.copy()
        calibration[FOCAL] = min((0.0, calibration[FOCAL]), key=lambda each: abs(each - focal))
        return calibration


def _calibration_of(stored: Map) -> Array:
    """The sensor calibration of one session's map. Older maps store only the depth bias."""
    calibration = NOMINAL.copy()
    calibration[DEPTH_BIAS] = read(stored, "depth_warp", (DEPTH_BIAS_TERMS,))
    if "calibration" in stored.mode_arrays:
        calibration[DEPTH_BIAS_TERMS:] = read(stored, "calibration", (TERMS - DEPTH_BIAS_TERMS,))
    return calibration


def _stored_edges(stored: Map) -> Edges:
    pairs = shaped(stored, "link_pairs", (None, 2))
    if pairs.dtype.kind == "f" or ((pairs < 0) | (pairs >= len(stored.keyframes))).any():
        raise damaged("link_pairs", "names a keyframe that the map does not have")
    shapes = {
        "first_from_second": (4, 4),
        "information": (6, 6),
        "warp_response": (6, DEPTH_BIAS_TERMS),
    }
    *measured, by_bias = (read(stored, f"link_{n}", (len(pairs), *s)) for n, s in shapes.items())
    response = np.pad(by_bias, [(0, 0), (0, 0), (0, TERMS - DEPTH_BIAS_TERMS)])
    return Edges(
        pairs,
        measured[0],
        measured[1],
        response,
        np.broadcast_to(NO_FACTOR, (len(pairs), *NO_FACTOR.shape)),
    )
