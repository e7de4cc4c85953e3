"""Calibrating the camera from a recording's own views of the board."""

from collections import defaultdict
from pathlib import Path

import cv2
import numpy as np

from plumbline_slam.cli.console import announcing_compilation, say, with_progress
from plumbline_slam.cli.targets import write_result
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import Keep
from plumbline_slam.frontend.board.lens_fit import LensFit, fit_lens
from plumbline_slam.frontend.board.pattern import BoardSettings
from plumbline_slam.frontend.board.search import BoardFinder, not_found_text, other_boards
from plumbline_slam.frontend.board.views import BoardView, varied, view_of
from plumbline_slam.io.calibration.file import calibration_text
from plumbline_slam.io.recording import InputSettings, open_images

MIN_VIEWS = 3
"""Minimum number of distinct views. Fewer leave no redundancy to reveal a wrong fit."""
MAX_FOCAL_SIGMA = 0.01
"""Largest accepted relative sigma of the focal length."""
MAX_ERROR_SHARE = 0.002
"""Largest accepted RMS reprojection error, as a fraction of the image's diagonal."""
MIN_REACH = 0.6
"""Fraction of the way to the image's corners that the board must reach, or the user is warned."""
MIN_LOOKS, MAX_STRIDE = 200, 8
"""Minimum number of images searched, and the largest stride while the board is out of sight."""
SURVEYS = 20
"""Number of images of a recording searched for other boards, until the board is found."""

_HOW_TO_FILM = (
    "Film the board from near by for some seconds, slowly: tilted by 30 to 45 degrees to the "
    "left, right, top and bottom, and in each corner of the image. Or pass a file with --calib"
)


def calibrate_from_board(
    path: Path, inputs: InputSettings, board: BoardSettings, folder: Path
) -> Path:
    """Calibrate from the recording at `path`, save `camera.yaml` in `folder`, and return that."""
    say(f"{path} has no calibration: calibrating from its views of the board.")
    with announcing_compilation():
        (height, width), seen = _views(path, inputs, board)
    views = varied(seen)
    fit = fit_lens(views, width, height) if len(views) >= MIN_VIEWS else None
    if fit is not None and fit.error > MAX_ERROR_SHARE * np.hypot(width, height):
        raise InputError(
            f"no camera fits the views of the board: its corners miss by {fit.error:.1f} pixels. "
            "Keep the board flat, and turn off zoom and stabilisation; for a fisheye lens, pass "
            "a file with --calib"
        )
    if fit is None or fit.focal_sigma > MAX_FOCAL_SIGMA:
        uncertainty = "unknown" if fit is None else f"uncertain by {min(fit.focal_sigma, 1):.1%}"
        raise InputError(
            f"the views of the board vary too little to calibrate the camera (seen: {len(seen)}, "
            f"distinct: {len(views)}): the focal length is {uncertainty}, and must be known to "
            f"{MAX_FOCAL_SIGMA:.0%}. {_HOW_TO_FILM}"
        )
    file = folder / "camera.yaml"
    write_result(file, "--out", calibration_text(fit.camera).encode(), Keep.IF_DIFFERENT)
    _tell(fit, file)
    return file


def _views(
    path: Path, inputs: InputSettings, board: BoardSettings
) -> tuple[tuple[int, ...], list[BoardView]]:
    """The shape of the images that show the board most often, and their views of it."""
    count, images = open_images(path, inputs.model_copy(update={"use_depth": False}))
    finder, stride = BoardFinder(board), min(max(count // MIN_LOOKS, 1), MAX_STRIDE)
    views: dict[tuple[int, ...], list[BoardView]] = defaultdict(list)
    others: set[str] = set()
    next_look = next_survey = 0
    fault: InputError | None = None
    for index, load in enumerate(with_progress(images, count)):
        if index < next_look:
            continue
        try:
            image = load()
        except InputError as error:
            fault = fault or error
            continue
        grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        seen = finder.find_corners(grey)
        next_look = index + (stride if seen is None else 1)
        if seen is not None and (view := view_of(grey, seen, board)):
            views[grey.shape].append(view)
        elif not views and index >= next_survey:
            others |= other_boards(grey, board)
            next_survey = index + count // SURVEYS
    if not next_look:
        raise InputError(f"none of the images of {path} can be read: {fault or 'it is damaged'}")
    if not views:
        raise InputError(f"cannot calibrate the camera: {not_found_text(board, others)}")
    return max(views.items(), key=lambda entry: len(entry[1]))


def _tell(fit: LensFit, file: Path) -> None:
    camera = fit.camera
    k1, k2, _, _, k3 = camera.distortion
    say(
        f"Calibrated from {fit.views} views, to {fit.error:.2f} pixels: focal lengths "
        f"{camera.fx:.1f} and {camera.fy:.1f} (+/- {fit.focal_sigma:.2%}), centre "
        f"({camera.cx:.1f}, {camera.cy:.1f}), radial distortion {k1:.4f}, {k2:.4f}, {k3:.4f}."
    )
    if fit.reach < MIN_REACH:
        say(
            f"The board came only {fit.reach:.0%} of the way to the image's corners, so the "
            "distortion out there is a guess. Filming it in the corners too would measure it."
        )
    say(f"Saved the calibration. Next time, pass --calib {file}")
