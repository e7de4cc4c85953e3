"""docs/benchmarks.md against the scripts that write it, and the publisher."""

import shlex
import sys

import pytest

import page
import publish
from tables import Table, at_least, at_most, part_of, share_of, where

TEXT = page.PAGE.read_text("utf-8")
SLOTS = page.slots_in(TEXT)
SCRIPT = """
import sys
from tables import Table, at_most
ERRORS, TIMES = Table(["run", "m"], {"m": at_most(1)}), Table(["run", "ms"])
if __name__ == "__main__":
    ERRORS.print([[sys.argv[1], 0.5], ["far", 1.5]])
    if "--both" in sys.argv:
        TIMES.print([["all", 7]])
    sys.exit("--fail" in sys.argv)
"""
OLD = "| run | m |\n|---|---|\n| old | 0.1 |\n\n<sub>an old caption</sub>\n"
OLD_TIMES = "| run | ms |\n|---|---|\n| old | 9 |\n"


def test_every_table_of_the_page_is_under_a_command():
    assert len(list(page.tables_in(TEXT))) == len(SLOTS) > 0
    assert page.with_slots(TEXT, lambda slot: slot) == TEXT


def test_every_table_is_as_its_script_would_print_and_mark_it():
    for slot in SLOTS:
        ((_, rows),) = page.tables_in(slot.table)
        assert slot.filled(rows, "").table == slot.table
        assert slot.caption


def test_every_command_of_the_page_is_one_that_its_script_takes():
    options = publish.parser().parse_args(["--peer-runner", "run_peer.py"])
    for slot in SLOTS:
        _, script, *words = publish.command_line(slot.command, options)
        assert script.name == shlex.split(slot.command)[0]
        assert slot.script.parser().parse_known_args(list(map(str, words)))[1] == []


@pytest.mark.parametrize(
    ("target", "met", "missed"),
    [
        (at_most(2), ["2.0", "-1.9 (7.00)", ""], ["2.1", "-2.5", "nan", "inf", "never", "6e+03"]),
        (at_most(0, figure=1), ["65 (0)"], ["0 (1)"]),
        (at_least(95), ["95.0"], ["94.9", "nan"]),
        (share_of(0.9), ["36 of 40", "0 of 0"], ["35 of 40"]),
        (at_most(part_of("other", 0.5)), ["2"], ["2.1"]),
        (at_most(where("other", "4")(1)), ["1"], ["9"]),
        (at_most(where("other", "5")(1)), ["9"], []),
    ],
)
def test_a_miss_and_nothing_else_is_bold(target, met, missed):
    lines = Table(["other", "own"], {"own": target}).lines([4, cell] for cell in met + missed)
    ((_, rows),) = page.tables_in("\n".join(lines))
    assert rows == [["4", cell] for cell in met + [f"**{each}**" for each in missed]]


@pytest.fixture
def published(tmp_path, monkeypatch):
    """Publishes a page of a made-up script. Gives the exit status, and the page's slots."""
    (tmp_path / "made_up.py").write_text(SCRIPT)
    monkeypatch.setenv("PYTHONPATH", str(page.FOLDER))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(publish, "current_commit", lambda: "abc1234")
    for module in (page, publish):
        monkeypatch.setattr(module, "FOLDER", tmp_path)

    def run(text, *arguments):
        (path := tmp_path / "page.md").write_text(f"Before.\n\n{text}\nAfter.\n")
        status = publish.main([*arguments, "--page", str(path), "--data", "/some data"])
        assert page.with_slots(path.read_text(), lambda _: "").split() == ["Before.", "After."]
        return status, page.slots_in(path.read_text())

    yield run
    sys.modules.pop("made_up", None)


def test_a_command_runs_once_for_all_its_tables_and_other_sections_stay(published, capsys):
    comment = "<!-- one: made_up.py DATA --both -->\n"
    text = f"{comment}{OLD_TIMES}\n{comment}{OLD}\n<!-- two: made_up.py x -->\n{OLD}"
    status, (times, errors, other) = published(text, "one")
    assert status == 0
    assert errors.table == "| run | m |\n|---|---|\n| /some data | 0.5 |\n| far | **1.5** |\n"
    assert times.table.endswith("| all | 7 |\n")
    assert times.caption == errors.caption == "`benchmarks/made_up.py DATA --both` at abc1234"
    assert str(other).endswith(OLD)
    assert capsys.readouterr().out.count("| far |") == 1


@pytest.mark.parametrize(("flags", "old"), [("--fail", OLD), ("x", OLD_TIMES)])
def test_a_table_that_was_not_given_stays_and_the_rest_goes_on(published, flags, old):
    text = f"<!-- one: made_up.py {flags} -->\n{old}\n<!-- two: made_up.py y -->\n{OLD}"
    status, (kept, new) = published(text)
    assert status == 1
    assert str(kept).endswith(old)
    assert "| y | 0.5 |" in new.table


def test_an_interrupted_run_keeps_the_sections_that_were_done(published, monkeypatch, tmp_path):
    def output_of(command, _):
        if command.endswith("y"):
            raise KeyboardInterrupt
        return OLD.replace("old", "new")

    monkeypatch.setattr(publish, "output_of", output_of)
    with pytest.raises(KeyboardInterrupt):
        published(f"<!-- one: made_up.py x -->\n{OLD}\n<!-- two: made_up.py y -->\n{OLD}")
    done, waiting = page.slots_in((tmp_path / "page.md").read_text())
    assert "| new | 0.1 |" in done.table
    assert str(waiting).endswith(OLD)


def test_saved_output_is_marked_anew_and_names_its_own_command_and_commit(published, tmp_path):
    (saved := tmp_path / "out.md").write_text("a log\n| run | m |\n|---|---|\n| **a** | 3 |")
    flags = "--saved", str(saved), "--commit", "fed4321", "--command", "made_up.py z"
    status, (slot,) = published(f"<!-- one: made_up.py --fail -->\n{OLD}", "one", *flags)
    assert status == 0
    assert slot.table.endswith("| a | **3** |\n")
    assert (slot.command, slot.caption) == ("made_up.py z", "`benchmarks/made_up.py z` at fed4321")


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        (f"<!-- one: made_up.py x -->\n{OLD}", ["three"], "no section three; choose from one"),
        (f"<!-- one: gone.py -->\n{OLD}", [], "there is no benchmarks/gone.py"),
        ("<!-- one: made_up.py x -->\n| run | s |\n|---|---|\n", [], "has no table of run, s"),
        (f"<!-- one: made_up.py x -->\n{OLD}", ["one", "--saved", "x"], "needs --commit"),
    ],
)
def test_what_cannot_be_published_is_refused_before_any_run(
    published, capsys, text, arguments, cause
):
    with pytest.raises(SystemExit, match="2"):
        published(text, *arguments)
    said = capsys.readouterr()
    assert cause in said.err
    assert not said.out
