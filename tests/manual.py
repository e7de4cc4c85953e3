"""Reading the README and the pages under docs/."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "rosbags" / "README.md",
    *sorted(DOCS.rglob("*.md")),
]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def blocks(page: Path, language: str) -> list[str]:
    return [code for kind, code in _BLOCK.findall(page.read_text("utf-8")) if kind == language]


def prose(page: Path) -> str:
    return _BLOCK.sub("", page.read_text("utf-8"))


def spans(text: str) -> list[str]:
    """What stands between backticks, each on one line."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", text)]


def anchors(page: Path) -> set[str]:
    """Those that GitHub gives the headings."""
    found: set[str] = set()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.M):
        slug = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        choices = [slug, *(f"{slug}-{number}" for number in range(1, len(found) + 1))]
        found.add(next(each for each in choices if each not in found))
    return found


def table(page: str, heading: str) -> list[list[str]]:
    """The cells of the first table after a heading, without its header."""
    after = prose(DOCS / page).partition(f"# {heading}\n")[2]
    rows = re.search(r"(^\|.*\n)+", after, re.M)[0].splitlines()[2:]
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]
