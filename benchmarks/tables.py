"""The Markdown tables that the benchmarks print, with the misses of their targets in bold.

A target judges a cell as it is printed, so that a reader can check the marks.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

_FIGURE = re.compile(r"\d+(?:\.\d+)?(?:e[+-]\d+)?|nan|inf|never")


@dataclass(frozen=True)
class Table:
    """Declared at a script's top level, where the publisher finds it."""

    columns: Sequence[str]
    targets: Mapping[str, Callable[[list[float], dict[str, str]], bool]] = field(
        default_factory=dict
    )
    """By column: whether a cell's figures meet the target, given the cells of its row."""

    def print(self, rows):
        for line in self.lines(rows):
            print(line, flush=True)
        print()

    def lines(self, rows):
        yield _line(self.columns)
        yield "|" + "---|" * len(self.columns)
        for row in rows:
            cells = [str(cell).replace("**", "") for cell in row]
            named = dict(zip(self.columns, cells, strict=True))
            yield _line(
                f"**{cell}**" if self._misses(column, named) else cell
                for column, cell in zip(self.columns, cells, strict=True)
            )

    def _misses(self, column, row):
        values = figures(row[column])
        return column in self.targets and bool(values) and not self.targets[column](values, row)


def _line(cells):
    return "| " + " | ".join(cells) + " |"


def figures(cell):
    """The numbers in a cell, without their signs. "Never" is NaN, which meets no target."""
    return [math.nan if text == "never" else float(text) for text in _FIGURE.findall(cell)]


def at_most(limit, figure=0):
    """For that figure of a cell. Any limit may be a function of the row, and None for no limit."""
    return _target(limit, lambda values, bound: values[figure] <= bound)


def at_least(limit):
    return _target(limit, lambda values, bound: values[0] >= bound)


def share_of(least):
    """For a cell such as "38 of 40"."""
    return _target(least, lambda values, bound: values[0] >= bound * values[1])


def _target(limit, holds):
    def is_met(values, row):
        bound = limit(row) if callable(limit) else limit
        return bound is None or holds(values, bound)

    return is_met


def part_of(column, share=1.0):
    """A limit: that share of the figure in another column of the row, if it has one."""
    return lambda row: share * figures(row[column])[0] if row[column] else None


def where(column, start):
    """Makes limits that hold only in the rows whose cell in that column starts so."""
    return lambda limit: lambda row: limit if row[column].startswith(start) else None


def described(*names, **settings):
    """A cell that names a run, and the settings in which it differs from the usual."""
    return ", ".join([*names, *(f"`{key}={value}`" for key, value in settings.items())])
