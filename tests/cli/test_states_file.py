import csv
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from plumbline_slam.cli.main import main
from plumbline_slam.cli.states_file import write_states
from plumbline_slam.core.arrays import rows_of
from plumbline_slam.pipeline.history import PoseHistory
from plumbline_slam.pipeline.messages import Pose
from plumbline_slam.pipeline.tracking_state import TrackingState

SIGMAS = np.array([0.01, 0.02, 0.03, 0.004, 0.005, 0.006])
SECOND = 10**9
BAG = Path(__file__).resolve().parents[2] / "rosbags" / "room"


def rows_for(path, unplaced):
    """Five frames, of which the second, third and fifth have a pose."""
    history = PoseHistory()
    for second, state in zip((2, 3, 5), TrackingState, strict=True):
        covariance = np.diag((second * SIGMAS) ** 2)
        history.add(Pose(second * SECOND, np.eye(4), covariance, state, 0, 0, np.eye(4)))
    result = SimpleNamespace(
        online=rows_of(history.online(), slice(unplaced, None)),
        trajectory=history.online(),
        states=history.rows.states,
        position_covariances=history.rows.position_covariances,
        rotation_sigmas=np.sqrt(history.rows.rotation_covariances.diagonal(axis1=1, axis2=2)),
    )
    write_states(path, range(SECOND, 6 * SECOND, SECOND), result)
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_frame_has_a_row_with_its_state_and_sigmas(tmp_path):
    rows = rows_for(tmp_path / "states.csv", unplaced=0)
    assert [float(row.pop("stamp")) for row in rows] == [1, 2, 3, 4, 5]
    assert [row.pop("state") for row in rows] == ["LOST", "GOOD", "WEAK", "LOST", "COASTING"]
    sigmas = np.array([list(row.values()) for row in rows], float)
    np.testing.assert_allclose(sigmas, np.outer([np.nan, 2, 3, np.nan, 5], SIGMAS), rtol=1e-5)


def test_frames_before_the_first_fix_in_a_map_that_is_extended_are_lost(tmp_path):
    rows = rows_for(tmp_path / "states.csv", unplaced=1)
    assert [row["state"] for row in rows] == ["LOST", "LOST", "WEAK", "LOST", "COASTING"]
    assert float(rows[2]["sigma_x"]) == 0.03


@pytest.mark.slow
def test_a_run_that_localises_has_a_row_for_each_frame_and_a_pose_for_each_that_is_not_lost(
    tmp_path,
):
    bag, home, out = str(BAG), tmp_path / "home", tmp_path / "out"
    assert main(["run", bag, "--duration", "2", "--out", str(home)]) == 0
    stored = ["--map", str(home / "map.npz"), "--localize"]
    assert main(["run", bag, "--start", "6", *stored, "--out", str(out)]) == 0
    rows = list(csv.DictReader((out / "states.csv").read_text().splitlines()))
    posed = [row["stamp"] for row in rows if row["state"] != "LOST"]
    assert len(rows) == json.loads((out / "summary.json").read_text())["frames"] > len(posed) > 0
    assert posed == [line.split()[0] for line in (out / "online.tum").read_text().splitlines()[1:]]
