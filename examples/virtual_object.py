"""Hang a virtual box on a mapped wall, and draw it into the frames that see it.

    python examples/virtual_object.py rosbags/room out/virtual_object

The box is held relative to a keyframe and snapped to its plane, so it stays on the wall when the
map is corrected. What stands in front of it hides it.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

import plumbline_slam as plumbline

SIZE = np.array([0.5, 0.35, 0.12])  # metres along the wall, up it, and out of it
MAP_EVERY = 5  # frames between looks at the map
DEPTH_MARGIN = 0.1  # metres by which a thing must be nearer than the box to hide it
CORNERS = np.array([[x, y, z] for z in (0, 1) for y in (-0.5, 0.5) for x in (-0.5, 0.5)]) * SIZE
FACES = {  # corners, anticlockwise as seen from outside, and a BGR colour
    (4, 5, 7, 6): (0, 140, 255),
    (0, 4, 6, 2): (0, 90, 190),
    (1, 3, 7, 5): (0, 90, 190),
    (2, 6, 7, 3): (90, 190, 255),
    (0, 1, 5, 4): (0, 60, 130),
}


def spot_on_a_wall(slam_map, map_from_camera):
    """Where the camera's axis first meets the seen part of a mapped wall, or None."""
    planes, origin, axis = slam_map.planes, map_from_camera[:3, 3], map_from_camera[:3, 2]
    hits = []
    for normal, offset, corners in zip(planes.normals, planes.offsets, planes.corners, strict=True):
        if abs(normal[2]) < 0.5 and normal @ axis < -0.3:
            reach = (offset - normal @ origin) / (normal @ axis)
            sides = corners[[1, 3]] - corners[0]
            shares = sides @ (origin + reach * axis - corners[0]) / (sides**2).sum(axis=1)
            if reach > 0 and ((shares > 0) & (shares < 1)).all():
                hits.append(reach)
    return origin + min(hits) * axis if hits else None


def hang(slam_map, spot):
    """`map_from_box` for the box's back on the wall nearest to `spot`."""
    planes = slam_map.planes
    heights = planes.normals @ spot - planes.offsets
    wall = np.where(np.abs(planes.normals[:, 2]) < 0.5, np.abs(heights), np.inf).argmin()
    out = planes.normals[wall]
    along = np.cross([0, 0, 1], out)
    along /= np.linalg.norm(along)
    map_from_box = np.eye(4)
    map_from_box[:3] = np.column_stack(
        [along, np.cross(out, along), out, spot - heights[wall] * out]
    )
    return map_from_box


def draw(frame, camera_from_box):
    """The frame with the box in it, or None if the box is not wholly in view."""
    points = CORNERS @ camera_from_box[:3, :3].T + camera_from_box[:3, 3]
    camera = frame.camera
    if not camera.sees(points).all():
        return None
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    lens = np.array(camera.distortion or [0.0] * 4)
    pixels = project(points[None], np.zeros(3), np.zeros(3), camera.matrix, lens)[0].reshape(-1, 2)
    image = frame.image if frame.image.ndim == 3 else cv2.cvtColor(frame.image, cv2.COLOR_GRAY2BGR)
    drawn = image.copy()
    for face, colour in FACES.items():
        a, b, c, _ = points[list(face)]
        if np.cross(b - a, c - b) @ a < 0:
            outline = np.rint(pixels[list(face)] * 16).astype(np.int32)
            cv2.fillConvexPoly(drawn, outline, colour, cv2.LINE_AA, shift=4)
    if frame.depth is not None:
        hidden = (frame.depth > 0) & (frame.depth < points[:, 2].min() - DEPTH_MARGIN)
        drawn[hidden] = image[hidden]
    return drawn


def follow_box(frames):
    """Each frame from the first sight of a wall on, with the box's pose in its optical frame."""
    system, keyframe_from_spot, map_from_box = plumbline.System(), None, None
    keyframe = epoch = 0
    for index, frame in enumerate(frames):
        pose = system.feed(frame)
        if index % MAP_EVERY == 0 or pose.epoch != epoch:
            slam_map, epoch = system.map(), pose.epoch
            # 1. Choose a spot once, and remember it relative to the newest keyframe.
            if keyframe_from_spot is None:
                spot = spot_on_a_wall(slam_map, pose.map_from_camera)
                if spot is None:
                    continue
                keyframe = len(slam_map.keyframes) - 1
                keyframe_from_spot = np.linalg.inv(slam_map.keyframes.poses[keyframe]) @ [*spot, 1]
            # 2. Put the box where the map now has that spot and its wall.
            map_from_box = hang(
                slam_map, slam_map.keyframes.poses[keyframe][:3] @ keyframe_from_spot
            )
        if map_from_box is not None:
            yield frame, np.linalg.inv(pose.map_from_camera) @ map_from_box


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", type=Path)
    parser.add_argument("out", type=Path, help="the folder for the images")
    options = parser.parse_args()
    try:
        recording = plumbline.open_recording(options.recording)
    except plumbline.InputError as error:
        parser.error(str(error))
    options.out.mkdir(parents=True, exist_ok=True)
    written = 0
    for frame, camera_from_box in follow_box(recording.frames()):
        image = draw(frame, camera_from_box)
        if image is not None:
            written += cv2.imwrite(str(options.out / f"{frame.stamp}.jpg"), image)
    print(f"Wrote {written} images to {options.out}")


if __name__ == "__main__":
    main()
