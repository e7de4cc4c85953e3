import cv2
import numpy as np
import pytest

from plumbline_slam.frontend.features.patch_search import (
    KEPT_SIDE,
    cornerness,
    keep_patch,
    search_patch,
)
from plumbline_slam.frontend.lines.collinear import merge_collinear
from plumbline_slam.frontend.lines.edge_lines import detect_segments
from plumbline_slam.frontend.lines.segment_flow import LOST, follow_segments

CORNER = np.array([59.5, 49.5])


def boxes(warp=((1.0, 0.0), (0.0, 1.0)), shift=(0.0, 0.0)):
    """Two bright boxes, warped about the first one's corner."""
    image = np.full((160, 200), 60, np.uint8)
    image[50:110, 60:100], image[40:90, 130:170] = 200, 140
    matrix = np.column_stack([warp, CORNER + shift - np.array(warp) @ CORNER])
    blurred = cv2.GaussianBlur(image, (5, 5), 0.8)
    return cv2.warpAffine(blurred, matrix, (200, 160), borderMode=cv2.BORDER_REPLICATE)


@pytest.mark.parametrize(
    ("other", "count"),
    [
        ([[44, 10], [70, 10]], 1),
        ([[70, 10], [44, 10]], 2),  # the other polarity
        ([[54, 10], [70, 10]], 2),  # too far
        ([[44, 12], [70, 12]], 2),  # beside
        ([[44, 10], [70, 14]], 2),  # bent
    ],
)
def test_only_pieces_of_one_edge_are_merged(other, count):
    merged = merge_collinear(np.array([other, [[10, 10], [40, 10]]], float))
    assert len(merged) == count
    assert merged[0].tolist() == [[10, 10], [70 if count == 1 else 40, 10]]


def test_flow_leads_each_segment_to_itself_and_a_vanished_one_nowhere():
    before, after = boxes(), boxes(shift=(6.0, -4.0))
    old, new = detect_segments(before), detect_segments(after)
    found = follow_segments(before, after, old, old, new)
    assert len(old) == 8
    np.testing.assert_allclose(
        new[found].mean(axis=1), old.mean(axis=1) + np.array([6, -4]), atol=1
    )
    assert follow_segments(before, after, old, old, np.delete(new, found[0], 0))[0] == LOST


def test_a_warped_corner_is_found_inside_its_ellipse_only():
    patch, warp = np.empty((KEPT_SIDE, KEPT_SIDE), np.float32), np.array([[1.2, 0.5], [0.1, 1.1]])
    keep_patch(boxes(), *CORNER, patch)
    moved, back = boxes(warp, (5.3, -0.6)), np.linalg.inv(warp)
    found = search_patch(moved, patch, back, CORNER, np.diag([9.0, 1.0]))
    np.testing.assert_allclose(found, CORNER + np.array([5.3, -0.6]), atol=0.25)
    assert np.isnan(search_patch(moved, patch, back, CORNER, np.diag([0.3, 9.0]))).all()


def test_a_corner_differs_from_a_point_of_an_edge():
    assert cornerness(boxes(), *CORNER, 0.0, 1.0) > 0.3
    assert cornerness(boxes(), 59.5, 80.0, 0.0, 1.0) < 0.01
