"""The tables of docs/benchmarks.md, and the commands that make them.

    <!-- SECTION: script.py ARGUMENTS -->
    | a table |

    <sub>the command and the commit that its figures came from</sub>

The comment and the table's header are written by hand, and all else by `Slot.filled`.
"""

import importlib
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

from tables import Table

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs" / "benchmarks.md"
_TABLE = r"(?:^\|.*\n)+"
_SLOT = re.compile(
    rf"^<!-- ([\w-]+): (.+) -->\n({_TABLE})(?:\n<sub>(.*)</sub>\n)?", flags=re.MULTILINE
)


class PageError(Exception):
    """The page asks for what the scripts do not give."""


def tables_in(text):
    """Each table's header and rows, as cells."""
    for table in re.findall(_TABLE, text + "\n", flags=re.MULTILINE):
        header, *lines = ([c.strip() for c in line.split("|")[1:-1]] for line in table.splitlines())
        yield header, lines[1:]


@dataclass(frozen=True)
class Slot:
    section: str
    command: str
    """DATA and WHOLE stand for the folders of recordings, and PEERS for the peers' flags."""
    table: str
    caption: str | None

    def __str__(self):
        caption = f"\n<sub>{self.caption}</sub>\n" if self.caption else ""
        return f"<!-- {self.section}: {self.command} -->\n{self.table}{caption}"

    @property
    def columns(self):
        return next(tables_in(self.table))[0]

    @property
    def script(self):
        name = shlex.split(self.command)[0]
        if name not in (path.name for path in FOLDER.glob("*.py")):
            raise PageError(f"{self.section}: there is no benchmarks/{name}")
        return importlib.import_module(Path(name).stem)

    @property
    def producer(self):
        for each in vars(self.script).values():
            if isinstance(each, Table) and list(each.columns) == self.columns:
                return each
        raise PageError(f"{self.section}: its script has no table of {', '.join(self.columns)}")

    def filled(self, rows, commit):
        try:
            table = "".join(f"{line}\n" for line in self.producer.lines(rows))
        except ValueError as error:
            raise PageError(f"{self.section}: a row does not fit its table") from error
        return replace(self, table=table, caption=f"`benchmarks/{self.command}` at {commit}")


def slots_in(page):
    return [Slot(*match.groups()) for match in _SLOT.finditer(page)]


def with_slots(page, change):
    """The page, with what `change` makes of each slot."""
    return _SLOT.sub(lambda match: str(change(Slot(*match.groups()))), page)
