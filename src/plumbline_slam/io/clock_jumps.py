"""Restamping a recording whose clock jumps back, so that all its streams are monotonic."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from plumbline_slam.geometry.trajectory import NS_PER_SECOND
from plumbline_slam.io.pairing import CLOCK_JUMP
from plumbline_slam.io.stamps import header_stamp

MAX_PERIOD = 5 * NS_PER_SECOND
"""Largest forward step between stamps of one clock (ns). `CLOCK_JUMP` is the largest back."""
MIN_RUN, MIN_INTERRUPTING_RUN = 5, 60
"""Minimum number of stamps in a run for it to count as a clock: any run, and a run after which the
previous clock resumes."""
MAX_SHIFTED = 2**61
"""Nanoseconds. Jumps beyond this stamp are not corrected, so that stamps still fit 64 bits."""
JUMP_GAP = NS_PER_SECOND
"""Gap inserted at a jump (ns): long enough for the stages to treat the pose as uncertain."""


class ClockJumps:
    """Backward clock jumps, detected from the image stamps in recorded order."""

    def __init__(self, stamps: Sequence[int]) -> None:
        self._starts, self._shifts = [0], [0]
        self._times: list[int] = []
        """For each image, the corrected stamp of the nearest image that is on a clock."""
        latest = None
        for run in _clocks(stamps):
            first = stamps[run.start]
            if latest is not None and first < latest - CLOCK_JUMP:
                if self._shifts[-1] + latest > MAX_SHIFTED:
                    break
                self._starts.append(run.start)
                self._shifts.append(self._shifts[-1] + latest + JUMP_GAP - first)
            skipped = [first] * (run.start - len(self._times))
            self._times += [t + self._shifts[-1] for t in (*skipped, *stamps[run.start : run.stop])]
            latest = stamps[run[-1]]

    def __len__(self) -> int:
        return len(self._starts) - 1

    @property
    def note(self) -> str:
        return (
            f"the clock jumps back, as in a bag played in a loop (jumps: {len(self)}); later "
            f"stamps were moved on, the last by {self._shifts[-1] / NS_PER_SECOND:.3f} s"
        )

    def restamp(self, message: Any, images_before: int) -> None:
        """Correct the stamps of a stamped or TF message in place, given the images recorded so far.

        Streams interleave at a jump, so the adjacent shift that lands nearest the image is used.
        """
        position = min(images_before, len(self._times) - 1)
        clock, time = bisect_right(self._starts, position) - 1, self._times[position]
        for stamped in getattr(message, "transforms", [message]):
            if (stamp := header_stamp(stamped)) > 0:
                choices = (stamp + shift for shift in self._shifts[max(clock - 1, 0) : clock + 2])
                moved = min(choices, key=lambda each: abs(each - time))
                own = stamped.header.stamp
                own.sec, own.nanosec = divmod(moved, NS_PER_SECOND)


def _clocks(stamps: Sequence[int]) -> list[range]:
    """The index ranges of `stamps` that are each on one clock."""
    steps = enumerate(pairwise(stamps), start=1)
    cuts = [k for k, (before, after) in steps if not -CLOCK_JUMP <= after - before < MAX_PERIOD]
    runs = [range(*ends) for ends in pairwise([0, *cuts, len(stamps)])]
    runs = [run for run in runs if len(run) >= MIN_RUN and 0 < stamps[run[0]] < stamps[run[-1]]]
    interruptions = {
        run
        for before, run, after in zip(runs, runs[1:], runs[2:], strict=False)
        if len(run) < MIN_INTERRUPTING_RUN
        and stamps[before[-1]] < stamps[after[0]]
        and not stamps[before[-1]] < stamps[run[0]] < stamps[after[0]]
    }
    return [run for run in runs if run not in interruptions]
