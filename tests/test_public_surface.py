"""The promise of docs/api.md, and the pages that list what it covers."""

import inspect
import re

import pytest

import plumbline_slam
import public_surface
import settings_page
from manual import DOCS, PAGES, prose, spans, table
from plumbline_slam import ros

REGENERATE = "run `python tests/regenerate.py`"


@pytest.fixture(scope="module")
def present():
    return public_surface.present()


def test_nothing_that_was_promised_is_gone_or_renamed(present):
    assert sorted(public_surface.promised() - present) == []


def test_nothing_becomes_public_unnoticed(present):
    assert sorted(present - public_surface.promised()) == [], f"if it is meant to, {REGENERATE}"


def test_the_api_page_gives_each_name_with_its_arguments():
    calls = [call for row in table("api.md", "Names") for call in spans(row[0])]
    written = {
        name: re.findall(r"(?:^|, )(\w+)", rest)
        for name, _, rest in (c.partition("(") for c in calls)
    }
    assert sorted(written) == sorted(plumbline_slam.__all__)
    for name in public_surface.CALLED:
        parameters = inspect.signature(getattr(plumbline_slam, name)).parameters
        assert written[name] == [each for each in parameters if not each.startswith("_")]
    assert set(ros.__all__) <= set(spans(prose(DOCS / "api.md")))


def test_the_settings_page_is_what_the_settings_say():
    assert (DOCS / "reference/settings.md").read_text("utf-8") == settings_page.page(), REGENERATE


def test_the_simulators_page_gives_all_its_settings():
    listed = [name for row in table("reference/simulator.md", "Settings") for name in spans(row[0])]
    assert sorted(listed) == sorted(public_surface.setting_groups()["sim"])


def test_every_flag_is_in_the_manual(present):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    flags = {line.split()[2] for line in present if re.match(r"command \w+ --", line)}
    assert sorted(flag for flag in flags if not re.search(rf"{flag}(?![\w-])", manual)) == []
