"""The choice between the Fast DDS profiles, and the advice that follows from it."""

import os
from pathlib import Path

import pytest

from plumbline_slam.ros import dds_profile
from plumbline_slam.ros.dds_profile import VARIABLES, choose_profile, cure_for_losses

CONFIG = Path(__file__).resolve().parents[1] / "config"
UBUNTU, NEWER = 212992, 4194304  # net.core.rmem_max


@pytest.fixture
def chosen(tmp_path, monkeypatch):
    def choose(limit, takes_images=True, given=None):
        monkeypatch.setattr(os, "environ", {VARIABLES[0]: str(given)} if given else {})
        monkeypatch.setattr(dds_profile, "BUFFER_LIMIT", tmp_path / "rmem_max")
        if limit:
            dds_profile.BUFFER_LIMIT.write_text(f"{limit}\n")
        choose_profile(takes_images)
        return set(map(Path, os.environ.values()))

    return choose


@pytest.mark.parametrize("given", [None, CONFIG / "fastdds.xml"])
@pytest.mark.parametrize(
    ("limit", "takes_images", "name"),
    [
        (NEWER, True, "fastdds_udp.xml"),
        (NEWER, False, "fastdds.xml"),
        (UBUNTU, True, "fastdds.xml"),
        (None, True, "fastdds.xml"),
    ],
)
def test_images_come_over_udp_where_its_buffer_holds_a_frame(
    chosen, given, limit, takes_images, name
):
    assert chosen(limit, takes_images, given) == {CONFIG / name}


def test_fast_dds_3_gets_the_profile_under_its_own_name(chosen, tmp_path, monkeypatch):
    (tmp_path / "share/fastdds").mkdir(parents=True)
    monkeypatch.setattr(dds_profile.sys, "prefix", str(tmp_path))
    chosen(UBUNTU, given=CONFIG / "fastdds.xml")
    assert list(os.environ) == ["FASTDDS_DEFAULT_PROFILES_FILE"]
    assert "driver with FASTDDS_DEFAULT_PROFILES_FILE=" in cure_for_losses("rmw_fastrtps_cpp")


def test_a_users_profile_is_kept_even_under_our_name(chosen, tmp_path):
    assert chosen(NEWER, given=tmp_path / "fastdds.xml") == {tmp_path / "fastdds.xml"}
    assert "config/fastdds_udp.xml" in cure_for_losses("rmw_fastrtps_cpp")


def test_the_cure_is_one_that_has_not_been_taken(chosen):
    def advice(limit, middleware="rmw_fastrtps_cpp"):
        chosen(limit)
        cure = cure_for_losses(middleware)
        return "sysctl" in cure, f"driver with {VARIABLES[0]}={CONFIG}/fastdds.xml" in cure

    assert advice(UBUNTU) == (True, True)
    assert advice(UBUNTU, "rmw_cyclonedds_cpp") == advice(NEWER) == (True, False)
    assert advice(2**30) == (False, False)
