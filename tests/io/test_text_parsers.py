"""Any bytes give a result or an InputError, and what is past a limit is refused cheaply."""

import json
import os
from argparse import Namespace
from contextlib import suppress

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from calibration_texts import TEXTS
from capped import refusals
from plumbline_slam.cli.overrides import input_settings, typed_values
from plumbline_slam.core.errors import InputError
from plumbline_slam.core.files import read_text, read_yaml
from plumbline_slam.core.files.documents import yaml_documents
from plumbline_slam.io.calibration.file import read_calibration
from plumbline_slam.io.folder.image_lists import read_associations, read_image_list
from plumbline_slam.io.folder.layouts import folder_contents
from plumbline_slam.io.folder.series import read_series
from plumbline_slam.io.trajectory_file import read_trajectory

PIECES = st.sampled_from(
    [
        *(b"", b"0", b"-", b"1e999", b"9" * 320, b".nan", b"true", b"~", b"\0", b"\xff\xfe", b"\n"),
        *(b"[", b"]", b"{", b"}", b"[]", b"{}", b": ", b",", b'"', b"<", b"&a ", b"*a", b"<<: "),
    ]
) | st.binary(max_size=6)


@st.composite
def spoilt(draw, text):
    data = text.encode()
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(PIECES) + data[start + draw(st.integers(0, 8)) :]
    return data


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers") / "file"


@pytest.mark.parametrize("name", TEXTS)
@given(data=st.data(), rectified=st.booleans())
def test_a_spoilt_calibration_gives_a_camera_or_names_the_file(path, name, data, rectified):
    path.write_bytes(data.draw(spoilt(TEXTS[name][1])))
    try:
        camera, message = read_calibration(path, rectified=rectified), str(path)
        assert np.isfinite(camera.matrix).all()
    except InputError as error:
        message = str(error)
    assert str(path) in message
    assert message.isprintable()


@settings(max_examples=100)
@given(spoilt("# t x y z qw qx qy qz\n1.5 1 2 3 1 0 0 0\n2.5 4 5 6 0 1 0 0\n") | st.binary())
def test_a_spoilt_trajectory_gives_only_rising_rigid_poses(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        trajectory = read_trajectory(path)
        assert (np.diff(trajectory.stamps) > 0).all()
        np.testing.assert_allclose(np.linalg.det(trajectory.poses[:, :3, :3]), 1)


@settings(max_examples=100)
@given(spoilt("1.5 depth/a 1.png 1.5 rgb/a 1.png\n2 depth/2.png 2 rgb/2.png\n") | st.binary())
def test_a_spoilt_list_gives_stamps_that_fit_64_bits(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        assert all(abs(row.stamp) < 2**63 for row in read_image_list(path, []))
        images, depths = read_associations(path, [])
        assert len(images) == len(depths)


@given(st.sets(st.text("0123456789._ aé٣", min_size=1, max_size=22), min_size=1, max_size=4))
def test_any_names_of_images_give_rising_stamps(tmp_path_factory, stems):
    folder = tmp_path_factory.mktemp("names")
    for stem in stems:
        (folder / f"f{stem}.png").touch()
    with suppress(InputError):
        stamps = [row.stamp for row in read_series(folder_contents(folder), 0, []).colour]
        assert stamps == sorted(set(stamps))


@settings(max_examples=100)
@given(
    spoilt("input:\n  mounting: [0, 0, 1e-1, 0, 0, 0]\n  use_depth: no\n  frame_rate: &a 5\n"),
    st.text("[]{},.-e01 :&*\udcff", max_size=12),
)
def test_spoilt_settings_give_finite_values(path, data, text):
    path.write_bytes(data)
    for options in (
        Namespace(config=path, set=[]),
        Namespace(config=None, set=[f"input.mounting=[{text}"]),
    ):
        with suppress(InputError):
            found = input_settings(*typed_values(options))
            assert np.isfinite([*found.mounting, found.frame_rate]).all()


@given(
    st.recursive(
        st.booleans()
        | st.integers()
        | st.floats(allow_nan=False, allow_infinity=False)
        | st.text("ab :#"),
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.text("ab", max_size=3), inner)
        ),
        max_leaves=10,
    )
)
def test_what_the_libraries_write_reads_back(value):
    content = {"one": value, "again": value}
    for text in (json.dumps(content), json.dumps(content, indent="\t"), yaml.safe_dump(content)):
        assert list(yaml_documents(text, "text")) == [content]


def test_words_mean_what_they_do_in_yaml_1_2_and_tags_make_no_objects(path):
    path.write_text(
        "a: [010, 1:30, no, TRUE, 1E3, -.5, '7', 2024-01-01]\n"
        "base: &base {x: 1, y: 2}\nmerged: {<<: *base, y: 3}\n"
        "call: !!python/object/apply:math.sqrt [4]\n"
    )
    assert read_yaml(path) == {
        "a": [10, "1:30", "no", True, 1000.0, -0.5, "7", "2024-01-01"],
        "base": {"x": 1, "y": 2},
        "merged": {"x": 1, "y": 3},
        "call": [4],
    }


def test_text_survives_mixed_encodings_joining_and_a_power_cut(path):
    path.write_bytes("é\n".encode("utf-8-sig") + "é€\r".encode("cp1252") + b"\xef\xbb\xbfb\0\0\0")
    assert read_text(path) == "é\né€\nb"


def test_what_is_past_a_limit_is_refused_under_a_cap(tmp_path):
    laughs = "a0: &a0 [1, 1]\n" + "".join(
        f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
    )
    chain = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(5000))
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 9}">' for n in range(12))
    cases = [
        (read_yaml, laughs, "more than 200000 values"),
        (read_yaml, chain, "nested more than 16 deep"),
        (read_yaml, "a: &a [*a]", "recursive"),
        (read_yaml, "a: " + "[" * 17, "nested more than 16 deep"),
        # The newest libyaml, which looks ahead, reaches a limit of its own first.
        (read_yaml, "a: " + "[" * 10**6, " nest"),
        (read_yaml, "a: " + "9" * 10**6, "more than 400 digits"),
        (read_yaml, f"? {'k' * 10**6}\n: 1", "more than 100 characters"),
        (read_calibration, '{"a":' * 10**5, "nested more than 16 deep"),
        (read_calibration, "<a>" * 10**6, "nested more than 16 deep"),
        (read_calibration, f"<a>{'1 ' * 10**6}</a>", "more than 200000 values"),
        (read_calibration, f'<!DOCTYPE a [<!ENTITY e0 "x">{entities}]><a>&e12;</a>', "DOCTYPE"),
        (read_calibration, f"[image]\nwidth\n{'1 ' * 10**6}", "more than 200000 values"),
        (read_trajectory, "\n" * 3 * 10**6, "more than 2000000 lines"),
        (read_trajectory, "9" * 10**6 + " 0 0 0 0 0 0 1", "no usable row"),
        (read_calibration, 17 * 2**20, "17.0 MB, and the limit for such a file is 16 MB"),
        (read_trajectory, 2**32, "the limit for such a file is 256 MB"),
        (read_calibration, os.mkfifo, "a pipe or a device"),
        (read_trajectory, os.mkfifo, "a pipe or a device"),
        (read_yaml, os.mkdir, "is a folder"),
    ]
    calls = []
    for number, (read, content, _) in enumerate(cases):
        file = tmp_path / str(number)
        if callable(content):
            content(file)
        elif isinstance(content, int):
            file.touch()
            os.truncate(file, content)
        else:
            file.write_text(content)
        calls.append(f"{read.__name__}(Path({str(file)!r}))")
    imports = "\n".join(f"from {read.__module__} import {read.__name__}" for read, *_ in cases)
    messages = refusals(*calls, imports=imports, megabytes=100, seconds=5)
    for message, (*_, cause) in zip(messages, cases, strict=True):
        assert cause in message
        assert len(message) < 400
