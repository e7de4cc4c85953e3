"""The report that the command itself writes."""

import json
from pathlib import Path

import pytest

from plumbline_slam.cli.main import main

BAG = Path(__file__).resolve().parents[2] / "rosbags" / "room"


@pytest.mark.slow
def test_the_demos_report_opens_offline_with_its_figures_and_coloured_samples(browser, tmp_path):
    assert main(["run", str(BAG), "--out", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", faults.append)
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body.ready")
    assert f"{summary['ms_per_frame']:.1f} ms" in page.inner_text("body")
    blue_shares = page.eval_on_selector_all(
        "img[src^='data:image/jpeg']",
        """images => images.map(image => {
            const pen = new OffscreenCanvas(64, 48).getContext("2d");
            pen.drawImage(image, 0, 0, 64, 48);
            const pixels = pen.getImageData(0, 0, 64, 48).data;
            return pixels.filter((v, i) => i % 4 == 2 && v > pixels[i - 2] + 50).length / 64 / 48;
        })""",
    )
    assert len(blue_shares) == 6
    assert all(0.02 < share < 0.6 for share in blue_shares), "the floor is tinted blue"
    assert not faults
