"""Ctrl-C, SIGTERM and SIGHUP: they end a command or a node at once, unless it has work to save."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

INTERRUPTED = 130
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
ECHO = 2.0
"""Seconds within which a further signal is the same request, as `timeout` and launchers send it."""
RETRY = 0.05
"""Seconds after which an interrupt that a library's callback swallowed is raised again."""
SAVING = b"\nStopping once the results are written. Ctrl-C again quits without them.\n"


class _Interrupt(KeyboardInterrupt):
    """A subclass, because if a plain `KeyboardInterrupt` passes through `exec`, as while a
    dataclass is being defined, Python ends by SIGINT although it was caught."""


class Stop:
    """The user's request to stop."""

    def __init__(self, *, is_patient: bool = False) -> None:
        """With `is_patient`, all signals after the first are ignored, so none forces a quit."""
        self._is_patient = is_patient
        self.is_requested = False
        self.is_deferred = False
        self._was_heard = False
        self._echo_until = 0.0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Handle the signals. Earlier handlers are restored unless the block has set its own."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        # `nohup` has SIGHUP ignored, so that the work outlasts the terminal.
        is_detached = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        numbers = [n for n in SIGNALS if not (n == signal.SIGHUP and is_detached)]
        before, hook = {n: signal.signal(n, self._hear) for n in numbers}, sys.unraisablehook

        def retry(unraisable: Any) -> None:
            if not self.is_requested:
                hook(unraisable)
            elif isinstance(unraisable.exc_value, _Interrupt):
                threading.Timer(RETRY, self._repeat).start()

        sys.unraisablehook = retry
        try:
            yield
        finally:
            sys.unraisablehook = hook
            for number, handler in before.items():
                if signal.getsignal(number) == self._hear:
                    signal.signal(number, handler)

    def defer(self) -> None:
        """From now on a signal only sets `is_requested`. One that came before ends the work."""
        if self.is_requested:
            raise _Interrupt
        self.is_deferred = True

    def _hear(self, number: int, _: object) -> None:
        # SIGHUP, even if repeated, is never a request to quit without the results.
        if number == signal.SIGHUP and self.is_deferred:
            self.is_requested = True
            return
        if time.monotonic() < self._echo_until:
            return
        is_first = not self._was_heard
        self._was_heard = self.is_requested = True
        self._echo_until = math.inf if self._is_patient else time.monotonic() + ECHO
        if not (is_first and self.is_deferred):
            raise _Interrupt
        if not self._is_patient:
            # `print` is not re-entrant, and the signal may have come in the middle of one.
            with suppress(OSError):
                os.write(2, SAVING)

    def _repeat(self) -> None:
        if signal.getsignal(signal.SIGTERM) == self._hear:
            self._echo_until = 0.0
            signal.raise_signal(signal.SIGTERM)
