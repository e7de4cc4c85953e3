"""A baseline for localising: OpenCV's ORB and PnP on each frame alone."""

import cv2
import numpy as np

from plumbline_slam.geometry import se3

FEATURES = 1000
VOTERS = 200  # so many of a frame's features choose the keyframes
TRIED = 3  # keyframes
RATIO = 0.8
MIN_INLIERS = 15
PIXELS = 4.0


def features_of(frame):
    """Pixels, undistorted rays at depth one, and descriptors."""
    keypoints, descriptors = cv2.ORB.create(FEATURES).detectAndCompute(frame.image, None)
    if len(keypoints) < MIN_INLIERS:
        return np.empty((0, 2)), np.empty((0, 3)), np.empty((0, 32), np.uint8)
    pixels, camera = cv2.KeyPoint.convert(keypoints).astype(float), frame.camera
    lens = np.array(camera.distortion or (0.0,) * 4)
    flat = cv2.undistortPoints(pixels[:, None], camera.matrix, lens).reshape(-1, 2)
    return pixels, np.column_stack([flat, np.ones(len(flat))]), descriptors


class PlainPnp:
    def __init__(self, keyframes):
        """From pairs of a frame and its `map_from_camera`."""
        self._keyframes, self._matcher = [], cv2.BFMatcher(cv2.NORM_HAMMING)
        for frame, pose in keyframes:
            pixels, rays, descriptors = features_of(frame)
            depths = frame.depth[tuple(np.rint(pixels).astype(int).T[::-1])]
            if (valid := depths > 0).sum() >= MIN_INLIERS:
                points = se3.apply(pose, rays[valid] * depths[valid, None])
                self._keyframes.append((points, descriptors[valid]))
        self._matcher.add([descriptors for _, descriptors in self._keyframes])

    def locate(self, frame):
        """`map_from_camera`, or None."""
        _, rays, descriptors = features_of(frame)
        if not len(rays):
            return None
        votes = self._matcher.match(descriptors[:: len(rays) // VOTERS + 1].copy())
        ranked = np.argsort(-np.bincount([vote.imgIdx for vote in votes]), kind="stable")
        limit = PIXELS / frame.camera.fx
        found = [self._solve(index, rays, descriptors, limit) for index in ranked[:TRIED]]
        count, pose = max(found, key=lambda each: each[0])
        return pose if count >= MIN_INLIERS else None

    def _solve(self, index, rays, descriptors, limit):
        points, known = self._keyframes[index]
        pairs = [
            (best.trainIdx, best.queryIdx)
            for best, second in self._matcher.knnMatch(descriptors, known, 2)
            if best.distance < RATIO * second.distance
        ]
        if len(pairs) < MIN_INLIERS:
            return 0, None
        old, new = np.transpose(pairs)
        is_found, turn, shift, inliers = cv2.solvePnPRansac(
            points[old], rays[new, :2].copy(), np.eye(3), None, reprojectionError=limit
        )
        if not is_found:
            return 0, None
        return len(inliers), se3.invert(se3.from_vector(np.append(shift, turn)))
