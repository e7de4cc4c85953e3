from argparse import Namespace
from pathlib import Path

import pytest

from plumbline_slam import InputError
from plumbline_slam.cli.main import main
from plumbline_slam.cli.overrides import run_settings, typed_values
from plumbline_slam.core.files import read_yaml, replacing
from plumbline_slam.core.settings import checked, described
from plumbline_slam.modes import load_mode, mode_names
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
        f"```yaml\n{TEXT}```\n".encode(),
        f"# café\n{TEXT}".encode("latin-1"),
        TEXT.replace(": ", ":").encode(),
        f"%YAML 1.2\n---\n{TEXT}---\n".encode(),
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
        (b"grid:\n\tresolution: 1\n  max_height: 1\n", "line 3.*indent with spaces only"),
        (b"- method\n", "key: value"),
        (b"method: [\n", "not valid YAML"),
        (b"method: full\n---\nmethod: paper\n", "several documents"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, raw, cause):
    (tmp_path / "s.yaml").write_bytes(raw)
    with pytest.raises(InputError, match=cause):
        read_yaml(tmp_path / "s.yaml")


def typed(tmp_path, text, *assignments):
    (tmp_path / "s.yaml").write_text(text)
    return checked(RUN, *typed_values(Namespace(config=tmp_path / "s.yaml", set=assignments)))


@pytest.mark.parametrize(
    ("key", "spellings", "value"),
    [
        ("input.max_depth_gap", ["1e-3", "1E-3", ".001", "+1.e-3", "0.001"], 0.001),
        ("structure.max_width", ["1E3", "1000.0", "01000", "1e+3"], 1000),
        ("input.use_depth", ["no", "No", "False", "FALSE", "off", "0"], False),
        ("input.image_geometry", ["raw", "Raw", "RAW"], "raw"),
        ("input.base_frame", ["No"], "No"),
        ("input.mounting", ["[1e-1, 0, 01, 0, 0, 0]", "[.1,0,1.,0,0,0,]"], (0.1, 0, 1, 0, 0, 0)),
    ],
)
def test_values_and_keys_as_people_type_them(tmp_path, key, spellings, value):
    clean = checked(RUN, {key: value})
    assert clean != RUN()
    for text in spellings:
        assert typed(tmp_path, f"{key.title()}: {text}") == clean
        assert typed(tmp_path, "", f"{key.upper()} = {text}") == clean


@pytest.mark.parametrize("text", ["grid:\n  # resolution: 1\n", "/**:\n  ros__parameters:\n"])
def test_a_section_may_be_empty(tmp_path, text):
    assert typed(tmp_path, text) == RUN()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("grid:\n  resolutoin: 0.1", "'grid.resolutoin'; did you mean 'grid.resolution'"),
        ("input.mounting: 0 0 1 0 0 0", "in square brackets"),
        ("gird:", "unknown setting 'gird'"),
        ("grid:\n  resolution: 0.1\nGrid.resolution: 0.2", "'grid.resolution' is given twice"),
        ("grid.resolution: true", "grid.resolution = True: give a number"),
        ("grid.resolution: 0,1", "grid.resolution = '0,1'.*number"),
        ("grid.resolution:", "grid.resolution = None.*number"),
        ("structure.max_width: 8:00", "max_width = '8:00'.*integer"),
    ],
)
def test_a_wrong_setting_is_named_with_its_file(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"s\.yaml: .*{cause}"):
        typed(tmp_path, text)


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
