from pathlib import Path

import pytest

from plumbline_slam import InputError
from plumbline_slam.cli.main import main
from plumbline_slam.cli.overrides import run_settings
from plumbline_slam.files import read_yaml, replacing
from plumbline_slam.modes import load_mode, mode_names
from plumbline_slam.settings import checked, described
from plumbline_slam.sim.settings import SimSettings

RUN = run_settings(load_mode("atlanta"))
TEXT = "grid:\n  resolution: 1e-1\nloops.enabled: false\n"


@pytest.mark.parametrize(
    ("name", "group"),
    [*((name, run_settings(load_mode(name))) for name in mode_names()), ("sim", SimSettings)],
)
def test_the_listing_documents_every_setting_and_reads_back(tmp_path, capsys, name, group):
    assert main(["settings", name]) == 0
    (tmp_path / "all.yaml").write_text(capsys.readouterr().out)
    values = read_yaml(tmp_path / "all.yaml")
    assert list(values) == [key for key, field in described(group) if field.description]
    assert checked(group, values) == group()


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("  ", "\t").encode(),
        TEXT.replace(" ", "\xa0").encode(),
    ],
)
def test_a_file_reads_the_same_from_any_editor(tmp_path, raw):
    (tmp_path / "s.yaml").write_bytes(raw)
    assert read_yaml(tmp_path / "s.yaml") == {"grid": {"resolution": 0.1}, "loops.enabled": False}


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"method: full\nmethod: paper\n", "line 2.*given twice"),
        (b"- method\n", "key: value"),
        (b"method: [\n", "not valid YAML"),
        (b"\n# caf\xe9\n", "line 2.*UTF-8"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, raw, cause):
    (tmp_path / "s.yaml").write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "s.yaml")


def test_the_shipped_file_selects_the_papers_method():
    path = Path(__file__).resolve().parents[2] / "config" / "atlanta_paper.yaml"
    assert checked(RUN, read_yaml(path)).method == "paper"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half(path):
        with replacing(path) as scratch:
            scratch.write_text("ne")
            raise OSError(28, "No space left on device")

    (tmp_path / "file").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        write_half(tmp_path / "file")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
