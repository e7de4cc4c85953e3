import os
from pathlib import Path

import pytest
from hypothesis import settings

from plumbline_slam.cli.main import main
from plumbline_slam.core.tuning import tune_process

ROOT = Path(__file__).resolve().parents[1]
SLOWEST_FIRST = "modes", "live", "sim", "cli", "report"
"""Folders. With the quick tests last, neither of two workers waits long for the other."""

tune_process()

settings.register_profile("quick", max_examples=50, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings; docs/benchmarks.md says how it is laid out."""
    folder = Path(os.environ.get("PLUMBLINE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public recordings in {folder}; set PLUMBLINE_DATA")
    return folder


@pytest.fixture(scope="session")
def flat_bag(tmp_path_factory):
    """A robot vacuum's first 25 s: one camera, wheel odometry and sonar."""
    bag = tmp_path_factory.mktemp("flat") / "bag"
    assert main(["sim", "flat", "--out", str(bag), "--set", "duration=25"]) == 0
    return bag


@pytest.fixture(scope="session")
def tour_bag(tmp_path_factory):
    """A hand-held camera's first 6 s, from a board of 0.04 m squares into the room."""
    bag = tmp_path_factory.mktemp("tour") / "bag"
    assert main(["sim", "tour", "--out", str(bag), "--set", "duration=6", "--set", "rate=12"]) == 0
    return bag


@pytest.fixture(scope="session")
def halls_bag(tmp_path_factory):
    """A drone's first 10 s: one camera, odometry and a downward range sensor."""
    bag = tmp_path_factory.mktemp("halls") / "bag"
    assert main(["sim", "halls", "--out", str(bag), "--set", "duration=10"]) == 0
    return bag


def pytest_collection_modifyitems(items):
    ranks = {folder: rank for rank, folder in enumerate(SLOWEST_FIRST)}
    items.sort(key=lambda item: ranks.get(item.path.parent.name, len(ranks)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))


def _forbid_skip(report):
    """In CI everything that a test needs is there, so a skip would hide a fault."""
    if report.skipped and os.environ.get("PLUMBLINE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which PLUMBLINE_NO_SKIPS forbids: {report.longrepr}"
    return report
