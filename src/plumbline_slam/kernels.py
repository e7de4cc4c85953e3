"""How per-pixel loops are compiled."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Lets LLVM reorder sums and so vectorise them, while comparisons with NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_NO_CACHE = (
    "Plumbline has nowhere to keep its compiled kernels, since neither its own folder nor the "
    "user's cache folder can be written. So every start compiles them again, for up to a minute. "
    "Set NUMBA_CACHE_DIR to a folder that can be written."
)
_uncached: list[str] = []


def kernel(function: Function) -> Function:
    """Compile `function` on first use, cache it on disk, and run it without the GIL."""
    compiled = partial(numba.njit, function, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    try:
        return cast(Function, compiled(cache=True))
    except RuntimeError:
        # Not the shared temporary folder: whoever can write a cache can run code through it.
        if not _uncached:
            logging.getLogger(__name__).warning(_NO_CACHE)
        _uncached.append(function.__name__)
        return cast(Function, compiled(cache=False))


class _FirstCompilation(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify: Callable[[], None] | None = notify

    def on_start(self, _: event.Event) -> None:
        notify, self._notify = self._notify, None
        if notify is not None and not _uncached:
            notify()

    def on_end(self, _: event.Event) -> None:
        """Only the start is of interest."""


@contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if a kernel is compiled for the cache inside the block, not loaded."""
    with event.install_listener("numba:compile", _FirstCompilation(notify)):
        yield
