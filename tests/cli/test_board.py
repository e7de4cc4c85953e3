"""The sheets are drawn by PDFium and resvg, which have no part in writing them."""

import re

import cv2
import numpy as np
import pypdfium2
import pytest
import resvg_py

from board_scenes import TEXELS, charuco_print
from plumbline_slam.cli.main import main
from plumbline_slam.frontend.board.pattern import BoardSettings, corners
from plumbline_slam.frontend.board.search import BoardFinder

PIXELS_PER_MM = 4


def write(path, *flags, **settings):
    typed = (part for key, value in settings.items() for part in ("--set", f"board.{key}={value}"))
    return main(["board", "--out", str(path), *flags, *typed])


def printed(path):
    """The page in grey at true size, and its text."""
    dpi = PIXELS_PER_MM * 25.4
    if path.suffix.lower() == ".svg":
        png = resvg_py.svg_to_bytes(svg_path=str(path), dpi=dpi, skip_system_fonts=True)
        return cv2.imdecode(np.frombuffer(png, np.uint8), cv2.IMREAD_GRAYSCALE), path.read_text()
    (page,) = pypdfium2.PdfDocument(path)
    grey = page.render(scale=dpi / 72, grayscale=True).to_numpy()
    return grey.reshape(grey.shape[:2]).copy(), page.get_textpage().get_text_bounded()


@pytest.mark.parametrize("name", ["board.pdf", "new folder/Échiquier.SVG"])
@pytest.mark.parametrize(
    ("settings", "series", "paper"),
    [
        ({}, "iso", (297, 210)),
        ({}, "us", (279.4, 215.9)),
        ({"columns": 4, "rows": 7, "square": 0.0425}, "iso", (297, 420)),
        ({"pattern": "charuco"}, "iso", (297, 210)),
        (
            {"pattern": "charuco", "rows": 5, "dictionary": "6x6", "legacy_layout": True},
            "iso",
            (297, 210),
        ),
    ],
)
def test_the_print_is_found_at_true_size_by_the_flags_on_it(
    tmp_path, name, settings, series, paper
):
    assert write(tmp_path / name, "--paper", series, **settings) == 0
    grey, text = printed(tmp_path / name)
    board = BoardSettings(**dict(re.findall(r"--set board\.(\w+)=([\w.]+)", text)))
    assert board == BoardSettings(**settings)
    np.testing.assert_allclose(np.divide(grey.shape[::-1], PIXELS_PER_MM), paper, atol=0.3)
    seen = BoardFinder(board).find_corners(cv2.GaussianBlur(grey, (0, 0), 1.0))
    assert len(seen.indices) == board.columns * board.rows
    millimetres = (seen.pixels - seen.pixels.mean(axis=0)) / PIXELS_PER_MM
    np.testing.assert_allclose(
        millimetres, corners(board)[seen.indices, :2] * (1e3, -1e3), atol=0.2
    )
    rim = 4 * PIXELS_PER_MM
    assert np.count_nonzero(grey < 128) == np.count_nonzero(grey[rim:-rim, rim:-rim] < 128)


@pytest.mark.parametrize("name", ["board.pdf", "board.svg"])
def test_the_ruler_is_as_long_as_it_says(tmp_path, name):
    write(tmp_path / name)
    grey, text = printed(tmp_path / name)
    _, _, boxes, _ = cv2.connectedComponentsWithStats(np.uint8(grey[-15 * PIXELS_PER_MM :] < 220))
    assert boxes[1:, cv2.CC_STAT_WIDTH].max() / PIXELS_PER_MM == pytest.approx(100, abs=0.6)
    assert "must measure 100 mm" in text


def test_a_charuco_board_is_the_one_that_opencv_draws(tmp_path):
    write(tmp_path / "board.svg", pattern="charuco", square=TEXELS / PIXELS_PER_MM / 1000)
    theirs = charuco_print()
    likeness = cv2.matchTemplate(printed(tmp_path / "board.svg")[0], theirs, cv2.TM_CCOEFF_NORMED)
    assert likeness.max() > 0.97


def test_a_file_made_for_run_gives_the_board(tmp_path, capsys):
    (tmp_path / "run.yaml").write_text("board: {columns: 7, rows: 4}\ngrid.resolution: 0.1\n")
    assert write(tmp_path / "board.pdf", "--config", str(tmp_path / "run.yaml"), rows=5) == 0
    said = capsys.readouterr()
    assert "--set board.columns=7 --set board.rows=5 --set board.square=0.025" in said.out
    assert "the same after a half turn" in said.err


def test_a_misspelt_setting_is_refused_in_any_case(tmp_path, capsys):
    assert write(tmp_path / "board.pdf", "--set", "Bord.Rows=5") == 2
    assert "did you mean 'board.rows'" in capsys.readouterr().err


def test_another_file_in_the_way_is_kept(tmp_path, capsys):
    (tmp_path / "board.pdf").write_text("a thesis")
    assert write(tmp_path / "board.pdf") == write(tmp_path / "board.pdf") == 0
    assert {path.name for path in tmp_path.iterdir()} == {"board.pdf", "board.1.pdf"}
    assert (tmp_path / "board.1.pdf").read_text() == "a thesis"
    assert capsys.readouterr().err.count("is now board.1.pdf") == 1


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("board.png", {}, "end --out with .pdf or .svg"),
        ("new/board.pdf", {"square": 0.25}, "do not fit on A0"),
        ("board.pdf", {"square": 25}, "in metres"),
        ("board.pdf", {"colums": 9}, "did you mean 'board.columns'"),
        ("board.pdf", {"rows": 1}, "board.rows"),
        ("folder.pdf", {}, "is a folder"),
        ("file/board.pdf", {}, "change --out"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(tmp_path, capsys, name, settings, words):
    (tmp_path / "folder.pdf").mkdir()
    (tmp_path / "file").touch()
    assert write(tmp_path / name, **settings) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert {path.name for path in tmp_path.rglob("*")} == {"folder.pdf", "file"}
