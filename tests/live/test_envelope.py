import json
import math
import struct
import zlib
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from capped import refusals
from plumbline_slam import InputError, load_map
from plumbline_slam.backend.edges import Edges, PoseEdges
from plumbline_slam.live import envelope
from plumbline_slam.live.envelope import array_bytes, seal, unseal
from plumbline_slam.live.packets import Heartbeat, Packet
from plumbline_slam.map.grid.ray_grid import Rays
from plumbline_slam.modes.atlanta.messages import Keyframe, KeyframePoses, LoopClosure
from plumbline_slam.modes.chessboard.messages import DirectLoopClosure
from plumbline_slam.modes.manhattan.messages import LineLoopClosure
from plumbline_slam.modes.particle.messages import ParticleLoop, ParticleLoopClosure
from plumbline_slam.modes.wall_floor.messages import WallLoopClosure
from plumbline_slam.pipeline.messages import Lost, Pose, RangeScan, StageMessage
from plumbline_slam.pipeline.session_messages import (
    EarlierMap,
    Hint,
    InterSessionConstraint,
    LoopClosingReset,
    MapFilePart,
    SessionStart,
)
from plumbline_slam.place.measurement import PoseMeasurement
from plumbline_slam.sensors.frame import Frame, Ranges
from plumbline_slam.vehicle.line_messages import LineStructure

BEAT = Heartbeat("mapping", "atlanta", 2**52, 7, True, 3, (7, 9), (4, 0), 1_700_000_000_123_456_789)
POSES = KeyframePoses(np.array([3, 4, 5]), np.arange(48.0).reshape(3, 4, 4))


@pytest.fixture(scope="module")
def samples(
    room_frames, room_messages, flat_messages, tour_messages, halls_messages, particle_messages
):
    loop = Edges.single(0, 2, np.eye(4), 9 * np.eye(6))
    rays = Ranges(np.array([5]), *np.ones((2, 1, 3)), np.ones(1), np.array([True]), np.ones(1))
    frame = replace(room_frames[0], ranges=rays)
    corrections = [
        LoopClosure(5, 1, loop, POSES.map_from_keyframe),
        LineLoopClosure(5, 1, np.array([0, 2]), np.ones(2), 0.02, np.empty((0, 2))),
        ParticleLoopClosure(5, 1, ParticleLoop(0, 2, np.ones(3), np.eye(3)), np.ones((3, 3))),
        DirectLoopClosure(5, PoseEdges.single(0, 2, np.eye(4), np.eye(7))),
        WallLoopClosure(5, 1, np.array([0, 2]), np.ones(2), np.array([[3, 9]])),
    ]
    fix = PoseMeasurement(POSES.map_from_keyframe[0], np.eye(6))
    own = next(message for message in room_messages if isinstance(message, Pose))
    messages = [
        Lost(5, own),
        Hint(5, fix),
        InterSessionConstraint(5, 2, np.eye(4), fix),
        RangeScan(5, 2, np.eye(4), Rays(*np.ones((2, 1, 2)), *np.ones((3, 1)))),
        SessionStart(5),
        LoopClosingReset(5),
        MapFilePart(0, 7, 2, np.arange(9, dtype=np.uint8)),
        EarlierMap(5, load_map(Path(__file__).parents[1] / "maps" / "manhattan_v4.npz")),
        frame,
        *particle_messages,
        *halls_messages,
        *flat_messages,
        *room_messages,
        *tour_messages,
        *corrections,
    ]
    return {type(message): message for message in messages}


def assert_same(got, given):
    if is_dataclass(given):
        assert type(got) is type(given)
        for field in fields(given):
            assert_same(getattr(got, field.name), getattr(given, field.name))
    elif isinstance(given, dict):
        assert list(got) == list(given)
        for name, array in given.items():
            assert_same(got[name], array)
    elif isinstance(given, np.ndarray):
        np.testing.assert_array_equal(got, given, strict=True)
        assert got.flags.writeable
        assert got.flags.aligned
    else:
        np.testing.assert_equal(got, given)
        assert isinstance(given, np.generic) or type(got) is type(given)


def by_hand(index, body=b"", version=1, packed=0):
    text = json.dumps(index).encode()
    return b"PLMB" + struct.pack("<HHI", version, packed, len(text)) + text + body


def leaves(kind):
    return [leaf for sub in kind.__subclasses__() for leaf in leaves(sub)] or [kind]


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", [Frame, *leaves(StageMessage)])
def test_every_message_comes_back_as_it_went(samples, room_capture, kind, packed):
    packet = Packet(11, 12, 13, samples[kind], room_capture)
    assert_same(unseal(memoryview(seal(packet, packed)), Packet), packet)


def test_a_whole_run_on_lines_comes_back_with_and_without_sights(flat_messages, flat_capture):
    structures = [message for message in flat_messages if isinstance(message, LineStructure)]
    assert {each.features is None for each in structures} == {True, False}
    for message in flat_messages:
        packet = Packet(11, 12, 13, message, flat_capture)
        assert_same(unseal(seal(packet), Packet), packet)


@pytest.mark.parametrize("packed", [False, True])
def test_a_heartbeat_comes_back_with_its_large_integers_exact(packed):
    assert unseal(seal(BEAT, packed), Heartbeat) == BEAT


def test_unusual_values_and_arrays_come_back(samples):
    strided = np.arange(24, dtype=">f4").reshape(3, 8).T[::2]
    keyframe = replace(
        samples[Keyframe],
        id=np.int64(4),
        height=math.nan,
        depth_noise=math.inf,
        points=strided,
        segments=np.empty((0, 2, 2)),
    )
    assert_same(unseal(seal(keyframe), Keyframe), keyframe)


def test_the_bytes_are_laid_out_as_documented():
    plain, packed = seal(POSES), seal(POSES, packed=True)
    magic, version, is_packed, length = struct.unpack_from("<4sHHI", plain)
    assert (magic, version, is_packed, packed[6]) == (b"PLMB", 1, 0, 1)
    assert json.loads(plain[12 : 12 + length]) == {
        "values": {"": "KeyframePoses"},
        "arrays": {"ids": ["<i8", [3], 0], "map_from_keyframe": ["<f8", [3, 4, 4], 32]},
    }
    body = POSES.ids.tobytes() + bytes(8) + POSES.map_from_keyframe.tobytes()
    assert plain[12 + length :] == zlib.decompress(packed[12 + length :]) == body
    assert array_bytes(POSES) == 3 * 8 + 48 * 8


@pytest.mark.parametrize("packed", [False, True])
def test_an_envelope_cut_anywhere_is_refused(packed):
    data = seal(POSES, packed)
    for length in range(len(data)):
        with pytest.raises(InputError, match="envelope"):
            unseal(data[:length], KeyframePoses)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_wrong_byte_gives_a_refusal_or_the_expected_class():
    data = seal(POSES)
    refused = 0
    for place in range(len(data) - array_bytes(POSES)):
        for byte in b'\x00\xff",(-9O':
            try:
                got = unseal(data[:place] + bytes([byte]) + data[place + 1 :], KeyframePoses)
            except InputError:
                refused += 1
            else:
                assert type(got.ids) is type(got.map_from_keyframe) is np.ndarray
    assert refused > 700


def test_damage_to_a_packed_body_is_noticed():
    data = bytearray(seal(POSES, packed=True))
    data[-20] ^= 0x10
    with pytest.raises(InputError, match="damaged"):
        unseal(data, KeyframePoses)


def test_foreign_bytes_and_other_versions_are_told_apart():
    with pytest.raises(InputError, match="not a Plumbline envelope"):
        unseal(b"\x89PNG\r\n\x1a\n" + bytes(40), Heartbeat)
    with pytest.raises(InputError, match=r"version 2.*same release"):
        unseal(by_hand({}, version=2), Heartbeat)


def test_another_class_or_type_is_refused(samples):
    with pytest.raises(InputError, match="wrong type"):
        unseal(seal(BEAT), Packet)
    with pytest.raises(InputError, match="'incarnation' has the wrong type"):
        unseal(seal(replace(BEAT, incarnation="seven")), Heartbeat)
    with pytest.raises(InputError, match="TrackingState"):
        unseal(seal(replace(samples[Pose], state=9)), Pose)


@pytest.mark.parametrize(
    "place", [["|O", [1], 0], ["<U2", [1], 0], ["<i8", [9], 0], ["<i8", [1], -8], ["<i8"], None]
)
def test_an_array_that_is_not_numbers_within_the_body_is_refused(place):
    arrays = {"ids": ["<i8", [1], 0], "map_from_keyframe": ["<f8", [0, 4, 4], 0]}
    index = {"values": {"": "KeyframePoses"}, "arrays": arrays}
    assert unseal(by_hand(index, bytes(16)), KeyframePoses).ids.tolist() == [0]
    arrays["ids"] = place
    with pytest.raises(InputError, match="damaged"):
        unseal(by_hand(index, bytes(16)), KeyframePoses)


def test_a_body_that_unpacks_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(envelope, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="too large"):
        unseal(seal(POSES, packed=True), KeyframePoses)


def test_an_envelope_that_claims_much_is_refused_with_little_memory(tmp_path):
    def claiming(shape):
        return by_hand({"values": {}, "arrays": {"ids": ["<i8", shape, 0]}})

    packer = zlib.compressobj(1)
    bomb = b"".join(packer.compress(bytes(2**20)) for _ in range(70)) + packer.flush()
    envelopes = [
        claiming(["a", 10**10]),
        claiming([[0], 10**10]),
        claiming([10**12, 0]),
        by_hand({"values": {}, "arrays": {}}, bomb, packed=1),
        by_hand([[]] * 300_000),
    ]
    for number, data in enumerate(envelopes):
        (tmp_path / str(number)).write_bytes(data)
    calls = [f"unseal(Path({str(tmp_path / str(n))!r}).read_bytes(), Packet)" for n in range(5)]
    imports = "from plumbline_slam.live.envelope import unseal\n"
    said = refusals(*calls, imports=imports + "from plumbline_slam.live.packets import Packet")
    causes = 3 * ["no count"] + ["cut short, or too large", "index is too large"]
    assert [cause in text for cause, text in zip(causes, said, strict=True)] == 5 * [True]


JSON = st.recursive(
    st.none()
    | st.integers()
    | st.floats()
    | st.sampled_from(["<f8", "O", "a,b", "Heartbeat", 2**70]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("a"), inner),
    max_leaves=5,
)


@given(st.sampled_from([field.name for field in fields(Heartbeat)]), JSON, st.booleans())
def test_any_index_gives_a_heartbeat_that_can_be_used_or_a_refusal(name, value, is_array):
    index = json.loads(seal(BEAT)[12:])
    index["arrays" if is_array else "values"][name] = value
    with suppress(InputError):
        beat = unseal(by_hand(index, bytes(32)), Heartbeat)
        assert beat.taken_from(7) in (0, *beat.taken)
        assert np.array([beat.incarnation, beat.last_stamp]).dtype == np.int64


@given(st.booleans(), st.integers(0, 600), st.integers(0, 8), st.binary(max_size=8))
def test_any_bytes_give_the_expected_class_or_a_refusal(packed, place, cut, insert):
    data = seal(POSES, packed)
    with suppress(InputError):
        assert type(unseal(data[:place] + insert + data[place + cut :], KeyframePoses)) is type(
            POSES
        )
