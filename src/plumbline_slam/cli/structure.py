"""`plumbline structure`."""

import argparse
import json
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import cv2

from plumbline_slam.cli.console import announcing_compilation, say
from plumbline_slam.cli.targets import prepare_folder, results_at
from plumbline_slam.core.errors import BAD_INPUT, InputError
from plumbline_slam.core.files import read_bytes
from plumbline_slam.geometry.camera import Camera
from plumbline_slam.io.calibration.camera_info import fitted
from plumbline_slam.io.calibration.file import read_calibration
from plumbline_slam.io.folder.reader import MAX_IMAGE_FILE_BYTES
from plumbline_slam.io.pixels import as_image, decode_file
from plumbline_slam.report.overlay import draw_photograph
from plumbline_slam.structure.photograph import PhotographStructure, find_structure

CALIBRATION_NAME = "camera.yaml"


def execute(options: argparse.Namespace) -> int:
    # Each file is read once, so that its notes are told once.
    camera_in = cache(_calibration)
    camera = camera_in(options.calib) if options.calib else None
    prepare_folder(options.out)
    status = 0
    with announcing_compilation():
        for path, stem in _output_stems(options.images, options.out).items():
            try:
                found = _structure_of(path, camera, camera_in)
                _write(options.out, stem, path, found)
            except InputError as error:
                say(f"plumbline: error: {path}: {error}")
                status = BAD_INPUT
            else:
                print(f"{path}: {_verdict(found)}; wrote {options.out / stem}.json and .png")
    return status


def _calibration(path: Path) -> Camera:
    notes: list[str] = []
    camera = read_calibration(path, notes=notes)
    for note in notes:
        say(note)
    return camera


def _output_stems(images: Sequence[Path], folder: Path) -> dict[Path, str]:
    """Each image's own stem, or STEM-2, STEM-3 and so on where a result or an image has that."""
    # Some file systems ignore case.
    own = {path.stem.casefold() for path in images}
    taken = {
        path.stem.casefold()
        for path in images
        if path.suffix.casefold() == ".png"
        and path.parent.is_dir()
        and path.parent.samefile(folder)
    }
    stems = {}
    for path in dict.fromkeys(images):
        stem, number = path.stem, 1
        while stem.casefold() in taken or (number > 1 and stem.casefold() in own):
            number += 1
            stem = f"{path.stem}-{number}"
        taken.add(stem.casefold())
        stems[path] = stem
    return stems


def _structure_of(
    path: Path, camera: Camera | None, camera_in: Callable[[Path], Camera]
) -> PhotographStructure:
    try:
        data = read_bytes(path, MAX_IMAGE_FILE_BYTES)
    except InputError as error:
        raise InputError(f"{error}; name a PNG, JPEG or TIFF file") from error
    photograph = as_image(decode_file(data))
    if camera is None:
        beside = path.with_name(CALIBRATION_NAME)
        if not beside.exists():
            raise InputError(
                f"no calibration: put a {CALIBRATION_NAME} beside it, or pass a file with --calib"
            )
        camera = camera_in(beside)
    height, width = photograph.shape[:2]
    return find_structure(photograph, fitted(camera, width, height))


def _verdict(found: PhotographStructure) -> str:
    count, followed = len(found.segments), found.directions.followed
    if not len(found.directions.vectors):
        return f"no directions, since too few lines agree on any ({count} found)"
    return f"{(followed >= 0).sum()} of {count} lines follow the three directions"


def _write(folder: Path, stem: str, source: Path, found: PhotographStructure) -> None:
    camera = vars(found.camera)
    content = {
        "image": str(source),
        "directions": found.directions.vectors.tolist(),
        "camera": {name: camera[name] for name in ("width", "height", "fx", "fy", "cx", "cy")},
        "segments": found.segments.round(2).tolist(),
        "segment_directions": found.directions.followed.tolist(),
    }
    rows = ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in content.items())
    drawing = cv2.imencode(".png", draw_photograph(found))[1]
    with results_at(folder / f"{stem}.json", "--out") as results:
        results.claim(f"{stem}.json").write_text(f"{{\n{rows}\n}}\n")
        results.claim(f"{stem}.png").write_bytes(drawing.tobytes())
