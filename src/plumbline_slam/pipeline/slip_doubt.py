"""What one slip of the wheels says about the steps round it."""

from collections import deque

BEFORE, AFTER = 20, 4
"""The grip is doubted for so many steps before a slip was seen, which is often late, and after."""
SHARE = 0.3
LONGEST = 0.7
"""The sigma is this share of what the wheels counted unchecked, of at most so many metres."""


class SlipDoubt:
    """Wheels that are caught slipping have likely slipped ahead too, where no line could show it.

    They err the same way in each of those steps, so the sigmas add and not the variances.
    """

    def __init__(self) -> None:
        self._waiting: deque[float] = deque(maxlen=BEFORE + 1)
        self._steps_left = 0
        self._doubted = 0.0
        """Metres, in this spell."""

    def added(self, unchecked: float, has_slipped: bool) -> float:
        """The position's further variance, after a step with so many metres unchecked."""
        self._waiting.append(unchecked)
        self._steps_left = AFTER + 1 if has_slipped else max(self._steps_left - 1, 0)
        if not self._steps_left:
            self._doubted = 0.0
            return 0.0
        before, self._doubted = self._doubted, min(self._doubted + sum(self._waiting), LONGEST)
        self._waiting.clear()
        return SHARE**2 * (self._doubted**2 - before**2)
